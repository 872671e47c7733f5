//! The tuned route for problems whose pools are single tokens: vectorised, threaded sweeps over
//! all subsets. `docs/kernel.md` explains the layout.

mod decay;
mod exchange;
mod instructions;
mod lattice;
mod model;
mod program;
mod questions;
mod range;
mod rates;
mod solve;
mod store;
mod sums;
mod sweep;
mod tally;
mod tile;
mod vector;
mod workers;
mod zeta;

pub use instructions::instruction_set;
pub use questions::Subsets;

/// The fewest tokens that [`Subsets`] takes.
pub const FEWEST_TOKENS: usize = 6;
