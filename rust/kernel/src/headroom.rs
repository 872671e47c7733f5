//! A proof that no slack is critical, which spares the passes a test of every block.
//!
//! If the arrivals of each class can be shared among its own tokens so that every token keeps some
//! part of its service free, then every set keeps that part free: the classes that it covers have
//! sent all their arrivals into it.

use crate::model::{Model, Service, members};

/// The part to keep free. It is far above `CRITICAL`, and so above any rounding here.
const HEADROOM: f64 = 1e-3;
const MOST_ROUNDS: usize = 64;
/// The sets of the lattice that pay for one class in one round.
const SETS_A_VISIT: u64 = 1 << 10;

/// Whether such a sharing is found in a small part of the time of a pass. Each round shares the
/// arrivals in proportion to the tokens' weights, and divides each weight by the token's load.
pub fn has_headroom(model: &Model) -> bool {
    let (Service::Additive(rates), None) = (&model.service, &model.degree) else {
        return false;
    };
    let affordable = model.all_tokens() / SETS_A_VISIT / model.sets.len().max(1) as u64;
    let mut weights = rates.clone();
    (0..affordable.min(MOST_ROUNDS as u64)).any(|_| {
        let mut loads = vec![0.0; rates.len()];
        for (&set, arrivals) in model.sets.iter().zip(&model.arrivals) {
            let total: f64 = members(set).map(|bit| weights[bit]).sum();
            for bit in members(set) {
                loads[bit] += arrivals.value() * (weights[bit] / total) / rates[bit];
            }
        }
        for (weight, load) in weights.iter_mut().zip(&loads) {
            *weight /= load.clamp(0.5, 2.0);
        }
        loads.iter().all(|&load| load < 1.0 - HEADROOM)
    })
}
