//! The tuned subset kernel.
