//! A hash table for looking up millions of keys of which few differ.
//!
//! Its first look has no branch, so that a loop of them overlaps its waits for memory, which a `HashMap` cannot.

use crate::kernel::places_of;

/// Slots are this many times the entries at least, so that few keys are not found at the first look.
const SLOTS_PER_ENTRY: usize = 5;

pub trait Key: Copy + Eq + Default {
    fn hash(self) -> u64;
}

impl Key for u64 {
    #[inline(always)]
    fn hash(self) -> u64 {
        self.wrapping_mul(0x9E37_79B9_7F4A_7C15)
    }
}

impl Key for u128 {
    #[inline(always)]
    fn hash(self) -> u64 {
        (self as u64 ^ ((self >> 64) as u64).hash().rotate_left(32)).hash()
    }
}

#[derive(Debug)]
pub struct KeyTable<K, V> {
    /// Open-addressed places in `entries`. A free slot holds 0.
    slots: Vec<u32>,
    /// The first is that of the key zero, which needs no slot.
    entries: Vec<(K, V)>,
}

/// A table as a hot loop holds it, in registers.
#[derive(Clone, Copy)]
pub struct View<'a, K, V> {
    slots: &'a [u32],
    entries: &'a [(K, V)],
}

impl<K: Key, V: Copy> View<'_, K, V> {
    #[inline(always)]
    fn home(self, key: K) -> usize {
        (((key.hash() >> 32) * self.slots.len() as u64) >> 32) as usize
    }

    /// Most keys' value. `otherwise` for one that the table lacks, or that takes a search.
    #[inline(always)]
    pub fn first_look(self, key: K, otherwise: V) -> V {
        let (held, value) = self.entries[self.slots[self.home(key)] as usize];
        std::hint::select_unpredictable(held == key, value, otherwise)
    }

    /// The key's entry, or else the free slot for it.
    fn search(self, key: K) -> Result<usize, usize> {
        let mut slot = self.home(key);
        loop {
            match self.slots[slot] as usize {
                _ if key == K::default() => return Ok(0),
                0 => return Err(slot),
                entry if self.entries[entry].0 == key => return Ok(entry),
                _ => slot = (slot + 1) & (self.slots.len() - 1),
            }
        }
    }

    pub fn get(self, key: K) -> Option<V> {
        self.search(key).ok().map(|entry| self.entries[entry].1)
    }
}

impl<K: Key, V: Copy> KeyTable<K, V> {
    /// A table always holds the key zero.
    pub fn new(value_of_zero: V) -> Self {
        Self { slots: vec![0; 2048], entries: vec![(K::default(), value_of_zero)] }
    }

    pub fn held(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub fn view(&self) -> View<'_, K, V> {
        View { slots: &self.slots, entries: &self.entries }
    }

    /// The key's value, which `new` makes if it has none.
    pub fn entry(&mut self, key: K, new: impl FnOnce() -> V) -> &mut V {
        let entry = self.view().search(key).unwrap_or_else(|slot| {
            self.slots[slot] = self.entries.len() as u32;
            self.entries.push((key, new()));
            if SLOTS_PER_ENTRY * self.entries.len() > self.slots.len() {
                self.grow();
            }
            self.entries.len() - 1
        });
        &mut self.entries[entry].1
    }

    fn grow(&mut self) {
        self.slots = vec![0; 2 * self.slots.len()];
        for entry in 1..self.entries.len() {
            if let Err(slot) = self.view().search(self.entries[entry].0) {
                self.slots[slot] = entry as u32;
            }
        }
    }
}

/// Calls `visit` with the place of each `wanted` among `values`, quickly where they are few.
#[inline(always)]
pub fn for_each_place<T: Copy + PartialEq>(values: &mut [T], wanted: T, mut visit: impl FnMut(usize, &mut T)) {
    for (chunk, first) in values.chunks_mut(64).zip((0..).step_by(64)) {
        let mut flags = [0; 64];
        flags.iter_mut().zip(&*chunk).for_each(|(flag, &value)| *flag = u8::from(value == wanted));
        let mut places = places_of(&flags, 1);
        while places != 0 {
            let at = places.trailing_zeros() as usize;
            visit(first + at, &mut chunk[at]);
            places &= places - 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::HashMap;

    #[test]
    fn it_holds_what_a_map_does() {
        let (mut rng, mut table, mut map) = (fastrand::Rng::with_seed(1), KeyTable::new(0), HashMap::from([(0, 0)]));
        for value in 1..20_000 {
            let key = fastrand::Rng::with_seed(rng.u64(..5000)).u64(..) * u64::from(value % 100 != 0);
            assert_eq!(table.view().get(key), map.get(&key).copied());
            assert!([-1, *map.get(&key).unwrap_or(&-1)].contains(&table.view().first_look(key, -1)));
            assert_eq!(table.entry(key, || value), map.entry(key).or_insert(value));
        }
        assert_eq!(table.held(), map.len());
    }
}
