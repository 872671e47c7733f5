//! The running of a program: level by level, an exchange and then the tiles.

use std::sync::{Mutex, PoisonError};

use tokenpf_base::{Complex, Control, Result};

use crate::exchange::Exchange;
use crate::lattice::{Direction, Lattice, Shape};
use crate::model::Model;
use crate::program::{Outcome, Outcomes, Program, Recursion, Source, planes};
use crate::rates::{CRITICAL, RatePlan};
use crate::store::{Front, Store, touch};
use crate::sums::{END, PROBE, Sums, TAILS};
use crate::tile::TileSolver;
use crate::vector::{CUBE, Simd, Vector, vectorized};
use crate::workers::{FEWEST_THREADED_TOKENS, on_threads, portion, share, thread_count};

/// A level is cut into at most this many jobs, each with results of its own. The cut does not
/// depend on the threads, and so neither does the rounding.
const MOST_JOBS: usize = 64;
/// The columns of one job of an exchange.
const JOB_COLUMNS: usize = 64;
/// The tiles that one job touches first: enough that threads seldom fault on the same huge page.
const TOUCH_BYTES: usize = 8 << 20;

pub fn run<S: Simd>(
    simd: S,
    model: &Model,
    program: &Program,
    control: &Control,
) -> Result<Outcomes> {
    control.check()?;
    let even = Shape::new(model.tokens, S::LANES);
    let shape = if program.claims.is_empty() { even.with_smaller_tiles() } else { even };
    let threads = thread_count(model.tokens, control);
    let outputs = TAILS + program.tails.len() + program.claims.len();
    let all_planes: usize = program.downward.iter().map(|pass| planes(pass)).sum();
    let most_planes = program.downward.iter().map(|pass| planes(pass)).max().unwrap_or(0);
    let result_lists = 3 * all_planes + most_jobs(&shape) * most_planes;
    let buffers = threads * Exchange::buffer_length(&shape) * S::LANES;
    let extra = 8.0 * (result_lists as f64 * outputs as f64 + buffers as f64);
    let store = Store::new(simd, shape, program, extra, control)?;
    let lattice = Lattice::new(&shape);

    // Claims need their token among the low bits, so the passes run again with the halves swapped.
    let claimed = if program.claims.is_empty() { 1 } else { model.tokens };
    let first_tokens = (0..claimed).step_by(shape.low_bits);
    let passes = first_tokens.len() * (program.upward.len() + all_planes);
    control.expect((store.fresh_slots() + passes * shape.tiles_from(0)) as u64);

    let mut totals: Vec<Vec<f64>> =
        program.downward.iter().map(|pass| vec![0.0; planes(pass) * outputs]).collect();
    let mut margin = CRITICAL;
    on_threads(threads, control, || {
        touch_fronts(&store, &shape, threads, control)?;
        for first_token in first_tokens {
            let shape = Shape { first_token, ..shape };
            let sums = &Sums::new(model, &shape, program);
            let plan = &RatePlan::new(model, shape, &program.surcharges);
            let (store, lattice) = (&store, &lattice);
            let runner = PassRunner { simd, plan, shape, lattice, store, sums, threads, control };
            if !program.upward.is_empty() {
                runner.pass(Direction::Up, &program.upward, &mut [])?;
            }
            for (recursions, totals) in program.downward.iter().zip(&mut totals) {
                for results in totals.chunks_exact_mut(outputs) {
                    results[..TAILS].fill(0.0);
                }
                margin = margin.min(runner.pass(Direction::Down, recursions, totals)?);
            }
        }
        Ok(())
    })?;
    let passes = program.downward.iter().zip(totals);
    let passes =
        passes.map(|(recursions, totals)| outcomes(program, recursions, &totals)).collect();
    Ok(Outcomes { passes, margin })
}

fn most_jobs(shape: &Shape) -> usize {
    if shape.tokens() < FEWEST_THREADED_TOKENS { 1 } else { MOST_JOBS.min(shape.widest_level()) }
}

fn touch_fronts<S: Simd>(
    store: &Store<S>,
    shape: &Shape,
    threads: usize,
    control: &Control,
) -> Result<()> {
    let slots = store.fresh_slots();
    let jobs = slots.div_ceil(TOUCH_BYTES.div_ceil(shape.tile_length() * size_of::<Vector<S>>()));
    share(&mut vec![(); threads], jobs, |(), job| {
        portion(job, jobs, slots).try_for_each(|slot| {
            // SAFETY: each slot belongs to one job.
            touch(unsafe { store.tile(slot) });
            control.advance(1)
        })
    })
}

fn outcomes(program: &Program, recursions: &[Recursion], totals: &[f64]) -> Vec<Outcome> {
    let (claims, outputs) = (TAILS + program.tails.len(), totals.len() / planes(recursions));
    let mut rest = totals;
    let outcome = |recursion: &Recursion| {
        let own;
        (own, rest) = rest.split_at(recursion.planes() * outputs);
        let value =
            |place: usize| Complex::new(own[place], *own.get(outputs + place).unwrap_or(&0.0));
        let list = |places: std::ops::Range<usize>| {
            if recursion.summed { places.map(value).collect() } else { Vec::new() }
        };
        Outcome {
            end: value(END),
            probe: value(PROBE),
            tails: list(TAILS..claims),
            claims: list(claims..outputs),
        }
    };
    recursions.iter().map(outcome).collect()
}

/// What the passes with one order of the tokens share.
struct PassRunner<'a, S: Simd> {
    simd: S,
    plan: &'a RatePlan<'a>,
    shape: Shape,
    lattice: &'a Lattice,
    store: &'a Store<S>,
    sums: &'a Sums<'a>,
    threads: usize,
    control: &'a Control,
}

impl<S: Simd> PassRunner<'_, S> {
    /// Adds the results of each plane to `totals`, and returns the margin of the slack.
    fn pass(
        &self,
        direction: Direction,
        recursions: &[Recursion],
        totals: &mut [f64],
    ) -> Result<f64> {
        let Self { simd, shape, store, control, .. } = *self;

        let solver = |_| TileSolver::new(simd, shape, direction, recursions, self.plan, self.sums);
        let mut solvers: Vec<_> = (0..self.threads).map(solver).collect();
        let zero = Vector::splat(simd, 0.0);
        let mut buffers = vec![vec![zero; Exchange::buffer_length(&shape)]; self.threads];
        let mut exchange = Exchange::default();
        let most_jobs = most_jobs(&shape);
        let mut results: Vec<_> =
            (0..most_jobs).map(|_| Mutex::new(vec![0.0; totals.len()])).collect();

        let planes = planes(recursions);
        let front = |plane| Front { store, plane, planes };
        let summed = recursions.iter().any(|recursion| recursion.summed);
        let gains = &shape.split_gains(&self.plan.model.scaling.gains).0;
        // Given weights come first, and have no neighbours.
        let given = usize::from(recursions[0].source == Source::Given);
        for stage in 0..shape.levels() {
            let level = direction.order(stage, shape.levels());
            if stage > 0 {
                exchange.aim(&shape, self.lattice, level, direction, gains);

                let parts = shape.tile_length().div_ceil(JOB_COLUMNS);
                share(&mut buffers, (planes - given) * parts, |buffer, job| {
                    let cubes = portion(job % parts, parts, shape.tile_length() / CUBE);
                    let columns = cubes.start * CUBE..cubes.end * CUBE;
                    // SAFETY: planes have slots of their own, and jobs of one plane have columns.
                    vectorized(
                        simd,
                        #[inline(always)]
                        || unsafe { exchange.run(front(given + job / parts), columns, buffer) },
                    );
                    control.check()
                })?;
            }
            let tiles = shape.tiles(level);
            let (jobs, table) = (tiles.min(most_jobs), store.table(level));
            share(&mut solvers, jobs, |solver, job| {
                let mut results = results[job].lock().unwrap_or_else(PoisonError::into_inner);
                let mut own = Vec::with_capacity(planes);
                for step in portion(job, jobs, tiles) {
                    own.clear();
                    // SAFETY: each step belongs to one job, and each of its planes has its own slot.
                    own.extend(
                        (0..planes).map(|plane| unsafe { store.tile(front(plane).slot(step)) }),
                    );
                    let index = direction.order(step, tiles);
                    let stored = summed || direction == Direction::Up;
                    // SAFETY: likewise, and `Store::new` keeps the fronts clear of this level.
                    let table = stored.then(|| unsafe { store.tile(table + index) });
                    if stage == 0 {
                        own.iter_mut().for_each(|plane| plane.fill(zero));
                    }
                    let tile = self.lattice.tile(level, index);
                    let table = table.unwrap_or_default();
                    vectorized(
                        simd,
                        #[inline(always)]
                        || solver.solve(&tile, &mut own, table, &mut results, control),
                    )?;
                    control.advance(planes as u64)?;
                }
                Ok(())
            })?;
            for results in &mut results[..jobs] {
                let results = results.get_mut().unwrap_or_else(PoisonError::into_inner);
                totals
                    .iter_mut()
                    .zip(results)
                    .for_each(|(total, part)| *total += std::mem::take(part));
            }
        }
        Ok(solvers.iter().map(|solver| solver.rates.margin).fold(CRITICAL, f64::min))
    }
}
