//! Completion with few classes and many servers: a sweep over the sets of classes.
//!
//! This is the paper's own form. Each class has one token, and k(S) is the rate of the servers
//! that the classes of S can use.

use std::sync::Arc;

use tokenpf_base::{
    Complex, Control, CountPoint, Delays, Discipline, Error, Increment, Mantissa, Marks, Problem,
    Result, Route, Service, Summary, Wide,
};

use crate::lattice::{Lattice, Tagged, open_table};
use crate::offer::{Built, Method, Offer, Part, Question};
use crate::tuned::subsets;

const MOST_CLASSES: usize = 30;
/// A class of rate 0 gets this share of the least rate, which changes no digit of any answer.
const VANISHING: f64 = 1e-30;

pub const METHOD: Method = Method {
    name: "subsets",
    needs: "",
    suits: |problem| problem.discipline == Discipline::Completion,
    offer,
};

fn offer(Part { problem, forced, control, .. }: Part) -> Option<Offer> {
    let (classes, sets) = (problem.classes() as f64, (problem.classes() as f64).exp2());
    let levels = problem.speeds.as_ref().map_or(1, |speeds| speeds.values.len()) as f64;
    let (cost, bytes) = (30.0 * classes * sets * levels + 2000.0, Lattice::BYTES * sets);
    let build = move |_| ByClasses::new(problem, control).map(Built::route);
    let answers: fn(Question) -> bool = match problem.speeds {
        Some(_) => |question| !matches!(question, Question::Tagged | Question::DelayLaw { .. }),
        None => |question| question != Question::Tagged,
    };
    (!forced && ByClasses::applies(problem))
        .then(|| Offer::new(cost, bytes, build).answering(answers))
}

struct ByClasses {
    outer: Arc<Problem>,
    inner: Arc<Problem>,
    route: Box<dyn Route>,
    /// By pool, its rate and its classes as bits.
    servers: Vec<(f64, usize)>,
    classes: Vec<usize>,
}

fn vanishing_rate(problem: &Problem) -> f64 {
    let rates = problem.arrival_rates.iter().chain(problem.rates().into_iter().flatten());
    VANISHING
        * rates.filter(|&&rate| rate > 0.0).fold(f64::INFINITY, |least, &rate| rate.min(least))
}

impl ByClasses {
    fn applies(problem: &Problem) -> bool {
        problem.discipline == Discipline::Completion
            && problem.classes() <= MOST_CLASSES.min(problem.pools())
            && problem.takes_pools_whole()
            && problem.arrival_rates.iter().any(|&rate| rate > 0.0)
            && vanishing_rate(problem) > 1e-300
    }

    fn new(outer: &Arc<Problem>, control: &Control) -> Result<Self> {
        let count = outer.classes();
        let _memory = control.reserve(16.0 * (count as f64).exp2(), "the sets of classes")?;
        let by_pool = outer.rates().into_iter().flatten().zip(&outer.sizes);
        let rates: Vec<f64> = by_pool.map(|(rate, &size)| rate * size as f64).collect();
        // With the roles exchanged, k(S) is the open rate of the complement of S.
        let servers: Vec<_> = rates.iter().copied().zip(outer.users()).collect();
        let ones = vec![1.0; count];
        let table = open_table(&Problem::graph(Discipline::Start, &ones, &servers), control)?;
        let least = vanishing_rate(outer);
        let own =
            outer.arrival_rates.iter().enumerate().map(|(c, rate)| (rate.max(least), vec![c]));
        let inner = Arc::new(Problem {
            service: Service::Table(table.into_iter().rev().collect()),
            speeds: outer.speeds.clone(),
            ..Problem::graph(Discipline::Start, &ones, &own.collect::<Vec<_>>())
        });
        let (route, classes) = (subsets(&inner)?, (0..count).collect());
        let servers = servers.iter().map(|(rate, own)| (*rate, own.iter().map(|c| 1 << c).sum()));
        Ok(Self { outer: outer.clone(), inner, route, servers: servers.collect(), classes })
    }

    fn tagged(&self) -> Tagged<'_> {
        Tagged { problem: &self.inner, pools: &self.classes, waiting: false }
    }

    /// By draw of the class, the server's rate times the sum of `table` over the sets that hold
    /// none of its classes: a server works on the class that comes first among its own.
    fn claims<M: Mantissa>(
        &self,
        class: usize,
        mut table: Vec<M>,
        control: &Control,
    ) -> Result<Vec<M>> {
        for bit in self.classes.iter().map(|other| 1 << other) {
            control.check()?;
            for set in (0..table.len()).filter(|set| set & bit != 0) {
                table[set] = table[set] + table[set ^ bit];
            }
        }
        let servers = self.outer.draws_of(class).iter().map(|draw| self.servers[draw.pool]);
        Ok(servers.map(|(rate, classes)| table[(table.len() - 1) ^ classes] * rate).collect())
    }

    /// The value for each class, but `unmarked` for those that have no jobs.
    fn on_jobs<T: Copy>(&self, values: &[T], unmarked: T) -> Vec<T> {
        let by_class = values.iter().zip(&self.outer.arrival_rates);
        by_class.map(|(&value, &rate)| if rate > 0.0 { value } else { unmarked }).collect()
    }
}

/// From a tail and its claims, by class and entry, to `Delays` by entry.
fn by_entry<T: Copy>(by_class: &[Vec<(T, Vec<T>)>]) -> Vec<Delays<T>> {
    let entries = (0..by_class[0].len()).map(|entry| Delays {
        tails: by_class.iter().map(|own| own[entry].0).collect(),
        claims: by_class.iter().flat_map(|own| &own[entry].1).copied().collect(),
    });
    entries.collect()
}

impl Route for ByClasses {
    fn summary(&self, control: &Control) -> Result<Summary> {
        let mut summary = self.route.summary(control)?;
        let mut admitted = 1.0;
        if self.inner.speeds.as_ref().is_some_and(|speeds| speeds.closed) {
            admitted =
                self.log_level_probabilities(control)?.iter().rev().skip(1).map(|x| x.exp()).sum();
        }
        for (class, held) in self.route.utilization(control)?.into_iter().enumerate() {
            summary.mean_delay[class] += held / self.inner.arrival_rates[class] / admitted;
        }
        summary.waiting_probability.fill(1.0);
        Ok(summary)
    }

    fn delay_transforms(
        &self,
        points: &[Complex],
        claims: bool,
        control: &Control,
    ) -> Result<Vec<Delays<Complex>>> {
        let by_class = self.tagged().transforms(points, control, |view, backward| {
            let tail = view.sums(backward)?.0;
            if !claims {
                return Ok((tail, Vec::new()));
            }
            let terms = (0..backward.len()).map(|set| view.term(backward, set));
            Ok((tail, self.claims(view.pool, terms.collect(), control)?))
        });
        Ok(by_entry(&by_class?))
    }

    fn delay_moments(
        &self,
        count: usize,
        claims: bool,
        control: &Control,
    ) -> Result<Vec<Delays<f64>>> {
        if count > 1 && claims {
            return Err(Error::Unsupported("moments of claims"));
        }
        if count > 1 {
            let tails = |own: Vec<f64>| own.into_iter().map(|tail| (tail, Vec::new())).collect();
            let by_class = self.tagged().moments(count, control)?.into_iter().map(tails);
            return Ok(by_entry(&by_class.collect::<Vec<_>>()));
        }
        let mut delays = Delays { tails: self.summary(control)?.mean_delay, claims: Vec::new() };
        if claims {
            let passages = Lattice(self.inner.clone()).passages(control)?;
            for (class, table) in passages.into_iter().enumerate() {
                let rates = self.claims(class, table, control)?;
                delays
                    .claims
                    .extend(rates.iter().map(|rate| rate / self.inner.arrival_rates[class]));
            }
        }
        Ok(vec![delays])
    }

    fn decay_rates(&self, control: &Control) -> Result<Vec<f64>> {
        Ok(self.tagged().outline(control)?.into_iter().map(|(_, decay)| decay).collect())
    }

    fn count_transforms(
        &self,
        marks: &Marks,
        points: &[CountPoint],
        control: &Control,
    ) -> Result<Vec<Wide<Increment>>> {
        let classes = self.on_jobs(&marks.classes, false);
        let holders = classes.iter().map(|&marked| f64::from(marked)).collect();
        self.route.count_transforms(&Marks { classes, holders }, points, control)
    }

    fn joint_transform(
        &self,
        waiting: &[Complex],
        _holding: &[Complex],
        control: &Control,
    ) -> Result<Wide<Complex>> {
        let factors = self.on_jobs(waiting, Complex::ONE);
        self.route.joint_transform(&factors, &factors, control)
    }

    fn log_level_probabilities(&self, control: &Control) -> Result<Vec<f64>> {
        self.route.log_level_probabilities(control)
    }
}
