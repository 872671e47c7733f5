//! The sweeps over the connected sets, one set at a time.

use std::sync::Arc;

use tokenpf_base::{Control, Mantissa, Problem, Result, Wide};

use super::bits::members;
use super::splits::{Split, Splits};
use crate::splitting::{Divisible, Family, Lanes, Shape, Table, by_lane};

pub struct Connected {
    problem: Arc<Problem>,
    graph: Splits,
    shape: Shape,
}

impl Connected {
    pub fn new(problem: &Arc<Problem>, graph: Splits) -> Self {
        let splits = graph.sets.iter().map(|set| set.splits.len() as f64).sum();
        let shape = Shape { sets: graph.sets.len(), whole: 0, splits, border: problem.pools() };
        Self { problem: problem.clone(), graph, shape }
    }

    /// A set's servers with their splits, once the work on them has been reported.
    fn visit(
        &self,
        set: usize,
        sweeps: usize,
        control: &Control,
    ) -> Result<impl Iterator<Item = (usize, &Split)>> {
        let set = &self.graph.sets[set];
        control.advance((sweeps * set.splits.len()) as u64)?;
        Ok(members(&set.servers).zip(&set.splits))
    }

    /// `weights` times the entries of the parts.
    #[inline]
    fn removal<M: Mantissa, const L: usize>(
        &self,
        weights: Lanes<M, L>,
        split: &Split,
        table: &Table<M>,
    ) -> Lanes<M, L> {
        let parts = self.graph.parts(split);
        let entries = parts.iter().map(|&part| table.get(part as usize));
        match parts.len() {
            ..8 => entries.fold(weights, |all, part| by_lane(all, part, Wide::unscaled_product)),
            _ => entries.fold(weights, |all, part| by_lane(all, part, |a, b| a * b)),
        }
    }
}

impl Family for Connected {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn bytes(&self) -> f64 {
        let words = self.problem.pools().div_ceil(64) + self.problem.classes().div_ceil(64);
        8.0 * self.shape.splits + (8 * words + 100) as f64 * self.shape.sets as f64
    }

    fn totals<T: Copy>(
        &self,
        (by_server, by_class): (&[T], &[T]),
        (blank, join): (T, impl Fn(T, T) -> T),
        control: &Control,
        mut store: impl FnMut(usize, T),
    ) -> Result<()> {
        for (number, set) in self.graph.sets.iter().enumerate() {
            control.check()?;
            let servers = members(&set.servers).fold(blank, |all, t| join(all, by_server[t]));
            store(number, members(&set.classes).fold(servers, |all, c| join(all, by_class[c])));
        }
        Ok(())
    }

    fn covering<T: Copy>(
        &self,
        (blank, join): (T, impl Fn(T, T) -> T),
        control: &Control,
        value: impl Fn(usize) -> T,
    ) -> Result<Vec<T>> {
        let mut by_class = vec![blank; self.problem.classes()];
        for (number, set) in self.graph.sets.iter().enumerate() {
            control.check()?;
            let value = value(number);
            members(&set.classes).for_each(|class| by_class[class] = join(by_class[class], value));
        }
        Ok(by_class)
    }

    fn rise<M: Divisible, S: Send, const L: usize>(
        &self,
        weights: &[Lanes<M, L>],
        (table, states): (&mut Table<M>, &mut [S]),
        control: &Control,
        finish: impl Fn(usize, Lanes<M, L>, &mut S) -> Lanes<M, L> + Sync,
    ) -> Result<()> {
        for set in self.graph.order.iter().rev().map(|&set| set as usize) {
            let sums = self.visit(set, L, control)?.fold([Wide::ZERO; L], |sums, (t, split)| {
                by_lane(sums, self.removal(weights[t], split, table), |a, b| a + b)
            });
            table.set(set, finish(set, sums, &mut states[set]));
        }
        Ok(())
    }

    fn fall<M: Mantissa, S: Send, const L: usize>(
        &self,
        (weights, forward): (&[Lanes<f64, L>], &Table<f64>),
        (table, states): (&mut Table<M>, &mut [S]),
        control: &Control,
        finish: impl Fn(usize, Lanes<M, L>, &mut S) -> Lanes<M, L> + Sync,
    ) -> Result<()> {
        // Until its turn, a set's entry gathers its terms with its own X in them.
        for set in 0..self.shape.sets {
            control.check()?;
            table.set(set, [Wide::ZERO; L]);
        }
        for set in self.graph.order.iter().map(|&set| set as usize) {
            let sums =
                by_lane(table.get(set), forward.get(set), |sum, own| sum.scaled(own.recip()));
            let entries = finish(set, sums, &mut states[set]);
            table.set(set, entries);
            for (t, split) in self.visit(set, 2 * L, control)? {
                let removal = self.removal(weights[t], split, forward);
                let flows = by_lane(entries, removal, Wide::unscaled_multiple);
                for &part in self.graph.parts(split) {
                    table.add(part as usize, flows);
                }
            }
        }
        Ok(())
    }

    fn claims<M: Mantissa, const L: usize>(
        &self,
        (weights, forward): (&[Lanes<f64, L>], &Table<f64>),
        backward: &Table<M>,
        control: &Control,
    ) -> Result<Vec<M>> {
        let problem = &self.problem;
        let mut claims = vec![M::ZERO; problem.draws.len()];
        let mut flows = vec![M::ZERO; problem.pools()];
        for (number, set) in self.graph.sets.iter().enumerate() {
            let entries = backward.get::<L>(number);
            for (t, split) in self.visit(number, L, control)? {
                let lanes = entries.iter().zip(self.removal(weights[t], split, forward));
                flows[t] =
                    lanes.fold(M::ZERO, |sum, (entry, rest)| sum + entry.narrow_scaled(rest));
            }
            for draw in members(&set.classes).flat_map(|class| problem.draw_range(class)) {
                claims[draw] = claims[draw] + flows[problem.draws[draw].pool];
            }
        }
        Ok(claims)
    }
}
