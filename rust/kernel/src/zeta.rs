//! Sums over subsets and supersets of a few given low parts, three bits at a time in registers.
//!
//! The indices of a tile form a tree with eight children to a node: vectors, cubes, blocks and so on.
//! Within a node, the given parts that agree in the node's own bits cannot be told apart, so it needs
//! just one *row* for them. Small nodes have few rows, and large nodes are rare.

use crate::vector::{CUBE, CUBE_BITS, Cube, MOST_LANES, Simd, Vector, unscaled};

/// The edges of a cube, one bit after another.
const EDGES: [(usize, usize); 12] = [
    (0, 1),
    (2, 3),
    (4, 5),
    (6, 7),
    (0, 2),
    (1, 3),
    (4, 6),
    (5, 7),
    (0, 4),
    (1, 5),
    (2, 6),
    (3, 7),
];

/// How values combine over supersets.
pub trait Fold {
    const NEUTRAL: f64;
    fn vectors<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S>;
    fn lanes<S: Simd>(sum: f64, vector: Vector<S>) -> f64;
}

pub struct Sum;
pub struct Least;

impl Fold for Sum {
    const NEUTRAL: f64 = 0.0;
    #[inline(always)]
    fn vectors<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S> {
        a + b
    }
    #[inline(always)]
    fn lanes<S: Simd>(sum: f64, vector: Vector<S>) -> f64 {
        sum + vector.sum_of_lanes()
    }
}

impl Fold for Least {
    const NEUTRAL: f64 = f64::INFINITY;
    #[inline(always)]
    fn vectors<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S> {
        a.min(b)
    }
    #[inline(always)]
    fn lanes<S: Simd>(least: f64, vector: Vector<S>) -> f64 {
        least.min(vector.least_lane())
    }
}

/// At each corner, the sum of the terms at its subsets.
#[inline(always)]
pub fn over_subsets<S: Simd>(mut terms: Cube<S>) -> Cube<S> {
    for (lower, upper) in EDGES {
        let term = terms[lower];
        terms[upper] += term;
    }
    terms
}

/// At each corner, `base` plus the terms that are not at its subsets. Nothing is subtracted.
#[inline(always)]
pub fn over_others<S: Simd>(base: Vector<S>, terms: Cube<S>) -> Cube<S> {
    let [_, a, b, ab, c, ac, bc, abc] = terms;
    let (with_a, with_b) = ((a + ab) + (ac + abc), (b + ab) + (bc + abc));
    let (no_a, no_b, no_c) = (base + with_a, base + with_b, base + ((c + ac) + (bc + abc)));
    let only_a = no_c + (b + ab);
    [only_a + a, only_a, no_c + (a + ab), no_c, no_b + (a + ac), no_b, no_a, base]
}

/// The rows of the nodes at each height. Height 0 is a vector, 1 a cube and 2 a block.
#[derive(Debug)]
pub struct Tree {
    /// By height and row, for each child, the row of the parent that has the child's bits too.
    /// Where there is none, the parent's spare row, which comes last.  See `unscaled`.
    links: Vec<Vec<[u32; CUBE]>>,
    /// The distinct parts, which are the rows of the root.
    parts: Vec<usize>,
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
        let mut above = parts.clone();
        for (height, links) in links.iter_mut().enumerate().rev() {
            let own = |part: &usize| part % (1 << (height * CUBE_BITS));
            let rows = distinct(above.iter().map(own).collect());
            links.resize(rows.len(), [(above.len() * MOST_LANES) as u32; CUBE]);
            for (index, part) in above.iter().enumerate() {
                links[rows.partition_point(|&row| row < own(part))][part >> (height * CUBE_BITS)] =
                    (index * MOST_LANES) as u32;
            }
            above = rows;
        }
        Self { links, parts }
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

/// The rows of one node, and where its children's rows stand among them.
pub struct Node<'a, S: Simd> {
    links: &'a [[u32; CUBE]],
    rows: &'a mut [Vector<S>],
}

impl<S: Simd> Node<'_, S> {
    #[inline(always)]
    fn get(&self, row: usize) -> Cube<S> {
        let mut cube = [self.rows[0]; CUBE];
        for (value, link) in cube.iter_mut().zip(self.links[row]) {
            // SAFETY: a link is at most the number of the parent's rows, and it has a spare one.
            *value = unsafe { *self.rows.as_ptr().byte_add(unscaled::<S>(link)) };
        }
        cube
    }

    #[inline(always)]
    fn fold<F: Fold>(&mut self, row: usize, mut cube: Cube<S>) {
        for (lower, upper) in EDGES {
            cube[lower] = F::vectors(cube[lower], cube[upper]);
        }
        for (value, link) in cube.into_iter().zip(self.links[row]) {
            // SAFETY: as in `get`.
            unsafe { *self.rows.as_mut_ptr().byte_add(unscaled::<S>(link)) = value };
        }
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

    /// The node of this height, at least 2, that holds `block`; its children; and their width.
    #[inline(always)]
    fn family(&mut self, height: usize, block: usize) -> (Node<'_, S>, &mut [Vector<S>], usize) {
        let (tree, (below, above)) = (self.tree, self.nodes.split_at_mut(height - 1));
        let rows =
            &mut above[0][sibling(height, block) * tree.width(height)..][..tree.width(height)];
        let width = tree.width(height - 1);
        (
            Node { links: &tree.links[height - 1], rows },
            &mut below[height - 2][..CUBE * width],
            width,
        )
    }

    /// Hands the terms of a node down, each to the children that contain it. Returns by child the
    /// total of the terms that have just its bits.
    #[inline(always)]
    pub fn spread(&mut self, height: usize, block: usize) -> Cube<S> {
        let (node, children, width) = self.family(height, block);
        let mut totals = [children[0].filled(0.0); CUBE];
        for row in 0..width - 1 {
            let terms = node.get(row);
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
        let (mut node, children, width) = self.family(height, block);
        for row in 0..width - 1 {
            let mut cube = [children[0]; CUBE];
            for (child, value) in cube.iter_mut().enumerate() {
                // SAFETY: there are `CUBE` children of `width` rows.
                *value = unsafe { *children.get_unchecked(child * width + row) };
            }
            node.fold::<F>(row, cube);
        }
    }

    /// The cubes of the current block.
    #[inline(always)]
    pub fn cubes(&mut self) -> Cubes<'_, S> {
        Cubes {
            links: [self.tree.links[0][0]],
            width: self.tree.width(1),
            rows: &mut self.nodes[0],
        }
    }
}

/// The nodes of height 1, with what the inner loops need of the tree held by value.
pub struct Cubes<'a, S: Simd> {
    links: [[u32; CUBE]; 1],
    width: usize,
    rows: &'a mut [Vector<S>],
}

impl<S: Simd> Cubes<'_, S> {
    #[inline(always)]
    fn node(&mut self, cube: usize) -> Node<'_, S> {
        Node { links: &self.links, rows: &mut self.rows[cube * self.width..][..self.width] }
    }

    /// By corner, the terms that have just its bits.
    #[inline(always)]
    pub fn terms(&mut self, cube: usize) -> Cube<S> {
        self.node(cube).get(0)
    }

    #[inline(always)]
    pub fn fold<F: Fold>(&mut self, cube: usize, values: Cube<S>) {
        self.node(cube).fold::<F>(0, values);
    }
}
