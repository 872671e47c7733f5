//! The route by classes: any number of servers, and a sweep over the sets of classes.

use tokenpf_base::Discipline;

use crate::heights::{self, Axis};
use crate::offer::Method;

pub const METHOD: Method = Method {
    name: "classes",
    needs: "classes that take their pools whole, and rates that add up; under \
            cancel-on-start also a constant eta, no capacity, at most 1e7 servers, and rates within \
            a factor 1e100 of the total arrival rate",
    suits: |problem| {
        problem.rates().is_some()
            && (problem.speeds.is_none() || problem.discipline == Discipline::Completion)
    },
    offer: |part| heights::offer(part, Axis::Skills),
};
