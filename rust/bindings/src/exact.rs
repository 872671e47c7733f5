//! The questions of the exact routes. Each call plans afresh, so that no table outlives it.

use std::sync::Arc;

use numpy::ndarray::Array2;
use numpy::{Element, IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;
use tokenpf_base::{Complex, Control, CountPoint, Delays, Increment, Marks, Result, Wide};
use tokenpf_core::{Colours, Method, Plan, colouring};

use crate::problem::{Problem, positions};
use crate::run::Run;

pub type Vector<'py, T> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py, T> = Bound<'py, PyArray2<T>>;
pub type Points<'py> = PyReadonlyArray1<'py, Complex>;
/// ln P(N = 0), and ln E[z^N; N > 0] at each point.
pub type LogCounts<'py> = (f64, Vector<'py, Complex>);

const METHODS: [(&str, Method); 4] = [
    ("subsets", Method::Subsets),
    ("pools", Method::Pools),
    ("polynomial", Method::Polynomial),
    ("connected", Method::Connected),
];

pub fn listed<T: Element + Copy>(array: &PyReadonlyArray1<T>) -> Vec<T> {
    array.as_array().to_vec()
}

pub fn matrix<'py, T: Element + Copy>(py: Python<'py>, rows: &[Vec<T>]) -> Matrix<'py, T> {
    let shape = (rows.len(), rows.first().map_or(0, Vec::len));
    Array2::from_shape_fn(shape, |(row, column)| rows[row][column]).into_pyarray(py)
}

pub fn count_points(z: &Points, complements: &Points) -> Vec<CountPoint> {
    let pairs = listed(z).into_iter().zip(listed(complements));
    pairs.map(|(z, complement)| CountPoint { z, complement }).collect()
}

pub fn log_counts<'py>(py: Python<'py>, values: &[Wide<Increment>]) -> LogCounts<'py> {
    // A large change pushes the base out of range, so the largest base is the truest.
    let none =
        values.iter().map(|value| value.map(|v| v.base).ln()).fold(f64::NEG_INFINITY, f64::max);
    let changes: Vec<Complex> = values.iter().map(|value| value.map(|v| v.change).ln()).collect();
    (none, changes.into_pyarray(py))
}

fn matrices<T: Element + Copy>(
    py: Python<'_>,
    all: Vec<Delays<T>>,
) -> (Matrix<'_, T>, Matrix<'_, T>) {
    let (tails, claims): (Vec<_>, Vec<_>) = all.into_iter().map(|d| (d.tails, d.claims)).unzip();
    (matrix(py, &tails), matrix(py, &claims))
}

#[pyclass(frozen, module = "tokenpf._core")]
pub struct Solver {
    problem: Arc<tokenpf_base::Problem>,
    method: Option<Method>,
}

impl Solver {
    /// `rows` is how many sweeps the question takes, each with a row of results.
    fn ask<T: Send>(
        &self,
        (py, run): (Python<'_>, &Run),
        rows: usize,
        colours: Colours,
        question: impl FnOnce(Plan, &Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let problem = &self.problem;
        let levels = problem.speeds.as_ref().map_or(1, |speeds| speeds.values.len());
        let points = if self.method.is_some() { problem.tokens().exp2() } else { problem.points() };
        let steps = points * (problem.pools() * levels) as f64 + 20.0 * problem.draws.len() as f64;
        run.sized(py, steps * rows as f64, |control| {
            question(tokenpf_core::plan(problem, self.method, &colours, control)?, control)
        })
    }

    /// The results pass through three copies on their way out.
    fn require_rows(&self, run: &Run, rows: usize, claims: bool) -> PyResult<()> {
        let row = self.problem.classes() + if claims { self.problem.draws.len() } else { 0 };
        run.require_memory(48.0 * rows as f64 * row as f64, "the values of the transforms")
    }
}

#[pymethods]
impl Solver {
    #[new]
    fn new(problem: &Problem, method: &str) -> Self {
        let method = METHODS.iter().find(|(name, _)| *name == method).map(|&(_, method)| method);
        Self { problem: problem.0.clone(), method }
    }

    fn summary<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
    ) -> PyResult<(&'static str, f64, Vector<'py, f64>, Vector<'py, f64>)> {
        let (method, summary) = self.ask((py, run), 1, Colours::default(), |plan, control| {
            Ok((plan.method, plan.route.summary(control)?))
        })?;
        let name = METHODS.iter().find(|(_, known)| *known == method).map_or("", |(name, _)| name);
        let waiting = summary.waiting_probability.into_pyarray(py);
        Ok((name, summary.log_empty_probability, waiting, summary.mean_delay.into_pyarray(py)))
    }

    fn utilization<'py>(&self, py: Python<'py>, run: &Run) -> PyResult<Vector<'py, f64>> {
        let held = self.ask((py, run), 1, Colours::default(), |plan, c| plan.route.utilization(c));
        Ok(held?.into_pyarray(py))
    }

    fn decay_rates<'py>(&self, py: Python<'py>, run: &Run) -> PyResult<Vector<'py, f64>> {
        let rates = self.ask((py, run), 1, Colours::default(), |plan, c| plan.route.decay_rates(c));
        Ok(rates?.into_pyarray(py))
    }

    fn log_level_probabilities<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
    ) -> PyResult<Vector<'py, f64>> {
        let question = |plan: Plan, control: &Control| plan.route.log_level_probabilities(control);
        Ok(self.ask((py, run), 1, Colours::default(), question)?.into_pyarray(py))
    }

    fn delay_transforms<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        points: Points,
        claims: bool,
    ) -> PyResult<(Matrix<'py, Complex>, Matrix<'py, Complex>)> {
        let points = listed(&points);
        self.require_rows(run, points.len(), claims)?;
        let delays = self.ask((py, run), points.len(), Colours::default(), |plan, control| {
            plan.route.delay_transforms(&points, claims, control)
        });
        Ok(matrices(py, delays?))
    }

    fn delay_moments<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        count: usize,
        claims: bool,
    ) -> PyResult<(Matrix<'py, f64>, Matrix<'py, f64>)> {
        self.require_rows(run, count, claims)?;
        let delays = self.ask((py, run), count, Colours::default(), |plan, control| {
            plan.route.delay_moments(count, claims, control)
        });
        Ok(matrices(py, delays?))
    }

    fn immediate_claims<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        held: Option<PyReadonlyArray1<i64>>,
    ) -> PyResult<Vector<'py, f64>> {
        let held = held.as_ref().map(positions);
        // Pools may be joined only if they are all free, or all held.
        let pools = held.iter().flatten().zip(&self.problem.sizes).enumerate();
        let pools =
            colouring(pools.map(|(pool, (&n, &size))| (n > 0, (n % size > 0).then_some(pool))));
        let claims =
            self.ask((py, run), 1, Colours { classes: Vec::new(), pools }, |plan, control| {
                plan.route.immediate_claims(held.as_deref(), control)
            });
        Ok(claims?.into_pyarray(py))
    }

    fn log_assignment_weight(
        &self,
        py: Python<'_>,
        run: &Run,
        held: PyReadonlyArray1<i64>,
    ) -> PyResult<f64> {
        let held = positions(&held);
        self.ask((py, run), 1, Colours::default(), |plan, c| {
            plan.route.log_assignment_weight(&held, c)
        })
    }

    fn count_transforms<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        marks: (PyReadonlyArray1<bool>, PyReadonlyArray1<f64>),
        z: Points,
        complements: Points,
    ) -> PyResult<LogCounts<'py>> {
        let marks = Marks { classes: listed(&marks.0), holders: listed(&marks.1) };
        let colours = Colours {
            classes: colouring(marks.classes.iter()),
            pools: colouring(marks.holders.iter().map(|share| share.to_bits())),
        };
        let points = count_points(&z, &complements);
        let values = self.ask((py, run), points.len(), colours, |plan, control| {
            plan.route.count_transforms(&marks, &points, control)
        });
        Ok(log_counts(py, &values?))
    }

    fn joint_transform(
        &self,
        py: Python<'_>,
        run: &Run,
        waiting: Points,
        holding: Points,
    ) -> PyResult<Complex> {
        let (waiting, holding) = (listed(&waiting), listed(&holding));
        let colour = |z: &[Complex]| colouring(z.iter().map(|z| (z.re.to_bits(), z.im.to_bits())));
        let colours = Colours { classes: colour(&waiting), pools: colour(&holding) };
        self.ask((py, run), 2, colours, |plan, control| {
            Ok(plan.route.joint_transform(&waiting, &holding, control)?.narrow())
        })
    }
}
