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
    /// Most classes have few servers, and loops of one length are much the fastest. So each fixed
    /// class has its first three servers here, and those with more are listed as `wide`.
    pub triples: Vec<Triple>,
    pub wide: Vec<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Server {
    pub pool: usize,
    pub rate: f64,
    pub service_time: f64,
    /// The arrival rate of the jobs that have no other server, with the trickle.
    pub own: f64,
    pub trickle: f64,
}

/// A class whose jobs all have the same servers.
pub(super) struct Fixed {
    class: u32,
    pub rate: f64,
    members: Range<u32>,
}

impl Fixed {
    #[inline]
    pub fn class(&self) -> usize {
        self.class as usize
    }

    #[inline]
    pub fn members(&self) -> Range<usize> {
        self.members.start as usize..self.members.end as usize
    }

    #[inline]
    pub fn ties_servers(&self) -> bool {
        self.rate > 0.0 && self.members.len() > 1
    }
}

#[derive(Clone, Copy)]
pub(super) struct Triple {
    /// The first is repeated if there are fewer.
    pub servers: [u32; 3],
    /// The mean time between arrivals; infinite if the class is wide or ties no servers.
    pub interval: f64,
}

/// A class whose jobs draw their servers.
pub(super) struct Drawing {
    pub class: usize,
    pub rate: f64,
    pub urns: Vec<Urn>,
}

/// The servers from which a job draws `count`.
pub(super) struct Urn {
    pub servers: Range<usize>,
    pub count: usize,
    /// Whether the picks are independent.
    pub replace: bool,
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
            servers.resize(
                servers.len() + size,
                Server { pool, rate, service_time: rate.recip(), own: 0.0, trickle: 0.0 },
            );
            starts.push(servers.len());
        }
        let mut field = Self {
            completion: problem.discipline == Discipline::Completion,
            arrival_rate: problem.arrival_rates.iter().sum(),
            servers,
            fixed: Vec::with_capacity(problem.classes()),
            drawing: Vec::new(),
            members: Vec::with_capacity(problem.draws.len()),
            draws: Vec::with_capacity(problem.draws.len()),
            triples: Vec::with_capacity(problem.classes()),
            wide: Vec::new(),
        };
        let mut claimed = vec![field.completion; problem.pools()];
        for (class, &rate) in problem.arrival_rates.iter().enumerate() {
            problem.draws_of(class).iter().for_each(|draw| claimed[draw.pool] |= rate > 0.0);
            let urns = problem.draw_range(class).map(|index| {
                let draw = problem.draws[index];
                let servers = starts[draw.pool]..starts[draw.pool + 1];
                Urn { servers, count: draw.count, replace: false, draw: Some(index) }
            });
            let urns = match problem.random_degree() {
                Some(count) => vec![Urn {
                    servers: 0..field.servers.len(),
                    count,
                    replace: problem.replace,
                    draw: None,
                }],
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
        if urns.iter().any(|urn| urn.replace || urn.count < urn.servers.len()) {
            return self.drawing.push(Drawing { class, rate, urns });
        }
        let first = self.members.len();
        for urn in urns {
            self.members.extend(urn.servers.map(|server| server as u32));
            self.draws.resize(self.members.len(), urn.draw.unwrap_or(0) as u32);
        }
        let class =
            Fixed { class: class as u32, rate, members: first as u32..self.members.len() as u32 };
        let members = &self.members[first..];
        if let [only] = *members {
            self.servers[only as usize].own += rate;
        }
        if members.len() > 3 {
            self.wide.push(self.fixed.len());
        }
        let servers = [0, 1, 2].map(|at| *members.get(at).unwrap_or(&members[0]));
        let is_plain = class.ties_servers() && members.len() <= 3;
        let interval = if is_plain { rate.recip() } else { f64::INFINITY };
        self.triples.push(Triple { servers, interval });
        self.fixed.push(class);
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
            let (drawn, missed) = match self.urns[candidate.urn].replace {
                true => {
                    let log_missed = count * (-1.0 / among).ln_1p();
                    (-log_missed.exp_m1(), log_missed.exp())
                }
                false => (count / among, (among - count).max(0.0) / among),
            };
            (candidate.none_lower, candidate.lowest) = (chance, chance * drawn);
            chance *= missed;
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

// These compile to one instruction, where `f64::min` takes several. A NaN as `one` is passed over.
#[inline]
pub(super) fn lower(one: f64, other: f64) -> f64 {
    if one < other { one } else { other }
}

#[inline]
pub(super) fn higher(one: f64, other: f64) -> f64 {
    if one > other { one } else { other }
}
