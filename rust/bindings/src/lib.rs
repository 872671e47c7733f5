//! The module `tokenpf._core`: arrays, errors, threads and interrupts, and no mathematics.

mod run;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<run::Run>()
}
