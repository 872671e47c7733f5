//! The clock, and the statistics that the stations report to it.

use crate::tally::{Delay, SOJOURN, Shape, Tally};

pub(super) struct Recorder {
    shape: Shape,
    pub tally: Tally,
    /// The time since the system was last empty, which keeps its digits at any load.
    clock: f64,
    /// The jobs in each row in focus.
    present: Vec<Level>,
    /// The busy tokens of each pool.
    busy: Vec<Level>,
}

/// A count, and when it last changed. Every count is zero when the clock restarts.
#[derive(Clone, Copy, Default)]
struct Level {
    count: usize,
    since: f64,
}

impl Level {
    /// Returns the old count, and how long it held.
    #[inline(always)]
    fn set(&mut self, count: usize, now: f64) -> (usize, f64) {
        let old = std::mem::replace(self, Self { count, since: now });
        (old.count, now - old.since)
    }
}

fn blank(shape: &Shape) -> Tally {
    Tally { wasted: vec![0.0; shape.pools], ..shape.tally() }
}

impl Recorder {
    pub fn new(shape: Shape) -> Self {
        Self {
            tally: blank(&shape),
            clock: 0.0,
            present: vec![Level::default(); shape.focus_rows()],
            busy: vec![Level::default(); shape.pools],
            shape,
        }
    }

    #[inline(always)]
    pub fn now(&self) -> f64 {
        self.clock
    }

    #[inline(always)]
    pub fn jobs(&self) -> usize {
        self.present[SOJOURN].count
    }

    #[inline(always)]
    pub fn pass(&mut self, time: f64, full: bool) {
        let jobs = self.jobs();
        if jobs == 0 {
            self.tally.empty += time;
            self.clock = 0.0;
        } else {
            self.tally.occupied += time;
            self.tally.area += time * jobs as f64;
            self.clock += time;
            if full {
                self.tally.full += time;
            }
        }
    }

    /// Sets the clock to a time that the caller keeps. Servers may be busy without jobs.
    #[inline]
    pub fn pass_to(&mut self, now: f64, full: bool) {
        self.pass(now - self.clock, full);
        self.clock = now;
    }

    /// For a caller that keeps the time. There must be no job, and no busy server.
    pub fn restart(&mut self) {
        self.clock = 0.0;
    }

    /// An arriving job begins a stage.
    #[inline(always)]
    pub fn enter(&mut self, class: usize, stage: usize) {
        self.shift(class, stage, 1);
    }

    /// A job ends a stage that it entered.
    #[inline(always)]
    pub fn leave(&mut self, class: usize, stage: usize, arrival: f64) {
        self.shift(class, stage, -1);
        let total = (self.clock - arrival).max(f64::EPSILON * self.clock);
        self.record(class, stage, Delay { jobs: 1.0, delayed: 1.0, total });
    }

    /// An arriving job is through a stage at once.
    #[inline(always)]
    pub fn skip(&mut self, class: usize, stage: usize) {
        self.record(class, stage, Delay { jobs: 1.0, ..Delay::default() });
    }

    #[inline(always)]
    pub fn complete(&mut self, draw: usize) {
        self.tally.matches[draw] += 1.0;
    }

    #[inline(always)]
    pub fn waste(&mut self, pool: usize, time: f64) {
        self.tally.wasted[pool] += time;
    }

    #[inline(always)]
    pub fn shift_busy(&mut self, pool: usize, change: isize) {
        self.set_busy(pool, self.busy[pool].count.wrapping_add_signed(change));
    }

    #[inline(always)]
    pub fn set_busy(&mut self, pool: usize, count: usize) {
        let (old, time) = self.busy[pool].set(count, self.clock);
        self.tally.busy[pool] += old as f64 * time;
    }

    pub fn drain(&mut self) -> Tally {
        for pool in 0..self.busy.len() {
            self.set_busy(pool, self.busy[pool].count);
        }
        for row in 0..self.present.len() {
            self.shift_row(row, 0);
        }
        std::mem::replace(&mut self.tally, blank(&self.shape))
    }

    #[inline(always)]
    pub fn shift(&mut self, class: usize, stage: usize, change: isize) {
        self.shift_row(stage, change);
        if let Some(row) = self.shape.focus_row(class, stage) {
            self.shift_row(row, change);
        }
    }

    #[inline(always)]
    fn shift_row(&mut self, row: usize, change: isize) {
        let level = &mut self.present[row];
        let (old, time) = level.set(level.count.wrapping_add_signed(change), self.clock);
        if old > 0 {
            self.tally.counts[row].add(old, time);
        }
    }

    #[inline(always)]
    fn record(&mut self, class: usize, stage: usize, delay: Delay) {
        self.record_many(class, stage, delay, (delay.total, 0));
    }

    /// Jobs that each took `time`, which has `shift` extra bins below it.
    #[inline(always)]
    pub fn record_many(
        &mut self,
        class: usize,
        stage: usize,
        delay: Delay,
        (time, shift): (f64, usize),
    ) {
        self.tally.delays[stage].add(delay);
        self.tally.delays[self.shape.row(class, stage)].add(delay);
        self.tally.times[stage].add_shifted(time, delay.jobs, shift);
        if let Some(row) = self.shape.focus_row(class, stage) {
            self.tally.times[row].add_shifted(time, delay.jobs, shift);
        }
    }
}
