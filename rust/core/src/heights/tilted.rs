//! The idle side with a complex factor z on each busy server.
//!
//! A server's factor z/μ + y may vanish, so it cannot be divided out as a hazard. These weights keep
//! the growth of the real ones at |z| instead, and take the rest, which is at most 1, on their edges.

use std::array::from_fn;

use tokenpf_base::{Complex, Control, NODES, Result, Samples, Wide};

use super::collocation::LANES;
use super::descent::Passenger;
use super::equations::{Axis, Crew, Panel, fold_pairs, members};
use super::sweep::{Sweep, worse};
use crate::weights::power;
use crate::work::vectorized;

type Factors = [Wide<Complex>; NODES];

/// A team's product of (z/μ + y) / (|z|/μ + y), and its sum of 1 / (z/μ + y).
#[derive(Clone)]
struct Team {
    factors: Factors,
    hazards: [Complex; NODES],
    /// The last few servers' product, which is much faster in plain floats.
    recent: [Complex; NODES],
    recent_count: usize,
}

impl Team {
    /// So many factors cannot underflow.
    const MOST_RECENT: usize = 14;
    /// A node may hit a root exactly. This imaginary part keeps it off, and changes no digit.
    const ASIDE: f64 = 1e-20;

    fn new() -> Self {
        Self {
            factors: [Wide::ONE; NODES],
            hazards: [Complex::ZERO; NODES],
            recent: [Complex::ONE; NODES],
            recent_count: 0,
        }
    }

    #[inline(always)]
    fn add(&mut self, crew: &Crew, phase: Complex, depths: &Samples, with_hazards: bool) {
        let root = Complex::new(phase.re, phase.im + Self::ASIDE.copysign(phase.im)) * crew.offset;
        let inverses = depths.map(|depth| 1.0 / (crew.offset + depth));
        let shares: [Complex; NODES] = from_fn(|node| (root + depths[node]) * inverses[node]);
        if with_hazards {
            self.hazards = from_fn(|node| {
                self.hazards[node] + shares[node].inv() * (crew.count * inverses[node])
            });
        }
        if crew.count > 1.0 {
            self.factors =
                from_fn(|node| self.factors[node] * power(shares[node], crew.count as usize));
            return;
        }
        self.recent = from_fn(|node| self.recent[node] * shares[node]);
        self.recent_count += 1;
        if self.recent_count == Self::MOST_RECENT {
            self.carry();
        }
    }

    fn carry(&mut self) {
        self.factors = from_fn(|node| self.factors[node] * self.recent[node].into());
        (self.recent, self.recent_count) = ([Complex::ONE; NODES], 0);
    }
}

pub struct Tilted<'a> {
    crews: &'a [Crew],
    /// By crew, z / |z|.
    phases: &'a [Complex],
    /// By set.
    pub weights: Vec<Complex>,
    next: Vec<Complex>,
    /// By set, the factor of its servers. Once the set is solved, its values over that factor.
    table: Vec<Factors>,
}

impl<'a> Tilted<'a> {
    /// For each set.
    pub const BYTES: f64 = (size_of::<Factors>() + 2 * size_of::<Complex>()) as f64;

    pub fn new(crews: &'a [Crew], phases: &'a [Complex], first: &[f64]) -> Self {
        let weights: Vec<Complex> = first.iter().map(Complex::from).collect();
        Self { crews, phases, next: weights.clone(), weights, table: Vec::new() }
    }

    /// By bit, the edges times the length. By skills, the servers' factors go in the table instead.
    fn edges(&mut self, panel: &Panel) -> Vec<Factors> {
        let sets = panel.sets;
        let mut teams = vec![Team::new(); sets.team_masks.len()];
        vectorized(
            #[inline(always)]
            || {
                for (crew, phase) in self.crews.iter().zip(self.phases) {
                    teams[crew.team].add(crew, *phase, &panel.depths, sets.axis == Axis::Teams);
                }
            },
        );
        teams.iter_mut().for_each(Team::carry);
        self.table.clear();
        self.table.resize(sets.drain.len(), [Wide::ONE; NODES]);
        if sets.axis == Axis::Teams {
            let edge = |team: &Team| {
                from_fn(|node| team.factors[node] * (team.hazards[node] * panel.length).into())
            };
            return teams.iter().map(edge).collect();
        }
        sets.team_masks.iter().zip(teams).for_each(|(&mask, team)| self.table[mask] = team.factors);
        fold_pairs(&mut self.table, |lower, upper| {
            *upper = from_fn(|node| upper[node] * lower[node])
        });
        sets.arrivals
            .iter()
            .map(|rate| [Complex::from(rate * panel.length).into(); NODES])
            .collect()
    }
}

impl Passenger for Tilted<'_> {
    fn attempt(
        &mut self,
        panel: &Panel,
        sweep: &Sweep,
        floor: f64,
        control: &Control,
    ) -> Result<f64> {
        let (edges, scheme) = (self.edges(panel), &sweep.scheme);
        let mut growth = vec![[0.0; NODES]; 1 << panel.sets.low_bits()];
        let (mut upper, mut roughness) = ([[[0.0; LANES]; NODES]; NODES], 0.0);
        for block in 0..self.weights.len() / growth.len() {
            control.check()?;
            panel.block_growth(block, &mut growth);
            let sets = (block * growth.len()..).zip(growth.iter().zip(sweep.block(block)));
            for (set, (growth, real)) in sets {
                let (mut sources, factors) = ([Wide::ZERO; NODES], self.table[set]);
                for bit in members(set) {
                    let earlier = &self.table[set ^ (1 << bit)];
                    (0..NODES).for_each(|node| sources[node] += edges[bit][node] * earlier[node]);
                }
                let mut sides = from_fn(|node| {
                    let side = (sources[node] * factors[node]).narrow()
                        + self.weights[set] * scheme.entry[node];
                    [side.re, side.im, 0.0, 0.0]
                });
                scheme.solve(
                    &growth.map(|rate| [rate * panel.length; LANES]),
                    &mut sides,
                    &mut upper,
                );
                let own = scheme
                    .roughness(&sides.map(|s| s[0]))
                    .hypot(scheme.roughness(&sides.map(|s| s[1])));
                roughness = worse(roughness, own / (real[NODES / 2].abs() + floor));
                let values = sides.map(|side| Complex::new(side[0], side[1]));
                self.next[set] = values[NODES - 1];
                self.table[set] = from_fn(|node| Wide::from(values[node]) * factors[node].recip());
            }
        }
        Ok(roughness)
    }

    fn accept(&mut self, scale: f64) {
        std::mem::swap(&mut self.weights, &mut self.next);
        self.weights.iter_mut().for_each(|weight| *weight *= scale);
    }
}
