//! MSCCC: equal servers take the oldest jobs that nested limits on their classes allow.

use std::collections::VecDeque;

use tokenpf_base::{Group, Result};

use super::Station;
use super::recorder::Recorder;
use crate::random::Random;
use crate::tally::{SOJOURN, TOKEN, WAIT};

/// A job's arrival time and class.
type Job = (f64, usize);
const NO_JOB: Job = (f64::INFINITY, 0);

pub(super) struct Limits {
    rate: f64,
    /// A binary tree over the classes, which are its first nodes; the last is its root.
    nodes: Vec<Node>,
    classes: Vec<Class>,
    serving: Vec<Job>,
}

struct Node {
    parent: Option<usize>,
    children: Option<[usize; 2]>,
    /// How many more of the jobs below it may be served.
    room: usize,
    /// The oldest waiting job below it that the limits up to here allow.
    offer: Job,
}

struct Class {
    tokens: usize,
    in_service: usize,
    /// Arrival times, oldest first. A class's oldest jobs hold its tokens.
    waiting: VecDeque<f64>,
}

impl Limits {
    pub fn new(tokens: &[usize], groups: &[Group], rate: f64) -> Self {
        let node = |children| Node { parent: None, children, room: usize::MAX, offer: NO_JOB };
        let mut nodes: Vec<Node> = tokens.iter().map(|_| node(None)).collect();
        // The largest group so far around each class.
        let mut tops: Vec<usize> = (0..tokens.len()).collect();
        for group in groups {
            let mut parts: Vec<usize> = group.classes.iter().map(|&class| tops[class]).collect();
            parts.sort_unstable();
            parts.dedup();
            let mut parts = VecDeque::from(parts);
            while parts.len() > 1 {
                let children = [parts[0], parts[1]];
                parts.drain(..2).for_each(|child| nodes[child].parent = Some(nodes.len()));
                parts.push_back(nodes.len());
                nodes.push(node(Some(children)));
            }
            nodes[parts[0]].room = nodes[parts[0]].room.min(group.most);
            group.classes.iter().for_each(|&class| tops[class] = parts[0]);
        }
        let class = |&tokens| Class { tokens, in_service: 0, waiting: VecDeque::new() };
        Self { rate, nodes, classes: tokens.iter().map(class).collect(), serving: Vec::new() }
    }

    /// Changes the room along the class's path, and returns the job that may now start.
    fn update(&mut self, class: usize, change: isize) -> Option<Job> {
        let (mut next, mut offer) = (Some(class), NO_JOB);
        while let Some(index) = next {
            let best = match self.nodes[index].children {
                None => self.classes[class].waiting.front().map_or(NO_JOB, |&at| (at, class)),
                Some(children) => {
                    let [one, other] = children.map(|child| self.nodes[child].offer);
                    if one.0 <= other.0 { one } else { other }
                }
            };
            let node = &mut self.nodes[index];
            node.room = node.room.wrapping_add_signed(change);
            offer = if node.room > 0 { best } else { NO_JOB };
            (node.offer, next) = (offer, node.parent);
        }
        (offer != NO_JOB).then_some(offer)
    }

    fn start(&mut self, job: Job) {
        let class = &mut self.classes[job.1];
        class.waiting.pop_front();
        class.in_service += 1;
        self.serving.push(job);
        self.update(job.1, -1);
    }
}

impl Station for Limits {
    fn rate(&self) -> f64 {
        self.rate * self.serving.len() as f64
    }

    fn admit(&mut self, class: usize, _: &mut Random, recorder: &mut Recorder) -> Result<()> {
        recorder.enter(class, SOJOURN);
        let own = &mut self.classes[class];
        match own.in_service + own.waiting.len() < own.tokens {
            true => recorder.skip(class, TOKEN),
            false => recorder.enter(class, TOKEN),
        }
        own.waiting.push_back(recorder.now());
        match self.update(class, 0) {
            Some(job) => {
                recorder.skip(class, WAIT);
                self.start(job);
                recorder.set_busy(0, self.serving.len());
            }
            None => recorder.enter(class, WAIT),
        }
        Ok(())
    }

    fn serve(&mut self, point: f64, _: &mut Random, recorder: &mut Recorder) -> Result<()> {
        let index = ((point / self.rate) as usize).min(self.serving.len() - 1);
        let (arrival, class) = self.serving.swap_remove(index);
        recorder.leave(class, SOJOURN, arrival);
        let own = &mut self.classes[class];
        if let Some(&arrival) = own.waiting.get(own.tokens - own.in_service) {
            recorder.leave(class, TOKEN, arrival);
        }
        own.in_service -= 1;
        // One departure frees one place under each limit, so at most one job starts.
        match self.update(class, 1) {
            Some(job) => {
                recorder.leave(job.1, WAIT, job.0);
                self.start(job);
            }
            None => recorder.set_busy(0, self.serving.len()),
        }
        Ok(())
    }
}
