//! Cancel-on-start: a job claims idle servers, and queues at the others until it has enough.

use tokenpf_base::Result;

use super::floor::{Floor, NEVER, Servers, State};
use super::lines::{FirstCome, Lines};
use crate::simulation::assignment::Assignment;
use crate::simulation::layout::Target;

#[derive(Clone)]
pub(super) struct Claiming {
    assignment: Assignment,
    lines: FirstCome,
}

impl Claiming {
    pub fn new(assignment: Assignment, queues: usize) -> Self {
        Self { assignment, lines: FirstCome::new(queues) }
    }

    /// The copy that has waited longest for the server, with its draw filled in.
    #[inline]
    fn next_copy(&self, floor: &mut Floor, pool: usize, server: usize) -> Option<u32> {
        let own = [pool, server].map(|place| self.lines.front(place));
        let mut next = own.into_iter().flatten().min_by_key(|&copy| floor.copies[copy].key);
        for queue in floor.layout.wide_queues(pool) {
            if let Some(front) = self.lines.front(queue.place as usize)
                && next.is_none_or(|next| floor.copies[front].key < floor.copies[next].key)
            {
                floor.copies[front].draw = queue.draw;
                next = Some(front);
            }
        }
        next
    }

    /// Returns whether the job now has all the servers that it needs.
    #[inline]
    fn serve(&mut self, floor: &mut Floor, copy: u32, server: usize) -> bool {
        (floor.copies[copy].place, floor.copies[copy].spent) = (server as u32, floor.now);
        let time = floor.start(copy);
        floor.schedule(copy, time);
        let job = floor.copies[copy].job;
        if floor.jobs[job].started < floor.rules.copies.needed {
            return false;
        }
        (floor.jobs[job].deadline, floor.jobs[job].hedge) = (NEVER, NEVER);
        floor.each_copy(job, |floor, other| {
            if floor.copies[other].state == State::Waiting {
                self.lines.remove(floor, other);
                floor.copies[other].state = State::Dropped;
            }
        });
        true
    }
}

impl Servers for Claiming {
    #[inline]
    fn send(&mut self, floor: &mut Floor, job: u32, targets: &mut Vec<Target>) -> Result<()> {
        let class = floor.jobs[job].class as usize;
        while let Some((target, server)) =
            self.assignment.claim(class, targets, &mut floor.random)?
        {
            floor.note_busy(server, 1);
            let copy = floor.add_copy(job, target, State::Waiting);
            if self.serve(floor, copy, server) {
                return Ok(());
            }
            targets.retain(|other| other.place != target.place);
        }
        for &target in targets.iter() {
            let copy = floor.add_copy(job, target, State::Waiting);
            self.lines.join(floor, copy);
        }
        Ok(())
    }

    #[inline]
    fn likely_next(&self, place: usize) -> u32 {
        self.lines.likely_next(place)
    }

    fn withdraw(&mut self, floor: &mut Floor, copy: u32) {
        self.lines.remove(floor, copy);
    }

    #[inline]
    fn release(&mut self, floor: &mut Floor, copy: u32) -> f64 {
        let (server, pool) = (floor.copies[copy].place as usize, floor.pool(copy));
        if let Some(next) = self.next_copy(floor, pool, server) {
            self.lines.remove(floor, next);
            self.serve(floor, next, server);
        } else {
            self.assignment.release(server);
            floor.note_busy(server, -1);
        }
        floor.now - floor.copies[copy].spent
    }
}
