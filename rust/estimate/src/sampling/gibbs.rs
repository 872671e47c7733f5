//! The cheap Gibbs step, for all servers at once.
//!
//! A class's factor exp(λ min X) is the chance-weighted count of a Poisson stream of jobs that lie
//! under all their servers. Given the heights, draw those jobs; given the jobs, the heights are
//! independent, each held up by the highest job of its server. So no kinks need to be sorted.

use tokenpf_base::{Control, Result};

use super::field::{Candidate, Drawing, Field, Server, Triple, depth, higher, lower};
use crate::random::Random;

/// One step in so many draws afresh. Mirroring alone only ever reverses the order of equal servers
/// on one floor, so that the middle one of three would never be the lowest.
const FRESH_PERIOD: u32 = 32;

#[derive(Default)]
pub(super) struct Gibbs {
    steps: u32,
    floors: Vec<f64>,
    /// By fixed class, the level of its highest job.
    jobs: Vec<f64>,
    candidates: Vec<Candidate>,
    /// By urn, its servers above the level reached, and whether each has a job yet.
    above: Vec<Vec<(usize, bool)>>,
}

impl Gibbs {
    pub fn step(
        &mut self,
        field: &Field,
        heights: &mut [f64],
        random: &mut Random,
        control: &Control,
    ) -> Result<()> {
        let ground = if field.completion { 0.0 } else { f64::NEG_INFINITY };
        self.floors.clear();
        self.floors.resize(heights.len(), ground);
        self.hold_up(field, heights, random);
        for class in field.drawing.iter().filter(|class| class.rate > 0.0) {
            control.check()?;
            self.descend(class, heights, ground, random);
        }
        self.steps = (self.steps + 1) % FRESH_PERIOD;
        let is_fresh = self.steps == 0;
        for ((height, server), &floor) in heights.iter_mut().zip(&field.servers).zip(&self.floors) {
            *height = above(floor, *height, is_fresh, server, random);
        }
        control.check()
    }

    /// Draws the highest job of each fixed class. Three short loops beat one long one.
    fn hold_up(&mut self, field: &Field, heights: &[f64], random: &mut Random) {
        let floors = &mut self.floors[..heights.len()];
        self.jobs.resize(field.triples.len(), 0.0);
        random.fill_exponential(&mut self.jobs);
        for (job, triple) in self.jobs.iter_mut().zip(&field.triples) {
            let [a, b, c] = triple.servers.map(|server| heights[server as usize]);
            *job = lower(lower(a, b), c) - *job * triple.interval;
        }
        for (&job, &Triple { servers, .. }) in self.jobs.iter().zip(&field.triples) {
            for server in servers.map(|server| server as usize) {
                floors[server] = higher(job, floors[server]);
            }
        }
        for class in field.wide.iter().map(|&index| &field.fixed[index]) {
            let servers = field.members[class.members()].iter().map(|&t| t as usize);
            let lowest = servers.clone().map(|server| heights[server]).fold(f64::INFINITY, lower);
            let job = lowest - random.exponential() / class.rate;
            servers.for_each(|server| floors[server] = higher(job, floors[server]));
        }
    }

    /// Draws a class's jobs from the top down, while any server above lacks one.
    fn descend(&mut self, class: &Drawing, heights: &[f64], ground: f64, random: &mut Random) {
        class.rank(|server| depth(heights[server]), &mut self.candidates);
        self.above.resize_with(self.above.len().max(class.urns.len()), Vec::new);
        self.above.iter_mut().for_each(Vec::clear);
        let (mut bare, mut wait) = (0, random.exponential());
        let mut is_first = true;
        for (index, candidate) in self.candidates.iter().enumerate() {
            self.above[candidate.urn].push((candidate.server, false));
            bare += 1;
            let rate = class.rate * candidate.none_lower;
            let end = self.candidates.get(index + 1).map_or(ground, |next| heights[next.server]);
            let mut level = heights[candidate.server];
            while bare > 0 && wait < rate * (level - end) {
                level -= wait / rate;
                for (urn, above) in class.urns.iter().zip(&mut self.above) {
                    let among = above.len();
                    let mut support = |member: usize| {
                        let (server, has_job) = &mut above[member];
                        if !std::mem::replace(has_job, true) {
                            self.floors[*server] = higher(self.floors[*server], level);
                            bare -= 1;
                        }
                    };
                    if urn.replace {
                        // This many picks miss a server less than once in 1e20 times.
                        (0..urn.count.min(64 * among)).for_each(|_| support(random.below(among)));
                    } else if urn.count < urn.servers.len() {
                        random.distinct(urn.count, among, support);
                    } else if is_first {
                        (0..among).for_each(&mut support);
                    }
                }
                (wait, is_first) = (random.exponential(), false);
            }
            // Otherwise the jobs down to the next server, however many, would change nothing.
            if bare > 0 {
                wait -= rate * (level - end);
            }
        }
    }
}

/// Moves a height within the density exp(own x − rate max(x, 0)) on x > floor.
#[inline]
fn above(floor: f64, height: f64, is_fresh: bool, server: &Server, random: &mut Random) -> f64 {
    let Server { rate, own, .. } = *server;
    let slack = rate - own;
    if floor >= 0.0 {
        let gap = (height - floor) * slack;
        return floor + if is_fresh { random.exponential() } else { random.opposite(gap) } / slack;
    }
    let mass = if own > 0.0 { -(own * floor).exp_m1() / own } else { -floor };
    let point = random.uniform() * (mass + 1.0 / slack);
    match point < mass {
        true if own > 0.0 => (-own * point).ln_1p() / own,
        true => -point,
        false => random.exponential() / slack,
    }
}
