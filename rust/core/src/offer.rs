//! What a route tells the planner: its name, what it answers, and what it would cost.

use std::sync::Arc;

use tokenpf_base::{Control, Problem, Result, Route};

use crate::reform::links::Links;
use crate::reform::symmetry::Colours;

/// The groups of methods of `Route` that a route may or may not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Question {
    /// `summary` and `log_empty_probability`, which every route has.
    Summary,
    Utilization,
    /// `delay_moments` with a count of 1, and with claims.
    MeanClaims,
    /// `delay_transforms`, `delay_moments` and `decay_rates`.
    DelayLaw {
        claims: bool,
    },
    /// `immediate_claims` in the steady state.
    ImmediateClaims,
    /// `immediate_claims` and `log_assignment_weight` for a given held set.
    HeldSet,
    /// `count_transforms` and `joint_transform`, with or without factors on the holders of tokens.
    Counts {
        holders: bool,
    },
    Levels,
    /// The `tagged_` methods and `unserved_transforms`. They are asked of the undivided problem.
    Tagged,
}

/// One way to solve a problem. `routes/mod.rs` lists them all.
pub struct Method {
    /// What the user passes as `method`. Several may share a name.
    pub name: &'static str,
    /// Ends the sentence "method='name' needs …".
    pub needs: &'static str,
    /// A quick test of the whole problem, before it is split.
    pub suits: fn(&Problem) -> bool,
    /// For one independent part. It must be cheap, since it is made for every part.
    pub offer: for<'a> fn(Part<'a>) -> Option<Offer<'a>>,
}

#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub problem: &'a Arc<Problem>,
    pub question: Question,
    pub colours: &'a Colours,
    /// Whether the method was asked for by name. It then offers even where another is plainly better.
    pub forced: bool,
    pub control: &'a Control,
}

pub struct Offer<'a> {
    /// A rough time in nanoseconds.
    pub cost: f64,
    /// Whether the route must search before it knows its cost, which is then only a lower bound.
    pub searches: bool,
    pub bytes: f64,
    pub answers: fn(Question) -> bool,
    /// A search is given the cost of the next best offer, and may give up with an error of size.
    pub build: Box<dyn FnOnce(f64) -> Result<Built> + 'a>,
}

impl<'a> Offer<'a> {
    /// An offer to answer everything but `Question::Tagged`.
    pub fn new(cost: f64, bytes: f64, build: impl FnOnce(f64) -> Result<Built> + 'a) -> Self {
        let answers = |question| question != Question::Tagged;
        Self { cost, searches: false, bytes, answers, build: Box::new(build) }
    }

    pub fn answering(self, answers: fn(Question) -> bool) -> Self {
        Self { answers, ..self }
    }
}

pub enum Built {
    Route(Box<dyn Route>),
    /// The same method is to be planned for this problem, which has the same pools and classes.
    Restated(Problem),
    /// Likewise, for other pools and classes.
    Linked(Problem, Links),
}

impl Built {
    pub fn route(route: impl Route + 'static) -> Self {
        Self::Route(Box::new(route))
    }
}
