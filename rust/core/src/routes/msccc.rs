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

use tokenpf_base::{
    Complex, Control, CountPoint, Delays, Increment, Limits, Mantissa, Marks, Problem, Result,
    Route, Service, Summary, Tag, Wide,
};

use crate::offer::{Built, Method, Offer, Part, Question};
use crate::symmetric::Product;
use crate::weights::{Real, Shift, careful_sum, deficits, geometric, holder, ln_1p, marked_rates};
use crate::work::{Cost, at_each};

pub const METHOD: Method = Method {
    name: "polynomial",
    needs: "MSCCC without limits",
    suits: |problem| plain_limits(problem).is_some(),
    offer,
};

/// The limits, if they allow one job of each class and bind no group.
fn plain_limits(problem: &Problem) -> Option<&Limits> {
    let Service::Limits(limits) = &problem.service else { return None };
    let loose =
        limits.groups.iter().all(|group| group.most >= group.classes.len().min(limits.servers()));
    (loose && problem.has_single_tokens()).then_some(limits)
}

fn offer(Part { problem, control, .. }: Part) -> Option<Offer> {
    let limits = plain_limits(problem)?;
    let build = move |_| Msccc::new(&problem.arrival_rates, limits, control).map(Built::route);
    // It is never slower than a sweep over the sets of classes.
    Some(Offer::new(0.0, 0.0, build).answering(|question| {
        use Question::{Counts, DelayLaw, Summary, Tagged};
        matches!(question, Summary | Tagged | DelayLaw { claims: false } | Counts { holders: true })
    }))
}

#[derive(Default)]
struct Msccc {
    rate: f64,
    loads: Vec<f64>,
    /// 1 − ρ.
    spare: Vec<f64>,
    servers: usize,
    slack: f64,
    log_empty_probability: f64,
    waiting_probability: Vec<f64>,
    lag: Vec<f64>,
}

/// A time whose tail has the transform (shared + both / (spare + s)) / (slack + s) + own / (spare + s),
/// in units of the service time.
struct TwoPhases {
    rate: f64,
    slack: f64,
    spare: f64,
    shared: f64,
    both: f64,
    own: f64,
}

impl TwoPhases {
    fn outline(&self) -> (f64, f64) {
        ((self.shared + self.own).min(1.0), self.rate * self.slack.min(self.spare))
    }

    /// The transform of the tail or, with `ending`, E[exp(−s time); the time is positive].
    fn transform(&self, point: Complex, ending: bool) -> Complex {
        let Self { rate, slack, spare, shared, both, own } = *self;
        let [early, late] = [slack, spare].map(|decay| (point / rate).resolvent(decay).narrow());
        match ending {
            true => (shared * slack - both + both * spare * late) * early + own * spare * late,
            false => ((shared + both * late) * early + own * late) / rate,
        }
    }

    fn moments(&self, count: usize) -> Vec<f64> {
        let (first, second) = (self.rate * self.slack, self.rate * self.spare);
        let (mut shared, mut own, mut late) = (self.shared, self.own, self.both / self.spare);
        let orders = (0..count).map(|_| {
            (shared, own, late) = ((shared + late) / first, own / second, late / second);
            shared + own
        });
        orders.collect()
    }
}

impl Msccc {
    fn new(arrival_rates: &[f64], limits: &Limits, control: &Control) -> Result<Self> {
        // More servers than classes change nothing.
        let (servers, rate) = (limits.servers().min(arrival_rates.len()), limits.rate);
        let spare = std::iter::repeat_n(rate, servers);
        let station = Self {
            rate,
            loads: arrival_rates.iter().map(|arrivals| arrivals / rate).collect(),
            spare: arrival_rates.iter().map(|arrivals| (rate - arrivals) / rate).collect(),
            servers,
            slack: careful_sum(spare.chain(arrival_rates.iter().map(|arrivals| -arrivals))) / rate,
            ..Self::default()
        };
        station.solved(control)
    }

    fn solved(self, control: &Control) -> Result<Self> {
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
        Ok(Self {
            log_empty_probability: -ln_1p(occupied),
            waiting_probability: own
                .map(|(sum, &a)| (sum * a + full).narrow_scaled(scale))
                .collect(),
            lag: lags.map(|(sum, spare)| sum.narrow_scaled(scale) / spare).collect(),
            ..self
        })
    }

    fn time(&self, class: usize, [shared, both, own]: [f64; 3]) -> TwoPhases {
        TwoPhases {
            rate: self.rate,
            slack: self.slack,
            spare: self.spare[class],
            shared,
            both,
            own,
        }
    }

    fn times_till_token(&self) -> impl Iterator<Item = TwoPhases> {
        self.loads.iter().zip(&self.lag).enumerate().map(|(class, (load, lag))| {
            let share = load / (self.slack + load);
            self.time(class, [share, share * lag, share * lag])
        })
    }

    fn tagged_times(&self, tag: &Tag) -> impl Iterator<Item = TwoPhases> {
        tag.pools.iter().map(|&class| match tag.waiting {
            true => self.time(
                class,
                [self.waiting_probability[class], self.loads[class] * self.lag[class], 0.0],
            ),
            false => self.time(class, [1.0, self.lag[class], 0.0]),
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

    /// The `marked` classes' waiting jobs and, with `served`, those in service.
    fn counts(
        &self,
        (marked, served): (&[bool], bool),
        points: &[CountPoint],
        control: &Control,
    ) -> Result<Vec<Wide<Increment>>> {
        let loads = marked_rates(&self.loads, marked.iter().copied());
        let (scale, load) = (self.scale(control)?, careful_sum(loads.iter().copied()));
        let cost = Cost { steps: (self.loads.len() * self.servers) as f64, length: 0 };
        at_each(points, cost, (), control, |&point, _| {
            let factors = |c: usize| {
                let in_service =
                    holder(point, f64::from(served && marked[c])).scaled(self.loads[c].into());
                (in_service, geometric(point, self.spare[c], loads[c]))
            };
            Ok(self.total(factors, geometric(point, self.slack, load), control)?.scaled(scale))
        })
    }
}

impl Route for Msccc {
    fn summary(&self, _control: &Control) -> Result<Summary> {
        Ok(Summary {
            log_empty_probability: Some(self.log_empty_probability),
            waiting_probability: self.times_till_token().map(|time| time.outline().0).collect(),
            mean_delay: self.times_till_token().map(|time| time.moments(1)[0]).collect(),
        })
    }

    fn delay_transforms(
        &self,
        points: &[Complex],
        _claims: bool,
        _control: &Control,
    ) -> Result<Vec<Delays<Complex>>> {
        let tails =
            |&point| self.times_till_token().map(|time| time.transform(point, false)).collect();
        Ok(points.iter().map(|point| Delays { tails: tails(point), claims: Vec::new() }).collect())
    }

    fn delay_moments(
        &self,
        count: usize,
        _claims: bool,
        _control: &Control,
    ) -> Result<Vec<Delays<f64>>> {
        let by_class: Vec<_> = self.times_till_token().map(|time| time.moments(count)).collect();
        let tails = |order: usize| by_class.iter().map(|moments| moments[order]).collect();
        Ok((0..count).map(|order| Delays { tails: tails(order), claims: Vec::new() }).collect())
    }

    fn decay_rates(&self, _control: &Control) -> Result<Vec<f64>> {
        Ok(self.times_till_token().map(|time| time.outline().1).collect())
    }

    /// A class's holder counts if its other jobs do.
    fn count_transforms(
        &self,
        marks: &Marks,
        points: &[CountPoint],
        control: &Control,
    ) -> Result<Vec<Wide<Increment>>> {
        self.counts((&marks.classes, true), points, control)
    }

    /// A class's holder has the factor of its other jobs.
    fn joint_transform(
        &self,
        z: &[Complex],
        _holding: &[Complex],
        control: &Control,
    ) -> Result<Wide<Complex>> {
        let deficits = deficits(&self.loads, z);
        let factors =
            |c: usize| ((z[c] * self.loads[c]).into(), deficits[c].resolvent(self.spare[c]));
        let queue = deficits.iter().sum::<Complex>().resolvent(self.slack);
        Ok(self.total(factors, queue, control)?.scaled(self.scale(control)?))
    }

    fn tagged_outline(&self, tag: &Tag, _control: &Control) -> Result<Vec<(f64, f64)>> {
        Ok(self.tagged_times(tag).map(|time| time.outline()).collect())
    }

    fn tagged_transforms(
        &self,
        tag: &Tag,
        points: &[Complex],
        ending: bool,
        _control: &Control,
    ) -> Result<Vec<Vec<Complex>>> {
        let at_points =
            |time: TwoPhases| points.iter().map(|&s| time.transform(s, ending)).collect();
        Ok(self.tagged_times(tag).map(at_points).collect())
    }

    fn tagged_moments(&self, tag: &Tag, count: usize, _control: &Control) -> Result<Vec<Vec<f64>>> {
        Ok(self.tagged_times(tag).map(|time| time.moments(count)).collect())
    }

    fn unserved_transforms(
        &self,
        points: &[CountPoint],
        control: &Control,
    ) -> Result<Vec<Wide<Increment>>> {
        self.counts((&vec![true; self.loads.len()], false), points, control)
    }
}
