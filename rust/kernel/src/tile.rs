//! All the work on one tile: its rates, its recursions and its sums, block by block.

use tokenpf_base::{Control, Result};

use crate::lattice::{Direction, LIVE, Shape, Tile};
use crate::program::{Divisor, Recursion, Source, planes};
use crate::rates::{RatePlan, Rates};
use crate::solve::solve_block;
use crate::sums::{END, PROBE, Products, Sums};
use crate::vector::{CUBE, Simd, Vector, prefetch, vectorized};
use crate::zeta::{Path, Sum};

/// One thread's means for one sweep.
pub struct TileSolver<'a, S: Simd> {
    simd: S,
    shape: Shape,
    direction: Direction,
    recursions: &'a [Recursion],
    probe: u64,
    pub rates: Rates<'a, S>,
    /// The two parts of a block's complex divisor.
    divisor: [Vec<Vector<S>>; 2],
    summed_planes: Vec<usize>,
    /// One for each summed plane, because all advance block by block.
    tails: Vec<(&'a Products<'a>, Path<'a, S>)>,
    claims: Vec<(&'a Products<'a>, Path<'a, S>)>,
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
        let by_plane =
            recursions.iter().flat_map(|own| std::iter::repeat_n(own.summed, own.planes()));
        let summed_planes: Vec<_> =
            by_plane.enumerate().filter_map(|(plane, summed)| summed.then_some(plane)).collect();
        let with_path = |products: &'a Products| (products, products.tally.path::<S, Sum>(simd));
        let complex = planes(recursions) > recursions.len();
        let part = vec![Vector::splat(simd, 0.0); if complex { shape.block_length() } else { 0 }];
        Self {
            simd,
            shape,
            direction,
            recursions,
            probe: sums.probe,
            rates: Rates::new(simd, plan, recursions),
            divisor: [part.clone(), part],
            tails: summed_planes.iter().flat_map(|_| &sums.tails).map(with_path).collect(),
            claims: sums
                .claims
                .iter()
                .filter(|_| !summed_planes.is_empty())
                .map(with_path)
                .collect(),
            summed_planes,
        }
    }

    /// Solves the `planes` of a tile in place, and adds to their `results`, which are equally long.
    /// Upward, the last plane is copied to the tile of the `table`. Downward that is read, if it is there.
    pub fn solve(
        &mut self,
        tile: &Tile,
        planes: &mut [&mut [Vector<S>]],
        table: &mut [Vector<S>],
        results: &mut [f64],
        control: &Control,
    ) -> Result<()> {
        let (simd, length) = (self.simd, self.shape.block_length());
        let (blocks, outputs) = (self.shape.tile_length() / length, results.len() / planes.len());
        vectorized(
            simd,
            #[inline(always)]
            || self.rates.enter_tile(tile),
        );
        if let (Direction::Up, Some(last)) = (self.direction, table.last_mut()) {
            // A new huge page is cleared through the cache, which had better not hold half a tile then.
            last.lanes_mut()[0] = 0.0;
        }
        for step in 0..blocks {
            let block = self.direction.order(step, blocks);
            // The next block of the table is fetched while the rates and sums leave the bus idle.
            let next = self.direction.order((step + 1).min(blocks - 1), blocks) * length;
            let soon =
                if table.is_empty() { planes[0][next..].as_ptr() } else { table[next..].as_ptr() };
            vectorized(
                simd,
                #[inline(always)]
                || self.rates.enter_block(tile, [step, block], soon, control),
            )?;
            let mut first = 0;
            for recursion in self.recursions {
                let (earlier, own) = planes.split_at_mut(first);
                if let (0, Source::Set(set)) = (step, recursion.source)
                    && let Some((low, lane)) = self.find(set, tile)
                {
                    own[0][low].lanes_mut()[lane] += 1.0;
                }
                self.recur(recursion, block, earlier, own);
                if self.direction == Direction::Down && block == 0 {
                    for plane in first..first + recursion.planes() {
                        self.read_off(tile, planes[plane], &mut results[plane * outputs..]);
                    }
                }
                first += recursion.planes();
            }
            if self.direction == Direction::Up {
                let (from, to) =
                    (&planes[first - 1][block * length..][..length], &mut table[block * length..]);
                vectorized(
                    simd,
                    #[inline(always)]
                    || {
                        for (cube, (to, from)) in to
                            .as_chunks_mut::<CUBE>()
                            .0
                            .iter_mut()
                            .zip(from.as_chunks().0)
                            .enumerate()
                        {
                            prefetch(soon.wrapping_add((length + cube * CUBE) / 2), CUBE / 2);
                            *to = *from;
                        }
                    },
                );
            }
            for ((tails, path), &plane) in self.tails.iter_mut().zip(&self.summed_planes) {
                tails.take(
                    tile,
                    [step, block],
                    [table, planes[plane]],
                    soon.wrapping_add(length / 2),
                    path,
                );
            }
        }
        for ((tails, path), &plane) in self.tails.iter_mut().zip(&self.summed_planes) {
            tails.finish(simd, tile, path, &mut results[plane * outputs..]);
        }
        for &plane in &self.summed_planes {
            for (claims, path) in &mut self.claims {
                for block in 0..claims.tally.blocks {
                    claims.take(tile, [block; 2], [table, planes[plane]], table.as_ptr(), path);
                }
                claims.finish(simd, tile, path, &mut results[plane * outputs..]);
            }
        }
        Ok(())
    }

    /// The low part and the lane of `set`, if the tile holds it.
    fn find(&self, set: u64, tile: &Tile) -> Option<(usize, usize)> {
        let (high, low) = self.shape.split(set);
        Some((low, tile.highs[..S::LANES].iter().position(|&own| own == high | LIVE)?))
    }

    fn read_off(&self, tile: &Tile, plane: &mut [Vector<S>], results: &mut [f64]) {
        if let Some((low, lane)) = self.find(self.probe, tile) {
            results[PROBE] = plane[low].lanes()[lane];
        }
        if tile.level == 0 {
            results[END] = std::mem::take(&mut plane[0].lanes_mut()[0]);
        }
    }

    fn recur(
        &mut self,
        recursion: &Recursion,
        block: usize,
        earlier: &[&mut [Vector<S>]],
        own: &mut [&mut [Vector<S>]],
    ) {
        let source = match recursion.source {
            Source::Recursion(index) => Some(&*earlier[planes(&self.recursions[..index])]),
            Source::Set(_) => None,
        };
        let real = match recursion.divisor {
            Divisor::Slack => Some(&self.rates.slack),
            Divisor::Service => Some(&self.rates.service),
            Divisor::Open => Some(&self.rates.open),
            complex => {
                vectorized(
                    self.simd,
                    #[inline(always)]
                    || fill_complex(complex, &self.rates, &mut self.divisor),
                );
                None
            }
        };
        let [re, im] = &self.divisor;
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

#[inline(always)]
fn fill_complex<S: Simd>(divisor: Divisor, rates: &Rates<S>, [re, im]: &mut [Vec<Vector<S>>; 2]) {
    let Divisor::Linear { slack, covered, shift } = divisor else {
        for ((re, &slack), &surcharge) in re.iter_mut().zip(&rates.slack).zip(&rates.covered[1]) {
            *re = slack + surcharge;
        }
        return im.copy_from_slice(&rates.covered[2]);
    };
    // Where the covered rate is not formed its factor is 0, and any finite numbers will do.
    let covered_rates = if rates.covered[0].is_empty() { &rates.slack } else { &rates.covered[0] };
    for (part, [a, b, c]) in
        [(re, [slack.re, covered.re, shift.re]), (im, [slack.im, covered.im, shift.im])]
    {
        for ((part, slack), covered) in part.iter_mut().zip(&rates.slack).zip(covered_rates) {
            *part = slack.mul_add(part.filled(a), covered.mul_add(part.filled(b), part.filled(c)));
        }
    }
}
