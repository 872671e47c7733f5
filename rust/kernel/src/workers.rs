//! The sharing of jobs among threads.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use tokenpf_base::{Control, Result};

/// Below this a pass takes less time than starting threads and waking them at every level.
pub const FEWEST_THREADED_TOKENS: usize = 19;

pub fn thread_count(tokens: usize, control: &Control) -> usize {
    if tokens < FEWEST_THREADED_TOKENS { 1 } else { control.threads() }
}

/// Runs `work` where `share` can use that many threads.
pub fn on_threads<T: Send>(
    threads: usize,
    control: &Control,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    if threads == 1 { work() } else { control.parallel(work) }
}

/// Does each of the `jobs` once, on whichever of the `workers` is free.
pub fn share<W: Send>(
    workers: &mut [W],
    jobs: usize,
    work: impl Fn(&mut W, usize) -> Result<()> + Sync,
) -> Result<()> {
    if workers.len() == 1 || jobs <= 1 {
        return (0..jobs).try_for_each(|job| work(&mut workers[0], job));
    }
    // Each begins with a run of its own, because adjacent jobs share pages and prefetches.
    let runs: Vec<_> =
        (0..workers.len()).map(|own| Mutex::new(portion(own, workers.len(), jobs))).collect();
    let lock = |run: usize| runs[run % runs.len()].lock().unwrap_or_else(PoisonError::into_inner);
    workers.par_iter_mut().with_max_len(1).enumerate().try_for_each(|(own, worker)| {
        let next = || {
            let job = lock(own).next();
            job.or_else(|| (1..runs.len()).find_map(|other| lock(own + other).next_back()))
        };
        let outcome = std::iter::from_fn(next).try_for_each(|job| work(worker, job));
        outcome.inspect_err(|_| (0..runs.len()).for_each(|run| *lock(run) = 0..0))
    })
}

/// One of `parts` nearly equal runs of `count` things.
pub fn portion(part: usize, parts: usize, count: usize) -> Range<usize> {
    part * count / parts..(part + 1) * count / parts
}
