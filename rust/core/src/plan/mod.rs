//! The planner: it splits a problem into independent parts, and finds the cheapest route for each.

mod choice;
mod composite;
mod expansion;
mod links;
mod parts;
mod symmetry;

use std::sync::Arc;

use itertools::Itertools;
use tokenpf_base::{Control, Discipline, Problem, Result, Route};

use composite::Composite;
use links::Links;
pub use parts::live_part;
use parts::{live_pools, restricted};
pub use symmetry::colouring;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Subsets,
    Pools,
    Polynomial,
    Connected,
}

/// What a question tells apart: only classes, or pools, of one colour may be exchanged. An empty
/// list is one colour.
#[derive(Clone, Debug, Default)]
pub struct Colours {
    pub classes: Vec<usize>,
    pub pools: Vec<usize>,
}

pub struct Plan {
    /// That of the costliest part.
    pub method: Method,
    pub route: Box<dyn Route>,
    /// A rough time in nanoseconds.
    cost: f64,
}

/// With a `method`, every part takes it or the plan fails.
pub fn plan(
    problem: &Arc<Problem>,
    method: Option<Method>,
    colours: &Colours,
    control: &Control,
) -> Result<Plan> {
    Planner { problem, method, colours, control }.whole()
}

/// Whether every class's tokens are exchangeable, their rates apart. A uniform choice among the
/// free ones then meets the assignment condition.
pub fn is_symmetric(problem: &Problem, control: &Control) -> Result<bool> {
    let live = live_pools(problem);
    let unmixed = |class| problem.draws_of(class).iter().map(|draw| live[draw.pool]).all_equal();
    let mut symmetric = (0..problem.classes()).all(unmixed);
    for (pools, classes) in parts::parts(problem) {
        let (part, _) = restricted(problem, &pools, &classes, control)?;
        let labels = symmetry::labels(&part, &vec![1.0; pools.len()], &Colours::default());
        let alike = |class| part.draws_of(class).iter().map(|draw| labels[draw.pool]).all_equal();
        symmetric &= (0..part.classes()).all(alike);
    }
    Ok(symmetric)
}

#[derive(Clone, Copy)]
struct Planner<'a> {
    problem: &'a Arc<Problem>,
    method: Option<Method>,
    colours: &'a Colours,
    control: &'a Control,
}

impl Planner<'_> {
    fn whole(&self) -> Result<Plan> {
        let problem = self.problem;
        if problem.degree.is_some_and(|degree| degree as f64 == problem.tokens()) {
            let problem = &Arc::new(Problem { degree: None, ..Problem::clone(problem) });
            return Planner { problem, ..*self }.whole();
        }
        if problem.degree == Some(1) && problem.pools() > 1 && problem.arrival_rates[0] > 0.0 {
            return self.through([expansion::one_class_a_pool(problem)], |inner| inner.whole());
        }
        let parts = parts::parts(problem);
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
        let Some(piece) = completion.then(|| symmetry::collapsed(self.problem)).flatten() else {
            return self.choose();
        };
        let pooled = self.method.is_none() && 2.0 * piece.0.tokens() <= self.problem.tokens();
        let plan = self.through([piece], |inner| inner.choose())?;
        let method =
            if pooled && plan.method == Method::Subsets { Method::Pools } else { plan.method };
        Ok(Plan { method, ..plan })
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
            let Colours { classes, pools } = self.colours;
            let colours = &Colours {
                classes: if classes.is_empty() { Vec::new() } else { links.by_class(classes) },
                pools: if pools.is_empty() { Vec::new() } else { links.by_pool(pools) },
            };
            plans.push((links, next(Planner { problem: &Arc::new(inner), colours, ..*self })?));
        }
        // The costliest goes first, so that a part that is too large is refused at once.
        plans.sort_by(|a, b| b.1.cost.total_cmp(&a.1.cost));
        let method = plans.first().map(|(_, plan)| plan.method).or(self.method);
        let cost = plans.iter().map(|(_, plan)| plan.cost).sum();
        let pieces = plans.into_iter().map(|(links, plan)| (links, plan.route)).collect();
        let route = Box::new(Composite { problem: self.problem.clone(), pieces });
        Ok(Plan { method: method.unwrap_or(Method::Subsets), route, cost })
    }
}
