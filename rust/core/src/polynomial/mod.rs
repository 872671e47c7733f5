//! The polynomial route: models whose weights are elementary symmetric polynomials.

mod erlang;
mod msccc;
mod symmetric;

pub use erlang::Erlang;
pub use msccc::{Msccc, MscccSummary};
