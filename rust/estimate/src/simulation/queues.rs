//! A first-come queue at each place, from which a job's copies can be cancelled at once.

use super::layout::Target;

const NONE: u32 = u32::MAX;

/// A job as one of its places sees it.
#[derive(Clone, Copy)]
pub(super) struct Job {
    pub arrival: f64,
    pub class: u32,
    pub draw: u32,
}

#[derive(Clone, Copy)]
struct Copy {
    job: Job,
    place: u32,
    ahead: u32,
    behind: u32,
    /// The job's copies form a ring. A free slot points to the next free one.
    sibling: u32,
}

#[derive(Clone, Copy)]
struct Ends {
    front: u32,
    back: u32,
}

pub(super) struct Queues {
    ends: Vec<Ends>,
    copies: Vec<Copy>,
    free: u32,
}

impl Queues {
    pub fn new(places: usize) -> Self {
        Self {
            ends: vec![Ends { front: NONE, back: NONE }; places],
            copies: Vec::new(),
            free: NONE,
        }
    }

    #[inline]
    pub fn is_empty(&self, place: usize) -> bool {
        self.ends[place].front == NONE
    }

    /// When the first job in the queue arrived; infinite if there is none.
    #[inline]
    pub fn oldest(&self, place: usize) -> f64 {
        self.copies.get(self.ends[place].front as usize).map_or(f64::INFINITY, |c| c.job.arrival)
    }

    /// Queues a copy at each target, and tells `opened` of the queues that were empty.
    #[inline]
    pub fn push(
        &mut self,
        arrival: f64,
        class: usize,
        targets: &[Target],
        mut opened: impl FnMut(usize),
    ) {
        let (mut first, mut sibling) = (NONE, NONE);
        for &Target { place, draw } in targets {
            let ahead = self.ends[place as usize].back;
            let job = Job { arrival, class: class as u32, draw };
            sibling = self.store(Copy { job, place, ahead, behind: NONE, sibling });
            if first == NONE {
                first = sibling;
            }
            self.ends[place as usize].back = sibling;
            if ahead == NONE {
                self.ends[place as usize].front = sibling;
                opened(place as usize);
            } else {
                self.copies[ahead as usize].behind = sibling;
            }
        }
        self.copies[first as usize].sibling = sibling;
    }

    /// Takes the oldest job at either of two places, which may be the same, and cancels its other
    /// copies. `moved` is told of each queue whose first job it was, with the job's arrival.
    #[inline]
    pub fn pop(
        &mut self,
        places: [usize; 2],
        mut moved: impl FnMut(&Self, usize, f64),
    ) -> Option<Job> {
        let first = match places.map(|place| self.ends[place].front) {
            [NONE, NONE] => return None,
            [only, NONE] | [NONE, only] => only,
            [one, other] if self.arrival(one) <= self.arrival(other) => one,
            [_, other] => other,
        };
        let (job, mut slot) = (self.copies[first as usize].job, first);
        loop {
            let Copy { place, ahead, behind, sibling, .. } = self.copies[slot as usize];
            match ahead {
                NONE => self.ends[place as usize].front = behind,
                _ => self.copies[ahead as usize].behind = behind,
            }
            match behind {
                NONE => self.ends[place as usize].back = ahead,
                _ => self.copies[behind as usize].ahead = ahead,
            }
            if ahead == NONE {
                moved(self, place as usize, job.arrival);
            }
            self.copies[slot as usize].sibling = std::mem::replace(&mut self.free, slot);
            if sibling == first {
                return Some(job);
            }
            slot = sibling;
        }
    }

    fn arrival(&self, slot: u32) -> f64 {
        self.copies[slot as usize].job.arrival
    }

    #[inline]
    fn store(&mut self, copy: Copy) -> u32 {
        let slot = self.free;
        if slot == NONE {
            self.copies.push(copy);
            return self.copies.len() as u32 - 1;
        }
        self.free = std::mem::replace(&mut self.copies[slot as usize], copy).sibling;
        slot
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_leaves_all_its_queues_and_frees_its_slots() {
        let mut queues = Queues::new(3);
        for _ in 0..5 {
            for (class, places) in [&[0][..], &[0, 1, 2], &[0, 2]].into_iter().enumerate() {
                let targets: Vec<_> =
                    places.iter().map(|&place| Target { place, draw: 0 }).collect();
                queues.push(class as f64, class, &targets, drop);
            }
            let mut closed = Vec::new();
            let mut moved = |queues: &Queues, place, _| {
                closed.extend(queues.is_empty(place).then_some(place));
            };
            let order = [[1, 1], [2, 0], [0, 0], [0, 2]]
                .map(|places| queues.pop(places, &mut moved).map(|job| job.class));
            assert_eq!(order, [Some(1), Some(0), Some(2), None]);
            assert_eq!(closed, [1, 0, 2]);
        }
        assert_eq!(queues.copies.len(), 6);
    }
}
