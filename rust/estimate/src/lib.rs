//! The simulator and the sampler.
