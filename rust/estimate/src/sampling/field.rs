//! The servers one by one, and the classes on them.

use std::ops::Range;

use tokenpf_base::{Discipline, Problem};

/// A server that no job claims would sink without end. A trickle of this share of the least
/// arrival rate holds it below all the others instead.
const TRICKLE: f64 = 1e-30;

pub(super) struct Field {
    pub completion: bool,
    pub arrival_rate: f64,
    pub servers: Vec<Server>,
    pub fixed: Vec<Fixed>,
    pub drawing: Vec<Drawing>,
    /// The servers of the fixed classes, and the draw that each belongs to.
    pub members: Vec<u32>,
    pub draws: Vec<u32>,
}

#[derive(Clone, Copy)]
pub(super) struct Server {
    pub pool: usize,
    pub rate: f64,
    /// The arrival rate of the jobs that have no other server, with the trickle.
    pub own: f64,
    pub trickle: f64,
}

/// A class whose jobs all have the same servers.
pub(super) struct Fixed {
    pub class: usize,
    pub rate: f64,
    pub members: Range<usize>,
}

/// A class whose jobs draw their servers.
pub(super) struct Drawing {
    pub class: usize,
    pub rate: f64,
    pub urns: Vec<Urn>,
}

pub(super) struct Urn {
    pub servers: Range<usize>,
    pub count: usize,
    /// None for redundancy-d, whose one urn holds all pools, and whose draws are the pools.
    pub draw: Option<usize>,
}

impl Field {
    /// The number of pairs of a class and a server that it may use.
    pub fn edges(problem: &Problem) -> f64 {
        problem.draws.iter().map(|draw| problem.sizes[draw.pool] as f64).sum()
    }

    pub fn new(problem: &Problem, rates: &[f64]) -> Self {
        let (mut servers, mut starts) = (Vec::new(), vec![0]);
        for (pool, (&size, &rate)) in problem.sizes.iter().zip(rates).enumerate() {
            servers.resize(servers.len() + size, Server { pool, rate, own: 0.0, trickle: 0.0 });
            starts.push(servers.len());
        }
        let mut field = Self {
            completion: problem.discipline == Discipline::Completion,
            arrival_rate: problem.arrival_rates.iter().sum(),
            servers,
            fixed: Vec::new(),
            drawing: Vec::new(),
            members: Vec::new(),
            draws: Vec::new(),
        };
        let mut claimed = vec![field.completion; problem.pools()];
        for (class, &rate) in problem.arrival_rates.iter().enumerate() {
            problem.draws_of(class).iter().for_each(|draw| claimed[draw.pool] |= rate > 0.0);
            let urns = problem.draw_range(class).map(|index| {
                let draw = problem.draws[index];
                let servers = starts[draw.pool]..starts[draw.pool + 1];
                Urn { servers, count: draw.count, draw: Some(index) }
            });
            let urns = match problem.degree.filter(|&degree| degree < field.servers.len()) {
                Some(count) => vec![Urn { servers: 0..field.servers.len(), count, draw: None }],
                None => urns.collect(),
            };
            field.push(class, rate, urns);
        }
        let positive = problem.arrival_rates.iter().copied().filter(|&rate| rate > 0.0);
        let least = positive.chain(rates.iter().copied()).fold(f64::INFINITY, f64::min);
        for server in field.servers.iter_mut().filter(|server| !claimed[server.pool]) {
            (server.own, server.trickle) = (TRICKLE * least, TRICKLE * least);
        }
        field
    }

    fn push(&mut self, class: usize, rate: f64, urns: Vec<Urn>) {
        if urns.iter().any(|urn| urn.count < urn.servers.len()) {
            return self.drawing.push(Drawing { class, rate, urns });
        }
        let first = self.members.len();
        for urn in urns {
            self.members.extend(urn.servers.map(|server| server as u32));
            self.draws.resize(self.members.len(), urn.draw.unwrap_or(0) as u32);
        }
        if let [only] = self.members[first..] {
            self.servers[only as usize].own += rate;
        }
        self.fixed.push(Fixed { class, rate, members: first..self.members.len() });
    }
}

/// A server of a drawing class.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub server: usize,
    pub urn: usize,
    /// The chance that a job draws no lower server, and that it draws this one as its lowest.
    pub none_lower: f64,
    pub lowest: f64,
}

impl Drawing {
    /// Lists the class's servers from the highest down, as `key` ranks them.
    pub fn rank<K: Ord>(&self, key: impl Fn(usize) -> K, candidates: &mut Vec<Candidate>) {
        candidates.clear();
        for (urn, Urn { servers, .. }) in self.urns.iter().enumerate() {
            let candidate = |server| Candidate { server, urn, none_lower: 0.0, lowest: 0.0 };
            candidates.extend(servers.clone().map(candidate));
        }
        candidates.sort_by_cached_key(|candidate| key(candidate.server));
        let mut left: Vec<usize> = self.urns.iter().map(|urn| urn.servers.len()).collect();
        let mut chance = 1.0;
        for candidate in candidates.iter_mut().rev() {
            let (among, count) =
                (left[candidate.urn] as f64, self.urns[candidate.urn].count as f64);
            (candidate.none_lower, candidate.lowest) = (chance, chance * count / among);
            chance *= (among - count).max(0.0) / among;
            left[candidate.urn] -= 1;
        }
    }
}

/// An integer that falls as the height rises.
#[inline]
pub(super) fn depth(height: f64) -> u64 {
    let bits = height.to_bits();
    if bits >> 63 == 0 { !bits & (u64::MAX >> 1) } else { bits }
}
