//! Things that are known by a number, which is used again once they have gone.

use std::ops::{Index, IndexMut};

/// The number of nothing.
pub(super) const NONE: u32 = u32::MAX;

#[derive(Clone)]
pub(super) struct Slab<T> {
    items: Vec<T>,
    free: Vec<u32>,
}

impl<T> Slab<T> {
    pub fn new() -> Self {
        Self { items: Vec::new(), free: Vec::new() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.items.len() - self.free.len()
    }

    /// The most that it has held.
    pub fn extent(&self) -> usize {
        self.items.len()
    }

    #[inline]
    pub fn insert(&mut self, item: T) -> u32 {
        let Some(number) = self.free.pop() else {
            self.items.push(item);
            return self.items.len() as u32 - 1;
        };
        self[number] = item;
        number
    }

    /// The item of this number, or else the last. It takes no branch on the number.
    #[inline(always)]
    pub fn nearest(&self, number: u32) -> &T {
        &self.items[(number as usize).min(self.items.len() - 1)]
    }

    /// The item can still be read until the next is inserted.
    #[inline]
    pub fn remove(&mut self, number: u32) {
        self.free.push(number);
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, number: u32) -> &T {
        &self.items[number as usize]
    }
}

impl<T> IndexMut<u32> for Slab<T> {
    #[inline(always)]
    fn index_mut(&mut self, number: u32) -> &mut T {
        &mut self.items[number as usize]
    }
}
