//! Remembered values of a function of counts.

use rand::RngExt;
use rustc_hash::FxHashMap;
use tokenpf_base::Result;

use crate::random::Random;

/// The most numbers that a memo holds; when it is full, it starts again.
const ROOM: usize = 1 << 17;
/// What a chain's memos may take.
pub(super) const BYTES: f64 = 160.0 * ROOM as f64;

/// A vector of counts is known by the sum of its counts times these weights, which is quick to
/// update. With 128 random bits, two vectors never share a key in practice.
pub(super) fn key_weights(length: usize) -> Vec<u128> {
    let mut random = Random::streams(0).next().expect("the streams never end");
    (0..length).map(|_| random.0.random()).collect()
}

#[derive(Default)]
pub(super) struct Memo<V> {
    values: FxHashMap<u128, V>,
    used: usize,
}

impl<V> Memo<V> {
    /// `size` is how many numbers the value holds.
    #[inline]
    pub fn get(&mut self, key: u128, size: usize, find: impl FnOnce() -> Result<V>) -> Result<&V> {
        if self.used > ROOM {
            self.values.clear();
            self.used = 0;
        }
        Ok(match self.values.entry(key) {
            std::collections::hash_map::Entry::Occupied(entry) => entry.into_mut(),
            std::collections::hash_map::Entry::Vacant(entry) => {
                self.used += size;
                entry.insert(find()?)
            }
        })
    }
}
