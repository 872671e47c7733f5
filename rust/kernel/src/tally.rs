//! Sums over the supersets of given sets, tile by tile.

use crate::lattice::{LIVE, Shape, Tile};
use crate::vector::{Simd, Vector};
use crate::zeta::{Fold, Stages};

#[derive(Debug)]
struct Target {
    high: u64,
    cell: usize,
    output: usize,
}

#[derive(Debug)]
pub struct Tally {
    /// The low bit that every set has, or 0. Only the half of a tile with that bit is visited.
    pub shared: usize,
    stages: Stages,
    targets: Vec<Target>,
}

impl Tally {
    /// `sets` yields the place of each result and its set of tokens.
    pub fn new(
        shape: &Shape,
        shared: usize,
        sets: impl Iterator<Item = (usize, u64)> + Clone,
    ) -> Self {
        let index = |set| {
            let (low, below) = (shape.split(set).1, shared.wrapping_sub(1));
            low & below | low >> 1 & !below
        };
        let bits = shape.low_bits - usize::from(shared != 0);
        let stages = Stages::new(bits, sets.clone().map(|(_, set)| index(set)));
        let target = |(output, set)| Target {
            high: shape.split(set).0 | LIVE,
            cell: stages.cell(index(set)),
            output,
        };
        Self { shared, targets: sets.map(target).collect(), stages }
    }

    /// The vectors of the grid that carries a tile's partial results.
    pub fn cells(&self) -> usize {
        self.stages.cells()
    }

    pub fn blocks(&self) -> usize {
        1 << self.stages.column_bits
    }

    /// Takes in one block, whose `term` is a function of the low part.
    #[inline(always)]
    pub fn take<S: Simd, F: Fold>(
        &self,
        block: usize,
        term: impl Fn(usize) -> Vector<S>,
        scratch: &mut [Vector<S>],
        grid: &mut [Vector<S>],
    ) {
        let Stages { block_bits, column_bits, rows, within, .. } = &self.stages;
        let (first, above) = (block << block_bits, !self.shared.wrapping_sub(1));
        for (index, value) in (first..).zip(&mut scratch[..1 << block_bits]) {
            *value = term(index + (index & above) + self.shared);
        }
        within.fold_supersets::<S, F>(scratch);
        for (row, &index) in rows.iter().enumerate() {
            grid[row << column_bits | block] = scratch[index];
        }
    }

    /// Folds a tile, whose blocks have all been taken, into the `results`.
    #[inline(always)]
    pub fn finish<S: Simd, F: Fold>(
        &self,
        tile: &Tile,
        grid: &mut [Vector<S>],
        results: &mut [f64],
    ) {
        self.stages.across.fold_supersets::<S, F>(grid);
        for target in &self.targets {
            // A selection, not a product: other lanes may hold a pole of the transform.
            let value = grid[target.cell];
            let value = value.where_contained(target.high, &tile.highs, value.filled(F::NEUTRAL));
            results[target.output] = F::lanes(results[target.output], value);
        }
    }
}
