//! A problem from the arrays that `tokenpf._backend.lowering` prepares.

use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use tokenpf_base::{Discipline, Draw, Service, Speeds};

use crate::exact::Vector;
use crate::run::Run;

#[pyclass(frozen, module = "tokenpf._core")]
pub struct Problem(pub Arc<tokenpf_base::Problem>);

#[pymethods]
impl Problem {
    #[new]
    #[allow(clippy::too_many_arguments)]
    fn new(
        completion: bool,
        sizes: PyReadonlyArray1<i64>,
        service: PyReadonlyArray1<f64>,
        additive: bool,
        arrival_rates: PyReadonlyArray1<f64>,
        offsets: PyReadonlyArray1<i64>,
        draws: PyReadonlyArray2<i64>,
        degree: Option<usize>,
        speeds: Option<PyReadonlyArray1<f64>>,
        closed: bool,
    ) -> Self {
        let (service, draws) = (service.as_array(), draws.as_array());
        let draws = draws.rows().into_iter();
        Self(Arc::new(tokenpf_base::Problem {
            discipline: if completion { Discipline::Completion } else { Discipline::Start },
            sizes: positions(&sizes),
            service: match additive {
                true => Service::Additive(service.to_vec()),
                false => Service::Table(service.iter().copied().collect()),
            },
            arrival_rates: arrival_rates.as_array().to_vec(),
            offsets: positions(&offsets),
            draws: draws
                .map(|row| Draw { pool: row[0] as usize, count: row[1] as usize })
                .collect(),
            degree,
            speeds: speeds.map(|values| Speeds { values: values.as_array().to_vec(), closed }),
        }))
    }

    /// The load, and the pools that carry it.
    fn load(&self, py: Python<'_>, run: &Run) -> PyResult<(f64, Vec<usize>)> {
        let table = if self.0.rates().is_some() { 0.0 } else { self.0.points() };
        run.sized(py, table + 100.0 * self.0.draws.len() as f64, |control| {
            tokenpf_core::load(&self.0, control).map(|load| (load.value, load.bottleneck))
        })
    }

    fn held_probabilities<'py>(&self, py: Python<'py>, run: &Run) -> PyResult<Vector<'py, f64>> {
        let steps = self.0.points() * self.0.pools() as f64;
        let table =
            run.sized(py, steps, |control| tokenpf_core::held_probabilities(&self.0, control));
        Ok(table?.into_pyarray(py))
    }

    /// Whether every class's tokens are exchangeable, their rates apart.
    fn is_symmetric(&self, py: Python<'_>, run: &Run) -> PyResult<bool> {
        let steps = 100.0 * self.0.draws.len() as f64;
        run.sized(py, steps, |control| tokenpf_core::is_symmetric(&self.0, control))
    }
}

pub fn positions(array: &PyReadonlyArray1<i64>) -> Vec<usize> {
    array.as_array().iter().map(|&value| value as usize).collect()
}
