//! Sums over the subsets and supersets of three bits, in registers.

use crate::vector::{Cube, Simd, Vector};

/// The edges of a cube, one bit after another.
const EDGES: [(usize, usize); 12] = [
    (0, 1),
    (2, 3),
    (4, 5),
    (6, 7),
    (0, 2),
    (1, 3),
    (4, 6),
    (5, 7),
    (0, 4),
    (1, 5),
    (2, 6),
    (3, 7),
];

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

/// At each corner, the sum of the terms at its subsets.
#[inline(always)]
pub fn over_subsets<S: Simd>(mut terms: Cube<S>) -> Cube<S> {
    for (lower, upper) in EDGES {
        let term = terms[lower];
        terms[upper] += term;
    }
    terms
}

/// At each corner, the fold of the values at its supersets.
#[inline(always)]
pub fn over_supersets<S: Simd, F: Fold>(mut cube: Cube<S>) -> Cube<S> {
    for (lower, upper) in EDGES {
        cube[lower] = F::vectors(cube[lower], cube[upper]);
    }
    cube
}

/// At each corner, `base` plus the terms that are not at its subsets. Nothing is subtracted.
#[inline(always)]
pub fn over_others<S: Simd>(base: Vector<S>, terms: Cube<S>) -> Cube<S> {
    let [_, a, b, ab, c, ac, bc, abc] = terms;
    let (with_a, with_b) = ((a + ab) + (ac + abc), (b + ab) + (bc + abc));
    let (no_a, no_b, no_c) = (base + with_a, base + with_b, base + ((c + ac) + (bc + abc)));
    let only_a = no_c + (b + ab);
    [only_a + a, only_a, no_c + (a + ab), no_c, no_b + (a + ac), no_b, no_a, base]
}
