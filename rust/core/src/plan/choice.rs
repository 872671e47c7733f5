//! The route of one part. Costs are rough times in nanoseconds, and only their order matters.

use tokenpf_base::{Discipline, Error, Problem, Result};
use tokenpf_kernel::FEWEST_TOKENS;

use super::expansion::{expanded, expanded_draws};
use super::links::Links;
use super::{Method, Plan, Planner, symmetry};
use crate::by_classes::ByClasses;
use crate::connected::Connected;
use crate::lattice::Lattice;
use crate::polynomial::Erlang;
use crate::tuned::{MOST_TOKENS, subsets};

/// A lattice this small is swept faster than it is searched for structure.
const FEW_POINTS: f64 = 256.0;
/// The steps that the search for connected sets may take, for each nanosecond of its rival.
const PATIENCE: f64 = 0.02;
/// Below this many bytes it is not worth asking the system whether they fit.
const FEW_BYTES: f64 = 8e6;

#[derive(Clone, Copy)]
enum Candidate {
    Lattice,
    Kernel,
    Erlang,
    ByClasses,
}

struct Offer {
    candidate: Candidate,
    cost: f64,
    bytes: f64,
}

fn lattice_cost(problem: &Problem) -> f64 {
    let levels = problem.speeds.as_ref().map_or(1, |speeds| 2 * speeds.values.len());
    problem.points() * (20.0 + 6.0 * problem.pools() as f64) * levels as f64
}

fn kernel_cost(problem: &Problem) -> f64 {
    problem.tokens().exp2() + 50.0 * expanded_draws(problem, true) + 2000.0
}

fn erlang_cost(problem: &Problem) -> f64 {
    3.0 * problem.tokens().powi(2)
}

fn is_single(problem: &Problem) -> bool {
    problem.sizes.iter().all(|&size| size == 1)
}

impl Planner<'_> {
    pub(super) fn choose(&self) -> Result<Plan> {
        match self.method {
            Some(Method::Subsets) => self.by_subsets(),
            Some(Method::Pools) => self.by_pools(symmetry::pooled(self.problem, self.colours)),
            Some(Method::Polynomial) => self.by_polynomial(),
            Some(Method::Connected) => self.by_connected_sets(f64::INFINITY),
            None => self.cheapest(),
        }
    }

    fn cheapest(&self) -> Result<Plan> {
        let problem = self.problem;
        let worthwhile = problem.points() > FEW_POINTS;
        let pooled = worthwhile.then(|| symmetry::pooled(problem, self.colours)).flatten();
        let offers = self.offers(pooled.as_ref().map_or(problem, |(pooled, _)| pooled));
        let fits =
            |offer: &&Offer| offer.bytes < FEW_BYTES || offer.bytes < self.control.memory_budget();
        let fitting = offers.iter().find(fits);
        let best = fitting.unwrap_or(&offers[0]);
        let sparse = problem.discipline == Discipline::Completion && problem.speeds.is_none();
        if sparse && worthwhile && is_single(problem) && problem.degree.is_none() {
            match self.by_connected_sets(fitting.map_or(f64::INFINITY, |best| PATIENCE * best.cost))
            {
                Err(error)
                    if error.is_too_large()
                        && (fitting.is_some() || problem.pools() <= MOST_TOKENS) => {}
                outcome => return outcome,
            }
        }
        match best.candidate {
            Candidate::Lattice if pooled.is_some() || !is_single(problem) => self.by_pools(pooled),
            Candidate::Lattice | Candidate::Kernel => self.by_subsets(),
            Candidate::Erlang => self.by_polynomial(),
            Candidate::ByClasses => {
                let route = Box::new(ByClasses::new(problem, self.control)?);
                Ok(Plan { method: Method::Subsets, route, cost: best.cost })
            }
        }
    }

    /// The routes that apply, cheapest first.
    fn offers(&self, pooled: &Problem) -> Vec<Offer> {
        let (problem, tokens) = (self.problem, self.problem.tokens());
        let (cost, bytes) = (lattice_cost(pooled), Lattice::BYTES * pooled.points());
        let mut offers = vec![Offer { candidate: Candidate::Lattice, cost, bytes }];
        if problem.speeds.is_none() && (FEWEST_TOKENS as f64..=MOST_TOKENS as f64).contains(&tokens)
        {
            let tables = if problem.discipline == Discipline::Start { 17.0 } else { 9.0 };
            let (cost, bytes) = (kernel_cost(problem), tables * tokens.exp2());
            offers.push(Offer { candidate: Candidate::Kernel, cost, bytes });
        }
        if pooled.pools() > 1 && Erlang::new(problem).is_some() {
            offers.push(Offer {
                candidate: Candidate::Erlang,
                cost: erlang_cost(problem),
                bytes: 0.0,
            });
        }
        if ByClasses::applies(problem) {
            let (classes, sets) = (problem.classes() as f64, (problem.classes() as f64).exp2());
            let levels = problem.speeds.as_ref().map_or(1, |speeds| speeds.values.len()) as f64;
            let (cost, bytes) = (30.0 * classes * sets * levels + 2000.0, Lattice::BYTES * sets);
            offers.push(Offer { candidate: Candidate::ByClasses, cost, bytes });
        }
        offers.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        offers
    }

    fn by_pools(&self, pooled: Option<(Problem, Links)>) -> Result<Plan> {
        if let Some(piece) = pooled {
            return self.through([piece], |inner| inner.by_pools(None));
        }
        let route = Box::new(Lattice(self.problem.clone()));
        Ok(Plan { method: Method::Pools, route, cost: lattice_cost(self.problem) })
    }

    fn by_subsets(&self) -> Result<Plan> {
        let (problem, tokens) = (self.problem, self.problem.tokens());
        if is_single(problem) {
            return Ok(Plan {
                method: Method::Subsets,
                route: subsets(problem)?,
                cost: kernel_cost(problem),
            });
        }
        drop(
            self.control
                .reserve(8.0 * tokens.exp2(), &format!("the subsets of {tokens} tokens"))?,
        );
        self.through([expanded(problem, true, self.control)?], |inner| inner.by_subsets())
    }

    fn by_polynomial(&self) -> Result<Plan> {
        let route = Erlang::new(self.problem).ok_or_else(|| Error::MethodDoesNotApply {
            method: "polynomial",
            needs: "MSCCC without limits, or servers that all take every \
                 class, with cancel-on-start, a constant eta and no capacity"
                .into(),
        })?;
        Ok(Plan {
            method: Method::Polynomial,
            route: Box::new(route),
            cost: erlang_cost(self.problem),
        })
    }

    fn by_connected_sets(&self, patience: f64) -> Result<Plan> {
        let problem = self.problem;
        let applies = problem.discipline == Discipline::Completion && problem.speeds.is_none();
        let rates =
            problem.rates().filter(|_| applies).ok_or_else(|| Error::MethodDoesNotApply {
                method: "connected",
                needs: "cancel-on-completion or Matching, with a constant eta \
                 and no capacity"
                    .into(),
            })?;
        if !is_single(problem) || problem.degree.is_some() {
            return self.through([expanded(problem, false, self.control)?], |inner| inner.whole());
        }
        let route = Connected::new(problem, rates, patience, self.control)?;
        Ok(Plan { method: Method::Connected, cost: 50.0 * route.steps(), route: Box::new(route) })
    }
}
