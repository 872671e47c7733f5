//! The exact routes of tokenpf, and the planner that chooses among them.

mod stability;

pub use stability::{Load, load};
