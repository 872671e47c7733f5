//! The recursion itself, over one block: upward or downward, real or complex.

use crate::model::members;
use crate::vector::{CUBE, Cube, Simd, Vector, pinned, prefetch, vectorized};

/// A real number in one part, or a complex one in two.
type Number<S, const PARTS: usize> = [Vector<S>; PARTS];

#[inline(always)]
fn quotient<S: Simd, const PARTS: usize>(
    mut x: Number<S, PARTS>,
    divisor: Number<S, PARTS>,
) -> Number<S, PARTS> {
    match (&mut x[..], &divisor[..]) {
        ([x], &[divisor]) => *x = *x * divisor.recip(),
        ([x, y], &[re, im]) => {
            let inverse_norm = re.mul_add(re, im * im).recip();
            let (re, im) = (re * inverse_norm, im * inverse_norm);
            (*x, *y) = (x.mul_add(re, *y * im), *y * re - *x * im);
        }
        _ => unreachable!("a number has one part or two"),
    }
    x
}

#[inline(always)]
fn add<S: Simd>(sums: &mut Cube<S>, terms: &Cube<S>) {
    for corner in 0..CUBE {
        sums[corner] += terms[corner];
    }
}

/// Solves one block of a tile, in place. On entry its vectors hold the sums over their neighbours
/// in other tiles, and the blocks that come earlier are solved. `divisors` cover the block alone.
pub fn solve_block<S: Simd, const PARTS: usize, const DOWN: bool>(
    tile: [&mut [Vector<S>]; PARTS],
    block: usize,
    source: Option<&[Vector<S>]>,
    divisors: [&[Vector<S>]; PARTS],
) {
    vectorized(
        divisors[0][0].simd(),
        #[inline(always)]
        || solve_cubes::<S, PARTS, DOWN>(tile, block, source, divisors),
    );
}

#[inline(always)]
fn solve_cubes<S: Simd, const PARTS: usize, const DOWN: bool>(
    tile: [&mut [Vector<S>]; PARTS],
    block: usize,
    source: Option<&[Vector<S>]>,
    divisors: [&[Vector<S>]; PARTS],
) {
    let tile = tile.map(|part| part.as_chunks_mut::<CUBE>().0);
    let cubes = divisors[0].len() / CUBE;
    let first = block * cubes;
    assert!(tile.iter().all(|part| part.len() == tile[0].len() && part.len().is_power_of_two()));
    assert!(cubes.is_power_of_two() && first + cubes <= tile[0].len());
    // Downward is upward on the complements.
    let mirror = |count: usize| if DOWN { count - 1 } else { 0 };
    let earlier_blocks = (first ^ mirror(tile[0].len())) & !(cubes - 1);
    for step in 0..cubes {
        let within = step ^ mirror(cubes);
        let cube = first + within;
        for part in &tile {
            let ahead = if DOWN { cube.wrapping_sub(2 * cubes) } else { cube + 2 * cubes };
            prefetch::<S>(part.as_ptr().wrapping_add(ahead).cast(), CUBE);
        }
        let mut sums = [tile[0][cube]; PARTS];
        for part in 1..PARTS {
            sums[part] = tile[part][cube];
        }
        if let Some(source) = source {
            add(&mut sums[0], &source.as_chunks().0[cube]);
        }
        for earlier in [earlier_blocks, step] {
            for bit in members(earlier as u64) {
                for part in 0..PARTS {
                    // SAFETY: `cube` is an index of the tile, whose length is a power of two above the bit.
                    add(&mut sums[part], unsafe {
                        &*pinned(tile[part].as_ptr().add(cube ^ 1 << bit))
                    });
                }
            }
        }
        // Written out, so that every corner stays in a register.
        macro_rules! corners {
            ($($step:literal)*) => {$({
                let corner = $step ^ mirror(CUBE);
                let (mut value, mut divisor) = ([sums[0][corner]; PARTS], [sums[0][corner]; PARTS]);
                for part in 0..PARTS {
                    value[part] = sums[part][corner];
                    divisor[part] = divisors[part].as_chunks::<CUBE>().0[within][corner];
                    for bit in [4, 2, 1] {
                        if (corner ^ mirror(CUBE)) & bit != 0 {
                            value[part] += sums[part][corner ^ bit];
                        }
                    }
                }
                let value = quotient(value, divisor);
                for part in 0..PARTS {
                    sums[part][corner] = value[part];
                    tile[part][cube][corner] = value[part];
                }
            })*};
        }
        corners!(0 1 2 4 3 5 6 7);
    }
}
