//! Processor sharing: each server divides its time evenly among its copies.

use std::collections::BTreeSet;

use tokenpf_base::Result;

use super::floor::{Floor, NEVER, Servers, State};
use crate::simulation::layout::Target;

#[derive(Clone)]
pub(super) struct Sharing(Vec<Server>);

#[derive(Clone, Default)]
struct Server {
    /// The time that a copy would have been given by `updated`, had it been here since the server
    /// was last idle.
    share: f64,
    updated: f64,
    /// Lingering copies count too.
    copies: u32,
    /// The others, by the bits of the share at which they complete. Only the first has a due time.
    running: BTreeSet<(u64, u32)>,
}

impl Sharing {
    pub fn new(places: usize) -> Self {
        Self(vec![Server::default(); places])
    }

    /// Brings the copy's server up to date, changes it, and finds its next completion again.
    fn change(&mut self, floor: &mut Floor, copy: u32, edit: impl FnOnce(&mut Server, &mut Floor)) {
        let place = floor.copies[copy].place as usize;
        let server = &mut self.0[place];
        let was_busy = server.copies > 0;
        let gained = (floor.now - server.updated) / f64::from(server.copies);
        (server.share, server.updated) =
            (if was_busy { server.share + gained } else { 0.0 }, floor.now);
        if let Some(&(_, first)) = server.running.first() {
            floor.copies[first].due = NEVER;
        }
        edit(server, floor);
        if let Some(&(end, first)) = server.running.first() {
            let left = (f64::from_bits(end) - server.share).max(0.0);
            floor.schedule(first, left * f64::from(server.copies));
        }
        if was_busy != (server.copies > 0) {
            floor.note_busy(place, if was_busy { -1 } else { 1 });
        }
    }
}

impl Servers for Sharing {
    fn send(&mut self, floor: &mut Floor, job: u32, targets: &mut Vec<Target>) -> Result<()> {
        floor.narrow_to_shortest(targets, |place| self.0[place].copies);
        for &target in targets.iter() {
            let copy = floor.add_copy(job, target, State::Serving);
            self.change(floor, copy, |server, floor| {
                let end = (server.share + floor.start(copy)).to_bits();
                (floor.copies[copy].spent, floor.copies[copy].key) = (server.share, end);
                server.running.insert((end, copy));
                server.copies += 1;
            });
        }
        Ok(())
    }

    /// No copy waits here.
    fn withdraw(&mut self, _: &mut Floor, _: u32) {}

    fn halt(&mut self, floor: &mut Floor, copy: u32) {
        self.change(floor, copy, |server, floor| {
            server.running.remove(&(floor.copies[copy].key, copy));
        });
    }

    fn release(&mut self, floor: &mut Floor, copy: u32) -> f64 {
        self.change(floor, copy, |server, floor| {
            server.running.remove(&(floor.copies[copy].key, copy));
            server.copies -= 1;
        });
        self.0[floor.copies[copy].place as usize].share - floor.copies[copy].spent
    }
}
