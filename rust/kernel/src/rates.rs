//! The service, covered rate, slack and open rate of one block. They are never stored for longer.

use tokenpf_base::{Complex, Control, Result, Service};

use crate::lattice::{Shape, Tile};
use crate::model::{Model, members};
use crate::range::require;
use crate::vector::{Simd, Vector};
use crate::zeta::{Stages, Zeta};

/// A slack below this share of the service has lost too many digits, and is computed again.
pub const CRITICAL: f64 = 1e-4;

/// What the threads share.
pub struct RatePlan<'a> {
    model: &'a Model,
    shape: Shape,
    /// By set of the model, its high part, its cell in the grid and its block.
    places: Vec<(u64, usize, usize)>,
    /// Terms by set, to be summed over the covered ones: the arrival rates, then any surcharges.
    terms: Vec<Vec<f64>>,
    stages: Stages,
    /// If the open rate is wanted, its transforms across blocks and within one.
    open: Option<[Zeta; 2]>,
    /// The additive service by index within a block.
    block_service: Vec<f64>,
}

impl<'a> RatePlan<'a> {
    pub fn new(model: &'a Model, shape: Shape, open: bool, surcharges: &[Complex]) -> Self {
        let lows = || model.sets.iter().map(|&set| shape.split(set).1).chain([0]);
        let stages = Stages::new(shape.low_bits, lows());
        let place = |&set| {
            let (high, low) = shape.split(set);
            (high, stages.cell(low), low >> stages.block_bits)
        };
        let mut terms = vec![model.arrivals.iter().map(|rate| rate.value()).collect()];
        if !surcharges.is_empty() {
            terms.push(surcharges.iter().map(|surcharge| surcharge.re).collect());
            terms.push(surcharges.iter().map(|surcharge| surcharge.im).collect());
        }
        let open = open.then(|| {
            let mut blocks: Vec<usize> = lows().map(|low| low >> stages.block_bits).collect();
            blocks.sort_unstable();
            [
                Zeta::new(stages.column_bits, &blocks, true),
                Zeta::new(stages.block_bits, &stages.rows, true),
            ]
        });
        let block_service = (0..shape.block_length())
            .map(|low| additive_service(model, shape.join(0, low)))
            .collect();
        let places = model.sets.iter().map(place).collect();
        Self { model, shape, places, terms, stages, open, block_service }
    }
}

/// Zero if the service is a table.
fn additive_service(model: &Model, held: u64) -> f64 {
    match &model.service {
        Service::Additive(rates) => members(held).map(|token| rates[token]).sum(),
        Service::Table(_) => 0.0,
    }
}

/// One thread's rates, by index within the current block.
pub struct Rates<'a, S: Simd> {
    plan: &'a RatePlan<'a>,
    pub service: Vec<Vector<S>>,
    pub slack: Vec<Vector<S>>,
    pub open: Vec<Vector<S>>,
    /// The sum of each list of terms over the covered sets. The first is the covered rate.
    pub covered: Vec<Vec<Vector<S>>>,
    /// A lower bound on the slack over the service so far.
    pub margin: f64,
    /// For each list of terms, what the lanes and the block cover, by row and block.
    grids: Vec<Vec<Vector<S>>>,
    /// By block, the rate of the classes that have a token outside it and the lane.
    open_beyond: Vec<Vector<S>>,
    scratch: Vec<Vector<S>>,
    lane_service: Vector<S>,
    simd: S,
}

impl<'a, S: Simd> Rates<'a, S> {
    pub fn new(simd: S, plan: &'a RatePlan<'a>) -> Self {
        let zero = Vector::splat(simd, 0.0);
        let (length, blocks) = (plan.shape.block_length(), 1 << plan.stages.column_bits);
        let if_open = |length| vec![zero; if plan.open.is_some() { length } else { 0 }];
        Self {
            plan,
            service: vec![zero; length],
            slack: vec![zero; length],
            open: if_open(length),
            covered: vec![vec![zero; length]; plan.terms.len()],
            margin: CRITICAL,
            grids: vec![vec![zero; plan.stages.cells()]; plan.terms.len()],
            open_beyond: if_open(blocks),
            scratch: if_open(length.max(blocks)),
            lane_service: zero,
            simd,
        }
    }

    #[inline(always)]
    pub fn enter_tile(&mut self, tile: &Tile) {
        let (plan, simd) = (self.plan, self.simd);
        let zero = Vector::splat(simd, 0.0);
        let service = |lane| additive_service(plan.model, plan.shape.join(tile.highs[lane], 0));
        self.lane_service = Vector::from_fn(simd, service);
        for (terms, grid) in plan.terms.iter().zip(&mut self.grids) {
            grid.fill(zero);
            for (&(high, cell, _), &term) in plan.places.iter().zip(terms) {
                grid[cell] += zero.filled(term).where_contained(high, &tile.highs, zero);
            }
            plan.stages.across.sum_subsets(grid);
        }
        if let Some([across, _]) = &plan.open {
            let mut beyond_lane = zero;
            self.scratch.fill(zero);
            for (&(high, _, block), &rate) in plan.places.iter().zip(&plan.terms[0]) {
                self.scratch[block] += zero.filled(rate).where_contained(high, &tile.highs, zero);
                beyond_lane += zero.where_contained(high, &tile.highs, zero.filled(rate));
            }
            across.sum_others(beyond_lane, &mut self.scratch, &mut self.open_beyond);
        }
    }

    #[inline(always)]
    pub fn enter_block(&mut self, tile: &Tile, block: usize, control: &Control) -> Result<()> {
        let (plan, one) = (self.plan, Vector::splat(self.simd, 1.0));
        let first = block * plan.shape.block_length();
        self.fill_arrivals(tile, block);
        self.fill_service(tile, first);
        if tile.level == 0 && block == 0 {
            self.service[0] = one;
        }
        if tile.level == plan.shape.high_bits && first + self.open.len() == plan.shape.tile_length()
        {
            self.open[plan.shape.block_length() - 1] = one;
        }

        let (mut room, critical) = (one, one.filled(-CRITICAL));
        let terms = self.service.iter().zip(&self.covered[0]);
        for (slack, (&service, &covered)) in self.slack.iter_mut().zip(terms) {
            *slack = service - covered;
            room = room.min(service.mul_add(critical, *slack));
        }
        if room.least_lane() < 0.0 { self.mend_slack(tile, first, control) } else { Ok(()) }
    }

    #[inline(always)]
    fn fill_arrivals(&mut self, tile: &Tile, block: usize) {
        let plan = self.plan;
        if let Some(degree) = &plan.model.degree {
            let size = tile.level + block.count_ones() as usize;
            let within = |index: usize| degree.within[size + index.count_ones() as usize];
            for (terms, covered) in plan.terms.iter().zip(&mut self.covered) {
                let each = terms[0] / degree.classes;
                for (index, covered) in covered.iter_mut().enumerate() {
                    *covered = covered.filled(each * within(index));
                }
            }
            let each = plan.terms[0][0] / degree.classes;
            for (index, open) in self.open.iter_mut().enumerate() {
                *open = open.filled(each * (degree.classes - within(index)));
            }
            return;
        }
        for (grid, covered) in self.grids.iter().zip(&mut self.covered) {
            plan.stages.scatter(grid, block, covered);
            plan.stages.within.sum_subsets(covered);
        }
        if let Some([_, within]) = &plan.open {
            plan.stages.scatter(&self.grids[0], block, &mut self.scratch);
            within.sum_others(self.open_beyond[block], &mut self.scratch, &mut self.open);
        }
    }

    #[inline(always)]
    fn fill_service(&mut self, tile: &Tile, first: usize) {
        let RatePlan { model, shape, block_service, .. } = self.plan;
        if let Service::Table(table) = &model.service {
            let highs = tile.highs.map(|high| shape.join(high, 0) as usize);
            for (low, service) in (first..).zip(&mut self.service) {
                let low = shape.join(0, low) as usize;
                let rates = Vector::from_fn(self.simd, |lane| table[highs[lane] | low]);
                *service = rates * rates.filled(model.scale);
            }
            return;
        }
        let base = self.lane_service
            + self.lane_service.filled(additive_service(model, shape.join(0, first)));
        for (service, &rest) in self.service.iter_mut().zip(block_service) {
            *service = base + base.filled(rest);
        }
    }

    #[cold]
    fn mend_slack(&mut self, tile: &Tile, first: usize, control: &Control) -> Result<()> {
        for (low, (slack, service)) in (first..).zip(self.slack.iter_mut().zip(&self.service)) {
            let lanes = slack.lanes_mut().iter_mut().zip(service.lanes()).zip(tile.highs);
            for ((slack, service), high) in lanes {
                if *slack < CRITICAL * service {
                    *slack = self.plan.model.exact_slack(self.plan.shape.join(high, low));
                    require(slack.is_normal() && *slack > 0.0)?;
                    self.margin = self.margin.min(*slack / service);
                }
            }
        }
        control.check()
    }
}
