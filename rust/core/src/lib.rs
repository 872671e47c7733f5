//! The exact routes of tokenpf, and the planner that chooses among them.
//!
//! Imports go one way: `plan` → `routes` → the other modules, which the routes share.

mod grid;
mod heights;
mod increments;
mod lattice;
mod offer;
mod panels;
mod patience;
mod plan;
mod reform;
mod routes;
mod splitting;
mod stability;
mod symmetric;
mod tuned;
mod weights;
mod work;

pub use lattice::held_probabilities;
pub use offer::Question;
pub use patience::{Ask, Census, Delay, Law, Offered, Patience, Weight};
pub use plan::{Impatient, Plan, plan, plan_within};
pub use reform::symmetry::{Colours, colouring, is_symmetric};
pub use routes::method_names;
pub use stability::{Load, load};
pub use tokenpf_kernel::instruction_set;
