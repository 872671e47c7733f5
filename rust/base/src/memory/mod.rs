//! The memory budget. Overcommit lets an oversize allocation succeed and then kills the process,
//! so every large table is booked here first.

mod ledger;
mod system;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::{Error, Result};
use ledger::{Bookings, Ledger};
use system::Footprint;

/// Requests below this skip the questions to the system, which cost more than a small solve.
const SMALL: f64 = 8e6;
/// The share of the free memory that tables may take.
const SHARE: f64 = 0.9;
/// The address space of a thread's stack and allocator arena.
const THREAD_BYTES: f64 = 7e7;
/// A call always has room for this many threads, and for the one that hands out their work.
const FEW_THREADS: usize = 2;
const THREAD_ROOM: f64 = 3e8;

#[derive(Debug)]
#[must_use = "the booking ends when this is dropped"]
pub struct Reservation {
    bytes: u64,
    /// None for a small request.
    ledger: Option<&'static Ledger>,
    /// The call's own count of its bookings.
    held: Option<Arc<AtomicU64>>,
}

impl Reservation {
    pub(crate) fn counted_in(mut self, held: &Arc<AtomicU64>) -> Self {
        held.fetch_add(self.bytes, SeqCst);
        self.held = Some(held.clone());
        self
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some(ledger) = self.ledger {
            ledger.release(self.bytes);
        }
        if let Some(held) = &self.held {
            held.fetch_sub(self.bytes, SeqCst);
        }
    }
}

pub(crate) fn budget(limit: Option<u64>) -> f64 {
    let bookings = Ledger::of_this_process().lock();
    budget_beside(&bookings, system::footprint(), limit)
}

pub(crate) fn reserve(bytes: f64, limit: Option<u64>, purpose: &str) -> Result<Reservation> {
    if bytes < SMALL && limit.is_none_or(|limit| bytes <= limit as f64) {
        return Ok(Reservation { bytes: bytes as u64, ledger: None, held: None });
    }
    let ledger = Ledger::of_this_process();
    let mut bookings = ledger.lock();
    let now = system::footprint();
    let budget = budget_beside(&bookings, now, limit);
    if bytes > budget {
        let purpose = purpose.into();
        return Err(Error::OverMemoryLimit { purpose, needed: bytes, limit: budget });
    }
    bookings.add(bytes as u64, now);
    Ok(Reservation { bytes: bytes as u64, ledger: Some(ledger), held: None })
}

/// The footprint is read before the free memory, so a page touched in between is never missed.
fn budget_beside(bookings: &Bookings, now: Footprint, limit: Option<u64>) -> f64 {
    let memory = SHARE * system::free_memory() - bookings.untouched(now);
    let free = memory.min(spare_address_space(bookings, now)).max(0.0);
    limit.map_or(free, |limit| free.min(limit as f64))
}

fn spare_address_space(bookings: &Bookings, now: Footprint) -> f64 {
    SHARE * (system::free_address_space() - THREAD_ROOM) - bookings.unmapped(now)
}

/// How many of the `wanted` threads can start, and leave room for the tables that are booked.
pub(crate) fn affordable_threads(wanted: usize) -> usize {
    if wanted <= FEW_THREADS {
        return wanted;
    }
    let bookings = Ledger::of_this_process().lock();
    let spare = spare_address_space(&bookings, system::footprint()).max(0.0);
    // The allocator never gives an arena back, so they get only a quarter.
    wanted.min(FEW_THREADS.saturating_add((spare / 4.0 / THREAD_BYTES) as usize))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_names_the_need_and_the_limit() {
        let refusal = reserve(3.0 * 1024.0 * 1024.0, Some(2048), "the table").unwrap_err();
        let expected = "the table would take 3.0 MiB of memory, and the limit is 2.0 KiB";
        assert_eq!(refusal.to_string(), expected);
    }

    #[test]
    fn of_many_threads_that_want_most_of_the_memory_one_gets_it() {
        let most = 0.7 * budget(None);
        let outcomes = std::thread::scope(|scope| {
            let threads = [(); 8].map(|()| scope.spawn(|| reserve(most, None, "a table")));
            threads.map(|thread| thread.join().unwrap())
        });
        assert_eq!(outcomes.iter().flatten().count(), 1);
        drop(outcomes);
        assert!(reserve(most, None, "a table").is_ok());
    }
}
