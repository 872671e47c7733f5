//! Sums over the supersets of given sets, or over the sets that avoid them, tile by tile.

use crate::cube::Fold;
use crate::lattice::{BLOCK_BITS, LIVE, Shape, Tile};
use crate::tree::{Path, Tree};
use crate::vector::{CUBE, Cube, Simd, Vector};

#[derive(Debug)]
struct Target {
    high: u64,
    row: usize,
    output: usize,
}

#[derive(Debug)]
pub struct Tally {
    /// The low bit that every set has, or 0. Only the half of a tile with that bit is visited.
    pub shared: usize,
    pub blocks: usize,
    /// The cubes of a block.
    cubes: usize,
    /// The high bits if the sums avoid their sets, or else 0.
    mirror: u64,
    tree: Tree,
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
        let tree = Tree::new(bits, sets.clone().map(|(_, set)| index(set)));
        let target = |(output, set)| Target {
            high: shape.split(set).0 | LIVE,
            row: tree.row(index(set)),
            output,
        };
        let (blocks, cubes) =
            (1 << bits.saturating_sub(BLOCK_BITS), (1 << bits.min(BLOCK_BITS)) / CUBE);
        Self { shared, blocks, cubes, mirror: 0, targets: sets.map(target).collect(), tree }
    }

    /// The sums over the sets that avoid the given ones, which are the complements of their supersets.
    pub fn mirrored(self, shape: &Shape) -> Self {
        Self { mirror: (1 << shape.high_bits) - 1, ..self }
    }

    /// Room for the partial results of one tile.
    pub fn path<S: Simd, F: Fold>(&self, simd: S) -> Path<'_, S> {
        Path::new(&self.tree, Vector::splat(simd, F::NEUTRAL))
    }

    /// The low part of a visited vector, without the shared bit.
    #[inline(always)]
    pub fn low(&self, index: usize) -> usize {
        index + (index & self.shared.wrapping_neg())
    }

    /// Takes in the `block` that comes at `step`. `terms` maps a cube's first index to its values.
    #[inline(always)]
    pub fn take<S: Simd, F: Fold>(
        &self,
        [step, block]: [usize; 2],
        path: &mut Path<S>,
        mut terms: impl FnMut(usize) -> Cube<S>,
    ) {
        let mut cubes = path.cubes();
        let mirror = if self.mirror == 0 { 0 } else { self.blocks * self.cubes - 1 };
        for cube in 0..self.cubes {
            let mut values = terms(((block * self.cubes + cube) ^ mirror) * CUBE);
            if self.mirror != 0 {
                let [a, b, c, d, e, f, g, h] = values;
                values = [h, g, f, e, d, c, b, a];
            }
            cubes.fold::<F>(cube, values);
        }
        self.close::<S, F>([step, block], path);
    }

    /// Carries a block, whose cubes are folded, up the tree as far as its nodes are complete.
    #[inline(always)]
    pub fn close<S: Simd, F: Fold>(&self, [step, block]: [usize; 2], path: &mut Path<S>) {
        for height in 2..self.tree.height_from((step + 1) & (self.blocks - 1)) + 1 {
            path.gather::<F>(height, block);
        }
    }

    /// Folds a tile, whose blocks have all been taken, into the `results`.
    #[inline(always)]
    pub fn finish<S: Simd, F: Fold>(&self, tile: &Tile, path: &mut Path<S>, results: &mut [f64]) {
        let (root, highs) = (path.root(), tile.highs.map(|high| high ^ self.mirror));
        for target in &self.targets {
            // A selection, not a product: other lanes may hold a pole of the transform.
            let value = root[target.row];
            let value = value.where_contained(target.high, &highs, value.filled(F::NEUTRAL));
            results[target.output] = F::lanes(results[target.output], value);
        }
    }
}
