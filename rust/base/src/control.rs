//! What one call may use, and how its caller watches and stops it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crate::memory::{self, Reservation};
use crate::{Error, Result};

#[derive(Debug)]
pub struct Control {
    threads: OnceLock<usize>,
    memory_limit: Option<u64>,
    /// The bytes that this call has booked. The limit is on their sum.
    held: Arc<AtomicU64>,
    interrupted: AtomicBool,
    expected: AtomicU64,
    done: AtomicU64,
    // A pool per call, because a global one would hang in a forked child.
    pool: OnceLock<Result<rayon::ThreadPool>>,
}

impl Control {
    pub fn new(threads: usize, memory_limit: Option<u64>) -> Self {
        Self { threads: threads.max(1).into(), ..Self::on_all_cores(memory_limit) }
    }

    /// With a thread for each core that the process may use, within its container's CPU quota.
    pub fn on_all_cores(memory_limit: Option<u64>) -> Self {
        Self {
            threads: OnceLock::new(),
            memory_limit,
            held: Arc::default(),
            interrupted: AtomicBool::new(false),
            expected: AtomicU64::new(0),
            done: AtomicU64::new(0),
            pool: OnceLock::new(),
        }
    }

    /// Counting the cores reads files, so ask only once the work is known to be worth sharing.
    pub fn threads(&self) -> usize {
        *self.threads.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
    }

    /// Runs `work` on this call's rayon pool, which starts at first use. Keep small jobs off it.
    pub fn parallel<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let start = || {
            let threads = memory::affordable_threads(self.threads());
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
            pool.map_err(|cause| Error::NoThreads { threads, cause: cause.to_string() })
        };
        self.pool.get_or_init(start).as_ref().map_err(Clone::clone)?.install(work)
    }

    /// The bytes that this call may still allocate.
    pub fn memory_budget(&self) -> f64 {
        memory::budget(self.rest_of_limit())
    }

    /// Books `bytes` for `purpose` until the result is dropped. Call it before allocating.
    pub fn reserve(&self, bytes: f64, purpose: &str) -> Result<Reservation> {
        let booking = memory::reserve(bytes, self.rest_of_limit(), purpose)?;
        Ok(booking.counted_in(&self.held))
    }

    fn rest_of_limit(&self) -> Option<u64> {
        self.memory_limit.map(|limit| limit.saturating_sub(self.held.load(Relaxed)))
    }

    pub fn interrupt(&self) {
        self.interrupted.store(true, Relaxed);
    }

    /// Long loops call this at least ten times a second.
    pub fn check(&self) -> Result<()> {
        if self.interrupted.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Announces `units` more of work, for the progress bar.
    pub fn expect(&self, units: u64) {
        self.expected.fetch_add(units, Relaxed);
    }

    /// Reports `units` of work as done, and checks for an interrupt.
    pub fn advance(&self, units: u64) -> Result<()> {
        self.done.fetch_add(units, Relaxed);
        self.check()
    }

    /// The share of the announced work that is done.
    pub fn progress(&self) -> f64 {
        (self.done.load(Relaxed) as f64 / self.expected.load(Relaxed).max(1) as f64).min(1.0)
    }
}
