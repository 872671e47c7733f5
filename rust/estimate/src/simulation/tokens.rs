//! The token queue, and cancel-on-start: a job claims a free token, or queues at all its places
//! until one of them has a token for it.

use std::sync::Arc;

use tokenpf_base::Result;

use super::Station;
use super::assignment::Assignment;
use super::holders::{Holder, Holders};
use super::layout::{Layout, Target};
use super::queues::{Job, Queues};
use super::recorder::Recorder;
use crate::random::Random;
use crate::tally::{SOJOURN, WAIT};

pub(super) struct Tokens<H> {
    layout: Arc<Layout>,
    assignment: Assignment,
    queues: Queues,
    holders: H,
    /// The arriving job's places.
    targets: Vec<Target>,
}

impl<H: Holders> Tokens<H> {
    pub fn new(layout: Arc<Layout>, assignment: Assignment, holders: H) -> Self {
        let queues = Queues::new(layout.queues());
        Self { layout, assignment, queues, holders, targets: Vec::new() }
    }

    /// Takes the oldest job that waits for the token.
    #[inline]
    fn next_job(&mut self, pool: usize, token: usize) -> Option<Job> {
        let oldest = |queue: &Target| self.queues.oldest(queue.place as usize);
        let wide = self.layout.wide_queues(pool).iter();
        match wide.min_by(|one, other| oldest(one).total_cmp(&oldest(other))) {
            Some(wide)
                if oldest(wide) < self.queues.oldest(pool).min(self.queues.oldest(token)) =>
            {
                let job = self.queues.pop([wide.place as usize; 2], |_, _, _| ())?;
                Some(Job { draw: wide.draw, ..job })
            }
            _ => self.queues.pop([pool, token], |_, _, _| ()),
        }
    }
}

impl<H: Holders> Station for Tokens<H> {
    #[inline]
    fn rate(&self) -> f64 {
        self.holders.rate()
    }

    #[inline]
    fn admit(&mut self, class: usize, random: &mut Random, recorder: &mut Recorder) -> Result<()> {
        self.layout.aim(class, random, &mut self.targets);
        recorder.enter(class, SOJOURN);
        let Some((target, token)) = self.assignment.claim(class, &self.targets, random)? else {
            recorder.enter(class, WAIT);
            self.queues.push(recorder.now(), class, &self.targets, drop);
            return Ok(());
        };
        recorder.skip(class, WAIT);
        let pool = self.layout.pool(token);
        recorder.set_busy(pool, self.assignment.held(pool));
        let job = Job { arrival: recorder.now(), class: class as u32, draw: target.draw };
        self.holders.insert(Holder { job, pool: pool as u32, token: token as u32 })
    }

    #[inline]
    fn serve(&mut self, point: f64, random: &mut Random, recorder: &mut Recorder) -> Result<()> {
        let Some(done) = self.holders.finish(point, random)? else { return Ok(()) };
        recorder.leave(done.job.class as usize, SOJOURN, done.job.arrival);
        recorder.complete(done.job.draw as usize);
        let (pool, token) = (done.pool as usize, done.token as usize);
        if let Some(job) = self.next_job(pool, token) {
            recorder.leave(job.class as usize, WAIT, job.arrival);
            return self.holders.insert(Holder { job, ..done });
        }
        self.assignment.release(token);
        recorder.set_busy(pool, self.assignment.held(pool));
        Ok(())
    }
}
