//! Each question of a route, as a program and the reading of its outcomes.

use tokenpf_base::{
    Complex, Control, CountPoint, Delays, Discipline, Error, Increment, Marks, Problem, Result,
    Route, Service, Summary, Wide,
};

use crate::decay::least_slacks;
use crate::instructions::{Instructions, dispatch};
use crate::model::Model;
use crate::program::{Divisor, Outcome, Program, Recursion, Source};
use crate::range::{Range, require};
use crate::sweep;

/// The complex points that share one sweep's rates and assignment weights. More would push each
/// other out of the cache.
const BATCH: usize = 2;
/// Below this, −ln P(empty) is too near 0 to come from the logarithm of a product.
const LIGHT: f64 = 1e-3;

const ZERO: Complex = Complex::new(0.0, 0.0);
const ONE: Complex = Complex::new(1.0, 0.0);
const FORWARD: Recursion =
    Recursion { source: Source::Set(0), divisor: Divisor::Slack, summed: false };

/// The route for single tokens at a constant speed, by sweeps over all their subsets.
#[derive(Debug)]
pub struct Subsets {
    model: Model,
    instructions: Instructions,
}

/// The outcomes of a program whose first downward sweep begins with A (under start) and B_0.
struct Solved {
    range: Range,
    margin: f64,
    /// Z.
    constant: f64,
    /// A, which is empty under completion.
    assignment: Outcome,
    /// B_0, then the other recursions in order.
    backward: Vec<Outcome>,
}

impl Solved {
    /// Divides by Z what has passed through `sweeps` backward recursions.
    fn share(&self, sweeps: usize) -> impl Fn(Complex) -> Result<Wide<Complex>> + use<> {
        self.range.after(sweeps, self.margin).relative_to(self.constant)
    }
}

impl Subsets {
    /// Allocates no table. The environment variable `TOKENPF_SIMD` may name the instruction set.
    pub fn new(problem: &Problem) -> Result<Self> {
        Ok(Self { model: Model::new(problem)?, instructions: Instructions::from_environment()?.1 })
    }

    /// As [`Self::new`], on the instruction set with this name whatever the environment says.
    pub fn with_instruction_set(problem: &Problem, name: &str) -> Result<Self> {
        Ok(Self { model: Model::new(problem)?, instructions: Instructions::named(name)?.1 })
    }

    fn starts(&self) -> bool {
        self.model.discipline == Discipline::Start
    }

    /// What every downward sweep begins with: A, except under completion, where it is trivial.
    fn assignment(&self) -> Option<Recursion> {
        self.starts().then(|| Recursion::new(Source::Set(self.model.all_tokens()), Divisor::Open))
    }

    /// The downward recursion whose source is A.
    fn backward(&self, divisor: Divisor) -> Recursion {
        let source =
            if self.starts() { Source::Recursion(0) } else { Source::Set(self.model.all_tokens()) };
        Recursion::new(source, divisor)
    }

    /// Downward sweeps for B_0 and the `others`.
    fn batches(&self, others: &[Recursion]) -> Vec<Vec<Recursion>> {
        let mut batches = others.chunks(BATCH);
        let first = self.assignment().into_iter().chain([self.backward(Divisor::Slack)]);
        let first = first.chain(batches.next().unwrap_or_default().iter().copied()).collect();
        let rest = batches
            .map(|batch| self.assignment().into_iter().chain(batch.iter().copied()).collect());
        std::iter::once(first).chain(rest).collect()
    }

    /// A program that stores H and forms the sums by class.
    fn class_program(&self, downward: Vec<Vec<Recursion>>, claims: bool) -> Program {
        let model = &self.model;
        let draws = |&set: &u64| {
            let bits = model.bits.iter().filter(move |&bit| model.claimable(set) >> bit & 1 == 1);
            bits.map(move |&bit| (set | 1 << bit, bit))
        };
        let claims = if claims { model.sets.iter().flat_map(draws).collect() } else { Vec::new() };
        let (upward, tails) = (vec![FORWARD], model.sets.clone());
        Program { upward, downward, tails, claims, by_degree: true, ..Program::default() }
    }

    fn solve(&self, program: &Program, control: &Control) -> Result<Solved> {
        let range = Range::new(&self.model)?;
        for recursion in program.downward.iter().flatten() {
            if let Divisor::Linear { slack, covered, shift } = recursion.divisor {
                range.admit(slack, shift).and(range.admit(covered, ZERO))?;
            }
        }
        range.admit(ONE, program.surcharges.iter().map(Complex::l1_norm).sum::<f64>().into())?;
        let mut outcomes =
            dispatch!(self.instructions, simd => sweep::run(simd, &self.model, program, control))?;
        let assignment = if self.starts() {
            std::mem::take(&mut outcomes.sweeps[0][0])
        } else {
            Outcome::default()
        };
        let own = |sweep: Vec<Outcome>| sweep.into_iter().skip(self.starts().into());
        let backward: Vec<_> = outcomes.sweeps.into_iter().flat_map(own).collect();
        let constant = assignment.end.re + backward[0].end.re;
        require(constant.is_normal())?;
        Ok(Solved { range, margin: outcomes.margin, constant, assignment, backward })
    }

    /// Sums by set and by claim, spread over the classes and draws, over Z and in the caller's unit.
    /// The tails have the dimension of time to the `power`, and the claims one less.
    fn delays<T>(
        &self,
        outcome: &Outcome,
        share: impl Fn(Complex) -> Result<Wide<Complex>>,
        power: usize,
        part: impl Fn(Complex) -> T,
    ) -> Result<Delays<T>> {
        let model = &self.model;
        let each = Wide::from(model.degree.as_ref().map_or(1.0, |degree| degree.classes)).recip();
        let value = |sum: Complex, unit: Wide<f64>| {
            let value = share(sum)?.scaled(unit).narrow();
            require(value.is_finite()).map(|()| part(value))
        };
        let (mut tails, mut claims) = (Vec::new(), Vec::new());
        if !outcome.tails.is_empty() {
            let unit = each * model.time_unit(power);
            tails = model
                .classes
                .iter()
                .map(|&(set, _)| value(outcome.tails[set], unit))
                .collect::<Result<_>>()?;
        }
        if !outcome.claims.is_empty() {
            let unit = each * model.time_unit(power - 1);
            let mut starts = vec![0];
            for &set in &model.sets {
                starts.push(starts[starts.len() - 1] + model.claimable(set).count_ones() as usize);
            }
            let sums = model
                .classes
                .iter()
                .flat_map(|&(set, _)| &outcome.claims[starts[set]..starts[set + 1]]);
            claims = sums.map(|&sum| value(sum, unit)).collect::<Result<_>>()?;
        }
        Ok(Delays { tails, claims })
    }

    /// The count of jobs without a token: Z(z) − Z(0) = z Σ_S U(S) H_0(S) B_z(S).
    fn waiting_counts(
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
        let mut program = self.class_program(self.batches(&others), false);
        program.upward[0].divisor = Divisor::Service;
        let solved = self.solve(&program, control)?;
        let share = solved.share(1);
        let base = share(solved.assignment.end + solved.backward[1].end)?;
        let each = self.model.degree.as_ref().map_or(1.0, |degree| degree.classes).recip();
        let increment = |(point, outcome): (&CountPoint, &Outcome)| {
            let terms = outcome
                .tails
                .iter()
                .zip(&self.model.arrivals)
                .filter(|(_, rate)| rate.value() > 0.0);
            let terms = terms.map(|(&sum, rate)| Ok(share(sum)?.scaled(rate.value().into())));
            increment(base, terms.sum::<Result<Wide<Complex>>>()?.times(each) * point.z.into())
        };
        points.iter().zip(&solved.backward[2..]).map(increment).collect()
    }

    /// The count of all jobs under start: each step down also gains a factor z.
    fn total_counts(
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
            ZERO => increment(base, Wide::ZERO),
            _ => increment(base, share(outcome.end)? * inverse(point).into()),
        };
        points.iter().zip(&solved.backward[1..]).map(increment).collect()
    }

    fn log_empty_probability(&self, solved: &Solved, control: &Control) -> Result<f64> {
        let rates = match &self.model.service {
            Service::Additive(rates) if !self.starts() => rates,
            _ => {
                let (empty, busy) = (solved.assignment.end, solved.backward[0].end);
                let odds = solved.share(0)(busy)? * solved.share(0)(empty)?.recip();
                return Ok(-odds.narrow().re.ln_1p());
            }
        };
        let log = rates
            .iter()
            .chain([&solved.constant])
            .map(|&factor| Wide::from(factor))
            .product::<Wide<f64>>()
            .ln();
        if log > LIGHT {
            return Ok(-log);
        }
        let count =
            self.waiting_counts(&[CountPoint { z: ONE, complement: ZERO }], control)?[0].narrow();
        Ok(-(count.change.re / count.base).ln_1p())
    }

    /// The set with these counts, for a question that only start can answer.
    fn held_set(&self, held: Option<&[usize]>) -> Result<u64> {
        if !self.starts()
            || held.is_some_and(|held| {
                held.len() != self.model.tokens || held.iter().any(|&count| count > 1)
            })
        {
            return Err(Error::Invalid("only single tokens under cancel-on-start are held".into()));
        }
        let counts = held.unwrap_or_default().iter().zip(&self.model.bits);
        Ok(counts.map(|(&count, bit)| (count as u64) << bit).sum())
    }
}

/// Both parts share an exponent, so neither may be lost beside the other.
fn increment(base: Wide<Complex>, change: Wide<Complex>) -> Result<Wide<Increment>> {
    let ratio = (change * base.recip()).narrow().l1_norm();
    require(change == Wide::ZERO || (1e-290..1e290).contains(&ratio))?;
    Ok(base.map(|base| Increment { base: base.re, change: ZERO })
        + change.map(|change| Increment { base: 0.0, change }))
}

fn probability(value: Complex) -> f64 {
    value.re.min(1.0)
}

impl Route for Subsets {
    fn summary(&self, control: &Control) -> Result<Summary> {
        let sweep = self.batches(&[]).concat().into_iter().map(Recursion::summed).collect();
        let solved = self.solve(&self.class_program(vec![sweep], false), control)?;
        let waiting_probability = match self.model.discipline {
            Discipline::Start => {
                self.delays(&solved.assignment, solved.share(0), 0, probability)?.tails
            }
            Discipline::Completion => vec![1.0; self.model.classes.len()],
        };
        let mean_delay =
            self.delays(&solved.backward[0], solved.share(1), 1, |value| value.re)?.tails;
        let log_empty_probability = self.log_empty_probability(&solved, control)?;
        Ok(Summary { log_empty_probability, waiting_probability, mean_delay })
    }

    fn utilization(&self, control: &Control) -> Result<Vec<f64>> {
        self.held_set(None)?;
        let tails = self.model.bits.iter().map(|bit| 1 << bit).collect();
        let mut program = Program {
            upward: vec![FORWARD],
            downward: self.batches(&[]),
            tails,
            ..Program::default()
        };
        program.downward[0][0].summed = true;
        let solved = self.solve(&program, control)?;
        let share = solved.share(0);
        solved.assignment.tails.iter().map(|&sum| Ok(probability(share(sum)?.narrow()))).collect()
    }

    fn delay_transforms(
        &self,
        points: &[Complex],
        claims: bool,
        control: &Control,
    ) -> Result<Vec<Delays<Complex>>> {
        let shifted = |point: &Complex| {
            self.backward(Divisor::Linear {
                slack: ONE,
                covered: ZERO,
                shift: point * self.model.scale,
            })
            .summed()
        };
        let downward = self.batches(&points.iter().map(shifted).collect::<Vec<_>>());
        let solved = self.solve(&self.class_program(downward, claims), control)?;
        solved.backward[1..]
            .iter()
            .map(|outcome| self.delays(outcome, solved.share(1), 1, |value| value))
            .collect()
    }

    fn delay_moments(
        &self,
        count: usize,
        claims: bool,
        control: &Control,
    ) -> Result<Vec<Delays<f64>>> {
        let mut sweep: Vec<_> = self.assignment().into_iter().collect();
        sweep.push(self.backward(Divisor::Slack).summed());
        for _ in 1..count {
            sweep.push(Recursion::new(Source::Recursion(sweep.len() - 1), Divisor::Slack).summed());
        }
        let solved = self.solve(&self.class_program(vec![sweep], claims), control)?;
        let moment =
            |(power, outcome)| self.delays(outcome, solved.share(power), power, |value| value.re);
        (1..=count).zip(&solved.backward).map(moment).collect()
    }

    fn decay_rates(&self, control: &Control) -> Result<Vec<f64>> {
        Range::new(&self.model)?;
        let least = dispatch!(self.instructions, simd => least_slacks(simd, &self.model, control))?;
        Ok(self.model.classes.iter().map(|&(set, _)| least[set] / self.model.scale).collect())
    }

    fn immediate_claims(&self, held: Option<&[usize]>, control: &Control) -> Result<Vec<f64>> {
        let set = self.held_set(held)?;
        let mut program = Program {
            tails: Vec::new(),
            probe: set,
            ..self.class_program(self.batches(&[]), true)
        };
        program.downward[0][0].summed = true;
        program.upward = match held {
            Some(_) => vec![Recursion::new(Source::Set(set), Divisor::Open)],
            None => vec![FORWARD, Recursion::new(Source::Recursion(0), Divisor::Open)],
        };
        let solved = self.solve(&program, control)?;
        let share = match held {
            Some(_) => {
                solved.range.after_steps(self.model.tokens).relative_to(solved.assignment.probe.re)
            }
            None => solved.range.relative_to(solved.constant),
        };
        // A held token cannot be claimed. Its sum is a true 0, which must not pass for an underflow.
        let mut outcome = solved.assignment;
        let taken = outcome
            .claims
            .iter_mut()
            .zip(&program.claims)
            .filter(|(_, claim)| set >> claim.1 & 1 == 1);
        taken.for_each(|(sum, _)| *sum = -ONE);
        let share = |sum| if sum == -ONE { Ok(Wide::ZERO) } else { share(sum) };
        Ok(self.delays(&outcome, share, 1, probability)?.claims)
    }

    fn log_assignment_weight(&self, held: &[usize], control: &Control) -> Result<f64> {
        let probe = self.held_set(Some(held))?;
        let solved = self.solve(
            &Program { downward: self.batches(&[]), probe, ..Program::default() },
            control,
        )?;
        let Outcome { end, probe: own, .. } = solved.assignment;
        let divisor = Wide::from(end.re) * self.model.time_unit(probe.count_ones() as usize);
        Ok(if probe == 0 { 0.0 } else { (Wide::from(own.re) * divisor.recip()).ln() })
    }

    fn count_transforms(
        &self,
        marks: &Marks,
        points: &[CountPoint],
        control: &Control,
    ) -> Result<Vec<Wide<Increment>>> {
        let holders = |share: f64| marks.holders.iter().all(|&own| own == share);
        match marks.classes.iter().all(|&counted| counted) {
            true if holders(0.0) => self.waiting_counts(points, control),
            true if holders(1.0) && self.starts() => self.total_counts(points, control),
            _ => Err(Error::Invalid("the subset kernel counts all jobs, or all that wait".into())),
        }
    }

    fn joint_transform(
        &self,
        waiting: &[Complex],
        holding: &[Complex],
        control: &Control,
    ) -> Result<Wide<Complex>> {
        if holding.iter().any(|&factor| factor != ONE) {
            return Err(Error::Invalid("the subset kernel marks only jobs without a token".into()));
        }
        let mut surcharges = vec![ZERO; self.model.sets.len()];
        for (&(set, rate), factor) in self.model.classes.iter().zip(waiting) {
            surcharges[set] += (ONE - factor) * rate;
        }
        if surcharges.is_empty() {
            return Ok(Wide::ONE);
        }
        let downward = self.batches(&[self.backward(Divisor::Surcharged)]);
        let solved =
            self.solve(&Program { downward, surcharges, ..Program::default() }, control)?;
        solved.share(0)(solved.assignment.end + solved.backward[1].end)
    }
}
