//! The memory of a call: one allocation, cut into slots of one tile each.
//!
//! The stored table lies at the end, highest level first. Recursions that are not stored keep only
//! their current level, the *front*, at the start. The last downward sweep lets its fronts grow
//! into the levels of the table that it has used up.

use memmap2::MmapMut;
use tokenpf_base::{Control, Error, Reservation, Result};

use crate::lattice::{Direction, Shape};
use crate::program::{Program, planes};
use crate::vector::{CUBE, Simd, Vector};

/// From this size on, memory comes straight from the system, on huge pages if it has them.
const MAPPED_BYTES: usize = 4 << 20;
const PAGE_BYTES: usize = 4096;

/// The slots of one plane's tiles in one level, in the order of the sweep.
#[derive(Clone, Copy, Debug)]
pub struct Slots {
    first: usize,
    stride: isize,
}

impl Slots {
    pub fn front(plane: usize, planes: usize) -> Self {
        Self { first: plane, stride: planes as isize }
    }

    #[inline(always)]
    pub fn at(self, step: usize) -> usize {
        self.first.wrapping_add_signed(step as isize * self.stride)
    }
}

pub struct Store<S: Simd> {
    start: *mut Vector<S>,
    shape: Shape,
    /// The distance between slots, in vectors.
    pitch: usize,
    slots: usize,
    /// The first slot of the table.
    table: usize,
    mapping: Option<MmapMut>,
    _heap: Vec<Vector<S>>,
    _booking: Reservation,
}

// SAFETY: the store owns its memory, and those who reach it through `&self` promise, in `tile_mut`
// and `vectors_mut`, to keep out of each other's way.
unsafe impl<S: Simd> Sync for Store<S> {}

impl<S: Simd> Store<S> {
    /// Books room for `program`, and `extra` bytes for the caller.
    pub fn new(
        simd: S,
        shape: Shape,
        program: &Program,
        extra: f64,
        control: &Control,
    ) -> Result<Self> {
        const { assert!(size_of::<Vector<S>>() == S::LANES * size_of::<f64>()) };
        let stored = !program.upward.is_empty();
        let table_tiles = if stored { shape.tiles_from(0) } else { 0 };
        let mut table = program.upward.len().saturating_sub(1) * shape.widest_level();
        for (index, sweep) in program.downward.iter().enumerate() {
            let reuses = stored && index + 1 == program.downward.len();
            for level in 0..shape.levels() {
                let used_up = if reuses { shape.tiles_from(level + 1) } else { 0 };
                table = table.max((planes(sweep) * shape.tiles(level)).saturating_sub(used_up));
            }
        }
        // The gap keeps equal places of different tiles out of the same cache set.
        let pitch = shape.tile_length() + if shape.low_bits > 6 { CUBE } else { 0 };
        let slots = table + table_tiles;
        let bytes = slots as f64 * pitch as f64 * size_of::<Vector<S>>() as f64;
        let purpose = format!("the sweeps over all subsets of {} tokens", shape.tokens());
        let _booking = control.reserve(bytes + extra, &purpose)?;

        let (mut mapping, mut heap) = (None, Vec::new());
        let start = if (bytes as usize) < MAPPED_BYTES {
            heap = vec![Vector::splat(simd, 0.0); slots * pitch];
            heap.as_mut_ptr()
        } else {
            let refused = |cause| Error::TooLarge(format!("{purpose} found no memory: {cause}"));
            let mapping = mapping.insert(MmapMut::map_anon(bytes as usize).map_err(refused)?);
            // Without huge pages the sweeps are slower, and no less right.
            #[cfg(target_os = "linux")]
            let _ = mapping.advise(memmap2::Advice::HugePage);
            mapping.as_mut_ptr().cast()
        };
        Ok(Self { start, shape, pitch, slots, table, mapping, _heap: heap, _booking })
    }

    /// The slots that have yet to be touched for the first time.
    pub fn fresh_slots(&self) -> usize {
        if self.mapping.is_some() { self.slots } else { 0 }
    }

    /// Makes the system provide the pages of a slot.
    ///
    /// # Safety
    /// Nobody else may be using the slot.
    pub unsafe fn touch(&self, slot: usize) {
        // SAFETY: the caller has the slot alone.
        let tile = unsafe { self.tile_mut(slot) };
        for vector in tile.iter_mut().step_by(PAGE_BYTES / size_of::<Vector<S>>()) {
            vector.lanes_mut()[0] = 0.0;
        }
    }

    pub fn table(&self, level: usize, direction: Direction) -> Slots {
        let first = self.table
            + self.shape.tiles_from(level + 1)
            + direction.order(0, self.shape.tiles(level));
        Slots { first, stride: if direction == Direction::Up { 1 } else { -1 } }
    }

    /// Where a vector of a slot is, or would be.
    #[inline(always)]
    pub fn address(&self, slot: usize, index: usize) -> *mut Vector<S> {
        self.start.wrapping_add(slot.wrapping_mul(self.pitch).wrapping_add(index))
    }

    /// # Safety
    /// While the result lives, nobody else may use these vectors.
    #[inline(always)]
    #[expect(clippy::mut_from_ref, reason = "threads work on disjoint parts of one allocation")]
    pub unsafe fn vectors_mut(&self, slot: usize, first: usize, count: usize) -> &mut [Vector<S>] {
        assert!(slot < self.slots && first + count <= self.pitch);
        // SAFETY: the vectors lie within the allocation, which is aligned and initialised; any bits
        // are valid doubles; `new` was given the token; and the caller has them alone.
        unsafe { std::slice::from_raw_parts_mut(self.address(slot, first), count) }
    }

    /// # Safety
    /// While the result lives, nobody else may use the slot.
    #[inline(always)]
    #[expect(clippy::mut_from_ref, reason = "threads work on disjoint parts of one allocation")]
    pub unsafe fn tile_mut(&self, slot: usize) -> &mut [Vector<S>] {
        // SAFETY: the caller has the slot alone.
        unsafe { self.vectors_mut(slot, 0, self.shape.tile_length()) }
    }
}
