//! The sums over neighbours in the high bits, from one level to the next.
//!
//! Done tile by tile, each neighbour would be a stream from main memory. Instead a few columns of a
//! whole level are transposed into a buffer, with one row for each high part, so that every value
//! crosses the memory bus once.

use std::ops::Range;

use crate::lattice::{Direction, Lattice, Shape};
use crate::model::members;
use crate::store::{Slots, Store};
use crate::vector::{CUBE, Simd, Vector, prefetch, transposed};

/// How many tiles ahead memory is asked for.
const LOOKAHEAD: usize = 6;

/// The edges into one level. Tiles and rows are counted in the order of the sweep.
#[derive(Debug, Default)]
pub struct Exchange {
    /// By tile, neighbour and lane, the place of the neighbour's row in the buffer.
    rows: Vec<u32>,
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

    /// Lists the edges into `level`, which is not the first of the sweep.
    pub fn aim(&mut self, shape: &Shape, lattice: &Lattice, level: usize, direction: Direction) {
        let all = (1 << shape.high_bits) - 1;
        let (earlier, mirror, neighbours) = match direction {
            Direction::Up => (level - 1, 0, level),
            Direction::Down => (level + 1, all, shape.high_bits - level),
        };
        let (lanes, tiles, earlier_tiles) = (shape.lanes, shape.tiles(level), shape.tiles(earlier));
        (self.neighbours, self.earlier_tiles) = (neighbours, earlier_tiles);
        self.rows.resize(tiles * neighbours * lanes, 0);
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
                    rows[neighbour * lanes + lane] = row as u32;
                    need = need.max(from + 1);
                }
            }
            self.needs.push(need as u32);
        }
    }

    /// Writes the sums for `columns` of one plane.
    ///
    /// # Safety
    /// Nobody else may be using these columns of the slots `from` and `to`.
    #[inline(always)]
    pub unsafe fn run<S: Simd>(
        &self,
        store: &Store<S>,
        [from, to]: [Slots; 2],
        columns: Range<usize>,
        buffer: &mut [Vector<S>],
    ) {
        assert!(buffer.len() >= self.earlier_tiles * CUBE);
        let row_length = CUBE / S::LANES;
        let ask_for = |slots: Slots, step: usize, column: usize| {
            for line in 0..S::LANES {
                prefetch(store.address(slots.at(step), column + line * row_length));
            }
        };
        for column in columns.step_by(CUBE) {
            let mut read = 0;
            let edges = self.rows.chunks_exact(self.neighbours * S::LANES);
            for (step, (rows, &need)) in edges.zip(&self.needs).enumerate() {
                while read < need as usize {
                    ask_for(from, read + LOOKAHEAD, column);
                    let mut cube = [buffer[0]; CUBE];
                    // SAFETY: the caller has these columns alone.
                    cube.copy_from_slice(unsafe { store.vectors_mut(from.at(read), column, CUBE) });
                    let (cube, target) = (transposed(cube), &mut buffer[read * CUBE..][..CUBE]);
                    for index in 0..CUBE {
                        target[index % S::LANES * row_length + index / S::LANES] = cube[index];
                    }
                    read += 1;
                }
                ask_for(to, step + LOOKAHEAD, column);
                let mut sums = [buffer[0].filled(0.0); CUBE];
                for rows in rows.chunks_exact(S::LANES) {
                    for (index, sum) in sums.iter_mut().enumerate() {
                        let place = rows[index % S::LANES] as usize + index / S::LANES;
                        // SAFETY: `aim` puts every row within the earlier tiles, which fit.
                        *sum += unsafe { *buffer.get_unchecked(place) };
                    }
                }
                // SAFETY: the caller has these columns alone.
                unsafe { store.vectors_mut(to.at(step), column, CUBE) }
                    .copy_from_slice(&transposed(sums));
            }
        }
    }
}
