//! The simulator. It follows each system's own rules, event by event, and knows no product form.

mod balanced;
mod completion;
mod holders;
mod idle;
mod layout;
mod limits;
mod memo;
mod queues;
mod recorder;
mod scenario;
mod tokens;
mod working;

use std::sync::Arc;

use rand_distr::Distribution;
use rand_distr::weighted::WeightedAliasIndex;
use tokenpf_base::{Control, Error, Reservation, Result};

use crate::ensemble::{Chain, Ensemble, Plan};
use crate::random::Random;
use crate::tally::{Shape, Tally};
use balanced::Balanced;
use completion::Completion;
use holders::{Additive, Ordered};
use layout::Layout;
use limits::Limits;
use recorder::Recorder;
pub use scenario::{Functions, Mechanism, Rule, Scenario};
use tokens::Tokens;

/// Copies of jobs are numbered in 32 bits.
const MOST_COPIES: f64 = 2e9;
/// What a copy of a job takes, with the spare room of a growing vector.
const COPY_BYTES: f64 = 96.0;

/// The queues and servers of one kind of system.
trait Station: Send {
    /// The rate of the events that may end a service, at speed 1.
    fn rate(&self) -> f64;

    fn admit(&mut self, class: usize, random: &mut Random, recorder: &mut Recorder) -> Result<()>;

    /// Handles one such event. `point` is uniform below the rate.
    fn serve(&mut self, point: f64, random: &mut Random, recorder: &mut Recorder) -> Result<()>;
}

pub fn simulation(scenario: Scenario, plan: &Plan, control: &Control) -> Result<Ensemble> {
    let scenario = Arc::new(scenario);
    let problem = &scenario.problem;
    let (stages, pools, draws) = match scenario.mechanism {
        Mechanism::Completion => (1, problem.pools(), problem.draws.len()),
        Mechanism::Limits { .. } => (3, 1, 0),
        _ => (2, problem.pools(), problem.draws.len()),
    };
    let shape =
        Shape { stages, classes: problem.classes(), draws, pools, focus: plan.focus.clone() };
    let needs = layout::Needs::of(&scenario)?;
    // A user's function may take any time, so the clock is read after every job.
    let cost = if scenario.functions.is_some() { 1e4 } else { 4.0 + needs.most_copies };
    let bytes = needs.bytes * (plan.chains + 1) as f64 + scenario_bytes(&scenario, plan);
    Ensemble::new(plan, &shape, (cost, bytes), control, || {
        let source = Arc::new(Source::new(&scenario, needs.mean_copies)?);
        let layout = Arc::new(Layout::new(problem.clone()));
        let balanced = match scenario.rule {
            Rule::Balanced => Balanced::new(problem, control)?.map(Arc::new),
            _ => None,
        };
        let (scenario, shape) = (&scenario, &shape);
        Ok(move |mut random: Random| {
            let (layout, balanced, random) = (layout.clone(), balanced.clone(), &mut random);
            Ok(match (&scenario.mechanism, scenario.problem.rates()) {
                (Mechanism::Completion, Some(rates)) => {
                    source.chain(Completion::new(layout, rates), shape, random)
                }
                (Mechanism::Limits { groups, rate }, _) => {
                    source.chain(Limits::new(&scenario.problem.sizes, groups, *rate), shape, random)
                }
                (Mechanism::Tokens, Some(rates)) => {
                    let holders = Additive::new(rates);
                    source.chain(
                        Tokens::new(scenario, layout, balanced, holders, random),
                        shape,
                        random,
                    )
                }
                _ => {
                    let holders = Ordered::new(scenario.clone());
                    source.chain(
                        Tokens::new(scenario, layout, balanced, holders, random),
                        shape,
                        random,
                    )
                }
            })
        })
    })
}

/// The balanced rule's table, and each chain's memory of the user's functions.
fn scenario_bytes(scenario: &Scenario, plan: &Plan) -> f64 {
    let memos = if scenario.functions.is_some() { memo::BYTES * plan.chains as f64 } else { 0.0 };
    memos + if scenario.rule == Rule::Balanced { Balanced::bytes(&scenario.problem) } else { 0.0 }
}

/// The stream of jobs, which all chains share.
struct Source {
    scenario: Arc<Scenario>,
    rate: f64,
    /// The classes with arrivals, and the way to pick one of them.
    classes: Vec<usize>,
    picker: WeightedAliasIndex<f64>,
    copies: f64,
}

impl Source {
    fn new(scenario: &Arc<Scenario>, copies: f64) -> Result<Self> {
        let all = scenario.problem.arrival_rates.iter().copied().enumerate();
        let (classes, rates): (_, Vec<f64>) = all.filter(|&(_, rate)| rate > 0.0).unzip();
        let rate = rates.iter().sum();
        let picker = WeightedAliasIndex::new(rates)
            .map_err(|_| Error::Unsupported("arrival rates that give no jobs"))?;
        Ok(Self { scenario: scenario.clone(), rate, classes, picker, copies })
    }

    fn chain(
        self: &Arc<Self>,
        station: impl Station + 'static,
        shape: &Shape,
        random: &Random,
    ) -> Box<dyn Chain> {
        Box::new(Simulation {
            source: self.clone(),
            station,
            random: random.clone(),
            recorder: Recorder::new(shape.clone()),
            // Without jobs no service ends, so any speed will do.
            speeds: [&[1.0], &self.scenario.speeds[..]].concat(),
            room: 0,
            bookings: Vec::new(),
        })
    }
}

struct Simulation<S> {
    source: Arc<Source>,
    station: S,
    random: Random,
    recorder: Recorder,
    /// By the number of jobs; the last holds on.
    speeds: Vec<f64>,
    /// The number of jobs up to which the speeds are known and the memory is booked.
    room: usize,
    bookings: Vec<(usize, Reservation)>,
}

impl<S: Station> Simulation<S> {
    /// Runs to the next arrival. Lost arrivals change nothing, so at capacity there are none.
    #[inline]
    fn await_arrival(&mut self, capacity: usize) -> Result<()> {
        loop {
            let jobs = self.recorder.jobs();
            let speed = self.speeds[jobs.min(self.speeds.len() - 1)];
            let service = self.station.rate() * speed;
            let arrival = if jobs < capacity { self.source.rate } else { 0.0 };
            let total = service + arrival;
            self.recorder.pass(self.random.exponential() / total, jobs == capacity);
            let point = self.random.uniform() * total;
            if point >= service && jobs < capacity {
                return Ok(());
            }
            self.station.serve(point / speed, &mut self.random, &mut self.recorder)?;
        }
    }

    #[cold]
    fn make_room(&mut self, control: &Control) -> Result<()> {
        let (scenario, jobs) = (&self.source.scenario, self.room + 1);
        if scenario.most_jobs.is_some_and(|most| jobs > most) {
            return Err(Error::Runaway { jobs: self.room });
        }
        if self.bookings.last().is_none_or(|&(booked, _)| jobs > booked) {
            let purpose = format!("a simulation with {jobs} jobs present");
            let copies = jobs as f64 * self.source.copies;
            if copies > MOST_COPIES {
                return Err(Error::TooManyToSimulate {
                    what: "copies of jobs",
                    count: copies,
                    limit: MOST_COPIES,
                });
            }
            self.bookings.push((2 * jobs, control.reserve(copies * COPY_BYTES, &purpose)?));
        }
        if scenario.speeds.is_empty() {
            self.speeds.push(scenario.functions()?.speed(jobs)?);
        }
        self.room = jobs;
        Ok(())
    }
}

impl<S: Station> Chain for Simulation<S> {
    fn advance(&mut self, steps: u64, control: &Control) -> Result<()> {
        let capacity = self.source.scenario.capacity.unwrap_or(usize::MAX);
        for _ in 0..steps {
            self.await_arrival(capacity)?;
            if self.recorder.jobs() == self.room {
                self.make_room(control)?;
            }
            let class = match self.source.classes[..] {
                [only] => only,
                _ => self.source.classes[self.source.picker.sample(&mut self.random.0)],
            };
            self.station.admit(class, &mut self.random, &mut self.recorder)?;
        }
        Ok(())
    }

    fn tally(&self) -> &Tally {
        &self.recorder.tally
    }

    fn drain(&mut self) -> Tally {
        self.recorder.drain()
    }
}
