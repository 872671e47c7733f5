//! The sharing of jobs among threads.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;
use tokenpf_base::{Control, Result};

/// Below this a sweep takes less time than starting threads and waking them at every level.
const FEWEST_THREADED_TOKENS: usize = 19;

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
    let next = AtomicUsize::new(0);
    workers.par_iter_mut().with_max_len(1).try_for_each(|worker| {
        let mut taken =
            std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&job| job < jobs);
        taken.try_for_each(|job| work(worker, job)).inspect_err(|_| next.store(jobs, Relaxed))
    })
}

/// One of `parts` nearly equal runs of `count` things.
pub fn portion(part: usize, parts: usize, count: usize) -> Range<usize> {
    part * count / parts..(part + 1) * count / parts
}
