//! The planner: it splits a problem into independent parts, and takes the best offer for each.

mod choice;
mod composite;
mod impatient;

use std::cell::Cell;
use std::sync::Arc;

use tokenpf_base::{Control, Discipline, Error, Problem, Result, Route, Service};

use crate::offer::{Method, Question};
use crate::reform::expansion::one_class_a_pool;
use crate::reform::links::Links;
use crate::reform::parts::{parts, restricted};
use crate::reform::symmetry::{Colours, collapsed};
use crate::routes::METHODS;
use composite::Composite;
pub use impatient::Impatient;

pub struct Plan {
    /// That of the costliest part.
    pub method: &'static str,
    pub route: Box<dyn Route>,
    /// A rough time in nanoseconds.
    pub cost: f64,
    /// What each part's route answers.
    answers: Vec<fn(Question) -> bool>,
    /// Whether it treats different tokens or classes as exchangeable.
    exchanges: bool,
}

impl Plan {
    /// Whether a plan that was made without colours will do for another question.
    pub fn serves(&self, question: Question, colours: &Colours) -> bool {
        self.answers.iter().all(|answers| answers(question))
            && (!self.exchanges || colours.are_alike())
    }
}

/// With a `method`, every part takes it or the plan fails. A question that this method does not
/// answer goes to the cheapest that does.
pub fn plan(
    problem: &Arc<Problem>,
    method: Option<&str>,
    asked: (Question, &Colours),
    control: &Control,
) -> Result<Plan> {
    plan_within(f64::INFINITY, problem, method, asked, control)
}

/// As `plan`, but it ends in `Error::Interrupted` before it builds routes that take more than about
/// so many `nanoseconds` in all.
pub fn plan_within(
    nanoseconds: f64,
    problem: &Arc<Problem>,
    method: Option<&str>,
    (question, colours): (Question, &Colours),
    control: &Control,
) -> Result<Plan> {
    let known = |name: &str| {
        let found = named(name).next().map(|method| method.name);
        found.ok_or_else(|| Error::UnknownMethod { method: name.into() })
    };
    let method = method.map(known).transpose()?;
    if let Some(name) = method.filter(|name| !named(name).any(|method| (method.suits)(problem))) {
        return Err(does_not_apply(name));
    }
    let allowance = &Cell::new(nanoseconds);
    Planner { problem, method, question, colours, control, allowance }.whole()
}

fn named(name: &str) -> impl Iterator<Item = &'static Method> {
    METHODS.iter().filter(move |method| method.name == name)
}

fn does_not_apply(method: &'static str) -> Error {
    let needs: Vec<_> = named(method).map(|method| method.needs).collect();
    Error::MethodDoesNotApply { method, needs: needs.join(", or else ") }
}

#[derive(Clone, Copy)]
struct Planner<'a> {
    problem: &'a Arc<Problem>,
    method: Option<&'static str>,
    question: Question,
    colours: &'a Colours,
    control: &'a Control,
    /// The nanoseconds that further routes may take.
    allowance: &'a Cell<f64>,
}

impl Planner<'_> {
    fn whole(&self) -> Result<Plan> {
        let problem = self.problem;
        if self.question == Question::Tagged || matches!(problem.service, Service::Limits(_)) {
            return self.choose();
        }
        if problem.degree.is_some() && problem.random_degree().is_none() {
            let problem = &Arc::new(Problem { degree: None, ..Problem::clone(problem) });
            return Planner { problem, ..*self }.whole();
        }
        if problem.degree == Some(1) && problem.pools() > 1 && problem.arrival_rates[0] > 0.0 {
            return self.through([one_class_a_pool(problem)], |inner| inner.whole());
        }
        let parts = parts(problem);
        if let [(pools, classes)] = &parts[..]
            && (pools.len(), classes.len()) == (problem.pools(), problem.classes())
        {
            return self.part();
        }
        let parts =
            parts.iter().map(|(pools, classes)| restricted(problem, pools, classes, self.control));
        self.through(parts.collect::<Result<Vec<_>>>()?, |inner| inner.part())
    }

    fn part(&self) -> Result<Plan> {
        let completion = self.problem.discipline == Discipline::Completion;
        let Some(piece) = completion.then(|| collapsed(self.problem)).flatten() else {
            return self.choose();
        };
        let pooled = self.method.is_none() && 2.0 * piece.0.tokens() <= self.problem.tokens();
        let plan = self.through([piece], |inner| inner.choose())?;
        Ok(if pooled && plan.method == "subsets" { Plan { method: "pools", ..plan } } else { plan })
    }

    /// The plan that answers through other problems, each planned by `next`.
    fn through(
        &self,
        pieces: impl IntoIterator<Item = (Problem, Links)>,
        next: impl Fn(Planner) -> Result<Plan>,
    ) -> Result<Plan> {
        let mut plans = Vec::new();
        for (inner, links) in pieces {
            self.control.check()?;
            let colours = &self.colours.through(&links);
            plans.push((links, next(Planner { problem: &Arc::new(inner), colours, ..*self })?));
        }
        // The costliest goes first, so that a part that is too large is refused at once.
        plans.sort_by(|a, b| b.1.cost.total_cmp(&a.1.cost));
        let method = plans.first().map(|(_, plan)| plan.method).or(self.method);
        let cost = plans.iter().map(|(_, plan)| plan.cost).sum();
        let exchanges = plans.iter().any(|(links, plan)| links.exchanges || plan.exchanges);
        let mut answers: Vec<fn(Question) -> bool> = vec![|question| question != Question::Tagged];
        answers.extend(plans.iter().flat_map(|(_, plan)| &plan.answers));
        let pieces = plans.into_iter().map(|(links, plan)| (links, plan.route)).collect();
        let route = Box::new(Composite { problem: self.problem.clone(), pieces });
        Ok(Plan { method: method.unwrap_or(METHODS[0].name), route, cost, answers, exchanges })
    }
}
