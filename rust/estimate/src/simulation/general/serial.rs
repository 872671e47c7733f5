//! Servers that each work on one copy at a time, in the order of their [`Lines`].

use std::sync::Arc;

use tokenpf_base::Result;

use super::floor::{Floor, Servers, State};
use super::lines::Lines;
use crate::simulation::layout::{Layout, Target};

#[derive(Clone)]
pub(super) struct Serial<L> {
    layout: Arc<Layout>,
    lines: L,
    /// By place, with the copy in service.
    lengths: Vec<u32>,
}

impl<L: Lines> Serial<L> {
    pub fn new(layout: Arc<Layout>) -> Self {
        Self { lines: L::new(layout.places()), lengths: vec![0; layout.places()], layout }
    }

    #[inline]
    fn serve(&self, floor: &mut Floor, copy: u32, place: usize) {
        floor.copies[copy].spent = floor.now;
        let time = floor.start(copy);
        floor.schedule(copy, time / self.width(place) as f64);
    }
}

impl<L: Lines> Servers for Serial<L> {
    #[inline]
    fn send(&mut self, floor: &mut Floor, job: u32, targets: &mut Vec<Target>) -> Result<()> {
        floor.narrow_to_shortest(targets, |place| self.lengths[place]);
        for &target in targets.iter() {
            let (copy, place) =
                (floor.add_copy(job, target, State::Waiting), target.place as usize);
            self.lengths[place] += 1;
            if self.lengths[place] == 1 {
                floor.note_busy(place, self.width(place) as isize);
                self.serve(floor, copy, place);
            } else {
                self.lines.join(floor, copy);
            }
        }
        Ok(())
    }

    #[inline]
    fn withdraw(&mut self, floor: &mut Floor, copy: u32) {
        self.lengths[floor.copies[copy].place as usize] -= 1;
        self.lines.remove(floor, copy);
    }

    #[inline]
    fn release(&mut self, floor: &mut Floor, copy: u32) -> f64 {
        let place = floor.copies[copy].place as usize;
        self.lengths[place] -= 1;
        if let Some(next) = self.lines.next(floor, place) {
            self.lines.remove(floor, next);
            self.serve(floor, next, place);
        } else {
            floor.note_busy(place, -(self.width(place) as isize));
        }
        floor.now - floor.copies[copy].spent
    }

    #[inline]
    fn likely_next(&self, place: usize) -> u32 {
        self.lines.likely_next(place)
    }

    #[inline]
    fn width(&self, place: usize) -> usize {
        self.layout.problem.sizes.get(place).map_or(1, |&size| size)
    }
}
