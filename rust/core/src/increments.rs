//! P(N = 0) and E[z^N; N > 0], for a route that has only their sum.
//!
//! Where the second is tiny beside the first, it comes from the generating function's power series,
//! which is read off a circle on which it is not tiny. That circle lies well inside the disc of
//! convergence if N counts the jobs in service too, since P(N > 0) is then at least the load.

use std::f64::consts::TAU;

use tokenpf_base::{Complex, CountPoint, Increment, Result, Wide};

use crate::weights::Real;

/// Below this share of P(N = 0), a subtraction would lose too many digits.
const FAINT: f64 = 0.01;
/// The share that is sought on the circle. The series' terms then fall about tenfold each.
const SOUGHT: f64 = 0.1;
/// A smaller share may be rounding.
const NOISE: f64 = 1e-7;
const TERMS: usize = 16;

pub fn at(z: Complex) -> CountPoint {
    CountPoint { z, complement: 1.0 - z }
}

/// As `Route::count_transforms`, where `function` gives E[z^N] at any points.
pub fn increments(
    points: &[CountPoint],
    function: impl Fn(&[CountPoint]) -> Result<Vec<Wide<Complex>>>,
) -> Result<Vec<Wide<Increment>>> {
    let values = function(&[&[at(Complex::ZERO)], points].concat())?;
    let base = values[0].map(|value| value.re);
    let mut changes: Vec<_> = values[1..].iter().map(|&v| v + base.times(-1.0).lift()).collect();
    let is_faint = |change: Wide<Complex>| change.narrow_scaled(base.recip()).norm() < FAINT;
    let faint = points.iter().zip(&changes).filter(|(p, c)| p.z != Complex::ZERO && is_faint(**c));
    if let Some(least) = faint.map(|(point, _)| point.z.norm()).min_by(f64::total_cmp) {
        let (radius, terms) = series(least, base, &function)?;
        for (point, change) in points.iter().zip(&mut changes).filter(|(p, _)| p.z.norm() <= radius)
        {
            let ratio = point.z / radius;
            let sum = terms.iter().rev().fold(Complex::ZERO, |sum, term| (sum + term) * ratio);
            *change = Wide::from(sum).scaled(base);
        }
    }
    let base = base.map(|base| Increment { base, change: Complex::ZERO });
    Ok(changes
        .into_iter()
        .map(|c| base + c.map(|change| Increment { base: 0.0, change }))
        .collect())
}

/// A radius from `least` on, and the series' terms there from the first power on, over `base`.
fn series(
    least: f64,
    base: Real,
    function: &impl Fn(&[CountPoint]) -> Result<Vec<Wide<Complex>>>,
) -> Result<(f64, Vec<f64>)> {
    let shares = |points: &[CountPoint]| -> Result<Vec<Complex>> {
        Ok(function(points)?.iter().map(|value| value.narrow_scaled(base.recip()) - 1.0).collect())
    };
    let mut radius = least;
    loop {
        let share = shares(&[at(radius.into())])?[0].re;
        if share > 2.0 * SOUGHT {
            // The change was faint only by its phase, and has all the digits that matter.
            return Ok((0.0, Vec::new()));
        }
        if radius > 1e290 {
            return Ok((radius, Vec::new()));
        }
        radius *= SOUGHT / share.max(NOISE);
        if share > NOISE {
            break;
        }
    }
    let turn = |step: usize| Complex::from_polar(1.0, TAU * step as f64 / TERMS as f64);
    let half = shares(&(0..=TERMS / 2).map(|step| at(turn(step) * radius)).collect::<Vec<_>>())?;
    let on_circle =
        |step: usize| half.get(step).copied().unwrap_or_else(|| half[TERMS - step].conj());
    let term = |power: usize| {
        let turned = (0..TERMS).map(|step| (on_circle(step) * turn(step * power).conj()).re);
        turned.sum::<f64>() / TERMS as f64
    };
    Ok((radius, (1..TERMS).map(term).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rare_job_keeps_its_digits() {
        for load in [1e-40, 1e-5, 0.5] {
            let queue = |z: Complex| (1.0 - load) / (1.0 - load * z);
            let points = [1e-20.into(), Complex::ONE, Complex::new(-0.3, 0.4)].map(at);
            let function =
                |points: &[CountPoint]| Ok(points.iter().map(|p| queue(p.z).into()).collect());
            for (point, found) in points.iter().zip(increments(&points, function).unwrap()) {
                let Increment { base, change } = found.narrow();
                assert_eq!(base, 1.0 - load);
                assert!((change / (load * point.z * queue(point.z)) - 1.0).norm() < 1e-13);
            }
        }
    }
}
