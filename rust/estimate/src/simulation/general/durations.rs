//! The laws of sizes, slowdowns and patience. A new law is a variant and its line in `draw`.

use rand_distr::{Distribution, Gamma};
use tokenpf_base::{Error, Result};

use crate::random::Random;

#[derive(Clone, Debug)]
pub enum Duration {
    /// It may be 0 or infinite.
    Fixed(f64),
    Exponential {
        mean: f64,
    },
    /// Exponential with the first mean at this chance, and otherwise with the second.
    TwoPhases {
        chance: f64,
        means: [f64; 2],
    },
    Gamma(Gamma<f64>),
    /// One of these, uniformly.
    Samples(Vec<f64>),
    /// `values[i]` is exceeded with chance `levels[i]`, and between those the law is uniform. The
    /// levels rise from 0 to 1.
    Quantiles {
        levels: Vec<f64>,
        values: Vec<f64>,
    },
}

impl Duration {
    /// The law of this name, from its numbers in the order of the fields.
    pub fn named(name: &str, numbers: &[f64]) -> Result<Self> {
        let unknown = Error::Unsupported("this law of durations");
        Ok(match (name, numbers) {
            ("fixed", &[value]) => Self::Fixed(value),
            ("exponential", &[mean]) => Self::Exponential { mean },
            ("two_phases", &[chance, one, other]) => {
                Self::TwoPhases { chance, means: [one, other] }
            }
            ("gamma", &[shape, scale]) => Self::Gamma(Gamma::new(shape, scale).or(Err(unknown))?),
            ("samples", [_, ..]) => Self::Samples(numbers.to_vec()),
            ("quantiles", [0.0, _, _, _, ..]) if numbers.len().is_multiple_of(2) => {
                let (levels, values) = numbers.split_at(numbers.len() / 2);
                Self::Quantiles { levels: levels.to_vec(), values: values.to_vec() }
            }
            _ => return Err(unknown),
        })
    }

    pub(super) fn is_exponential(&self) -> bool {
        matches!(self, Self::Exponential { .. })
    }

    pub(super) fn is_endless(&self) -> bool {
        matches!(self, Self::Fixed(f64::INFINITY))
    }

    #[inline]
    pub(super) fn draw(&self, random: &mut Random) -> f64 {
        match self {
            Self::Fixed(value) => *value,
            Self::Exponential { mean } => mean * random.exponential(),
            Self::TwoPhases { chance, means } => {
                means[usize::from(random.uniform() >= *chance)] * random.exponential()
            }
            Self::Gamma(gamma) => gamma.sample(&mut random.0),
            Self::Samples(samples) => samples[random.below(samples.len())],
            Self::Quantiles { levels, values } => {
                let level = random.uniform();
                let next = levels.partition_point(|&other| other <= level).min(levels.len() - 1);
                let share = (level - levels[next - 1]) / (levels[next] - levels[next - 1]);
                values[next - 1] + share * (values[next] - values[next - 1])
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_law_has_its_first_two_moments() {
        let mut random = Random::streams(1).next().unwrap();
        for (name, numbers, mean, square) in [
            ("fixed", &[2.0][..], 2.0, 4.0),
            ("exponential", &[2.0], 2.0, 8.0),
            ("two_phases", &[0.75, 1.0, 3.0], 1.5, 6.0),
            ("gamma", &[3.0, 0.5], 1.5, 3.0),
            ("samples", &[1.0, 1.0, 4.0], 2.0, 6.0),
            ("quantiles", &[0.0, 0.5, 1.0, 3.0, 1.0, 1.0], 1.5, 8.0 / 3.0),
        ] {
            let law = Duration::named(name, numbers).unwrap();
            let draws: Vec<f64> = (0..200_000).map(|_| law.draw(&mut random)).collect();
            let moment = |order| draws.iter().map(|x| x.powi(order)).sum::<f64>() / 2e5;
            assert!((moment(1) / mean - 1.0).abs() < 0.01, "{name}");
            assert!((moment(2) / square - 1.0).abs() < 0.03, "{name}");
        }
        assert!(Duration::named("gamma", &[-1.0, 1.0]).is_err());
    }
}
