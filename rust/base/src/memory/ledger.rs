//! What all calls of a process have booked, so that its threads do not spend the same memory.
//!
//! The system counts a table as used once it is touched, so only the rest of a booking may be taken
//! off the free memory. That rest is read from how the process has grown since it booked. Other
//! growth can pass for a table's, but only until the table is allocated.

use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::system::Footprint;

#[derive(Debug)]
pub struct Ledger {
    process: u32,
    bookings: Mutex<Bookings>,
}

impl Ledger {
    /// A forked child starts a new one. The threads that would end its parent's bookings, or
    /// release the lock, do not exist in it.
    pub fn of_this_process() -> &'static Self {
        static CURRENT: AtomicPtr<Ledger> = AtomicPtr::new(std::ptr::null_mut());
        let process = std::process::id();
        loop {
            let current = CURRENT.load(SeqCst);
            // SAFETY: the pointer is null or comes from a box that is never freed or moved.
            match unsafe { current.as_ref() } {
                Some(ledger) if ledger.process == process => return ledger,
                _ => {
                    let new = Box::into_raw(Box::new(Self { process, bookings: Mutex::default() }));
                    // If another thread was first, the next round finds its ledger.
                    let _ = CURRENT.compare_exchange(current, new, SeqCst, SeqCst);
                }
            }
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, Bookings> {
        self.bookings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends a booking, unless it came through a fork.
    pub fn release(&self, bytes: u64) {
        if self.process == std::process::id() {
            self.lock().bytes -= bytes;
        }
    }
}

#[derive(Debug, Default)]
pub struct Bookings {
    bytes: u64,
    /// What the process would measure without the booked tables.
    baseline: Footprint,
}

impl Bookings {
    pub fn add(&mut self, bytes: u64, now: Footprint) {
        // Growth that the earlier bookings cannot explain must not pass for the new table.
        let grown = self.growth(now);
        self.baseline = Footprint {
            mapped: now.mapped - grown.mapped,
            touched: now.touched - grown.touched,
            untouched: now.untouched - grown.untouched,
        };
        self.bytes += bytes;
    }

    /// The booked bytes that the system still counts as free memory.
    pub fn untouched(&self, now: Footprint) -> f64 {
        let grown = self.growth(now);
        // The second figure holds even if the caller has filled an array of its own meanwhile.
        (self.bytes as f64 - grown.touched).max(grown.untouched)
    }

    /// The booked bytes that the system still counts as free address space.
    pub fn unmapped(&self, now: Footprint) -> f64 {
        self.bytes as f64 - self.growth(now).mapped
    }

    /// The growth of the process, as far as the bookings can explain it.
    fn growth(&self, now: Footprint) -> Footprint {
        let since = |now: f64, before: f64| (now - before).clamp(0.0, self.bytes as f64);
        Footprint {
            mapped: since(now.mapped, self.baseline.mapped),
            touched: since(now.touched, self.baseline.touched),
            untouched: since(now.untouched, self.baseline.untouched),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A process that began with 500 bytes mapped and 200 touched, and has grown by these.
    fn grown(mapped: u32, touched: u32) -> Footprint {
        Footprint::new(f64::from(500 + mapped), f64::from(200 + touched))
    }

    fn booked(bytes: u64) -> Bookings {
        let mut bookings = Bookings::default();
        bookings.add(bytes, grown(0, 0));
        bookings
    }

    #[test]
    fn a_table_counts_once_at_each_stage_of_its_life() {
        let left = |now| (booked(100).unmapped(now), booked(100).untouched(now));
        assert_eq!(left(grown(0, 0)), (100.0, 100.0));
        assert_eq!(left(grown(100, 0)), (0.0, 100.0));
        assert_eq!(left(grown(100, 30)), (0.0, 70.0));
        assert_eq!(left(grown(100, 100)), (0.0, 0.0));
    }

    #[test]
    fn an_array_of_the_caller_does_not_pass_for_an_allocated_table() {
        assert_eq!(booked(100).untouched(grown(100 + 900, 30 + 900)), 70.0);
    }

    #[test]
    fn earlier_growth_does_not_pass_for_a_new_table() {
        let (mut bookings, now) = (booked(100), grown(100 + 900, 100 + 900));
        bookings.add(50, now);
        assert_eq!((bookings.unmapped(now), bookings.untouched(now)), (50.0, 50.0));
    }

    #[test]
    fn the_end_of_one_booking_leaves_the_other_as_it_was() {
        let mut bookings = booked(100);
        bookings.add(50, grown(100, 100));
        assert_eq!(bookings.untouched(grown(150, 120)), 30.0);
        bookings.bytes -= 100;
        assert_eq!(bookings.untouched(grown(50, 20)), 30.0);
        // The same, if the first table outlives its booking.
        assert_eq!(bookings.untouched(grown(150, 120)), 30.0);
    }

    #[test]
    fn a_process_that_shrinks_owes_no_more_than_it_booked() {
        let now = Footprint::new(100.0, 50.0);
        assert_eq!((booked(100).unmapped(now), booked(100).untouched(now)), (100.0, 100.0));
    }
}
