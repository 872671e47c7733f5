//! The choice among the offers for one part.

use std::cell::LazyCell;
use std::sync::Arc;

use tokenpf_base::{Error, Result};

use super::{Plan, Planner, does_not_apply};
use crate::offer::{Built, Offer, Part};
use crate::routes::METHODS;

/// Below this many bytes it is not worth asking the system whether they fit.
const FEW_BYTES: f64 = 8e6;
/// No machine has this many, so a route that gave up has the more useful refusal.
const ABSURD_BYTES: f64 = 1e13;

type Named<'a> = (&'static str, Offer<'a>);

impl<'a> Planner<'a> {
    pub(super) fn choose(&self) -> Result<Plan> {
        let mut offers = self.offers();
        if let (Some(method), true) = (self.method, offers.is_empty()) {
            return Err(does_not_apply(method));
        }
        offers.retain(|(_, offer)| (offer.answers)(self.question));
        if self.method.is_some() && offers.is_empty() {
            return Planner { method: None, ..*self }.choose();
        }
        offers.sort_by(|a, b| a.1.cost.total_cmp(&b.1.cost));
        let budget = LazyCell::new(|| self.control.memory_budget());
        let fits = |(_, offer): &Named| offer.bytes < FEW_BYTES || offer.bytes < *budget;
        let mut refusal = None;
        while let Some(best) = offers.iter().position(fits).map(|place| offers.remove(place)) {
            let rival = best.1.searches.then(|| offers.iter().find(|offer| fits(offer))).flatten();
            match self.accept(best, rival.map_or(f64::INFINITY, |rival| rival.1.cost)) {
                Err(error) if error.is_too_large() => refusal = refusal.or(Some(error)),
                outcome => return outcome,
            }
        }
        // An offer's bytes are rough, so the route itself says what it lacks.
        match offers.into_iter().min_by(|a, b| a.1.bytes.total_cmp(&b.1.bytes)) {
            Some(offer) if refusal.is_none() || offer.1.bytes < ABSURD_BYTES => {
                self.accept(offer, f64::INFINITY)
            }
            _ => Err(refusal.unwrap_or(Error::Unsupported("this question"))),
        }
    }

    fn offers(&self) -> Vec<Named<'a>> {
        let Self { problem, question, colours, control, .. } = *self;
        let part = Part { problem, question, colours, forced: self.method.is_some(), control };
        let wanted = METHODS.iter().filter(|method| self.method.is_none_or(|m| m == method.name));
        let suited = wanted.filter(|method| (method.suits)(problem));
        suited.filter_map(|method| Some((method.name, (method.offer)(part)?))).collect()
    }

    fn accept(&self, (method, offer): Named, rival: f64) -> Result<Plan> {
        let same = Planner { method: Some(method), ..*self };
        // A search may go on until it has cost as much as its rival.
        let most = if offer.searches { rival.max(offer.cost) } else { offer.cost };
        if self.allowance.get().is_finite() {
            self.allowance.set(self.allowance.get() - most);
            if self.allowance.get() < 0.0 {
                return Err(Error::Interrupted);
            }
        }
        match (offer.build)(rival)? {
            Built::Route(route) => {
                let (cost, answers) = (offer.cost.max(route.cost()), vec![offer.answers]);
                Ok(Plan { method, route, cost, answers, exchanges: false })
            }
            Built::Restated(problem) => Planner { problem: &Arc::new(problem), ..same }.whole(),
            Built::Linked(inner, links) => same.through([(inner, links)], |inner| inner.whole()),
        }
    }
}
