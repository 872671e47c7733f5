//! Seeded models that are stable by construction.

use tokenpf_base::{Discipline, Problem, Service};

pub const DISCIPLINES: [Discipline; 2] = [Discipline::Completion, Discipline::Start];

/// A linear congruential generator, so that a seed means the same model for ever.
pub struct Random(pub u64);

impl Random {
    pub fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.unit() * bound as f64) as usize
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    pub discipline: Discipline,
    pub tokens: usize,
    /// At least as many as tokens.
    pub classes: usize,
    /// The most tokens of a class.
    pub width: usize,
    pub load: f64,
    /// The orders of magnitude that the service rates span, and the classes' shares of them.
    pub spread: [f64; 2],
    pub unit: f64,
    pub seed: u64,
}

impl Recipe {
    /// The benchmark's workload.
    pub fn new(discipline: Discipline, tokens: usize) -> Self {
        let (classes, seed) = (4 * tokens, tokens as u64);
        Self {
            discipline,
            tokens,
            classes,
            width: 3,
            load: 0.8,
            spread: [0.6, 0.5],
            unit: 1.0,
            seed,
        }
    }

    /// Each server shares out `load` times its rate among its classes.
    pub fn build(self) -> Problem {
        let mut random = Random(self.seed);
        let mut draw = |orders: f64| 10f64.powf(orders * (random.unit() - 0.5));
        let rates: Vec<f64> = (0..self.tokens).map(|_| self.unit * draw(self.spread[0])).collect();
        let mut classes: Vec<_> =
            (0..self.classes).map(|_| (draw(self.spread[1]), Vec::new())).collect();
        let mut shares = vec![0.0; self.tokens];
        for (class, (weight, tokens)) in classes.iter_mut().enumerate() {
            tokens.extend(
                (1..self.width).map(|_| random.below(self.tokens)).chain([class % self.tokens]),
            );
            tokens.sort_unstable();
            tokens.dedup();
            tokens.iter().for_each(|&token| shares[token] += *weight);
        }
        for (weight, tokens) in &mut classes {
            *weight = tokens
                .iter()
                .map(|&token| *weight / shares[token] * self.load * rates[token])
                .sum();
        }
        Problem::graph(self.discipline, &rates, &classes)
    }
}

/// Adds a class without arrivals, and splits the first class in two.
pub fn with_odd_classes(mut problem: Problem) -> Problem {
    let first = problem.draws_of(0).to_vec();
    problem.arrival_rates[0] /= 2.0;
    problem.push_class(problem.arrival_rates[0], first);
    let ends = [0, problem.pools() - 1];
    problem.push_class(0.0, ends.map(|pool| tokenpf_base::Draw { pool, count: 1 }));
    problem
}

/// Replaces the service by a concave function of it that is no smaller.
pub fn tabulated(mut problem: Problem) -> Problem {
    let rates = problem.rates().unwrap().to_vec();
    let total: f64 = rates.iter().sum();
    let service = |set: usize| {
        let sum: f64 =
            (0..rates.len()).filter(|token| set >> token & 1 == 1).map(|token| rates[token]).sum();
        total * (sum / total).powf(0.8)
    };
    problem.service = Service::Table((0..1 << rates.len()).map(service).collect());
    problem
}

/// Redundancy-d on the servers of `problem`, at a load that the slowest of them could bear.
pub fn with_degree(problem: &Problem, degree: usize, load: f64) -> Problem {
    let rates = problem.rates().unwrap();
    let arrivals = load * rates.len() as f64 * rates.iter().copied().fold(f64::INFINITY, f64::min);
    let class = (arrivals, (0..rates.len()).collect());
    Problem { degree: Some(degree), ..Problem::graph(problem.discipline, rates, &[class]) }
}
