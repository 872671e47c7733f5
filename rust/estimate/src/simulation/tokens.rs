//! The token queue, and cancel-on-start: a job claims a free token, or queues at all its places
//! until one of them has a token for it.

use std::sync::Arc;

use tokenpf_base::Result;

use super::Station;
use super::balanced::Balanced;
use super::holders::{Holder, Holders};
use super::idle::Idle;
use super::layout::{Layout, Target};
use super::memo::{Memo, key_weights};
use super::queues::{Job, Queues};
use super::recorder::Recorder;
use super::scenario::{Rule, Scenario};
use crate::random::Random;
use crate::tally::{SOJOURN, WAIT};

pub(super) struct Tokens<H> {
    scenario: Arc<Scenario>,
    layout: Arc<Layout>,
    rule: Rule,
    balanced: Option<Arc<Balanced>>,
    idle: Idle,
    queues: Queues,
    holders: H,
    /// The arriving job's places, and its free tokens by draw.
    targets: Vec<Target>,
    free: Vec<usize>,
    /// The answers of a user's rule, and the weights of their keys by draw.
    answers: Memo<Vec<f64>>,
    weights: Vec<u128>,
}

impl<H: Holders> Tokens<H> {
    pub fn new(
        scenario: &Arc<Scenario>,
        layout: Arc<Layout>,
        balanced: Option<Arc<Balanced>>,
        holders: H,
        random: &mut Random,
    ) -> Self {
        let rule = match scenario.rule {
            // Too large for a table. The two rules have the same steady state.
            Rule::Balanced if balanced.is_none() => Rule::LongestIdle,
            rule => rule,
        };
        Self {
            scenario: scenario.clone(),
            rule,
            balanced,
            idle: Idle::new(layout.clone(), rule, random),
            queues: Queues::new(layout.places()),
            holders,
            targets: Vec::new(),
            free: Vec::new(),
            answers: Memo::default(),
            weights: key_weights(if rule == Rule::Function {
                layout.problem.draws.len()
            } else {
                0
            }),
            layout,
        }
    }

    /// The place at which the arriving job claims a token, if it finds any.
    #[inline]
    fn choose(&mut self, class: usize, random: &mut Random) -> Result<Option<Target>> {
        let (idle, targets) = (&self.idle, self.targets.iter().copied());
        match self.rule {
            Rule::LongestIdle => {
                let oldest = targets.min_by_key(|target| idle.since(target.place as usize));
                Ok(oldest.filter(|target| idle.free(target.place as usize) > 0))
            }
            Rule::Uniform => Ok(any_free(idle, &self.targets, random)),
            Rule::Balanced | Rule::Function => self.choose_by_draw(class, random),
        }
    }

    /// These rules pick a pool, within which the job's free tokens are alike.
    fn choose_by_draw(&mut self, class: usize, random: &mut Random) -> Result<Option<Target>> {
        let draws = self.layout.problem.draw_range(class);
        self.free.clear();
        self.free.resize(draws.len(), 0);
        for target in &self.targets {
            self.free[target.draw as usize - draws.start] += self.idle.free(target.place as usize);
        }
        if self.free.iter().all(|&free| free == 0) {
            return Ok(None);
        }
        let chosen = if let Some(balanced) = &self.balanced {
            let draws = self.layout.problem.draws_of(class);
            balanced.choose(self.idle.held(), draws, &mut self.free, random)
        } else {
            let terms = self.free.iter().zip(&self.weights[draws.clone()]);
            let terms = terms.map(|(&free, weight)| weight.wrapping_mul(free as u128));
            let ask = || self.scenario.functions()?.assign(class, &self.free);
            let chances = self.answers.get(terms.fold(0, u128::wrapping_add), draws.len(), ask)?;
            random.weighted(1.0, chances.iter().copied())
        };
        self.targets.retain(|target| target.draw as usize == draws.start + chosen);
        Ok(any_free(&self.idle, &self.targets, random))
    }
}

/// The place of a token chosen uniformly from the free ones.
#[inline]
fn any_free(idle: &Idle, targets: &[Target], random: &mut Random) -> Option<Target> {
    if let [only] = *targets {
        return (idle.free(only.place as usize) > 0).then_some(only);
    }
    let weights = targets.iter().map(|target| idle.free(target.place as usize) as f64);
    let total: f64 = weights.clone().sum();
    (total > 0.0).then(|| targets[random.weighted(total, weights)])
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
        let Some(Target { place, draw }) = self.choose(class, random)? else {
            recorder.enter(class, WAIT);
            self.queues.push(recorder.now(), class, &self.targets, drop);
            return Ok(());
        };
        recorder.skip(class, WAIT);
        let random = (self.rule != Rule::LongestIdle).then_some(random);
        let token = self.idle.claim(place as usize, random);
        let pool = self.layout.pool(token);
        recorder.set_busy(pool, self.idle.held()[pool]);
        let job = Job { arrival: recorder.now(), class: class as u32, draw };
        self.holders.insert(Holder { job, pool: pool as u32, token: token as u32 })
    }

    #[inline]
    fn serve(&mut self, point: f64, random: &mut Random, recorder: &mut Recorder) -> Result<()> {
        let Some(done) = self.holders.finish(point, random)? else { return Ok(()) };
        recorder.leave(done.job.class as usize, SOJOURN, done.job.arrival);
        recorder.complete(done.job.draw as usize);
        let (pool, token) = (done.pool as usize, done.token as usize);
        if let Some(job) = self.queues.pop([pool, token], drop) {
            recorder.leave(job.class as usize, WAIT, job.arrival);
            return self.holders.insert(Holder { job, ..done });
        }
        self.idle.release(token);
        recorder.set_busy(pool, self.idle.held()[pool]);
        Ok(())
    }
}
