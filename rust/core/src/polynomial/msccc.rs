//! MSCCC with m servers of rate 1, at most one for each class, and class loads ρ.
//!
//! With a = ρ / (1 − ρ), Δ = m − Σ ρ, and e^c for the polynomials in a without class c:
//!
//! ```text
//! Z = Σ_{b<m} e_b + F        F = Σ_c ρ_c e^c_{m−1} / Δ   (the weight of m busy servers)
//! P(c waits) = (a_c Σ_{b<m−1} e^c_b + F) / Z
//! lag of c   = Σ_{b<m−1} (m − 1 − b) e^c_b / ((1 − ρ_c) Z)
//! ```
//!
//! The tail of the sojourn has the transform (1 + lag / (1 − ρ + s)) / (Δ + s), and that of the
//! wait (P(c waits) + ρ lag / (1 − ρ + s)) / (Δ + s).

use tokenpf_base::{Complex, Control, CountPoint, Increment, Mantissa, Result, Wide};

use super::symmetric::Product;
use crate::weights::{Real, Shift, careful_sum, deficits, geometric, holder, ln_1p};
use crate::work::{Cost, at_each};

pub struct Msccc {
    loads: Vec<f64>,
    /// 1 − ρ.
    spare: Vec<f64>,
    servers: usize,
    slack: f64,
}

pub struct MscccSummary {
    pub log_empty_probability: f64,
    pub slack: f64,
    pub spare: Vec<f64>,
    pub waiting_probability: Vec<f64>,
    pub lag: Vec<f64>,
}

impl Msccc {
    pub fn new(arrival_rates: &[f64], servers: usize, service_rate: f64) -> Self {
        // More servers than classes change nothing.
        let servers = servers.min(arrival_rates.len());
        let spare = std::iter::repeat_n(service_rate, servers);
        Self {
            loads: arrival_rates.iter().map(|rate| rate / service_rate).collect(),
            spare: arrival_rates.iter().map(|rate| (service_rate - rate) / service_rate).collect(),
            servers,
            slack: careful_sum(spare.chain(arrival_rates.iter().map(|rate| -rate))) / service_rate,
        }
    }

    pub fn summary(&self, control: &Control) -> Result<MscccSummary> {
        let by_class = || self.loads.iter().zip(&self.spare);
        let odds: Vec<Real> = by_class().map(|(load, spare)| (load / spare).into()).collect();
        let last = self.servers - 1;
        let product = Product::new(&odds, last, control)?;
        let sums = |weight: &dyn Fn(usize) -> usize| {
            let weights: Vec<Real> = (0..=last).map(|busy| (weight(busy) as f64).into()).collect();
            product.leaving_out(&weights, control)
        };
        let all_but_one = sums(&|busy| usize::from(busy == last))?;
        let full: Real =
            all_but_one.iter().zip(&self.loads).map(|(&e, &load)| e * load.into()).sum();
        let full = full * self.slack.resolvent(0.0);
        let occupied = product.coefficients[1..].iter().copied().sum::<Real>() + full;
        let scale = (occupied + Wide::ONE).recip();
        let own = sums(&|busy| usize::from(busy < last))?.into_iter().zip(&odds);
        let lags = sums(&|busy| last - busy)?.into_iter().zip(&self.spare);
        Ok(MscccSummary {
            log_empty_probability: -ln_1p(occupied),
            slack: self.slack,
            spare: self.spare.clone(),
            waiting_probability: own
                .map(|(sum, &a)| (sum * a + full).narrow_scaled(scale))
                .collect(),
            lag: lags.map(|(sum, spare)| sum.narrow_scaled(scale) / spare).collect(),
        })
    }

    /// Z with factors on the jobs. `factors` gives for a class its load times the factor of its job
    /// in service, and the sum over the jobs that wait for it; `queue` is that sum for all classes.
    fn total<M: Mantissa>(
        &self,
        factors: impl Fn(usize) -> (Wide<M>, Wide<M>),
        queue: Wide<M>,
        control: &Control,
    ) -> Result<Wide<M>> {
        // By the number of busy servers: the plain sums, and those with the m-th job chosen too.
        let mut sums = vec![(Wide::ZERO, Wide::ZERO); self.servers];
        sums[0].0 = Wide::ONE;
        for class in 0..self.loads.len() {
            control.check()?;
            let (served, run) = factors(class);
            let odds = served * run;
            for busy in (0..self.servers.min(class + 2)).rev() {
                let (plain, chosen) = sums[busy];
                let fewer = busy.checked_sub(1).map_or((Wide::ZERO, Wide::ZERO), |b| sums[b]);
                sums[busy] = (plain + fewer.0 * odds, chosen + fewer.1 * odds + plain * served);
            }
        }
        Ok(sums.iter().map(|sums| sums.0).sum::<Wide<M>>() + sums[self.servers - 1].1 * queue)
    }

    fn scale(&self, control: &Control) -> Result<Real> {
        let factors = |class: usize| (self.loads[class].into(), 0.0.resolvent(self.spare[class]));
        Ok(self.total(factors, 0.0.resolvent(self.slack), control)?.recip())
    }

    /// As `Route::count_transforms`, for the waiting jobs and, with `served`, those in service.
    pub fn count_transforms(
        &self,
        served: bool,
        points: &[CountPoint],
        control: &Control,
    ) -> Result<Vec<Wide<Increment>>> {
        let (scale, load) = (self.scale(control)?, careful_sum(self.loads.iter().copied()));
        let cost = Cost { steps: (self.loads.len() * self.servers) as f64, length: 0 };
        at_each(points, cost, (), control, |&point, _| {
            let factors = |class: usize| {
                let (load, spare) = (self.loads[class], self.spare[class]);
                (
                    holder(point, f64::from(served)).scaled(load.into()),
                    geometric(point, spare, load),
                )
            };
            Ok(self.total(factors, geometric(point, self.slack, load), control)?.scaled(scale))
        })
    }

    /// The joint generating function of the numbers in the system.
    pub fn joint_transform(&self, z: &[Complex], control: &Control) -> Result<Wide<Complex>> {
        let deficits = deficits(&self.loads, z);
        let factors =
            |c: usize| ((z[c] * self.loads[c]).into(), deficits[c].resolvent(self.spare[c]));
        let queue = deficits.iter().sum::<Complex>().resolvent(self.slack);
        Ok(self.total(factors, queue, control)?.scaled(self.scale(control)?))
    }
}
