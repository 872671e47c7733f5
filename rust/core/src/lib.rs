//! The exact routes.
