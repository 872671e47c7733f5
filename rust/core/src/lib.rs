//! The exact routes of tokenpf, and the planner that chooses among them.

mod by_classes;
mod connected;
mod lattice;
mod plan;
mod polynomial;
mod stability;
mod tuned;
mod weights;
mod work;

pub use lattice::{Tagged, held_probabilities, unserved_transforms};
pub use plan::{Colours, Method, Plan, colouring, is_symmetric, plan};
pub use polynomial::{Msccc, MscccSummary};
pub use stability::{Load, load};
pub use tokenpf_kernel::instruction_set;
