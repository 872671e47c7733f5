//! The sampler: Monte Carlo on the product form, written as a field on the servers.
//!
//! Each server has a *height* X, with density in proportion to exp(Σ λ min X − Σ μ max(X, 0)), where
//! a class's minimum is over its servers. Under completion the heights are positive. A job goes to
//! its lowest server, and the positive part of that height is its sojourn time under completion,
//! and its wait under start.

mod field;
mod forest;
mod gibbs;
mod ladder;

use std::sync::Arc;

use tokenpf_base::{Control, Error, Problem, Result};

use crate::ensemble::{Chain, Ensemble, Plan};
use crate::random::Random;
use crate::tally::{Delay, SOJOURN, Shape, Tally, WAIT};
use field::Field;
use forest::Forest;
use gibbs::Gibbs;
use ladder::Ladder;

/// The Gibbs steps of a sweep, and the sweeps from one step on the forest to the next.
const GIBBS_STEPS: usize = 2;
const FOREST_PERIOD: u64 = 4;
/// What a chain keeps for a server, and for a server of a class.
const SERVER_BYTES: f64 = 256.0;
const EDGE_BYTES: f64 = 64.0;

pub fn sampling(problem: &Problem, plan: &Plan, control: &Control) -> Result<Ensemble> {
    let refusal = || Error::Invalid("the sampler needs additive rates".into());
    let rates = problem.rates().ok_or_else(refusal)?;
    let shape = Shape {
        stages: if problem.discipline == tokenpf_base::Discipline::Completion { 1 } else { 2 },
        classes: problem.classes(),
        draws: problem.draws.len(),
        pools: problem.pools(),
        focus: plan.focus.clone(),
    };
    let (servers, edges) = (problem.tokens(), Field::edges(problem));
    let bytes = (SERVER_BYTES * servers + EDGE_BYTES * edges) * (plan.chains + 1) as f64;
    Ensemble::new(plan, &shape, (20.0 + 10.0 * servers + edges, bytes), control, || {
        let (field, shape) = (Arc::new(Field::new(problem, rates)), &shape);
        Ok(move |random| Ok(Box::new(Sampling::new(field.clone(), shape.clone(), random)) as _))
    })
}

struct Sampling {
    field: Arc<Field>,
    shape: Shape,
    random: Random,
    heights: Vec<f64>,
    sweeps: u64,
    gibbs: Gibbs,
    ladder: Ladder,
    forest: Forest,
    /// By rank and stage, the means given the order, and one draw of the time.
    outcomes: Vec<[(Delay, f64); 2]>,
    tally: Tally,
}

impl Sampling {
    /// Starts from a random order, so that chains that do not mix disagree.
    fn new(field: Arc<Field>, shape: Shape, mut random: Random) -> Self {
        let mut heights: Vec<f64> = field.servers.iter().map(|_| random.uniform()).collect();
        let mut ladder = Ladder::default();
        ladder.arrange(&field, &heights);
        ladder.redraw(&mut heights, &mut random);
        let (gibbs, forest, outcomes) = Default::default();
        let tally = shape.tally();
        Self { field, shape, random, heights, sweeps: 0, gibbs, ladder, forest, outcomes, tally }
    }

    fn sweep(&mut self, control: &Control) -> Result<()> {
        for _ in 0..GIBBS_STEPS {
            control.check()?;
            self.gibbs.step(&self.field, &mut self.heights, &mut self.random);
        }
        control.check()?;
        self.ladder.arrange(&self.field, &self.heights);
        let positive = self.ladder.redraw(&mut self.heights, &mut self.random);
        self.record_servers();
        self.record_classes();
        if self.sweeps.is_multiple_of(FOREST_PERIOD) {
            let (heights, random) = (&mut self.heights, &mut self.random);
            self.forest.step(&self.field, &self.ladder, positive, heights, random);
        }
        self.sweeps += 1;
        Ok(())
    }

    fn record_servers(&mut self) {
        let (field, tally) = (&*self.field, &mut self.tally);
        let mut all = [Delay { jobs: 1.0, ..Delay::default() }; 2];
        self.outcomes.clear();
        for rung in &self.ladder.rungs {
            let server = field.servers[rung.server];
            let delay = Delay { jobs: 1.0, delayed: rung.positive, total: rung.mean };
            let mut outcome = [(delay, self.heights[rung.server].max(0.0)); 2];
            if field.completion {
                tally.busy[server.pool] += rung.arrivals / server.rate;
            } else {
                tally.busy[server.pool] += rung.positive;
                let (sojourn, time) = &mut outcome[SOJOURN];
                (sojourn.delayed, sojourn.total) = (1.0, rung.mean + 1.0 / server.rate);
                *time += self.random.exponential() / server.rate;
            }
            let share = (rung.arrivals - server.trickle) / field.arrival_rate;
            for stage in (SOJOURN..=WAIT).take(if share > 0.0 { self.shape.stages } else { 0 }) {
                let (delay, time) = outcome[stage];
                all[stage].add(Delay { jobs: 0.0, ..delay.times(share) });
                tally.times[stage].add(time, share);
            }
            self.outcomes.push(outcome);
        }
        tally.delays.iter_mut().zip(&all[..self.shape.stages]).for_each(|(sum, &all)| sum.add(all));
        tally.occupied += 1.0;
        tally.area += all[SOJOURN].total * field.arrival_rate;
    }

    fn record_classes(&mut self) {
        let (field, shape, tally) = (&*self.field, &self.shape, &mut self.tally);
        let mut record = |class: usize, rank: u32, share: f64| {
            let outcome = &self.outcomes[rank as usize][..shape.stages];
            for (stage, &(delay, time)) in outcome.iter().enumerate() {
                tally.delays[shape.row(class, stage)].add(delay.times(share));
                if let Some(row) = shape.focus_row(class, stage) {
                    tally.times[row].add(time, share);
                }
            }
        };
        for (class, &(rank, member)) in field.fixed.iter().zip(&self.ladder.lowest) {
            record(class.class, rank, 1.0);
            tally.matches[field.draws[member as usize] as usize] += class.rate;
        }
        for (class, candidates) in field.drawing.iter().zip(&self.ladder.candidates) {
            for candidate in candidates.iter().filter(|candidate| candidate.lowest > 0.0) {
                record(class.class, self.ladder.ranks[candidate.server], candidate.lowest);
                let draw = class.urns[candidate.urn].draw;
                let draw = draw.unwrap_or(field.servers[candidate.server].pool);
                tally.matches[draw] += class.rate * candidate.lowest;
            }
        }
    }
}

impl Chain for Sampling {
    fn advance(&mut self, steps: u64, control: &Control) -> Result<()> {
        (0..steps).try_for_each(|_| self.sweep(control))
    }

    fn tally(&self) -> &Tally {
        &self.tally
    }

    fn drain(&mut self) -> Tally {
        std::mem::replace(&mut self.tally, self.shape.tally())
    }
}
