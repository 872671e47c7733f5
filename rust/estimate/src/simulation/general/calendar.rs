//! Future events, earliest first.
//!
//! An event that is called off stays until it is met, when its owner no longer knows it. Only the
//! nearest events are kept in order. In a large calendar the others lie unsorted in days of equal
//! length, so that an event takes about the same time however many there are.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Up to this many events are all kept in order.
const FEW: usize = 64;
const EVENTS_A_DAY: usize = 8;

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
    /// The events up to the end of `today`.
    near: BinaryHeap<Reverse<Entry>>,
    days: Vec<Vec<Entry>>,
    /// The events after the last day.
    far: Vec<Entry>,
    today: usize,
    /// When day 0 begins, and the days in a unit of time. With 0 of them, all events are near.
    origin: f64,
    scale: f64,
    len: usize,
    /// At this length, the days are laid out afresh.
    room: usize,
}

impl Calendar {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn clear(&mut self) {
        self.near.clear();
        self.len = 0;
        if self.scale > 0.0 {
            *self = Self::default();
        }
    }

    #[inline]
    pub fn add(&mut self, time: f64, lot: u32, owner: u32) {
        self.len += 1;
        let bits = u128::from(time.to_bits()) << 64 | u128::from(lot) << 32 | u128::from(owner);
        match self.scale > 0.0 {
            true => self.file(Entry(bits)),
            false => self.near.push(Reverse(Entry(bits))),
        }
    }

    /// The time and the owner of the first event that `stands`. The time is infinite without one.
    /// A large calendar shows `foresee` the owners of each day's events as the day begins.
    #[inline]
    pub fn first(
        &mut self,
        stands: impl Fn(f64, u32) -> bool,
        foresee: impl Fn(u32),
    ) -> (f64, u32) {
        let stands = |entry: &Entry| stands(entry.parts().0, entry.parts().1);
        if self.len > self.room {
            self.lay_out(stands);
        }
        while self.len > 0 {
            match self.near.peek() {
                Some(Reverse(entry)) if stands(entry) => return entry.parts(),
                Some(_) => self.remove_first(),
                None => self.turn_page(stands, &foresee),
            }
        }
        (f64::INFINITY, 0)
    }

    #[inline]
    pub fn remove_first(&mut self) {
        self.len -= 1;
        self.near.pop();
    }

    /// Rounding cannot put a later event on an earlier day, so the order is exact.
    #[inline]
    fn file(&mut self, entry: Entry) {
        match ((entry.parts().0 - self.origin) * self.scale) as usize {
            day if day <= self.today => self.near.push(Reverse(entry)),
            day => self.days.get_mut(day).unwrap_or(&mut self.far).push(entry),
        }
    }

    #[inline(never)]
    fn turn_page(&mut self, stands: impl Fn(&Entry) -> bool, foresee: impl Fn(u32)) {
        self.today += 1;
        let Some(day) = self.days.get_mut(self.today) else { return self.lay_out(stands) };
        day.iter().for_each(|entry| foresee(entry.parts().1));
        self.len -= day.len();
        self.near.extend(day.drain(..).filter(stands).map(Reverse));
        self.len += self.near.len();
    }

    /// Throws out the events that were called off, and spreads the days over most of the others.
    #[cold]
    fn lay_out(&mut self, stands: impl Fn(&Entry) -> bool) {
        let mut entries = std::mem::take(&mut self.far);
        entries.extend(self.near.drain().map(|Reverse(entry)| entry));
        self.days.iter_mut().for_each(|day| entries.append(day));
        entries.retain(stands);
        (self.len, self.room) = (entries.len(), FEW + 2 * entries.len());
        (self.today, self.scale) = (0, 0.0);
        self.days.resize_with(if self.len > FEW { self.len / EVENTS_A_DAY } else { 0 }, Vec::new);
        if !self.days.is_empty() {
            let (earlier, last, _) = entries.select_nth_unstable(self.len / 4 * 3);
            self.origin = earlier.iter().min().unwrap_or(last).parts().0;
            let scale = self.days.len() as f64 / (last.parts().0 - self.origin);
            self.scale = if scale.is_finite() { scale } else { 0.0 };
        }
        entries.into_iter().for_each(|entry| self.file(entry));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn far_events_that_were_called_off_do_not_pile_up() {
        let mut calendar = Calendar::default();
        calendar.add(2.0, 1, 0);
        calendar.add(2.0, 0, 1);
        for owner in 2..10_000 {
            calendar.add(1e9, 0, owner);
            assert_eq!(calendar.first(|_, owner| owner < 2, drop), (2.0, 1));
        }
        assert!(calendar.len() < 2 * FEW);
    }

    #[test]
    fn events_come_in_the_order_of_one_heap() {
        let mut random = Random::streams(1).next().unwrap();
        let gaps: [fn(f64) -> f64; 5] = [
            |x| x,
            |_| 1.0,
            |_| 0.0,
            |x| x.powi(30),
            |x| if x > 1.0 { f64::MAX } else { x.floor() },
        ];
        for gap in gaps {
            let (mut calendar, mut heap, mut now) = (Calendar::default(), BinaryHeap::new(), 0.0);
            for owner in 0..40_000 {
                // The calendar fills and empties twice, and every third event is called off.
                if random.uniform() < if owner / 10_000 % 2 == 0 { 0.8 } else { 0.3 } {
                    let time = now + gap(random.exponential());
                    calendar.add(time, 0, owner);
                    heap.extend((owner % 3 > 0).then_some(Reverse((time.to_bits(), owner))));
                } else if let Some(Reverse((time, owner))) = heap.pop() {
                    now = f64::from_bits(time);
                    assert_eq!(calendar.first(|_, owner| owner % 3 > 0, drop), (now, owner));
                    calendar.remove_first();
                }
            }
        }
    }
}
