//! The simulator for general durations, which keeps a calendar of future events.
//!
//! A [`System`] takes jobs through their lives. Laws plug in as a [`Duration`], disciplines as
//! [`Servers`], and the order of a queue as [`lines::Lines`].

mod calendar;
mod claiming;
mod durations;
mod floor;
mod governor;
mod ledger;
mod lines;
mod offered;
mod rules;
mod serial;
mod sharing;
mod slab;
mod system;

use std::sync::Arc;

use tokenpf_base::{Control, Error, Reservation, Result};

use super::Source;
use super::assignment::Assignment;
use super::layout::Layout;
use crate::ensemble::Chain;
use crate::random::Random;
use crate::tally::{Shape, Tally};
use claiming::Claiming;
pub use durations::Duration;
use floor::{Floor, Servers};
use ledger::Ledger;
use lines::{AtRandom, FirstCome};
use offered::Follower;
pub use rules::{Copies, Dispatch, General, Order};
use serial::Serial;
use sharing::Sharing;
use system::{Event, System};

/// The time of a job and the memory of a server, against those of the exponential simulator.
pub(super) const WEIGHT: f64 = 3.0;
/// What a copy takes with its job and its events, and the spare room of growing vectors.
const COPY_BYTES: f64 = 320.0;

pub(super) fn chain(
    rules: &Arc<General>,
    source: &Arc<Source>,
    layout: Arc<Layout>,
    assignment: impl FnOnce(&mut Random) -> Assignment,
    shape: &Shape,
    random: &mut Random,
) -> Result<Box<dyn Chain>> {
    let rates = source.scenario.problem.rates();
    let rates = rates.ok_or(Error::Unsupported("general durations without additive rates"))?;
    let assignment = (rules.dispatch == Dispatch::CancelOnStart).then(|| assignment(random));
    let (floor, queues) =
        (Floor::new(rules.clone(), layout.clone(), rates, random.clone()), layout.queues());
    Ok(match (assignment, rules.order) {
        (Some(assignment), _) => run(source, floor, Claiming::new(assignment, queues), shape),
        (_, Order::FirstCome) => run(source, floor, Serial::<FirstCome>::new(layout), shape),
        (_, Order::Random) => run(source, floor, Serial::<AtRandom>::new(layout), shape),
        (_, Order::Sharing) => run(source, floor, Sharing::new(queues), shape),
    })
}

fn run(source: &Arc<Source>, floor: Floor, servers: impl Servers, shape: &Shape) -> Box<dyn Chain> {
    let rules = floor.rules.clone();
    Box::new(Run {
        source: source.clone(),
        follower: rules.offered.then(|| Follower::new(&rules, &floor.random)),
        ledger: Ledger::new(rules, shape),
        system: System::new(source.clone(), floor, servers),
        events: 0,
        room: 0,
        bookings: Vec::new(),
    })
}

struct Run<S> {
    source: Arc<Source>,
    system: System<S>,
    ledger: Ledger,
    follower: Option<Follower>,
    events: u64,
    /// The number of jobs whose memory is booked.
    room: usize,
    bookings: Vec<Reservation>,
}

impl<S: Servers> Run<S> {
    /// Returns whether the event was an arrival.
    #[inline]
    fn step(&mut self, control: &Control) -> Result<bool> {
        let event = self.system.next_event()?;
        self.ledger.recorder.pass_to(self.system.floor.now, self.system.is_full());
        self.events += 1;
        match (event, &mut self.follower) {
            (Event::Arrival, _) => {
                if self.system.restart_if_empty() {
                    self.ledger.recorder.restart();
                }
                // Copies that linger outlive their jobs, so it is the copies that are counted.
                if self.system.floor.copies.len() as f64 >= self.room as f64 * self.source.copies {
                    self.make_room(control)?;
                }
            }
            (Event::Deadline(job), Some(follower)) => {
                if let Some(outcome) = follower.follow(&self.system, job, self.events, control)? {
                    self.ledger.enter_offered(self.system.floor.jobs[job].class as usize, outcome);
                }
            }
            _ => {}
        }
        self.system.handle(event)?;
        self.system.floor.notes.iter().for_each(|&note| self.ledger.enter(note));
        Ok(matches!(event, Event::Arrival))
    }

    #[cold]
    fn make_room(&mut self, control: &Control) -> Result<()> {
        let (jobs, systems) = (self.room + 1, 1.0 + f64::from(self.follower.is_some()));
        self.bookings.push(self.source.book(jobs, systems * COPY_BYTES, control)?);
        self.room += jobs;
        Ok(())
    }
}

impl<S: Servers> Chain for Run<S> {
    fn advance(&mut self, steps: u64, control: &Control) -> Result<()> {
        for _ in 0..steps {
            while !self.step(control)? {}
        }
        Ok(())
    }

    fn tally(&self) -> &Tally {
        &self.ledger.recorder.tally
    }

    fn drain(&mut self) -> Tally {
        self.ledger.recorder.drain()
    }
}
