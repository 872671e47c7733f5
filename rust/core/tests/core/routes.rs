use tokenpf_base::Discipline::{Completion, Start};
use tokenpf_base::{Complex, Error, Problem};
use tokenpf_core::{Question, method_names};

use crate::{assert_close, control, planned, ring};

/// By every method that applies: ln π(0), the means, and the transforms and claims at one point.
fn answers(problem: &Problem) -> Vec<Vec<f64>> {
    let by_method = method_names().into_iter().filter_map(|name| {
        let route = match planned(problem, Some(name), Question::DelayLaw { claims: true }) {
            Err(Error::MethodDoesNotApply { .. }) => return None,
            plan => plan.unwrap().route,
        };
        let mut found = vec![route.log_empty_probability(&control()).unwrap()];
        found.extend(route.summary(&control()).unwrap().mean_delay);
        let delays = route.delay_transforms(&[Complex::ONE], true, &control()).unwrap().remove(0);
        found.extend(delays.tails.iter().chain(&delays.claims).map(|value| value.re));
        Some(found)
    });
    by_method.collect()
}

#[test]
fn every_route_gives_the_closed_forms_of_two_equal_servers() {
    // M/M/2 at load 1/2 waits with probability 1/3, for an exponential time of rate 1.
    let start = [-(3f64.ln()), 1.0 / 3.0, 1.0 / 6.0, 1.0 / 12.0, 1.0 / 12.0];
    // Under completion the two are one server of rate 2.
    let completion = [-(2f64.ln()), 1.0, 0.5, 0.25, 0.25];
    for (discipline, expected) in [(Start, start), (Completion, completion)] {
        let found = answers(&Problem::graph(discipline, &[1.0; 2], &[(1.0, vec![0, 1])]));
        assert!(found.len() >= 3);
        found.iter().for_each(|found| assert_close(found, &expected, 1e-10));
    }
}

#[test]
fn the_routes_agree_on_a_ring() {
    for discipline in [Start, Completion] {
        let found = answers(&ring(discipline, 9, 3));
        assert!(found.len() >= 2);
        found.iter().for_each(|one| assert_close(one, &found[0], 1e-10));
    }
}
