//! The factors that the routes' recursions have in common.

use tokenpf_base::{
    Complex, Control, CountPoint, Discipline, Increment, Mantissa, Marks, Problem, Result, Route,
    Twofold, Wide,
};

pub type Real = Wide<f64>;

/// Below this share of the service, a slack is computed again with twice the digits.
pub const NEAR_CRITICAL: f64 = 1e-3;

/// A scalar that can be the argument of a delay's transform.
pub trait Shift: Mantissa {
    /// 1 / (slack + self).
    fn resolvent(self, slack: f64) -> Wide<Self>;
}

impl Shift for f64 {
    #[inline]
    fn resolvent(self, slack: f64) -> Real {
        Wide::from(slack + self).recip()
    }
}

impl Shift for Complex {
    #[inline]
    fn resolvent(self, slack: f64) -> Wide<Self> {
        Wide::from(self + slack).recip()
    }
}

/// 1 / (slack + (1 − z) × marked): the sum over a run of waiting jobs, of which some count.
#[inline]
pub fn geometric(point: CountPoint, slack: f64, marked: f64) -> Wide<Increment> {
    let change = (point.complement * marked).resolvent(slack).narrow_scaled(marked.into());
    Wide::from(Increment { base: 1.0, change: change * point.z }).scaled(marked.resolvent(slack))
}

/// The factor of a job that counts with probability `share`.
#[inline]
pub fn holder(point: CountPoint, share: f64) -> Wide<Increment> {
    Increment { base: 1.0 - share, change: point.z * share }.into()
}

/// The rates of the marked classes, and zero for the others.
pub fn marked_rates(rates: &[f64], marked: impl IntoIterator<Item = bool>) -> Vec<f64> {
    rates.iter().zip(marked).map(|(&rate, marked)| if marked { rate } else { 0.0 }).collect()
}

/// By class, λ (1 − z): what a factor z on its jobs adds to the slack.
pub fn deficits(rates: &[f64], factors: &[Complex]) -> Vec<Complex> {
    rates.iter().zip(factors).map(|(rate, z)| (1.0 - z) * rate).collect()
}

/// The probability that `picks` independent picks among `all` tokens fall on the `held` ones.
pub fn all_picks_within(held: f64, all: f64, picks: usize) -> Twofold {
    (Twofold::from(held) / all).power(picks)
}

pub fn careful_sum(terms: impl IntoIterator<Item = f64>) -> f64 {
    terms.into_iter().map(Twofold::from).sum::<Twofold>().value()
}

/// ln(1 + x), for an x of any size.
pub fn ln_1p(x: Real) -> f64 {
    if x.narrow() < 1.0 { x.narrow().ln_1p() } else { (x + Wide::ONE).ln() }
}

/// Under completion, light traffic leaves ln π(0) as a small sum of large logarithms. The
/// probability of any job at all has the digits that it lacks.
pub fn refined(
    route: &dyn Route,
    problem: &Problem,
    log_empty: f64,
    control: &Control,
) -> Result<f64> {
    let light = -log_empty < (1e-4 * problem.tokens()).min(500.0);
    if !light || problem.discipline == Discipline::Start || problem.speeds.is_some() {
        return Ok(log_empty);
    }
    let marks =
        Marks { classes: vec![true; problem.classes()], holders: vec![0.0; problem.pools()] };
    let one = CountPoint { z: Complex::ONE, complement: Complex::ZERO };
    let Increment { base, change } = route.count_transforms(&marks, &[one], control)?[0].narrow();
    Ok(-(change.re / base).ln_1p())
}

pub fn power<M: Mantissa>(base: M, exponent: usize) -> Wide<M> {
    (0..usize::BITS - exponent.leading_zeros()).rev().fold(Wide::ONE, |result, bit| {
        if exponent >> bit & 1 == 1 { result * result * base.into() } else { result * result }
    })
}
