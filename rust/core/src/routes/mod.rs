//! The routes. Each is a module with a `METHOD`, and does not import the others.

mod arcs;
mod birth_death;
mod classes;
mod connected;
mod erlang;
mod forest;
mod msccc;
mod pools;
mod subsets;
mod teams;

use itertools::Itertools;

pub use forest::impatient_offer as impatient_forest;

use crate::offer::Method;

/// Of equal offers, the first wins.
pub const METHODS: &[Method] = &[
    subsets::METHOD,
    pools::METHOD,
    birth_death::METHOD,
    erlang::METHOD,
    msccc::METHOD,
    arcs::METHOD,
    connected::METHOD,
    teams::METHOD,
    classes::METHOD,
    forest::METHOD,
];

/// The values that `method` may take.
pub fn method_names() -> Vec<&'static str> {
    METHODS.iter().map(|method| method.name).unique().collect()
}
