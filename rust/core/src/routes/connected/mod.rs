//! The connected route: cancel-on-completion on a sparse graph.
//!
//! G(S), the reciprocal of the empty probability of the system on S, is the product of G over the
//! connected parts of S, so only connected sets are visited. The reverse sweep is a chain that
//! starts at all servers and removes t from S at the rate w(S, t) = μ_t G(S − t) / G(S), going on
//! in every part. A class's sojourn lasts as long as some set covers it:
//!
//! ```text
//! G(S)   = Σ_{t∈S} μ_t Π_{parts P of S−t} G(P) / D(S)
//! p_s(S) = (1{S = T} + Σ_{S is a part of R−t} p_s(R) w(R, t)) / (D(S) + s)
//! ```

mod bits;
mod bounds;
mod splits;

use std::sync::Arc;

use tokenpf_base::{
    Complex, Control, CountPoint, Delays, Discipline, Increment, Mantissa, Marks, Problem, Result,
    Route, Summary, Wide,
};

use bits::members;
use splits::{Set, Split, Splits};

use crate::offer::{Built, Method, Offer, Part};
use crate::reform::expansion::expanded;
use crate::weights::{
    NEAR_CRITICAL, Real, Shift, careful_sum, deficits, geometric, marked_rates, refined,
};
use crate::work::{Cost, FEW_POINTS, at_each};

/// The steps that the search for connected sets may take, for each nanosecond of its rival.
const PATIENCE: f64 = 0.02;
/// A solution keeps the sets if they have fewer members than this in all.
const KEPT_MEMBERS: f64 = 4e6;

pub const METHOD: Method = Method {
    name: "connected",
    needs: "cancel-on-completion or Matching, with a constant eta and no capacity",
    suits: |problem| problem.discipline == Discipline::Completion && problem.speeds.is_none(),
    offer,
};

fn offer(Part { problem, forced, control, .. }: Part) -> Option<Offer> {
    let (rates, listed) =
        (problem.rates()?, problem.has_single_tokens() && problem.degree.is_none());
    let build = move |rival: f64| match listed {
        true => Connected::new(problem, rates, PATIENCE * rival, control).map(Built::route),
        false => {
            expanded(problem, false, control).map(|(inner, links)| Built::Linked(inner, links))
        }
    };
    (forced || (listed && problem.points() > FEW_POINTS))
        .then(|| Offer { searches: true, ..Offer::new(0.0, 0.0, build) })
}

struct Connected {
    problem: Arc<Problem>,
    rates: Vec<Real>,
    graph: Splits,
    slack: Vec<f64>,
    /// G of each set. The first is all servers.
    constants: Vec<Real>,
}

/// The sum of `weights` over a set's classes.
fn covered<M: Mantissa>(set: &Set, weights: &[M]) -> M {
    members(&set.classes).fold(M::ZERO, |sum, class| sum + weights[class])
}

impl Connected {
    /// For single servers that hang together. Gives up after about `patience` steps.
    fn new(
        problem: &Arc<Problem>,
        rates: &[f64],
        patience: f64,
        control: &Control,
    ) -> Result<Self> {
        let graph = Splits::new(problem, patience, control)?;
        let slack = graph.sets.iter().map(|set| {
            control.check()?;
            let service = || members(&set.servers).map(|server| rates[server]);
            let total: f64 = service().sum();
            let slack = total - covered(set, &problem.arrival_rates);
            let arrivals = members(&set.classes).map(|class| -problem.arrival_rates[class]);
            Ok(if slack < NEAR_CRITICAL * total {
                careful_sum(service().chain(arrivals))
            } else {
                slack
            })
        });
        let slack: Vec<f64> = slack.collect::<Result<_>>()?;
        let rates = rates.iter().map(|&rate| rate.into()).collect();
        let mut route =
            Self { problem: problem.clone(), rates, graph, slack, constants: Vec::new() };
        let mut constants = vec![Wide::ZERO; route.slack.len()];
        route.forward(&mut constants, control, |_, slack| 0.0.resolvent(slack))?;
        route.constants = constants;
        Ok(route)
    }

    fn steps(&self) -> f64 {
        self.graph.sets.iter().map(|set| set.splits.len() as f64).sum()
    }

    fn sweep_cost(&self) -> Cost {
        Cost { steps: self.steps(), length: self.slack.len() }
    }

    /// μ_t G(S − t).
    #[inline]
    fn removal<M: Mantissa>(&self, server: usize, split: &Split, table: &[Wide<M>]) -> Wide<M> {
        let parts = self.graph.parts(split).iter();
        parts.fold(self.rates[server].lift(), |product, &part| product * table[part as usize])
    }

    /// G of all servers, where `geometric(set, slack)` takes the place of 1 / D.
    fn forward<M: Mantissa>(
        &self,
        table: &mut [Wide<M>],
        control: &Control,
        geometric: impl Fn(&Set, f64) -> Wide<M>,
    ) -> Result<Wide<M>> {
        control.expect(table.len() as u64);
        for number in self.graph.order.iter().rev().map(|&number| number as usize) {
            control.advance(1)?;
            let set = &self.graph.sets[number];
            let removals = members(&set.servers).zip(&set.splits);
            let sum: Wide<M> = removals.map(|(t, split)| self.removal(t, split, table)).sum();
            table[number] = sum * geometric(set, self.slack[number]);
        }
        Ok(table[0])
    }

    /// Turns the sources in `table` into p_s, and sums it by class and by draw.
    fn backward<M: Shift>(
        &self,
        shift: M,
        table: &mut [M],
        claims: bool,
        control: &Control,
    ) -> Result<Delays<M>> {
        let problem = &self.problem;
        let mut delays = Delays {
            tails: vec![M::ZERO; problem.classes()],
            claims: vec![M::ZERO; if claims { problem.draws.len() } else { 0 }],
        };
        let mut flows = vec![M::ZERO; problem.pools()];
        for number in self.graph.order.iter().map(|&number| number as usize) {
            control.advance(1)?;
            let (set, slack) = (&self.graph.sets[number], self.slack[number]);
            let time = table[number] * shift.resolvent(slack).narrow();
            table[number] = time;
            // Shares of the slack stay in range, whatever the rates.
            let (leaving, scale) = (time * slack, (self.constants[number] * slack.into()).recip());
            for (server, split) in members(&set.servers).zip(&set.splits) {
                let flow =
                    leaving * self.removal(server, split, &self.constants).narrow_scaled(scale);
                flows[server] = flow;
                for &part in self.graph.parts(split) {
                    table[part as usize] = table[part as usize] + flow;
                }
            }
            for class in members(&set.classes) {
                delays.tails[class] = delays.tails[class] + time;
                for draw in problem.draw_range(class).take_while(|_| claims) {
                    delays.claims[draw] = delays.claims[draw] + flows[problem.draws[draw].pool];
                }
            }
        }
        Ok(delays)
    }
}

impl Route for Connected {
    fn cost(&self) -> f64 {
        50.0 * self.steps()
    }

    fn is_worth_keeping(&self) -> bool {
        self.steps() < KEPT_MEMBERS
    }

    fn summary(&self, control: &Control) -> Result<Summary> {
        Ok(Summary {
            log_empty_probability: Some(refined(
                self,
                &self.problem,
                -self.constants[0].ln(),
                control,
            )?),
            waiting_probability: vec![1.0; self.problem.classes()],
            mean_delay: self.delay_moments(1, false, control)?.remove(0).tails,
        })
    }

    fn delay_transforms(
        &self,
        points: &[Complex],
        claims: bool,
        control: &Control,
    ) -> Result<Vec<Delays<Complex>>> {
        control.expect((points.len() * self.slack.len()) as u64);
        at_each(points, self.sweep_cost(), Complex::ZERO, control, |&shift, table| {
            table.fill(Complex::ZERO);
            table[0] = Complex::ONE;
            self.backward(shift, table, claims, control)
        })
    }

    fn delay_moments(
        &self,
        count: usize,
        claims: bool,
        control: &Control,
    ) -> Result<Vec<Delays<f64>>> {
        control.expect((count * self.slack.len()) as u64);
        let mut table = vec![0.0; self.slack.len()];
        table[0] = 1.0;
        (0..count).map(|_| self.backward(0.0, &mut table, claims, control)).collect()
    }

    fn decay_rates(&self, control: &Control) -> Result<Vec<f64>> {
        let mut least = vec![f64::INFINITY; self.problem.classes()];
        for (set, &slack) in self.graph.sets.iter().zip(&self.slack) {
            control.check()?;
            members(&set.classes).for_each(|class| least[class] = least[class].min(slack));
        }
        Ok(least)
    }

    fn count_transforms(
        &self,
        marks: &Marks,
        points: &[CountPoint],
        control: &Control,
    ) -> Result<Vec<Wide<Increment>>> {
        let marked = marked_rates(&self.problem.arrival_rates, marks.classes.iter().copied());
        at_each(points, self.sweep_cost(), Wide::ZERO, control, |&point, table| {
            let factor = |set: &Set, slack| geometric(point, slack, covered(set, &marked));
            Ok(self.forward(table, control, factor)?.scaled(self.constants[0].recip()))
        })
    }

    fn joint_transform(
        &self,
        waiting: &[Complex],
        _holding: &[Complex],
        control: &Control,
    ) -> Result<Wide<Complex>> {
        let deficits = deficits(&self.problem.arrival_rates, waiting);
        let factor = |set: &Set, slack| covered(set, &deficits).resolvent(slack);
        let total = self.forward(&mut vec![Wide::ZERO; self.slack.len()], control, factor)?;
        Ok(total.scaled(self.constants[0].recip()))
    }
}
