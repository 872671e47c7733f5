//! The numbers of jobs: their generating functions, and the probability that there are none.

use tokenpf_base::{Complex, Control, CountPoint, Increment, Result, Wide};

use crate::model::Service;
use crate::program::{Divisor, Outcome, Program, Recursion};
use crate::subsets::{ONE, Solved, Subsets, ZERO};

/// Below this, −ln P(empty) is too near 0 to come from the logarithm of a product.
const LIGHT: f64 = 1e-3;

impl Subsets {
    /// Solves with H_0, the pass whose slack is the whole service, in H's place.
    fn solve_unloaded(&self, downward: Vec<Vec<Recursion>>, control: &Control) -> Result<Solved> {
        let mut program = self.class_program(downward, false);
        program.upward[0].divisor = Divisor::Service;
        self.solve(&program, control)
    }

    /// Σ_S U(S) H_0(S) B(S) / Z.
    fn covered_sum(&self, solved: &Solved, outcome: &Outcome) -> Result<Wide<Complex>> {
        let share = solved.share(1);
        let terms =
            outcome.tails.iter().zip(&self.model.arrivals).filter(|(_, rate)| rate.value() > 0.0);
        let terms = terms.map(|(&sum, rate)| Ok(share(sum)?.scaled(rate.value().into())));
        Ok(terms.sum::<Result<Wide<Complex>>>()?.scaled(self.model.class_share()))
    }

    /// The count of jobs without a token: Z(z) − Z(0) = z Σ_S U(S) H_0(S) B_z(S).
    pub(crate) fn waiting_counts(
        &self,
        points: &[CountPoint],
        control: &Control,
    ) -> Result<Vec<Wide<Increment>>> {
        let tilted = |point: &CountPoint| Divisor::Linear {
            slack: ONE,
            covered: point.complement,
            shift: ZERO,
        };
        let mut others = vec![self.backward(Divisor::Service)];
        others.extend(points.iter().map(|point| self.backward(tilted(point)).summed()));
        let solved = self.solve_unloaded(self.batches(&others), control)?;
        let base = solved.share(0)(solved.assignment.end + solved.backward[1].end)?;
        let increment = |(point, outcome): (&CountPoint, &Outcome)| {
            Ok(increment(base, self.covered_sum(&solved, outcome)? * point.z.into()))
        };
        points.iter().zip(&solved.backward[2..]).map(increment).collect()
    }

    /// The count of all jobs under start: each step down also gains a factor z.
    pub(crate) fn total_counts(
        &self,
        points: &[CountPoint],
        control: &Control,
    ) -> Result<Vec<Wide<Increment>>> {
        let inverse = |point: &CountPoint| if point.z == ZERO { ONE } else { point.z.finv() };
        let tilted = |point: &CountPoint| {
            let slack = inverse(point);
            self.backward(Divisor::Linear { slack, covered: point.complement * slack, shift: ZERO })
        };
        let downward = self.batches(&points.iter().map(tilted).collect::<Vec<_>>());
        let solved = self.solve(&Program { downward, ..Program::default() }, control)?;
        let share = solved.share(0);
        let base = share(solved.assignment.end)?;
        let increment = |(point, outcome): (&CountPoint, &Outcome)| match point.z {
            ZERO => Ok(increment(base, Wide::ZERO)),
            _ => Ok(increment(base, share(outcome.end)? * inverse(point).into())),
        };
        points.iter().zip(&solved.backward[1..]).map(increment).collect()
    }

    pub(crate) fn log_empty(&self, solved: &Solved, control: &Control) -> Result<f64> {
        let rates = match &self.model.service {
            Service::Additive(rates) if !self.starts() => rates,
            _ => {
                let (empty, busy) = (solved.assignment.end, solved.backward[0].end);
                let odds = solved.share(0)(busy)? * solved.share(0)(empty)?.recip();
                let plain = odds.narrow().re;
                return Ok(-if plain.is_finite() { plain.ln_1p() } else { odds.ln().re });
            }
        };
        // Under completion nothing is lifted.
        let factors = rates.iter().zip(&self.model.scaling.gains).map(|(rate, gain)| rate / gain);
        let log = factors.chain([solved.constant]).map(Wide::from).product::<Wide<f64>>().ln();
        if log > LIGHT {
            return Ok(-log);
        }
        // At z = 1 the change in the count's generating function is P(not empty).
        let solved =
            self.solve_unloaded(vec![vec![self.backward(Divisor::Slack).summed()]], control)?;
        Ok((-self.covered_sum(&solved, &solved.backward[0])?.narrow().re).ln_1p())
    }
}

fn increment(base: Wide<Complex>, change: Wide<Complex>) -> Wide<Increment> {
    base.map(|base| Increment { base: base.re, change: ZERO })
        + change.map(|change| Increment { base: 0.0, change })
}
