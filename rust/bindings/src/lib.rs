//! The module `tokenpf._core`: arrays, errors, threads and interrupts, and no mathematics.

mod estimate;
mod problem;
mod run;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<run::Run>()?;
    module.add_class::<problem::Problem>()?;
    estimate::register(module)
}
