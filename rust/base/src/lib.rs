//! What tokenpf's engines share: the problem, the route interface, the scalars and the run control.

mod control;
pub mod curve;
mod error;
mod limits;
mod memory;
mod problem;
mod quadrature;
mod route;
mod twofold;
mod wide;

pub use control::Control;
pub use error::{Error, Result};
pub use limits::{Group, Limits};
pub use memory::Reservation;
pub use num_complex::Complex64 as Complex;
pub use problem::{Discipline, Draw, Given, Problem, Service, Speeds};
pub use quadrature::{NODES, Quadrature, Samples};
pub use route::{CountPoint, Delays, DensityOf, Marks, Route, Summary, Tag};
pub use twofold::Twofold;
pub use wide::{Increment, Mantissa, Wide};
