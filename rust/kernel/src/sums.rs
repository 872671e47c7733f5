//! The tails and claims of a program: products with the stored table, summed over supersets.

use crate::cube::Sum;
use crate::lattice::{Shape, Tile};
use crate::model::Model;
use crate::program::Program;
use crate::tally::Tally;
use crate::tree::Path;
use crate::vector::{CUBE, Simd, Vector, vectorized};

/// The places of a plane's results. The claims follow the tails.
pub const END: usize = 0;
pub const PROBE: usize = 1;
pub const TAILS: usize = 2;

/// The sums that a program forms with one order of the tokens.
pub struct Sums<'a> {
    pub tails: Option<Products<'a>>,
    /// One for each low token.
    pub claims: Vec<Products<'a>>,
    pub probe: u64,
}

impl<'a> Sums<'a> {
    /// Only the claims on low tokens can be formed, and the first order forms the tails.
    pub fn new(model: &'a Model, shape: &Shape, program: &Program) -> Self {
        let degree = model.degree.as_ref().filter(|_| program.by_degree);
        let tails = (shape.first_token == 0 && !program.tails.is_empty()).then(|| Products {
            tally: Tally::new(shape, 0, (TAILS..).zip(program.tails.iter().copied())),
            weights: degree.map(|degree| &degree.within[..]),
        });
        let claims = (0..shape.low_bits).filter_map(|bit| {
            let places = (TAILS + program.tails.len()..).zip(&program.claims);
            let own = places.filter(|(_, claim)| claim.1 == shape.first_token + bit);
            own.clone().next()?;
            let tally = Tally::new(shape, 1 << bit, own.map(|(place, claim)| (place, claim.0)));
            Some(Products {
                tally: if program.avoiding { tally.mirrored(shape) } else { tally },
                weights: degree.map(|degree| &degree.through_member[1..]),
            })
        });
        Self { tails, claims: claims.collect(), probe: program.probe }
    }
}

/// Sums of table(S − t) × plane(S), where t is the tally's shared token or none.
pub struct Products<'a> {
    pub tally: Tally,
    /// For redundancy-d, a further factor by the size of S − t.
    weights: Option<&'a [f64]>,
}

impl Products<'_> {
    /// Whether the terms are plain products, which the recursion can fold as it goes.
    pub fn plain(&self) -> bool {
        self.weights.is_none()
    }

    /// Takes in one block.
    pub fn take<S: Simd>(
        &self,
        tile: &Tile,
        turn: [usize; 2],
        [table, plane]: [&[Vector<S>]; 2],

        path: &mut Path<S>,
    ) {
        let tally = &self.tally;
        vectorized(
            table[0].simd(),
            #[inline(always)]
            || {
                let offsets: [usize; CUBE] = std::array::from_fn(|corner| tally.low(corner));
                let (plane, span) = (&plane[tally.shared..], offsets[CUBE - 1] + 1);
                tally.take::<S, Sum>(
                    turn,
                    path,
                    #[inline(always)]
                    |index| {
                        let low = tally.low(index);
                        let (table, plane) = (&table[low..][..span], &plane[low..][..span]);
                        let mut terms = [table[0]; CUBE];
                        if span == CUBE {
                            for corner in 0..CUBE {
                                terms[corner] = table[corner] * plane[corner];
                            }
                        } else {
                            for (term, offset) in terms.iter_mut().zip(offsets) {
                                // SAFETY: the offsets rise, and both slices reach to the last.
                                *term = unsafe {
                                    *table.get_unchecked(offset) * *plane.get_unchecked(offset)
                                };
                            }
                        }
                        if let Some(weights) = self.weights {
                            let weights = &weights[tile.level + index.count_ones() as usize..][..4];
                            for (corner, term) in terms.iter_mut().enumerate() {
                                // Sets that cover no class may hold a pole of the transform.
                                let weight = weights[corner.count_ones() as usize];
                                *term = if weight == 0.0 {
                                    term.filled(0.0)
                                } else {
                                    *term * term.filled(weight)
                                };
                            }
                        }
                        terms
                    },
                );
            },
        );
    }
}
