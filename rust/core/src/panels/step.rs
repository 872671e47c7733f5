//! One panel of the linear equation u′ = source + growth × u, on [0, 1].

use std::array::from_fn;
use std::sync::LazyLock;

use tokenpf_base::curve::{CALCULUS, Map, by_node, each, mapped, weighed};
use tokenpf_base::{Error, NODES, Result};

use super::scalar::Scalar;

/// The discontinuous Galerkin method. On Gauss's nodes, which serve both directions, it damps as
/// Radau's collocation does.
struct Galerkin {
    integrals: Map,
    identity: Map,
}

static GALERKIN: LazyLock<Galerkin> = LazyLock::new(|| {
    let (rule, norm) = (&CALCULUS.rule, (2 * NODES - 1) as f64);
    let last = rule.expansion[NODES - 1];
    let legendre = by_node(|row| last[row] / (norm * rule.weights[row]));
    Galerkin {
        integrals: from_fn(|column| {
            by_node(|row| {
                CALCULUS.integrals[column][row] + legendre[row] * last[column] / (2.0 * norm)
            })
        }),
        identity: from_fn(|column| by_node(|row| f64::from(row == column))),
    }
});

pub struct Step<T> {
    pub values: [T; NODES],
    pub end: T,
    /// That of what was integrated, on the scale of `end`, whose error is far less.
    pub roughness: f64,
}

/// None if the panel is plainly too wide.
#[inline(always)]
pub fn step<T: Scalar>(start: T, source: &[T; NODES], growth: &[T; NODES]) -> Option<Step<T>> {
    let calculus = &*CALCULUS;
    let (exponents, whole) =
        (mapped(&calculus.integrals, growth), weighed(&calculus.rule.weights, growth));
    let size = greatest(each(&exponents, T::magnitude));
    if size > 2.5 && whole.real() < 1.0 && greatest(each(growth, T::real)) < 3.0 {
        let values = collocated(start, source, growth);
        let end = weighed(&calculus.ends[1], &values);
        return Some(Step { values, end, roughness: calculus.roughness(&values) });
    }
    if size > 500.0 || greatest(each(&exponents, |exponent| -exponent.real())) > 30.0 {
        return None;
    }
    let factors = T::exponentials(&exponents);
    let inflow: [T; NODES] = by_node(|node| source[node] / factors[node]);
    let (sums, factor) = (mapped(&calculus.integrals, &inflow), whole.exp());
    Some(Step {
        values: by_node(|node| (start + sums[node]) * factors[node]),
        end: (start + weighed(&calculus.rule.weights, &inflow)) * factor,
        roughness: calculus.roughness(&inflow) * factor.magnitude(),
    })
}

/// Gauss and Jordan's elimination, column by column. The matrix is nearly triangular, so it needs
/// no pivots.
#[inline(always)]
fn collocated<T: Scalar>(start: T, source: &[T; NODES], growth: &[T; NODES]) -> [T; NODES] {
    let Galerkin { integrals, identity } = &*GALERKIN;
    let mut columns = [[T::ZERO; NODES]; NODES + 1];
    for (column, entries) in columns[..NODES].iter_mut().enumerate() {
        *entries =
            by_node(|row| T::from(identity[column][row]) - growth[column] * integrals[column][row]);
    }
    columns[NODES] = each(&mapped(integrals, source), |sum| start + sum);
    for pivot in 0..NODES {
        let (lead, inverse) = (columns[pivot], T::ONE / columns[pivot][pivot]);
        // The pivot's own row is only divided. Masks do that without leaving the vectors.
        let others = each(&identity[pivot], |one| 1.0 - one);
        let factors =
            by_node(|row| (lead[row] * others[row] - identity[pivot][row].into()) * inverse);
        for column in &mut columns[pivot + 1..] {
            let entry = column[pivot];
            *column = by_node(|row| column[row] * others[row] - factors[row] * entry);
        }
    }
    columns[NODES]
}

#[inline(always)]
pub fn greatest(values: [f64; NODES]) -> f64 {
    let larger = |a: f64, b: f64| if a > b { a } else { b };
    let lane = |lane: usize| larger(larger(values[lane], values[lane + 4]), values[lane + 8]);
    larger(larger(lane(0), lane(2)), larger(lane(1), lane(3)))
}

#[inline(always)]
pub fn least(values: [f64; NODES]) -> f64 {
    -greatest(each(&values, |value| -value))
}

/// Runs `work` in the processor's widest instructions, as far as it is inlined. Nothing is fused or
/// reordered, so the digits are the same in all.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// Ends the halving of a panel that does not get smoother, and a curve that does not end.
pub fn require_progress(start: f64, width: f64, panels: usize) -> Result<()> {
    if width > 1e-12 * start && width > 1e-200 && panels < 1 << 18 {
        return Ok(());
    }
    Err(Error::Inaccurate { what: "an integral over the heights", error: 1.0 })
}
