//! The life of a job: it arrives, sends its copies, and ends or leaves.
//!
//! A system keeps no statistics, only notes of its last event, so that it is cheap to clone.

use std::sync::Arc;

use tokenpf_base::Result;

use super::calendar::Calendar;
use super::floor::{Floor, Job, NEVER, Note, Servers, State, foresee};
use super::governor::Governor;
use super::rules::Dispatch;
use super::slab::NONE;
use crate::simulation::Source;
use crate::simulation::layout::Target;

/// Of events at the same time, services end first, then copies are sent, and then jobs leave.
/// These factors on their times keep that order through the rounding of the clock.
const HEDGE_SLACK: f64 = 1.0 + 4.0 * f64::EPSILON;
const DEADLINE_SLACK: f64 = 1.0 + 16.0 * f64::EPSILON;

#[derive(Clone, Copy)]
pub(super) enum Event {
    Arrival,
    /// A copy's service or lingering ends.
    Release(u32),
    /// A job sends its other copies.
    Hedge(u32),
    /// A job's patience runs out.
    Deadline(u32),
}

#[derive(Clone)]
pub(super) struct System<S> {
    source: Arc<Source>,
    pub floor: Floor,
    servers: S,
    /// The hedges and the deadlines of the jobs.
    timers: Calendar,
    /// Infinite while there is no room: lost arrivals change nothing.
    next_arrival: f64,
    governor: Option<Governor>,
    /// With 1, 2, … jobs, as far as they are known.
    speeds: Vec<f64>,
    targets: Vec<Target>,
}

impl<S: Servers> System<S> {
    pub fn new(source: Arc<Source>, floor: Floor, servers: S) -> Self {
        let (timers, speeds, targets) = (Calendar::default(), Vec::new(), Vec::new());
        let governor = floor.rules.backlog.map(|backlog| Governor::new(backlog, &floor.layout));
        Self {
            source,
            floor,
            servers,
            timers,
            next_arrival: f64::INFINITY,
            governor,
            speeds,
            targets,
        }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        Some(self.floor.jobs.len()) == self.source.scenario.capacity
    }

    /// The number of things that a clone must copy.
    pub fn extent(&self) -> usize {
        let floor = &self.floor;
        let events = floor.services.len() + self.timers.len();
        floor.jobs.extent() + floor.copies.extent() + floor.layout.places() + events / 4
    }

    /// Moves the clock to the next event.
    #[inline]
    pub fn next_event(&mut self) -> Result<Event> {
        if self.next_arrival == f64::INFINITY && !self.is_full() {
            let factor = self.governor.as_ref().map_or(1.0, Governor::factor);
            let gap = self.floor.random.exponential() / (self.source.rate * factor);
            self.next_arrival = self.floor.now + gap;
        }
        let (speed, floor) = (self.speed()?, &mut self.floor);
        let (jobs, copies) = (&floor.jobs, &floor.copies);
        let (due, copy) = floor.services.first(
            |time, copy| copies[copy].due == time,
            |copy| foresee(jobs, copies, &self.servers, copy),
        );
        let is_set = |time, job: u32| jobs[job].hedge == time || jobs[job].deadline == time;
        let (timer, job) = self.timers.first(is_set, drop);
        let service = speed.map_or(due, |speed| floor.now + (due - floor.work).max(0.0) / speed);
        let now = service.min(timer).min(self.next_arrival);
        floor.work = speed.map_or(now, |speed| floor.work + (now - floor.now) * speed);
        floor.now = now;
        Ok(if now == service {
            floor.services.remove_first();
            Event::Release(copy)
        } else if now == timer {
            self.timers.remove_first();
            if floor.jobs[job].hedge == now { Event::Hedge(job) } else { Event::Deadline(job) }
        } else {
            Event::Arrival
        })
    }

    /// Sets the clock back to 0 if nothing is going on, so that it keeps its digits at any load.
    #[inline]
    pub fn restart_if_empty(&mut self) -> bool {
        let is_empty = self.floor.copies.len() == 0;
        if is_empty {
            (self.floor.now, self.floor.work) = (0.0, 0.0);
            self.floor.services.clear();
            self.timers.clear();
        }
        is_empty
    }

    /// Replaces the notes with those of this event.
    #[inline]
    pub fn handle(&mut self, event: Event) -> Result<()> {
        self.floor.notes.clear();
        match event {
            Event::Arrival => return self.admit(),
            Event::Hedge(job) => return self.send_the_rest(job),
            Event::Release(copy) => self.release(copy),
            Event::Deadline(job) => {
                let Job { class, patience, .. } = self.floor.jobs[job];
                self.floor.notes.push(Note::Left { class, patience });
                self.close(job, false);
            }
        }
        Ok(())
    }

    /// η with the jobs now present; none if it is always 1.
    #[inline]
    fn speed(&mut self) -> Result<Option<f64>> {
        let (scenario, index) = (&self.source.scenario, self.floor.jobs.len().saturating_sub(1));
        Ok(match scenario.speeds[..] {
            [_] => None,
            [] => {
                if index == self.speeds.len() {
                    self.speeds.push(scenario.functions()?.speed(index + 1)?);
                }
                Some(self.speeds[index])
            }
            [.., last] => Some(scenario.speeds.get(index).map_or(last, |&speed| speed)),
        })
    }

    #[inline]
    fn admit(&mut self) -> Result<()> {
        self.next_arrival = f64::INFINITY;
        let (floor, targets) = (&mut self.floor, &mut self.targets);
        let (rules, random) = (&*floor.rules, &mut floor.random);
        let class = self.source.class(random);
        floor.layout.aim(class, random, targets);
        let mut draw = |law: usize| rules.laws[law].draw(random);
        let patience = rules.patience.get(class).map_or(f64::INFINITY, |&law| draw(law));
        let size = if rules.copies.identical { draw(rules.sizes[class]) } else { 0.0 };
        let delay = if targets.len() > 1 { rules.copies.hedge_delay } else { 0.0 };
        let after = |time: f64, slack: f64| match time < f64::INFINITY {
            true => (floor.now + time) * slack,
            false => NEVER,
        };
        let job = floor.jobs.insert(Job {
            arrival: floor.now,
            patience,
            size,
            deadline: after(patience, DEADLINE_SLACK),
            hedge: if delay > 0.0 { after(delay, HEDGE_SLACK) } else { NEVER },
            class: class as u32,
            copies: NONE,
            started: 0,
            completed: 0,
        });
        if let Some(governor) = self.governor.as_mut().filter(|_| patience == f64::INFINITY) {
            governor.admit(job, targets, &floor.layout);
        }
        floor.notes.push(Note::Arrived { class: class as u32 });
        if delay > 0.0 {
            let first = floor.random.below(targets.len());
            targets.swap(0, first);
            for target in targets.drain(1..) {
                floor.add_copy(job, target, State::Held);
            }
        }
        self.servers.send(floor, job, targets)?;
        for time in [floor.jobs[job].hedge, floor.jobs[job].deadline] {
            if !time.is_nan() {
                self.timers.add(time, 0, job);
            }
        }
        Ok(())
    }

    fn send_the_rest(&mut self, job: u32) -> Result<()> {
        self.floor.jobs[job].hedge = NEVER;
        self.targets.clear();
        self.floor.each_copy(job, |floor, copy| {
            let copy = &mut floor.copies[copy];
            if copy.state == State::Held {
                copy.state = State::Dropped;
                self.targets.push(Target { place: copy.place, draw: copy.draw });
            }
        });
        self.servers.send(&mut self.floor, job, &mut self.targets)
    }

    #[inline]
    fn release(&mut self, copy: u32) {
        let floor = &mut self.floor;
        floor.copies[copy].due = NEVER;
        let spent = self.servers.release(floor, copy);
        if floor.copies[copy].state == State::Lingering {
            floor.notes.push(Note::Wasted { pool: floor.pool(copy) as u32, time: spent });
            return floor.copies.remove(copy);
        }
        (floor.copies[copy].state, floor.copies[copy].spent) = (State::Completed, spent);
        let job = floor.copies[copy].job;
        floor.jobs[job].completed += 1;
        let Job { completed, class, arrival, .. } = floor.jobs[job];
        if completed == floor.rules.copies.needed {
            floor.notes.push(Note::Ended { job, class, sojourn: floor.now - arrival });
            self.close(job, true);
        }
    }

    /// Takes a job out of the system, with all its copies.
    #[inline]
    fn close(&mut self, job: u32, is_served: bool) {
        let (floor, servers) = (&mut self.floor, &mut self.servers);
        let delay = floor.rules.copies.cancel_delay;
        // Servers that compete for the next job must be freed in the order of their lots.
        let lingers = delay > 0.0 || floor.rules.dispatch == Dispatch::CancelOnStart;
        floor.each_copy(job, |floor, copy| {
            let width = servers.width(floor.copies[copy].place as usize) as f64;
            let wasted = match floor.copies[copy].state {
                State::Serving if lingers => {
                    servers.halt(floor, copy);
                    floor.copies[copy].state = State::Lingering;
                    return floor.schedule(copy, delay);
                }
                State::Serving => {
                    floor.copies[copy].due = NEVER;
                    width * servers.release(floor, copy)
                }
                State::Completed if is_served => {
                    floor.notes.push(Note::Matched { draw: floor.copies[copy].draw });
                    (width - 1.0) * floor.copies[copy].spent
                }
                State::Completed => width * floor.copies[copy].spent,
                State::Waiting => {
                    servers.withdraw(floor, copy);
                    0.0
                }
                State::Held | State::Dropped | State::Lingering => 0.0,
            };
            if wasted > 0.0 {
                floor.notes.push(Note::Wasted { pool: floor.pool(copy) as u32, time: wasted });
            }
            floor.copies.remove(copy);
        });
        if let Some(governor) = &mut self.governor {
            governor.dismiss(job);
        }
        (floor.jobs[job].deadline, floor.jobs[job].hedge) = (NEVER, NEVER);
        floor.jobs.remove(job);
    }
}
