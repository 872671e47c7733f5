//! The random rule that meets the assignment condition, and the simulator's only formula.
//!
//! With A(all) = 1 and A(S) = Σ A(S + t) / open(S), where open(S) is the arrival rate of the jobs
//! with a token outside S, the rule crosses out the idle tokens one by one, t with a chance in
//! proportion to A(S + t). The job claims the last of its own that is left.

use tokenpf_base::{Control, Draw, Problem, Result, Wide};

use crate::random::Random;

/// The most entries of the table, and the most steps to fill it.
const MOST_ENTRIES: f64 = (1 << 22) as f64;
const MOST_STEPS: f64 = 2e8;

pub(super) struct Balanced {
    /// By pool. Those that no arriving job can claim have size 0.
    sizes: Vec<usize>,
    strides: Vec<usize>,
    /// By vector of counts and pool, the chance that the next token crossed out is the pool's.
    chances: Vec<f64>,
}

impl Balanced {
    /// Zero if there will be no table.
    pub fn bytes(problem: &Problem) -> f64 {
        let tokens: f64 = problem.draws.iter().map(|draw| draw.count as f64).sum();
        let (entries, steps) =
            (problem.points() * problem.pools() as f64, problem.points() * tokens);
        if entries <= MOST_ENTRIES && steps <= MOST_STEPS { 24.0 * entries } else { 0.0 }
    }

    /// None if the table would be too large.
    pub fn new(problem: &Problem, control: &Control) -> Result<Option<Self>> {
        if Self::bytes(problem) == 0.0 {
            return Ok(None);
        }
        let pools = problem.pools();
        let mut sizes = vec![0; pools];
        for class in (0..problem.classes()).filter(|&class| problem.arrival_rates[class] > 0.0) {
            problem.draws_of(class).iter().for_each(|d| sizes[d.pool] = problem.sizes[d.pool]);
        }
        let mut points = 1;
        let stride = |size: &usize| {
            points *= size + 1;
            points / (size + 1)
        };
        let strides: Vec<usize> = sizes.iter().map(stride).collect();
        let (mut weights, mut chances) = (vec![Wide::ONE; points], vec![0.0; points * pools]);
        let mut idle = vec![0; pools];
        for point in (0..points - 1).rev() {
            control.check()?;
            for pool in 0..pools {
                idle[pool] = sizes[pool] - point / strides[pool] % (sizes[pool] + 1);
            }
            let term = |pool: usize| match idle[pool] {
                0 => Wide::ZERO,
                idle => weights[point + strides[pool]].times(idle as f64),
            };
            let total: Wide<f64> = (0..pools).map(term).sum();
            for pool in 0..pools {
                chances[point * pools + pool] = term(pool).narrow_scaled(total.recip());
            }
            weights[point] = total.scaled(Wide::from(open_rate(problem, &idle).recip()));
        }
        Ok(Some(Self { sizes, strides, chances }))
    }

    /// Which of its draws the job claims from, given its free tokens in each, which are not all 0.
    pub fn choose(
        &self,
        held: &[usize],
        draws: &[Draw],
        free: &mut [usize],
        random: &mut Random,
    ) -> usize {
        let pools = self.sizes.len();
        let mut point: usize = held.iter().zip(&self.strides).map(|(n, stride)| n * stride).sum();
        let mut left = free.iter().filter(|&&free| free > 0).count();
        while left > 1 {
            let pool = random.weighted(1.0, self.chances[point * pools..][..pools].iter().copied());
            if let Some(draw) = draws.iter().position(|draw| draw.pool == pool) {
                let idle = self.sizes[pool] - point / self.strides[pool] % (self.sizes[pool] + 1);
                if random.below(idle) < free[draw] {
                    free[draw] -= 1;
                    left -= usize::from(free[draw] == 0);
                }
            }
            point += self.strides[pool];
        }
        free.iter().position(|&free| free > 0).unwrap_or(0)
    }
}

/// The arrival rate of the jobs that find a token, summed without subtraction.
fn open_rate(problem: &Problem, idle: &[usize]) -> f64 {
    let by_class = problem.arrival_rates.iter().enumerate().map(|(class, rate)| {
        let (mut found, mut missed) = (0.0, 1.0);
        for &Draw { pool, count } in problem.draws_of(class) {
            let (size, idle) = (problem.sizes[pool], idle[pool]);
            for drawn in 0..count.min(size - idle + 1) {
                found += missed * idle as f64 / (size - drawn) as f64;
                missed *= (size - idle - drawn) as f64 / (size - drawn) as f64;
            }
        }
        rate * found
    });
    by_class.sum()
}
