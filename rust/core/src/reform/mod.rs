//! A problem in other terms: in parts, or with its tokens joined or listed.

pub mod expansion;
pub mod links;
pub mod parts;
pub mod symmetry;
pub mod teams;
