//! The share of each class that a vector of counts covers, and the sums that it weighs.
//!
//! A share is a product over the pools. Classes that draw alike from pools 0 to l are one pattern
//! at level l, so a sum over all classes and points costs little more than one over the points.

use rustc_hash::FxHashMap;
use tokenpf_base::{Control, Mantissa, Problem, Result, Twofold};

use crate::grid::STRETCH;
use crate::weights::all_picks_within;

/// By the number held, the probability that a draw finds all its tokens held, and that it does not.
type Coverage = Vec<(f64, f64)>;

struct Level {
    size: usize,
    coverages: Vec<Coverage>,
    /// A pattern's coverage, if it draws from this pool, and its pattern one level down.
    patterns: Vec<(Option<usize>, usize)>,
}

pub struct Shares {
    levels: Vec<Level>,
    /// By class, its pattern at the top level.
    patterns: Vec<usize>,
    /// Redundancy-d: level 0 holds the one coverage, by the number held in all pools.
    by_total: bool,
}

/// Where a walk over the points stands.
struct Cursor<'a> {
    index: usize,
    counts: Vec<usize>,
    control: &'a Control,
}

impl Cursor<'_> {
    #[inline]
    fn advance(&mut self) -> Result<()> {
        self.index += 1;
        if self.index.is_multiple_of(STRETCH) { self.control.check() } else { Ok(()) }
    }
}

fn drawn(problem: &Problem, class: usize, pool: usize) -> usize {
    match problem.degree {
        Some(degree) => degree * usize::from(pool == 0),
        None => {
            let draws = problem.draws_of(class);
            draws.binary_search_by_key(&pool, |draw| draw.pool).map_or(0, |at| draws[at].count)
        }
    }
}

impl Shares {
    pub fn bytes(problem: &Problem) -> f64 {
        let draws: rustc_hash::FxHashSet<_> = problem.draws.iter().collect();
        16.0 * draws.iter().map(|draw| problem.sizes[draw.pool] as f64 + 1.0).sum::<f64>()
    }

    pub fn new(problem: &Problem, control: &Control) -> Result<Self> {
        let (mut levels, mut patterns) = (Vec::new(), vec![0; problem.classes()]);
        for (pool, &size) in problem.sizes.iter().enumerate() {
            let mut level = Level { size, coverages: Vec::new(), patterns: Vec::new() };
            let (mut coverages, mut known) = (FxHashMap::default(), FxHashMap::default());
            let among = if problem.degree.is_some() { problem.tokens() as usize } else { size };
            for (class, pattern) in patterns.iter_mut().enumerate() {
                let count = drawn(problem, class, pool);
                if count > 0 && !coverages.contains_key(&count) {
                    coverages.insert(count, level.coverages.len());
                    let independent = problem.replace && problem.degree.is_some();
                    let table = if independent { coverage_with_replacement } else { coverage };
                    level.coverages.push(table(among, count, control)?);
                }
                let key = (coverages.get(&count).copied(), *pattern);
                *pattern = *known.entry(key).or_insert_with(|| {
                    level.patterns.push(key);
                    level.patterns.len() - 1
                });
            }
            levels.push(level);
        }
        Ok(Self { levels, patterns, by_total: problem.degree.is_some() })
    }

    /// A buffer for each level's patterns.
    fn buffers<M: Mantissa>(&self) -> Vec<Vec<M>> {
        self.levels.iter().map(|level| vec![M::ZERO; level.patterns.len()]).collect()
    }

    fn cursor<'a>(&self, control: &'a Control) -> Cursor<'a> {
        Cursor { index: 0, counts: vec![0; self.levels.len()], control }
    }

    /// What level 0 adds to its count before it looks up a coverage.
    fn offset(&self, counts: &[usize]) -> usize {
        if self.by_total { counts[1..].iter().sum() } else { 0 }
    }

    /// Visits the points in order, each with its counts and with the classes' `weights` summed
    /// over the shares that it covers and that it leaves open. Neither sum is a difference.
    pub fn spread<M: Mantissa>(
        &self,
        weights: &[M],
        control: &Control,
        mut visit: impl FnMut(usize, &[usize], M, M),
    ) -> Result<()> {
        let mut buffers = self.buffers();
        let Some(top) = buffers.last_mut() else {
            visit(0, &[], M::ZERO, M::ZERO);
            return Ok(());
        };
        for (&pattern, &weight) in self.patterns.iter().zip(weights) {
            top[pattern] = top[pattern] + weight;
        }
        self.spread_below(&mut buffers, M::ZERO, &mut self.cursor(control), &mut visit)
    }

    fn spread_below<M: Mantissa>(
        &self,
        buffers: &mut [Vec<M>],
        open_above: M,
        cursor: &mut Cursor,
        visit: &mut impl FnMut(usize, &[usize], M, M),
    ) -> Result<()> {
        let pool = buffers.len() - 1;
        let (level, (lower, weights)) = (&self.levels[pool], buffers.split_at_mut(pool));
        let offset = if pool == 0 { self.offset(&cursor.counts) } else { 0 };
        for count in 0..=level.size {
            cursor.counts[pool] = count;
            let (mut open, mut bottom) = (open_above, [M::ZERO]);
            let covered = lower.last_mut().map_or(&mut bottom[..], |next| next);
            covered.fill(M::ZERO);
            for (&(coverage, below), &weight) in level.patterns.iter().zip(&weights[0]) {
                let (all, not) =
                    coverage.map_or((1.0, 0.0), |c| level.coverages[c][offset + count]);
                covered[below] = covered[below] + weight * all;
                open = open + weight * not;
            }
            if pool > 0 {
                self.spread_below(lower, open, cursor, visit)?;
            } else {
                visit(cursor.index, &cursor.counts, bottom[0], open);
                cursor.advance()?;
            }
        }
        Ok(())
    }

    /// By class, the sum over the points of `term(index, counts)` times the covered share.
    pub fn gather<M: Mantissa>(
        &self,
        control: &Control,
        term: impl Fn(usize, &[usize]) -> M,
    ) -> Result<Vec<M>> {
        let mut buffers = self.buffers();
        self.gather_below(&mut buffers, &mut self.cursor(control), &term)?;
        Ok(self.patterns.iter().map(|&pattern| buffers[buffers.len() - 1][pattern]).collect())
    }

    fn gather_below<M: Mantissa>(
        &self,
        buffers: &mut [Vec<M>],
        cursor: &mut Cursor,
        term: &impl Fn(usize, &[usize]) -> M,
    ) -> Result<()> {
        let pool = buffers.len() - 1;
        let (level, (lower, sums)) = (&self.levels[pool], buffers.split_at_mut(pool));
        let offset = if pool == 0 { self.offset(&cursor.counts) } else { 0 };
        sums[0].fill(M::ZERO);
        for count in 0..=level.size {
            cursor.counts[pool] = count;
            let mut bottom = [M::ZERO];
            if pool > 0 {
                self.gather_below(lower, cursor, term)?;
            } else {
                bottom[0] = term(cursor.index, &cursor.counts);
                cursor.advance()?;
            }
            let inner = lower.last().map_or(&bottom[..], |next| next);
            for (&(coverage, below), sum) in level.patterns.iter().zip(&mut sums[0]) {
                let share = coverage.map_or(1.0, |c| level.coverages[c][offset + count].0);
                // Beyond a class's own poles, the points that it never meets may be infinite.
                if share > 0.0 {
                    *sum = *sum + inner[below] * share;
                }
            }
        }
        Ok(())
    }
}

fn coverage(size: usize, drawn: usize, control: &Control) -> Result<Coverage> {
    let mut table = crate::work::filled(size + 1, (0.0, 1.0), control)?;
    let (mut all, mut not) = (1.0, 0.0);
    for held in (drawn..=size).rev() {
        if held.is_multiple_of(STRETCH) {
            control.check()?;
        }
        // The short product does not pile up rounding as the recurrence does.
        if drawn <= 4 {
            let ways = |among: usize| (0..drawn).map(|j| (among - j) as f64).product::<f64>();
            all = ways(held) / ways(size);
        }
        table[held] = (all, if all < 0.5 { 1.0 - all } else { not });
        not += all * drawn as f64 / held as f64;
        all *= (held - drawn) as f64 / held as f64;
        if all < f64::MIN_POSITIVE {
            break;
        }
    }
    Ok(table)
}

fn coverage_with_replacement(size: usize, picks: usize, control: &Control) -> Result<Coverage> {
    let mut table = crate::work::filled(size + 1, (0.0, 1.0), control)?;
    for held in (1..=size).rev() {
        if held.is_multiple_of(STRETCH) {
            control.check()?;
        }
        let all = all_picks_within(held as f64, size as f64, picks);
        if all.value() < f64::MIN_POSITIVE {
            break;
        }
        table[held] = (all.value(), (Twofold::from(1.0) + -all).value());
    }
    Ok(table)
}

/// Under redundancy-d, the probability that a job has a given one of the `held` tokens, if they
/// include all of its own.
pub fn picked_among(held: usize, degree: usize, replace: bool) -> f64 {
    match replace {
        true => -(degree as f64 * (-1.0 / held as f64).ln_1p()).exp_m1(),
        false => degree as f64 / held as f64,
    }
}

/// The covered rate with twice the digits.
pub fn careful_covered(problem: &Problem, counts: &[usize]) -> Twofold {
    // Choosing the drawn among the held is the same as choosing the free among the undrawn.
    let thinned = |rate: Twofold, held: usize, size: usize, drawn: usize| {
        if held < drawn {
            return Twofold::default();
        }
        let (few, many) = (drawn.min(size - held), drawn.max(size - held));
        (0..few).fold(rate, |rate, j| rate / (size - j) as f64 * (size - many - j) as f64)
    };
    let by_class = problem.arrival_rates.iter().enumerate().map(|(class, &rate)| {
        if let Some(degree) = problem.degree {
            let (held, size) = (counts.iter().sum(), problem.sizes.iter().sum());
            return match problem.replace {
                true => all_picks_within(held as f64, size as f64, degree) * rate,
                false => thinned(rate.into(), held, size, degree),
            };
        }
        problem.draws_of(class).iter().fold(rate.into(), |rate, draw| {
            thinned(rate, counts[draw.pool], problem.sizes[draw.pool], draw.count)
        })
    });
    by_class.sum()
}
