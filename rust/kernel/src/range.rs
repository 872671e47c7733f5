//! The guard against overflow and underflow.
//!
//! An overflow leaves an infinity or a NaN in every sum that it affects. An underflow is an absolute
//! error of 2⁻¹⁰⁷⁴ in one weight, and moves a sum by about that times the weight of the same set in
//! the opposite sweep. Relative to Z those have bounds that need no sweep, because
//! H(S) ≥ Π_{t∈S} 1/μ_t, A(S) ≥ Π_{t∉S} 1/λ_t with λ_t the arrival rate that can claim t, and
//! H(S) A(S) ≤ Z; under completion H(S) ≤ Z Π_{t∉S} μ_t. A result is kept only if it lies far above
//! all that underflow could have added or lost.
//!
//! Given weights have no lower bound, so there the opposite sweep is bounded from above, by way of the
//! least slack. A sum that is sure to be negligible beside Z is 0.

use tokenpf_base::{Complex, Discipline, Error, Result, Wide};

use crate::model::{Model, Service, members};

/// The square of a divisor must be a normal number.
const LARGEST_DIVISOR: f64 = 1e150;
/// 2⁻¹⁰⁷⁴, with room for 2⁴⁰ sets, twelve digits, and the rounding of the unit of time.
const LOG_NOISE: f64 = -940.0;
/// 2⁻¹⁰⁷⁴, with room for the operations on one set, and for given weights somewhat above 1.
const LOG_GIVEN_NOISE: f64 = -1058.0;
/// Twelve digits.
const LOG_DIGITS: f64 = 40.0;
/// The share of Z below which a sum over given weights may be 0.
const NEGLIGIBLE: f64 = 1e-290;

fn log_above_one(value: f64) -> f64 {
    value.max(1.0).log2()
}

pub fn require(in_range: bool) -> Result<()> {
    if in_range { Ok(()) } else { Err(Error::OutOfRange) }
}

/// Bounds on the weights of a model. Logarithms are to base 2.
#[derive(Clone, Copy, Debug)]
pub struct Range {
    least_service: f64,
    total_service: f64,
    /// Results below this may owe their digits to underflow. It is relative to Z, unless the weights
    /// are given.
    log_floor: f64,
    given: bool,
}

impl Range {
    pub fn new(model: &Model) -> Result<Self> {
        let singles = (0..model.tokens).map(|token| model.service_of(1 << token).value());
        let least_service = singles.fold(f64::INFINITY, f64::min);
        let total_service = model.service_of(model.all_tokens()).value();
        let mut headroom = match &model.service {
            Service::Additive(rates) => rates.iter().copied().map(log_above_one).sum::<f64>(),
            Service::Table(_) => {
                (1..=model.tokens).map(|size| log_above_one(total_service / size as f64)).sum()
            }
        };
        if model.discipline == Discipline::Start {
            let mut demands = vec![0.0; model.tokens];
            for (&set, rate) in model.sets.iter().zip(&model.arrivals) {
                members(model.claimable(set)).for_each(|token| demands[token] += rate.value());
            }
            headroom = headroom.max(demands.into_iter().map(log_above_one).sum());
        }
        let log_floor = LOG_NOISE + headroom + 2.0 * log_above_one(total_service);
        let given = model.given.is_some();
        require((given || log_floor < 0.0) && least_service > 1.0 / LARGEST_DIVISOR)?;
        require(model.gains.iter().all(|gain| gain.is_normal()))?;
        require(total_service < LARGEST_DIVISOR)?;
        require(model.classes.iter().all(|&(_, rate)| rate == 0.0 || rate > 1e-300))?;
        Ok(Self { least_service, total_service, log_floor, given })
    }

    /// The range once the slack is known to be at least `margin` times the service.
    pub fn with_margin(self, model: &Model, margin: f64) -> Self {
        if !self.given {
            return self;
        }
        // The ways from one set to another weigh at most the product of these over the tokens between
        // them, and with a table of service, that for each of their orders.
        let step = |bit: usize| model.gains[bit] / (margin * model.service_of(1 << bit).value());
        let mut ways: f64 = (0..model.tokens).map(|bit| (2.0 + step(bit)).log2()).sum();
        if let Service::Table(_) = model.service {
            ways += (1..=model.tokens).map(|size| (size as f64).log2()).sum::<f64>();
        }
        let rates = log_above_one(self.total_service)
            + log_above_one(model.gains.iter().copied().fold(0.0, f64::max));
        Self { log_floor: LOG_GIVEN_NOISE + LOG_DIGITS + ways + rates, ..self }.after(1, margin)
    }

    /// Checks that `factor` times a rate, plus `shift`, can be a divisor.
    pub fn admit(&self, factor: Complex, shift: Complex) -> Result<()> {
        require(factor.l1_norm() * self.total_service + shift.l1_norm() < LARGEST_DIVISOR)
    }

    /// The range after `sweeps` that each magnify an error by the inverse of the least slack, which
    /// is at least `margin` times the service.
    pub fn after(self, sweeps: usize, margin: f64) -> Self {
        let gain = -(margin * self.least_service).min(1.0).log2();
        Self { log_floor: self.log_floor + sweeps as f64 * gain, ..self }
    }

    /// The range for weights that fall by up to the total service with each of `steps`.
    pub fn after_steps(self, steps: usize) -> Self {
        let loss = steps as f64 * self.total_service.max(1.0).log2();
        Self { log_floor: self.log_floor + loss, ..self }
    }

    /// A function that divides a sum by `constant`, if both can be trusted.
    pub fn relative_to(self, constant: f64) -> impl Fn(Complex) -> Result<Wide<Complex>> {
        let floor =
            (self.log_floor + if self.given { 0.0 } else { log_above_one(constant) }).exp2();
        let negligible = NEGLIGIBLE * constant - floor / LOG_DIGITS.exp2();
        let inverse = Wide::from(constant).recip();
        move |sum| {
            require(constant.is_normal() && constant > floor && sum.is_finite())?;
            if sum.l1_norm() <= floor {
                return require(self.given && sum.l1_norm() < negligible).map(|()| Wide::ZERO);
            }
            Ok(Wide::from(sum).scaled(inverse))
        }
    }
}
