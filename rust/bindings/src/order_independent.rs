//! The questions that only order-independent queues and MSCCC answer.

use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use tokenpf_base::{Complex, Control, Result};

use crate::exact::{LogCounts, Matrix, Points, Vector, count_points, listed, log_counts, matrix};
use crate::problem::Problem;
use crate::run::Run;

#[pyclass(frozen, module = "tokenpf._core")]
pub struct Tagged {
    problem: Arc<tokenpf_base::Problem>,
    pools: Vec<usize>,
    waiting: bool,
}

impl Tagged {
    fn ask<T: Send>(
        &self,
        (py, run): (Python<'_>, &Run),
        sweeps: usize,
        question: impl FnOnce(tokenpf_core::Tagged, &Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let Self { problem, pools, waiting } = self;
        let steps = problem.points() * (problem.pools() * pools.len().max(1) * sweeps) as f64;
        let tagged = tokenpf_core::Tagged { problem, pools, waiting: *waiting };
        run.sized(py, steps, |control| question(tagged, control))
    }
}

#[pymethods]
impl Tagged {
    #[new]
    fn new(problem: &Problem, pools: Vec<usize>, waiting: bool) -> Self {
        Self { problem: problem.0.clone(), pools, waiting }
    }

    fn outline(&self, py: Python<'_>, run: &Run) -> PyResult<Vec<(f64, f64)>> {
        self.ask((py, run), 1, |tagged, control| tagged.outline(control))
    }

    /// By pool and point, the transform of the tail or, with `ending`, that of the sojourn time.
    fn transforms<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        points: Points,
        ending: bool,
    ) -> PyResult<Matrix<'py, Complex>> {
        let points = listed(&points);
        let rows = self.ask((py, run), points.len(), |tagged, control| {
            tagged.transforms(&points, control, |view, backward| {
                view.sums(backward).map(|sums| if ending { sums.1 } else { sums.0 })
            })
        });
        Ok(matrix(py, &rows?))
    }

    fn moments<'py>(&self, py: Python<'py>, run: &Run, count: usize) -> PyResult<Matrix<'py, f64>> {
        Ok(matrix(py, &self.ask((py, run), count, |tagged, c| tagged.moments(count, c))?))
    }

    fn unserved_transforms<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        z: Points,
        complements: Points,
    ) -> PyResult<LogCounts<'py>> {
        let points = count_points(&z, &complements);
        let values = self.ask((py, run), points.len(), |tagged, control| {
            tokenpf_core::unserved_transforms(tagged.problem, &points, control)
        });
        Ok(log_counts(py, &values?))
    }
}

#[pyclass(frozen, module = "tokenpf._core")]
pub struct Msccc {
    station: tokenpf_core::Msccc,
    steps: f64,
}

#[pymethods]
impl Msccc {
    #[new]
    fn new(arrival_rates: PyReadonlyArray1<f64>, servers: usize, service_rate: f64) -> Self {
        let rates = listed(&arrival_rates);
        let station = tokenpf_core::Msccc::new(&rates, servers, service_rate);
        Self { station, steps: 10.0 * rates.len() as f64 * servers.min(rates.len()) as f64 }
    }

    /// ln π(0), Δ, and the rows 1 − ρ, P(wait) and lag.
    fn summary<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
    ) -> PyResult<(f64, f64, [Vector<'py, f64>; 3])> {
        let found = run.sized(py, self.steps, |control| self.station.summary(control))?;
        let rows =
            [found.spare, found.waiting_probability, found.lag].map(|row| row.into_pyarray(py));
        Ok((found.log_empty_probability, found.slack, rows))
    }

    fn count_transforms<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        served: bool,
        z: Points,
        complements: Points,
    ) -> PyResult<LogCounts<'py>> {
        let points = count_points(&z, &complements);
        let values = run.sized(py, self.steps * points.len() as f64, |control| {
            self.station.count_transforms(served, &points, control)
        });
        Ok(log_counts(py, &values?))
    }

    fn joint_transform(&self, py: Python<'_>, run: &Run, z: Points) -> PyResult<Complex> {
        let z = listed(&z);
        run.sized(py, self.steps, |control| Ok(self.station.joint_transform(&z, control)?.narrow()))
    }
}
