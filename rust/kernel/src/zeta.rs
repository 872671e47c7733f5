//! Sums over subsets and supersets, in place, with only the steps that a few given indices need.

use crate::lattice::BLOCK_BITS;
use crate::vector::{Simd, Vector};

/// How values combine over supersets.
pub trait Fold {
    const NEUTRAL: f64;
    fn vectors<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S>;
    fn lanes<S: Simd>(sum: f64, vector: Vector<S>) -> f64;
}

pub struct Sum;
pub struct Least;

impl Fold for Sum {
    const NEUTRAL: f64 = 0.0;
    #[inline(always)]
    fn vectors<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S> {
        a + b
    }
    #[inline(always)]
    fn lanes<S: Simd>(sum: f64, vector: Vector<S>) -> f64 {
        sum + vector.sum_of_lanes()
    }
}

impl Fold for Least {
    const NEUTRAL: f64 = f64::INFINITY;
    #[inline(always)]
    fn vectors<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S> {
        a.min(b)
    }
    #[inline(always)]
    fn lanes<S: Simd>(least: f64, vector: Vector<S>) -> f64 {
        least.min(vector.least_lane())
    }
}

/// The steps of a transform over the last bits of an index. A step pairs two adjacent runs, which
/// differ in one bit.
#[derive(Debug)]
pub struct Zeta {
    /// The start of each step's lower run, bit by bit.
    starts: Vec<u32>,
    /// By bit, where its steps begin in `starts`.
    bounds: Vec<usize>,
}

/// Calls `$step` with the length of a run, as a constant where it is short, so that loops unroll.
macro_rules! with_length {
    ($bit:expr, $length:ident => $step:expr) => {
        with_length!($bit, $length => $step, 0 1 2 3)
    };
    ($bit:expr, $length:ident => $step:expr, $($short:literal)*) => {
        match $bit {
            $($short => { let $length = 1usize << $short; $step })*
            bit => { let $length = 8usize << (bit - 3); $step }
        }
    };
}

impl Zeta {
    /// `indices` are sorted. Unless `complete`, steps whose lower run has none of them are left out.
    pub fn new(bits: usize, indices: &[usize], complete: bool) -> Self {
        let (mut starts, mut bounds) =
            (Vec::with_capacity(bits * indices.len()), Vec::with_capacity(bits + 1));
        bounds.push(0);
        for bit in 0..bits {
            for index in indices.iter().filter(|&index| complete || index >> bit & 1 == 0) {
                let start = (index >> (bit + 1) << (bit + 1)) as u32;
                if starts[bounds[bit]..].last() != Some(&start) {
                    starts.push(start);
                }
            }
            bounds.push(starts.len());
        }
        Self { starts, bounds }
    }

    #[inline(always)]
    fn steps(&self, bit: usize) -> &[u32] {
        &self.starts[self.bounds[bit]..self.bounds[bit + 1]]
    }

    #[inline(always)]
    fn pairs<T>(&self, bit: usize, values: &mut [T], pair: impl Fn(&mut T, &mut T)) {
        with_length!(bit, length => for &start in self.steps(bit) {
            let (lower, upper) = values[start as usize..][..2 * length].split_at_mut(length);
            for (lower, upper) in lower.iter_mut().zip(upper) {
                pair(lower, upper);
            }
        })
    }

    /// Leaves at each of the indices the fold over its supersets, and scrap elsewhere.
    #[inline(always)]
    pub fn fold_supersets<S: Simd, F: Fold>(&self, values: &mut [Vector<S>]) {
        for bit in (0..self.bounds.len() - 1).rev() {
            self.pairs(
                bit,
                values,
                #[inline(always)]
                |lower, upper| *lower = F::vectors(*lower, *upper),
            );
        }
    }

    /// Given zeros except at the indices, leaves everywhere the sum over the subsets.
    #[inline(always)]
    pub fn sum_subsets<S: Simd>(&self, values: &mut [Vector<S>]) {
        for bit in 0..self.bounds.len() - 1 {
            self.pairs(
                bit,
                values,
                #[inline(always)]
                |lower, upper| *upper += *lower,
            );
        }
    }

    /// Leaves in `sums` the sum of `base` and the `terms` at the indices that are not subsets.
    /// The steps must be complete, 0 must be an index, and `terms` must be zero elsewhere.
    #[inline(always)]
    pub fn sum_others<S: Simd>(
        &self,
        base: Vector<S>,
        terms: &mut [Vector<S>],
        sums: &mut [Vector<S>],
    ) {
        sums.fill(base.filled(0.0));
        sums[0] = base;
        for bit in 0..self.bounds.len() - 1 {
            with_length!(bit, length => for &start in self.steps(bit) {
                // The first term of a run has become the total of the run.
                let start = start as usize;
                let upper_total = terms[start + length];
                terms[start] += upper_total;
                let (lower, upper) = sums[start..][..2 * length].split_at_mut(length);
                for (lower, upper) in lower.iter_mut().zip(upper) {
                    *upper += *lower;
                    *lower += upper_total;
                }
            })
        }
    }
}

/// A transform over a tile in two stages, so that the dense one stays within a block. Between them
/// stands a grid, with a row for each index within a block and a column for each block.
#[derive(Debug)]
pub struct Stages {
    pub block_bits: usize,
    pub column_bits: usize,
    /// By row, its index within a block.
    pub rows: Vec<usize>,
    pub within: Zeta,
    pub across: Zeta,
}

impl Stages {
    pub fn new(bits: usize, indices: impl Iterator<Item = usize>) -> Self {
        let block_bits = bits.min(BLOCK_BITS);
        let mut cells: Vec<usize> = indices.collect();
        let mut rows: Vec<usize> = cells.iter().map(|index| index % (1 << block_bits)).collect();
        rows.sort_unstable();
        rows.dedup();
        let within = Zeta::new(block_bits, &rows, false);
        let (column_bits, across) =
            (bits - block_bits, Zeta { starts: Vec::new(), bounds: Vec::new() });
        let mut stages = Self { block_bits, column_bits, rows, within, across };
        cells.iter_mut().for_each(|index| *index = stages.cell(*index));
        cells.sort_unstable();
        stages.across = Zeta::new(column_bits, &cells, false);
        stages
    }

    /// The place of an index in the grid.
    pub fn cell(&self, index: usize) -> usize {
        let row = self.rows.partition_point(|&row| row < index % (1 << self.block_bits));
        row << self.column_bits | index >> self.block_bits
    }

    pub fn cells(&self) -> usize {
        self.rows.len() << self.column_bits
    }

    /// Copies a column of the grid to its indices in a block of zeros.
    #[inline(always)]
    pub fn scatter<S: Simd>(&self, grid: &[Vector<S>], column: usize, block: &mut [Vector<S>]) {
        block.fill(grid[0].filled(0.0));
        for (row, &index) in self.rows.iter().enumerate() {
            block[index] = grid[row << self.column_bits | column];
        }
    }
}
