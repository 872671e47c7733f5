//! The questions of the exact routes.

use std::sync::{Arc, Mutex, PoisonError};

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use tokenpf_base::{Complex, Control, DensityOf, Error, Marks, Result, Route, Tag};
use tokenpf_core::{Colours, Plan, Question, colouring};

use crate::arrays::{
    LogCounts, Matrix, Points, Vector, count_points, listed, log_counts, matrices, matrix,
    positions,
};
use crate::problem::Problem;
use crate::run::{BRIEF, Run};

/// The nanoseconds that the planner may spend on each draw, in its search for structure.
const DRAW_COST: usize = 1000;

/// The tagged pools, and whether their time is the wait.
#[derive(FromPyObject)]
struct TagTuple(Vec<usize>, bool);

impl From<TagTuple> for Tag {
    fn from(TagTuple(pools, waiting): TagTuple) -> Self {
        Self { pools, waiting }
    }
}

/// The route's name, ln π(0) if it came free, and the waiting probabilities and mean delays.
type SummaryTuple<'py> = (&'static str, Option<f64>, Vector<'py, f64>, Vector<'py, f64>);

#[pyclass(frozen, module = "tokenpf._core")]
pub struct Solver {
    problem: Arc<tokenpf_base::Problem>,
    method: Option<String>,
    /// The plans so far that are worth keeping. The lock is taken only with the GIL and only for a
    /// moment, so no call waits for another, and no fork finds it held.
    plans: Mutex<Vec<Arc<Plan>>>,
}

impl Solver {
    /// `rows` is how many passes the question takes, each with a row of results.
    fn ask_plan<T: Send>(
        &self,
        (py, run): (Python<'_>, &Run),
        (question, colours): (Question, &Colours),
        rows: usize,
        answer: impl FnOnce(&Plan, &Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let plans = || self.plans.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = plans().iter().find(|plan| plan.serves(question, colours)).cloned();
        let (problem, method, asked) = (&self.problem, self.method.as_deref(), (question, colours));
        let levels = problem.speeds.as_ref().map_or(0, |speeds| speeds.values.len());
        let table = problem.table().map_or(0, <[f64]>::len);
        let reading = (DRAW_COST * problem.draws.len() + levels + table) as f64;
        let (is_new, mut known) = (kept.is_none(), kept);
        // A thread to watch for Ctrl-C costs more than a small solve. Only its plan shows that a
        // problem is small, so a short one is planned here, for as long as that stays cheap.
        if is_new && reading < BRIEF {
            known = run.sized(py, reading, |control| {
                match tokenpf_core::plan_within(BRIEF, problem, method, asked, control) {
                    Err(Error::Interrupted) => Ok(None),
                    plan => Ok(Some(Arc::new(plan?))),
                }
            })?;
        }
        let cost = known.as_ref().map_or(f64::INFINITY, |plan| plan.cost + reading / 20.0);
        let (answer, fresh) = run.sized(py, cost * rows.max(1) as f64, |control| {
            let plan = match known {
                Some(plan) => plan,
                None => Arc::new(tokenpf_core::plan(problem, method, asked, control)?),
            };
            let keeps = is_new && colours.are_alike() && plan.route.is_worth_keeping();
            Ok((answer(&plan, control)?, keeps.then_some(plan)))
        })?;
        plans().extend(fresh);
        Ok(answer)
    }

    /// A question that tells no classes or pools apart.
    fn ask<T: Send>(
        &self,
        call: (Python<'_>, &Run),
        question: Question,
        rows: usize,
        answer: impl FnOnce(&dyn Route, &Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let alike = &Colours::default();
        self.ask_plan(call, (question, alike), rows, |plan, control| answer(&*plan.route, control))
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
    fn new(problem: &Problem, method: Option<String>) -> Self {
        Self { problem: problem.0.clone(), method, plans: Mutex::default() }
    }

    fn summary<'py>(&self, py: Python<'py>, run: &Run) -> PyResult<SummaryTuple<'py>> {
        let question = (Question::Summary, &Colours::default());
        let (method, summary) = self.ask_plan((py, run), question, 1, |plan, control| {
            Ok((plan.method, plan.route.summary(control)?))
        })?;
        let waiting = summary.waiting_probability.into_pyarray(py);
        Ok((method, summary.log_empty_probability, waiting, summary.mean_delay.into_pyarray(py)))
    }

    fn log_empty_probability(&self, py: Python<'_>, run: &Run) -> PyResult<f64> {
        self.ask((py, run), Question::Summary, 1, |route, c| route.log_empty_probability(c))
    }

    fn utilization<'py>(&self, py: Python<'py>, run: &Run) -> PyResult<Vector<'py, f64>> {
        let held = self.ask((py, run), Question::Utilization, 1, |route, c| route.utilization(c));
        Ok(held?.into_pyarray(py))
    }

    fn decay_rates<'py>(&self, py: Python<'py>, run: &Run) -> PyResult<Vector<'py, f64>> {
        let question = Question::DelayLaw { claims: false };
        Ok(self.ask((py, run), question, 1, |route, c| route.decay_rates(c))?.into_pyarray(py))
    }

    fn log_level_probabilities<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        holders: bool,
    ) -> PyResult<Vector<'py, f64>> {
        let logs = self.ask((py, run), Question::Levels, 1, |route, c| {
            route.log_level_probabilities(holders, c)
        });
        Ok(logs?.into_pyarray(py))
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
        let delays =
            self.ask((py, run), Question::DelayLaw { claims }, points.len(), |route, c| {
                route.delay_transforms(&points, claims, c)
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
        let question =
            if count == 1 && claims { Question::MeanClaims } else { Question::DelayLaw { claims } };
        let delays =
            self.ask((py, run), question, count, |route, c| route.delay_moments(count, claims, c));
        Ok(matrices(py, delays?))
    }

    /// The ends of the panels from 0 on, and a row of values at Gauss's nodes for each.
    fn density<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        shares: PyReadonlyArray1<f64>,
        with_service: bool,
        depth: f64,
    ) -> PyResult<Option<(Vector<'py, f64>, Matrix<'py, f64>)>> {
        // A plan that was too large to keep has no density, and is not made again to learn that.
        let plans = self.plans.lock().unwrap_or_else(PoisonError::into_inner).len();
        if plans == 0 && self.method.is_none() {
            return Ok(None);
        }
        let of = &DensityOf { shares: listed(&shares), with_service, depth };
        let question = Question::DelayLaw { claims: false };
        Ok(self.ask((py, run), question, 1, |route, c| route.density(of, c))?.map(|curve| {
            let (ends, rows): (Vec<_>, Vec<_>) =
                curve.panels.iter().map(|panel| (panel.end(), panel.values.to_vec())).unzip();
            (ends.into_pyarray(py), matrix(py, &rows))
        }))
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
        let colours = &Colours { classes: Vec::new(), pools };
        let question = if held.is_some() { Question::HeldSet } else { Question::ImmediateClaims };
        let claims = self.ask_plan((py, run), (question, colours), 1, |plan, control| {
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
        self.ask((py, run), Question::HeldSet, 1, |route, c| route.log_assignment_weight(&held, c))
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
        let colours = &Colours {
            classes: colouring(marks.classes.iter()),
            pools: colouring(marks.holders.iter().map(|share| share.to_bits())),
        };
        let question = Question::Counts { holders: marks.holders.iter().any(|&share| share > 0.0) };
        let points = count_points(&z, &complements);
        let values =
            self.ask_plan((py, run), (question, colours), points.len(), |plan, control| {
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
        let [marked, holders] = [&waiting, &holding].map(|z| z.iter().any(|&z| z != Complex::ONE));
        if !marked && !holders {
            return Ok(Complex::ONE);
        }
        let colour = |z: &[Complex]| colouring(z.iter().map(|z| (z.re.to_bits(), z.im.to_bits())));
        let colours = &Colours { classes: colour(&waiting), pools: colour(&holding) };
        self.ask_plan((py, run), (Question::Counts { holders }, colours), 2, |plan, control| {
            Ok(plan.route.joint_transform(&waiting, &holding, control)?.narrow())
        })
    }

    fn tagged_outline(
        &self,
        py: Python<'_>,
        run: &Run,
        tag: TagTuple,
    ) -> PyResult<Vec<(f64, f64)>> {
        let tag = &Tag::from(tag);
        self.ask((py, run), Question::Tagged, tag.pools.len(), |route, c| {
            route.tagged_outline(tag, c)
        })
    }

    fn tagged_transforms<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        tag: TagTuple,
        points: Points,
        ending: bool,
    ) -> PyResult<Matrix<'py, Complex>> {
        let (tag, points) = (&Tag::from(tag), listed(&points));
        let rows =
            self.ask((py, run), Question::Tagged, tag.pools.len() * points.len(), |route, c| {
                route.tagged_transforms(tag, &points, ending, c)
            });
        Ok(matrix(py, &rows?))
    }

    fn tagged_moments<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        tag: TagTuple,
        count: usize,
    ) -> PyResult<Matrix<'py, f64>> {
        let tag = &Tag::from(tag);
        let rows = self.ask((py, run), Question::Tagged, tag.pools.len() * count, |route, c| {
            route.tagged_moments(tag, count, c)
        });
        Ok(matrix(py, &rows?))
    }

    fn unserved_transforms<'py>(
        &self,
        py: Python<'py>,
        run: &Run,
        z: Points,
        complements: Points,
    ) -> PyResult<LogCounts<'py>> {
        let points = count_points(&z, &complements);
        let values = self.ask((py, run), Question::Tagged, points.len(), |route, c| {
            route.unserved_transforms(&points, c)
        });
        Ok(log_counts(py, &values?))
    }
}
