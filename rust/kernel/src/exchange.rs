//! The sums over neighbours in the high bits, from one level to the next.
//!
//! Done tile by tile, each neighbour would be a stream from main memory. Instead a few columns of a
//! whole level are transposed into a buffer, with one row for each high part, so that every value
//! crosses the memory bus once.

use std::ops::Range;

use crate::lattice::{Direction, Lattice, Shape};
use crate::model::members;
use crate::store::Front;
use crate::vector::{
    CUBE, Cache, Cube, MOST_LANES, Simd, Vector, pinned, prefetch, transposed, unscaled,
};

/// How many tiles ahead memory is asked for. Processors do not foresee such strides.
const LOOKAHEAD: usize = 12;

/// The edges into one level. Tiles and rows are counted in the order of the pass.
#[derive(Debug, Default)]
pub struct Exchange {
    /// By tile, neighbour and lane, the place of the neighbour's row in the buffer. See `unscaled`.
    rows: Vec<u32>,
    /// The gain of each of those edges. Empty if all are 1.
    gains: Vec<f64>,
    neighbours: usize,
    /// By tile, how many of the earlier level must have been read before it is written.
    needs: Vec<u32>,
    earlier_tiles: usize,
}

impl Exchange {
    /// The vectors of a thread's buffer.
    pub fn buffer_length(shape: &Shape) -> usize {
        shape.widest_level() * CUBE
    }

    /// Lists the edges into `level`, which is not the first of the pass. `gains` are by high bit,
    /// and empty if all are 1.
    pub fn aim(
        &mut self,
        shape: &Shape,
        lattice: &Lattice,
        level: usize,
        direction: Direction,
        gains: &[f64],
    ) {
        let all = (1 << shape.high_bits) - 1;
        let (earlier, mirror, neighbours) = match direction {
            Direction::Up => (level - 1, 0, level),
            Direction::Down => (level + 1, all, shape.high_bits - level),
        };
        let (lanes, tiles, earlier_tiles) = (shape.lanes, shape.tiles(level), shape.tiles(earlier));
        (self.neighbours, self.earlier_tiles) = (neighbours, earlier_tiles);
        self.rows.resize(tiles * neighbours * lanes, 0);
        let plain = gains.is_empty();
        self.gains.resize(if plain { 0 } else { self.rows.len() }, 0.0);
        self.needs.clear();
        for (step, rows) in self.rows.chunks_exact_mut(neighbours * lanes).enumerate() {
            // A front is overwritten in place, so its own slot must have been read too.
            let mut need = earlier_tiles.min(step + 1);
            let tile = lattice.tile(level, direction.order(step, tiles));
            for (lane, high) in tile.highs[..lanes].iter().map(|high| high & all).enumerate() {
                for (neighbour, bit) in members(high ^ mirror).enumerate() {
                    let rank = lattice.ranks[(high ^ 1 << bit) as usize] as usize;
                    let from = direction.order(rank >> lanes.ilog2(), earlier_tiles);
                    let row = from * CUBE + (rank & (lanes - 1)) * (CUBE >> lanes.ilog2());
                    rows[neighbour * lanes + lane] = (row * MOST_LANES) as u32;
                    if !plain {
                        self.gains[(step * neighbours + neighbour) * lanes + lane] = gains[bit];
                    }
                    need = need.max(from + 1);
                }
            }
            self.needs.push(need as u32);
        }
    }

    /// Replaces the earlier level by the sums, in `columns` of one plane.
    ///
    /// # Safety
    /// Nobody else may be using these columns of the front.
    #[inline(always)]
    pub unsafe fn run<S: Simd>(
        &self,
        front: Front<S>,
        columns: Range<usize>,
        buffer: &mut [Vector<S>],
    ) {
        let buffer = &mut buffer.as_chunks_mut::<CUBE>().0[..self.earlier_tiles];
        let (zero, row_length) = (buffer[0][0].filled(0.0), CUBE / S::LANES);
        let tiles = self.needs.len().max(self.earlier_tiles);
        for column in columns.step_by(CUBE) {
            let (first, stride) = front.column(column, tiles);
            let cube_of = |step: usize| first.wrapping_add(step * stride).cast::<Cube<S>>();
            // Past the last tile, the next columns begin.
            let ask_for = |step: usize| {
                let cube = if step < tiles {
                    cube_of(step)
                } else {
                    cube_of(step - tiles).wrapping_add(1)
                };
                let cube = pinned(cube).cast();

                (0..CUBE).for_each(|corner| prefetch::<S>(cube, corner, Cache::Second));
            };
            let mut read = 0;
            let mut edges = &self.rows[..];
            for (step, &need) in self.needs.iter().enumerate() {
                let rows;
                (rows, edges) = edges.split_at(self.neighbours * S::LANES);
                while read < need as usize {
                    ask_for(read + LOOKAHEAD);
                    // SAFETY: `column` vouches for `tiles` cubes, which the caller has alone.
                    let cube = transposed(unsafe { *pinned(cube_of(read)) });
                    for index in 0..CUBE {
                        buffer[read][index % S::LANES * row_length + index / S::LANES] =
                            cube[index];
                    }
                    read += 1;
                }
                if step >= read {
                    ask_for(step + LOOKAHEAD);
                }
                let mut sums = [zero; CUBE];
                let start = buffer.as_ptr().cast::<Vector<S>>();
                let term = |rows: &[u32], index: usize| {
                    let row = start.wrapping_byte_add(unscaled::<S>(rows[index % S::LANES]));
                    // SAFETY: `aim` puts every row within the earlier tiles.
                    unsafe { &*row.add(index / S::LANES) }
                };
                if self.gains.is_empty() {
                    for rows in rows.chunks_exact(S::LANES) {
                        for (index, sum) in sums.iter_mut().enumerate() {
                            *sum += *term(rows, index);
                        }
                    }
                } else {
                    let gains = self.gains[step * rows.len()..].chunks_exact(S::LANES);
                    for (rows, gains) in rows.chunks_exact(S::LANES).zip(gains) {
                        for (index, sum) in sums.iter_mut().enumerate() {
                            let gain = zero.filled(gains[index % S::LANES]);
                            *sum = term(rows, index).mul_add(gain, *sum);
                        }
                    }
                }
                // SAFETY: as for the reading.
                unsafe { *cube_of(step) = transposed(sums) };
            }
        }
    }
}
