//! Under cancel-on-completion, when each server turned to its present job.
//!
//! A server works on the older of the first jobs of two queues, its own and its pool's. It turned
//! to that job when the last older one left either queue, or else when the job arrived.

use std::sync::Arc;

use super::layout::Layout;
use super::queues::Queues;

/// A time, and the number of the busy period whose clock it is on.
#[derive(Clone, Copy, Default)]
struct Moment {
    period: u64,
    time: f64,
}

pub(super) struct Starts {
    layout: Arc<Layout>,
    period: u64,
    /// By place, when a job in service last left its queue.
    turned: Vec<Moment>,
    /// By pool with both kinds of queue, the arrivals and departures of the jobs that led the
    /// common one. Telling every member at once would take a time in proportion to the pool.
    leaders: Vec<Vec<(f64, Moment)>>,
}

impl Starts {
    pub fn new(layout: Arc<Layout>) -> Self {
        let is_mixed = layout.usages.iter().any(|usage| usage.whole && usage.drawn);
        let leaders = vec![Vec::new(); if is_mixed { layout.usages.len() } else { 0 }];
        Self { period: 0, turned: vec![Moment::default(); layout.places()], leaders, layout }
    }

    /// The clock has gone back to 0.
    #[inline]
    pub fn restart(&mut self) {
        self.period += 1;
    }

    /// When the last job left that kept the server from its present one; 0 if none did.
    #[inline]
    pub fn of(&self, queues: &Queues, pool: usize, server: usize) -> f64 {
        let own = self.time(self.turned[server]);
        let Some(leaders) = self.leaders.get(pool).filter(|_| server != pool) else { return own };
        let arrival = queues.oldest(server).min(queues.oldest(pool));
        let is_older = |&(at, left): &(f64, Moment)| left.period < self.period || at < arrival;
        let last = leaders[..leaders.partition_point(is_older)].last();
        last.map_or(own, |&(_, left)| own.max(self.time(left)))
    }

    /// The first job of a queue has left it.
    #[inline]
    pub fn note(&mut self, queues: &Queues, place: usize, arrival: f64, now: f64) {
        let moment = Moment { period: self.period, time: now };
        if self.leaders.is_empty() {
            self.turned[place] = moment;
        } else {
            self.note_beside_common(queues, place, arrival, moment);
        }
    }

    fn note_beside_common(&mut self, queues: &Queues, place: usize, arrival: f64, now: Moment) {
        let pool = self.layout.pool(place);
        let members = self.layout.members(pool);
        if place != pool || members.is_empty() {
            if arrival <= queues.oldest(pool) {
                self.turned[place] = now;
            }
            return;
        }
        self.leaders[pool].push((arrival, now));
        if self.leaders[pool].len() > members.len() {
            for member in members {
                self.turned[member] = Moment { time: self.of(queues, pool, member), ..now };
            }
            self.leaders[pool].clear();
        }
    }

    #[inline]
    fn time(&self, moment: Moment) -> f64 {
        if moment.period == self.period { moment.time } else { 0.0 }
    }
}
