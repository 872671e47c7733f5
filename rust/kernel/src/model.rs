//! The problem as bit sets, in a unit of time that keeps its weights near 1.

use std::sync::Arc;

use tokenpf_base::{Discipline, Error, Given, Problem, Result, Twofold, Wide};

use crate::FEWEST_TOKENS;
use crate::scaling::{Scaling, power_of_two};

const MOST_TOKENS: usize = 40;

/// The members of a bit set, in rising order.
#[inline(always)]
pub fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let member = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        member
    })
}

static PASCAL: [[u64; MOST_TOKENS + 1]; MOST_TOKENS + 1] = {
    let mut rows = [[0; MOST_TOKENS + 1]; MOST_TOKENS + 1];
    let mut items = 0;
    while items <= MOST_TOKENS {
        rows[items][0] = 1;
        let mut chosen = 1;
        while chosen <= items {
            rows[items][chosen] = rows[items - 1][chosen - 1] + rows[items - 1][chosen];
            chosen += 1;
        }
        items += 1;
    }
    rows
};

/// For up to `MOST_TOKENS` items, so that it is also exact as a double.
pub fn binomial(items: usize, chosen: usize) -> u64 {
    PASCAL[items][chosen]
}

/// The tokens from the lowest bit up. The fewer classes the lowest ones share, the fewer rows the
/// small nodes of a `Tree` have. A table of service or of weights fixes the order.
fn token_order(problem: &Problem) -> Vec<usize> {
    let tokens = problem.pools();
    let mut order: Vec<usize> = (0..tokens).collect();
    if problem.rates().is_none() || problem.given.as_ref().is_some_and(|own| own.weights.is_some())
    {
        return order;
    }
    let mut partners = vec![0u64; tokens];
    for draws in (0..problem.classes()).map(|class| problem.draws_of(class)) {
        let set = draws.iter().fold(0, |set, draw| set | 1 << draw.pool);
        draws.iter().for_each(|draw| partners[draw.pool] |= set);
    }
    let (mut placed, mut linked) = (0u64, 0);
    for bit in 0..tokens {
        let cost = |&place: &usize| {
            let partners = partners[order[place]];
            ((partners & placed).count_ones(), (partners & !linked).count_ones())
        };
        let best = (bit..tokens).min_by_key(cost).unwrap_or(bit);
        order.swap(bit, best);
        placed |= 1 << order[bit];
        linked |= partners[order[bit]];
    }
    order
}

fn is_well_formed(given: &Given, problem: &Problem) -> bool {
    let tokens = problem.pools();
    let within = |&(token, avoided): &(usize, u64)| {
        token < tokens && avoided >> tokens == 0 && avoided >> token & 1 == 0
    };
    problem.discipline == Discipline::Start
        && problem.degree.is_none()
        && given.scales.len() == tokens
        && given.weights.as_ref().is_none_or(|weights| weights.len() as u64 == 1 << tokens)
        && given.passages.iter().all(within)
}

/// Redundancy-d, whose classes are never listed.
#[derive(Debug)]
pub struct Degree {
    /// The number of classes.
    pub classes: f64,
    /// By size of a set, the classes within it.
    pub within: Vec<f64>,
    /// By size of a set, those of them that have a given member of it.
    pub through_member: Vec<f64>,
}

impl Degree {
    /// With `replace`, a class is a sequence of picks. If there are too many to count exactly,
    /// their number is taken as the unit.
    fn new(tokens: usize, degree: usize, replace: bool) -> Self {
        let is_countable = degree as f64 * (tokens as f64).log2() < 53.0;
        let unit = if is_countable { 1.0 } else { tokens as f64 };
        let count = |size: usize| match replace {
            true => (Twofold::from(size as f64) / unit).power(degree).value(),
            false => binomial(size, degree) as f64,
        };
        let within: Vec<f64> = (0..=tokens).map(count).collect();
        let gain = |size: usize| within[size] - within[size.saturating_sub(1)];
        Self { classes: within[tokens], through_member: (0..=tokens).map(gain).collect(), within }
    }
}

#[derive(Debug)]
pub enum Service {
    /// By bit, and scaled.
    Additive(Vec<f64>),
    /// It is shared with the caller, so it is scaled when read.
    Table(Arc<[f64]>),
}

#[derive(Debug)]
pub struct Model {
    pub tokens: usize,
    pub discipline: Discipline,
    /// The power of two by which every rate is multiplied.
    pub scale: f64,
    pub service: Service,
    /// By token of the problem, its bit in every set of the model.
    pub bits: Vec<usize>,
    /// The distinct token sets of the classes. With a degree, only the empty set.
    pub sets: Vec<u64>,
    /// By set, the scaled arrival rate.
    pub arrivals: Vec<Twofold>,
    /// By class, the index of its set and its scaled arrival rate.
    pub classes: Vec<(usize, f64)>,
    pub degree: Option<Degree>,
    pub given: Option<Arc<Given>>,
    pub scaling: Scaling,
}

impl Model {
    pub fn new(problem: &Problem) -> Result<Self> {
        let tokens = problem.pools();
        let fits = (FEWEST_TOKENS..=MOST_TOKENS).contains(&tokens)
            && problem.has_single_tokens()
            && problem.speeds.is_none()
            && problem.given.as_ref().is_none_or(|given| is_well_formed(given, problem))
            && problem.degree.is_none_or(|d| {
                d > 0 && (d <= tokens || problem.replace) && problem.classes() == 1
            });
        let service = match &problem.service {
            tokenpf_base::Service::Additive(rates) if fits && rates.len() == tokens => {
                Service::Additive(rates.clone())
            }
            tokenpf_base::Service::Table(table)
                if fits
                    && table.len() as u64 == 1 << tokens
                    && problem.discipline == Discipline::Start =>
            {
                Service::Table(table.clone())
            }
            _ => {
                return Err(Error::Unsupported(
                    "pools, limits, a varying speed, or this number of tokens",
                ));
            }
        };

        // With this unit the product of the rates is near 1, and so is H at light load.
        let typical = match &service {
            Service::Additive(rates) => {
                rates.iter().map(|rate| rate.log2()).sum::<f64>() / tokens as f64
            }
            Service::Table(table) => (table[table.len() - 1] / tokens as f64).log2(),
        };
        let scale = power_of_two(-typical);
        let order = token_order(problem);
        let mut bits = vec![0; tokens];
        order.iter().enumerate().for_each(|(bit, &token)| bits[token] = bit);
        let service = match service {
            Service::Additive(rates) => {
                Service::Additive(order.iter().map(|&token| rates[token] * scale).collect())
            }
            table => table,
        };

        let set_of = |class| match problem.degree {
            Some(_) => 0,
            None => problem.draws_of(class).iter().fold(0, |set, draw| set | 1 << bits[draw.pool]),
        };
        let mut sets: Vec<u64> = (0..problem.classes()).map(set_of).collect();
        sets.sort_unstable();
        sets.dedup();
        let mut arrivals = vec![Twofold::default(); sets.len()];
        let mut classes = Vec::with_capacity(problem.classes());
        for (class, &rate) in problem.arrival_rates.iter().enumerate() {
            let own = set_of(class);
            let index = sets.partition_point(|&set| set < own);
            // A rate that the scale flushes to zero must still count as positive and tiny.
            let scaled = if rate > 0.0 { (rate * scale).max(f64::MIN_POSITIVE) } else { 0.0 };
            arrivals[index] = arrivals[index] + scaled.into();
            classes.push((index, scaled));
        }

        let degree = problem.degree.map(|degree| Degree::new(tokens, degree, problem.replace));
        let (discipline, given) = (problem.discipline, problem.given.clone());
        let scales = given
            .as_ref()
            .map(|given| order.iter().map(|&token| given.scales[token] * scale).collect());
        let scaling = Scaling::default();
        let model = Self {
            tokens,
            discipline,
            scale,
            service,
            bits,
            sets,
            arrivals,
            classes,
            degree,
            given,
            scaling,
        };
        Ok(Self { scaling: Scaling::new(&model, scales), ..model })
    }

    pub fn all_tokens(&self) -> u64 {
        (1 << self.tokens) - 1
    }

    /// The given passages, if any, by token of the problem.
    pub fn passages(&self) -> &[(usize, u64)] {
        self.given.as_ref().map_or(&[], |given| &given.passages)
    }

    /// The tokens that the classes with this set may claim.
    pub fn claimable(&self, set: u64) -> u64 {
        if self.degree.is_some() { self.all_tokens() } else { set }
    }

    /// The share of a class's jobs that one set of tokens stands for.
    pub fn class_share(&self) -> Wide<f64> {
        Wide::from(self.degree.as_ref().map_or(1.0, |degree| degree.classes)).recip()
    }

    /// What turns a scaled time, raised to `power`, into the caller's unit.
    pub fn time_unit(&self, power: usize) -> Wide<f64> {
        std::iter::repeat_n(Wide::from(self.scale), power).product()
    }

    pub fn service_of(&self, held: u64) -> Twofold {
        match &self.service {
            Service::Additive(rates) => members(held).map(|token| rates[token].into()).sum(),
            Service::Table(table) => (table[held as usize] * self.scale).into(),
        }
    }

    /// The least service of a set that is not empty, and the largest.
    pub fn service_range(&self) -> (f64, f64) {
        let singles = (0..self.tokens).map(|bit| self.service_of(1 << bit).value());
        (singles.fold(f64::INFINITY, f64::min), self.service_of(self.all_tokens()).value())
    }

    /// The slack with all its digits, however nearly its terms cancel.
    pub fn exact_slack(&self, held: u64) -> f64 {
        let covered = match &self.degree {
            Some(degree) => {
                self.arrivals[0] * degree.within[held.count_ones() as usize] / degree.classes
            }
            None => {
                let classes = self.sets.iter().zip(&self.arrivals);
                classes.filter(|&(set, _)| set & !held == 0).map(|(_, &rate)| rate).sum()
            }
        };
        (self.service_of(held) + -covered).value()
    }
}
