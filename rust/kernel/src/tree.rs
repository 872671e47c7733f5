//! Sums over subsets and supersets of a few given low parts, three bits at a time in registers.
//!
//! The indices of a tile form a tree with eight children to a node: vectors, cubes, blocks and so on.
//! Within a node, the given parts that agree in the node's own bits cannot be told apart, so it needs
//! just one *row* for them. Small nodes have few rows, and large nodes are rare.

use crate::cube::{Fold, over_subsets, over_supersets};
use crate::vector::{CUBE, CUBE_BITS, Cube, MOST_LANES, Simd, Vector, unscaled};

/// The corners with at most one bit. Cubes always have these rows, and in sparse models no others.
const SINGLES: [usize; 4] = [0, 1, 2, 4];

/// The rows of the nodes at each height. Height 0 is a vector, 1 a cube and 2 a block.
#[derive(Debug)]
pub struct Tree {
    /// By height and row, for each child, the row of the parent that has the child's bits too.
    /// Where there is none, the parent's spare row, which comes last.  See `unscaled`.
    links: Vec<Vec<[u32; CUBE]>>,
    /// The distinct parts, which are the rows of the root.
    parts: Vec<usize>,
    /// The rows of a block.
    pub block_rows: Vec<usize>,
}

impl Tree {
    pub fn new(bits: usize, parts: impl Iterator<Item = usize>) -> Self {
        let distinct = |mut rows: Vec<usize>| {
            rows.sort_unstable();
            rows.dedup();
            rows
        };
        let parts = distinct(parts.chain([0]).collect());
        let mut links = vec![Vec::new(); bits.div_ceil(CUBE_BITS).max(2)];
        let (mut above, mut block_rows) = (parts.clone(), Vec::new());
        for (height, links) in links.iter_mut().enumerate().rev() {
            let own = |part: &usize| part % (1 << (height * CUBE_BITS));
            let singles = if height == 1 { &SINGLES[..] } else { &[] };
            let rows = distinct(above.iter().map(own).chain(singles.iter().copied()).collect());
            links.resize(rows.len(), [(above.len() * MOST_LANES) as u32; CUBE]);
            for (index, part) in above.iter().enumerate() {
                links[rows.partition_point(|&row| row < own(part))][part >> (height * CUBE_BITS)] =
                    (index * MOST_LANES) as u32;
            }
            let parent = std::mem::replace(&mut above, rows);
            if height == 1 {
                block_rows = parent;
            }
        }
        Self { links, parts, block_rows }
    }

    /// The row of a part in the root.
    pub fn row(&self, part: usize) -> usize {
        self.parts.partition_point(|&own| own < part)
    }

    /// The height of the root.
    pub fn height(&self) -> usize {
        self.links.len()
    }

    /// The rows of a node, with the spare one.
    #[inline(always)]
    fn width(&self, height: usize) -> usize {
        self.links.get(height).map_or(self.parts.len(), Vec::len) + 1
    }

    /// The greatest height of a node that begins with the block at `step`.
    #[inline(always)]
    pub fn height_from(&self, step: usize) -> usize {
        (2 + step.trailing_zeros() as usize / CUBE_BITS).min(self.height())
    }
}

/// The place among its siblings of the node of this height, at least 2, that holds `block`.
#[inline(always)]
pub fn sibling(height: usize, block: usize) -> usize {
    (block >> ((height - 2) * CUBE_BITS)) % CUBE
}

/// The values of the rows along one path through a tree: at each height, eight siblings.
#[derive(Clone)]
pub struct Path<'a, S: Simd> {
    tree: &'a Tree,
    /// By height less one, then by sibling and row.
    nodes: Vec<Vec<Vector<S>>>,
}

/// # Safety
/// `rows` must be those of one node, with the spare one, and `links` those of one of its children's.
#[inline(always)]
unsafe fn read<S: Simd>(rows: &[Vector<S>], links: &[u32; CUBE]) -> Cube<S> {
    let mut cube = [rows[0]; CUBE];
    for (value, &link) in cube.iter_mut().zip(links) {
        // SAFETY: a link is at most the spare row.
        *value = unsafe { *rows.as_ptr().byte_add(unscaled::<S>(link)) };
    }
    cube
}

/// # Safety
/// As for `read`.
#[inline(always)]
unsafe fn write<S: Simd>(rows: &mut [Vector<S>], links: &[u32; CUBE], cube: Cube<S>) {
    for corner in 0..CUBE {
        // SAFETY: a link is at most the spare row.
        unsafe { *rows.as_mut_ptr().byte_add(unscaled::<S>(links[corner])) = cube[corner] };
    }
}

impl<'a, S: Simd> Path<'a, S> {
    pub fn new(tree: &'a Tree, neutral: Vector<S>) -> Self {
        let siblings = |height| if height == tree.height() { 1 } else { CUBE };
        let nodes =
            (1..=tree.height()).map(|height| vec![neutral; siblings(height) * tree.width(height)]);
        Self { tree, nodes: nodes.collect() }
    }

    #[inline(always)]
    pub fn root(&mut self) -> &mut [Vector<S>] {
        &mut self.nodes[self.tree.height() - 1]
    }

    /// The rows of the node of this height, at least 2, that holds `block`, and those of its children.
    #[inline(always)]
    fn family(&mut self, height: usize, block: usize) -> [&mut [Vector<S>]; 2] {
        let (width, (below, above)) =
            (self.tree.width(height), self.nodes.split_at_mut(height - 1));
        [&mut above[0][sibling(height, block) * width..][..width], &mut below[height - 2]]
    }

    /// Hands the terms of a node down, each to the children that contain it. Returns by child the
    /// total of the terms that have just its bits.
    #[inline(always)]
    pub fn spread(&mut self, height: usize, block: usize) -> Cube<S> {
        let (links, width) = (&self.tree.links[height - 1], self.tree.width(height - 1));
        let [node, children] = self.family(height, block);
        let mut totals = [children[0].filled(0.0); CUBE];
        for (row, links) in links.iter().enumerate() {
            // SAFETY: the links are those of this height.
            let terms = unsafe { read(node, links) };
            for (child, sum) in over_subsets(terms).into_iter().enumerate() {
                // SAFETY: there are `CUBE` children of `width` rows.
                unsafe { *children.get_unchecked_mut(child * width + row) = sum };
                totals[child] += terms[child];
            }
        }
        totals
    }

    /// Folds the children of a node into it.
    #[inline(always)]
    pub fn gather<F: Fold>(&mut self, height: usize, block: usize) {
        let (links, width) = (&self.tree.links[height - 1], self.tree.width(height - 1));
        let [node, children] = self.family(height, block);
        for (row, links) in links.iter().enumerate() {
            let mut cube = [children[0]; CUBE];
            for (child, value) in cube.iter_mut().enumerate() {
                // SAFETY: there are `CUBE` children of `width` rows.
                *value = unsafe { *children.get_unchecked(child * width + row) };
            }
            // SAFETY: the links are those of this height.
            unsafe { write(node, links, over_supersets::<S, F>(cube)) };
        }
    }

    /// The rows of a block.
    #[inline(always)]
    pub fn block(&self, block: usize) -> &[Vector<S>] {
        let width = self.tree.width(2);
        &self.nodes[1][sibling(2, block) * width..][..width - 1]
    }

    /// The cubes of the current block.
    #[inline(always)]
    pub fn cubes(&mut self) -> Cubes<'_, S> {
        Cubes { links: &self.tree.links[0][0], width: self.tree.width(1), rows: &mut self.nodes[0] }
    }
}

/// The nodes of height 1.
pub struct Cubes<'a, S: Simd> {
    links: &'a [u32; CUBE],
    width: usize,
    rows: &'a mut [Vector<S>],
}

impl<S: Simd> Cubes<'_, S> {
    /// Whether the rows are just the `SINGLES`.
    #[inline(always)]
    fn sparse(&self) -> bool {
        self.width == SINGLES.len() + 1
    }

    /// By corner, the terms that have just its bits.
    #[inline(always)]
    pub fn terms(&self, cube: usize) -> Cube<S> {
        // SAFETY: the links are those of this height.
        unsafe { read(&self.rows[cube * self.width..][..self.width], self.links) }
    }

    /// At each corner, the sum over its subsets of `gains` at the `SINGLES` less the terms.
    #[inline(always)]
    pub fn balance(&self, cube: usize, gains: [Vector<S>; 4]) -> Cube<S> {
        if self.sparse() {
            let rows = &self.rows[cube * (SINGLES.len() + 1)..][..SINGLES.len()];
            let [none, a, b, c] =
                [gains[0] - rows[0], gains[1] - rows[1], gains[2] - rows[2], gains[3] - rows[3]];
            let (with_a, with_b, with_both) = (none + a, none + b, none + a + b);
            return [
                none,
                with_a,
                with_b,
                with_both,
                none + c,
                with_a + c,
                with_b + c,
                with_both + c,
            ];
        }
        let (mut terms, zero) = (self.terms(cube), gains[0].filled(0.0));
        let gains = [gains[0], gains[1], gains[2], zero, gains[3], zero, zero, zero];
        for (term, gain) in terms.iter_mut().zip(gains) {
            *term = gain - *term;
        }
        over_subsets(terms)
    }

    #[inline(always)]
    pub fn fold<F: Fold>(&mut self, cube: usize, values: Cube<S>) {
        let values = over_supersets::<S, F>(values);
        if self.sparse() {
            let rows = &mut self.rows[cube * (SINGLES.len() + 1)..][..SINGLES.len()];
            for (row, corner) in rows.iter_mut().zip(SINGLES) {
                *row = values[corner];
            }
        } else {
            // SAFETY: the links are those of this height.
            unsafe { write(&mut self.rows[cube * self.width..][..self.width], self.links, values) };
        }
    }
}
