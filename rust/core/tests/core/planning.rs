use std::sync::Arc;

use tokenpf_base::Discipline::{Completion, Start};
use tokenpf_base::{Draw, Error, Group, Limits, Problem, Service, Speeds};
use tokenpf_core::{Colours, Question, load, method_names};

use crate::{assert_close, control, planned, ring};

fn station(classes: usize, servers: usize) -> Problem {
    let mut groups: Vec<_> = (0..classes).map(|c| Group { classes: vec![c], most: 1 }).collect();
    groups.push(Group { classes: (0..classes).collect(), most: servers });
    let service = Service::Limits(Arc::new(Limits { groups, rate: 2.0 }));
    let mut problem = Problem::without_classes(Start, vec![1; classes], service);
    (0..classes).for_each(|pool| problem.push_class(0.5, [Draw { pool, count: 1 }]));
    problem
}

#[test]
fn a_method_is_known_by_its_name_alone() {
    let refusal = planned(&ring(Start, 4, 2), Some("guessing"), Question::Summary).err();
    assert_eq!(refusal, Some(Error::UnknownMethod { method: "guessing".into() }));
    let capacity = Some(Speeds { values: vec![1.0; 3], closed: true });
    let bounded = Problem { speeds: capacity, ..ring(Completion, 4, 2) };
    let mut refused = 0;
    for name in method_names() {
        match planned(&bounded, Some(name), Question::Summary) {
            Ok(plan) => assert_eq!(plan.method, name),
            Err(Error::MethodDoesNotApply { method, needs }) if method == name => {
                refused += usize::from(!needs.is_empty());
            }
            Err(other) => panic!("{name}: {other}"),
        }
    }
    assert!((2..method_names().len() - 1).contains(&refused));
}

#[test]
fn a_question_that_a_route_leaves_out_goes_to_another() {
    let (problem, inactive) = (station(8, 3), Question::Counts { holders: false });
    let plan = planned(&problem, None, Question::Summary).unwrap();
    assert_eq!(plan.method, "polynomial");
    assert!(plan.serves(Question::Tagged, &Colours::default()));
    assert!(!plan.serves(inactive, &Colours::default()));
    assert_eq!(planned(&problem, Some("polynomial"), inactive).unwrap().method, "subsets");
    assert!(planned(&station(60, 20), None, inactive).is_err_and(|error| error.is_too_large()));
}

#[test]
fn a_plan_that_joins_tokens_serves_no_question_that_tells_them_apart() {
    let problem = Problem::graph(Start, &[1.0; 12], &[(6.0, (0..12).collect())]);
    let apart = Colours { classes: Vec::new(), pools: (0..12).collect() };
    for (method, serves) in [("pools", false), ("subsets", true)] {
        let plan = planned(&problem, Some(method), Question::Summary).unwrap();
        assert!(plan.serves(Question::HeldSet, &Colours::default()));
        assert_eq!(plan.serves(Question::HeldSet, &apart), serves);
    }
}

#[test]
fn the_load_is_that_of_the_densest_set() {
    let classes = [(1.5, vec![0]), (1.0, vec![0, 1])];
    let found = load(&Problem::graph(Start, &[2.0, 3.0], &classes), &control()).unwrap();
    assert_eq!((found.value, found.bottleneck), (0.75, vec![0]));
    let found = load(&station(8, 3), &control()).unwrap();
    assert_close(&[found.value], &[4.0 / 6.0], 1e-15);
    assert_eq!(found.bottleneck.len(), 8);
}
