//! Future events, earliest first.
//!
//! An event that is called off stays until it is met, when its owner no longer knows it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

const LEAST_ROOM: usize = 64;

/// The bits of a time, which rise with it, then a lot that settles ties, then the owner.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry(u128);

impl Entry {
    #[inline(always)]
    fn parts(self) -> (f64, u32) {
        (f64::from_bits((self.0 >> 64) as u64), self.0 as u32)
    }
}

#[derive(Clone, Default)]
pub(super) struct Calendar {
    entries: BinaryHeap<Reverse<Entry>>,
    /// At this length, the events that were called off are thrown out.
    room: usize,
}

impl Calendar {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    #[inline]
    pub fn add(&mut self, time: f64, lot: u32, owner: u32) {
        let bits = u128::from(time.to_bits()) << 64 | u128::from(lot) << 32 | u128::from(owner);
        self.entries.push(Reverse(Entry(bits)));
    }

    /// The time and the owner of the first event that `stands`. The time is infinite without one.
    #[inline]
    pub fn first(&mut self, stands: impl Fn(f64, u32) -> bool) -> (f64, u32) {
        let stands = |&Reverse(entry): &Reverse<Entry>| stands(entry.parts().0, entry.parts().1);
        if self.entries.len() > self.room {
            self.entries.retain(stands);
            self.room = LEAST_ROOM + 2 * self.entries.len();
        }
        while let Some(entry) = self.entries.peek() {
            if stands(entry) {
                return entry.0.parts();
            }
            self.entries.pop();
        }
        (f64::INFINITY, 0)
    }

    #[inline]
    pub fn remove_first(&mut self) {
        self.entries.pop();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn far_events_that_were_called_off_do_not_pile_up() {
        let mut calendar = Calendar::default();
        calendar.add(2.0, 1, 0);
        calendar.add(2.0, 0, 1);
        for owner in 2..10_000 {
            calendar.add(1e9, 0, owner);
            assert_eq!(calendar.first(|_, owner| owner < 2), (2.0, 1));
        }
        assert!(calendar.len() < 2 * LEAST_ROOM);
    }
}
