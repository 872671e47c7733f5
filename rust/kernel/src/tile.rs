//! All the work on one tile: its rates, its recursions and its sums, block by block.

use tokenpf_base::{Control, Result};

use crate::lattice::{Direction, LIVE, Shape, Tile};
use crate::model::Model;
use crate::program::{Divisor, Program, Recursion, Source, planes};
use crate::rates::{RatePlan, Rates};
use crate::solve::solve_block;
use crate::tally::Tally;
use crate::vector::{Simd, Vector, vectorized};
use crate::zeta::Sum;

/// The places of a plane's results. The claims follow the tails.
pub const END: usize = 0;
pub const PROBE: usize = 1;
pub const TAILS: usize = 2;

/// The sums that a program forms with one order of the tokens.
pub struct Sums<'a> {
    tails: Option<Tally>,
    claims: Vec<Tally>,
    /// For redundancy-d, the weights of tails and of claims by the size of a set.
    weights: Option<[&'a [f64]; 2]>,
    probe: u64,
}

impl<'a> Sums<'a> {
    /// Only the claims on low tokens can be formed, and the first order forms the tails.
    pub fn new(model: &'a Model, shape: &Shape, program: &Program) -> Self {
        let tails = (shape.first_token == 0 && !program.tails.is_empty())
            .then(|| Tally::new(shape, 0, (TAILS..).zip(program.tails.iter().copied())));
        let claims = (0..shape.low_bits).filter_map(|bit| {
            let places = (TAILS + program.tails.len()..).zip(&program.claims);
            let own = places.filter(|(_, claim)| claim.1 == shape.first_token + bit);
            own.clone().next()?;
            Some(Tally::new(shape, 1 << bit, own.map(|(place, claim)| (place, claim.0))))
        });
        let degree = model.degree.as_ref().filter(|_| program.by_degree);
        let weights = degree.map(|degree| [&degree.within[..], &degree.through_member[..]]);
        Self { tails, claims: claims.collect(), weights, probe: program.probe }
    }
}

/// One thread's means for one sweep.
pub struct TileSolver<'a, S: Simd> {
    simd: S,
    shape: Shape,
    direction: Direction,
    recursions: &'a [Recursion],
    sums: &'a Sums<'a>,
    pub rates: Rates<'a, S>,
    /// Two blocks, for a complex divisor and then for the terms of a sum.
    scratch: Vec<Vector<S>>,
    /// By plane, the grid of its tails.
    tail_grids: Vec<Vec<Vector<S>>>,
    claim_grid: Vec<Vector<S>>,
}

impl<'a, S: Simd> TileSolver<'a, S> {
    pub fn new(
        simd: S,
        shape: Shape,
        direction: Direction,
        recursions: &'a [Recursion],
        plan: &'a RatePlan<'a>,
        sums: &'a Sums<'a>,
    ) -> Self {
        let zeros = |length| vec![Vector::splat(simd, 0.0); length];
        let summed = recursions.iter().any(|recursion| recursion.summed);
        let cells = |tally: &Tally| if summed { tally.cells() } else { 0 };
        Self {
            simd,
            shape,
            direction,
            recursions,
            sums,
            rates: Rates::new(simd, plan),
            scratch: zeros(2 * shape.block_length()),
            tail_grids: vec![zeros(sums.tails.as_ref().map_or(0, cells)); planes(recursions)],
            claim_grid: zeros(sums.claims.iter().map(cells).max().unwrap_or(0)),
        }
    }

    /// Solves the `planes` of a tile in place, and adds to their `results`, which are equally long.
    pub fn solve(
        &mut self,
        tile: &Tile,
        planes: &mut [&mut [Vector<S>]],
        table: &[Vector<S>],
        results: &mut [f64],
        control: &Control,
    ) -> Result<()> {
        let (simd, shape) = (self.simd, self.shape);
        let (blocks, outputs) =
            (shape.tile_length() / shape.block_length(), results.len() / planes.len());
        vectorized(
            simd,
            #[inline(always)]
            || self.rates.enter_tile(tile),
        );
        for step in 0..blocks {
            let block = self.direction.order(step, blocks);
            vectorized(
                simd,
                #[inline(always)]
                || self.rates.enter_block(tile, block, control),
            )?;
            let mut first = 0;
            for recursion in self.recursions {
                let (earlier, own) = planes.split_at_mut(first);
                vectorized(
                    simd,
                    #[inline(always)]
                    || self.recur(recursion, tile, block, earlier, own),
                );
                for plane in first..first + recursion.planes() {
                    if self.direction == Direction::Down {
                        self.read_off(tile, block, planes[plane], &mut results[plane * outputs..]);
                    }
                    if let (true, Some(tails)) = (recursion.summed, &self.sums.tails) {
                        let products = Products::new(self.sums, 0, tile, table, planes[plane]);
                        products.tally(
                            simd,
                            tails,
                            block,
                            &mut self.scratch,
                            &mut self.tail_grids[plane],
                        );
                    }
                }
                first += recursion.planes();
            }
        }
        let summed = self
            .recursions
            .iter()
            .flat_map(|recursion| std::iter::repeat_n(recursion.summed, recursion.planes()));
        for (plane, _) in summed.enumerate().filter(|&(_, summed)| summed) {
            let results = &mut results[plane * outputs..];
            let mut finish = |tally: &Tally, grid: &mut [Vector<S>]| {
                vectorized(
                    simd,
                    #[inline(always)]
                    || tally.finish::<S, Sum>(tile, grid, results),
                );
            };
            if let Some(tails) = &self.sums.tails {
                finish(tails, &mut self.tail_grids[plane]);
            }
            let products = Products::new(self.sums, 1, tile, table, planes[plane]);
            for claims in &self.sums.claims {
                for block in 0..claims.blocks() {
                    products.tally(simd, claims, block, &mut self.scratch, &mut self.claim_grid);
                }
                finish(claims, &mut self.claim_grid);
            }
        }
        Ok(())
    }

    /// The low part of `set`, if the block holds it, and the lane.
    #[inline(always)]
    fn find(&self, set: u64, tile: &Tile, block: usize) -> Option<(usize, usize)> {
        let (high, low) = self.shape.split(set);
        if low >> self.shape.block_length().ilog2() != block {
            return None;
        }
        Some((low, tile.highs[..S::LANES].iter().position(|&own| own == high | LIVE)?))
    }

    fn read_off(&self, tile: &Tile, block: usize, plane: &mut [Vector<S>], results: &mut [f64]) {
        if let Some((low, lane)) = self.find(self.sums.probe, tile, block) {
            results[PROBE] = plane[low].lanes()[lane];
        }
        if tile.level == 0 && block == 0 {
            results[END] = std::mem::take(&mut plane[0].lanes_mut()[0]);
        }
    }

    #[inline(always)]
    fn recur(
        &mut self,
        recursion: &Recursion,
        tile: &Tile,
        block: usize,
        earlier: &[&mut [Vector<S>]],
        own: &mut [&mut [Vector<S>]],
    ) {
        let source = match recursion.source {
            Source::Recursion(index) => Some(&*earlier[planes(&self.recursions[..index])]),
            Source::Set(set) => {
                if let Some((low, lane)) = self.find(set, tile, block) {
                    own[0][low].lanes_mut()[lane] += 1.0;
                }
                None
            }
        };
        let (rates, length) = (&self.rates, self.shape.block_length());
        let block = block * length..(block + 1) * length;
        let (re, im) = self.scratch.split_at_mut(length);
        let real = match recursion.divisor {
            Divisor::Slack => Some(&rates.slack),
            Divisor::Service => Some(&rates.service),
            Divisor::Open => Some(&rates.open),
            Divisor::Linear { slack, covered, shift } => {
                let parts = [
                    (&mut *re, [slack.re, covered.re, shift.re]),
                    (&mut *im, [slack.im, covered.im, shift.im]),
                ];
                for (part, [a, b, c]) in parts {
                    let [a, b, c] = [
                        Vector::splat(self.simd, a),
                        Vector::splat(self.simd, b),
                        Vector::splat(self.simd, c),
                    ];
                    for ((part, slack), covered) in
                        part.iter_mut().zip(&rates.slack).zip(&rates.covered[0])
                    {
                        *part = slack.mul_add(a, covered.mul_add(b, c));
                    }
                }
                None
            }
            Divisor::Surcharged => {
                for ((re, &slack), &surcharge) in
                    re.iter_mut().zip(&rates.slack).zip(&rates.covered[1])
                {
                    *re = slack + surcharge;
                }
                im.copy_from_slice(&rates.covered[2]);
                None
            }
        };
        match (real, self.direction, own) {
            (Some(real), Direction::Up, [own, ..]) => {
                solve_block::<S, 1, false>([own], block, source, [real])
            }
            (Some(real), Direction::Down, [own, ..]) => {
                solve_block::<S, 1, true>([own], block, source, [real])
            }
            (None, Direction::Down, [x, y, ..]) => {
                solve_block::<S, 2, true>([x, y], block, source, [re, im])
            }
            _ => unreachable!("upward recursions are real, and each has its planes"),
        }
    }
}

/// The terms of a sum over one tile.
struct Products<'a, S: Simd> {
    table: &'a [Vector<S>],
    plane: &'a [Vector<S>],
    /// By the size of the low part.
    weights: Option<&'a [f64]>,
}

impl<'a, S: Simd> Products<'a, S> {
    fn new(
        sums: &Sums<'a>,
        kind: usize,
        tile: &Tile,
        table: &'a [Vector<S>],
        plane: &'a [Vector<S>],
    ) -> Self {
        Self { table, plane, weights: sums.weights.map(|weights| &weights[kind][tile.level..]) }
    }

    fn tally(
        &self,
        simd: S,
        tally: &Tally,
        block: usize,
        scratch: &mut [Vector<S>],
        grid: &mut [Vector<S>],
    ) {
        vectorized(
            simd,
            #[inline(always)]
            || {
                let (table, plane, shared) = (self.table, self.plane, tally.shared);
                match self.weights {
                    None => tally.take::<S, Sum>(
                        block,
                        #[inline(always)]
                        |low| table[low - shared] * plane[low],
                        scratch,
                        grid,
                    ),
                    Some(weights) => tally.take::<S, Sum>(
                        block,
                        #[inline(always)]
                        |low| {
                            let weight = weights[low.count_ones() as usize];
                            let factor = Vector::splat(simd, weight);
                            if weight == 0.0 {
                                factor
                            } else {
                                table[low - shared] * plane[low] * factor
                            }
                        },
                        scratch,
                        grid,
                    ),
                }
            },
        )
    }
}
