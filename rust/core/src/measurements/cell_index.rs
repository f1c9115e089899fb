//! Finding a cell's row from a hash of its id.

use crate::kernel::prefetch;
use crate::measurements::histograms::NO_CELL;

/// An open-addressed table, at most a quarter full. The caller's hashes are taken to be well mixed.
#[derive(Debug)]
pub struct CellIndex(Vec<(u64, u32)>);

impl CellIndex {
    pub fn new(hashes: &[u64]) -> Self {
        let mut cell_index = Self(vec![(0, NO_CELL); (4 * hashes.len()).next_power_of_two()]);
        for (&hash, row) in hashes.iter().zip(0..) {
            let slot = cell_index.slot(hash);
            cell_index.0[slot] = (hash, row);
        }
        cell_index
    }

    fn home(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.0.len() - 1)
    }

    fn slot(&self, hash: u64) -> usize {
        let (mut slot, mask) = (self.home(hash), self.0.len() - 1);
        while self.0[slot].0 != hash && self.0[slot].1 != NO_CELL {
            slot = (slot + 1) & mask;
        }
        slot
    }

    /// `NO_CELL` for a hash that is not in the table.
    pub fn rows(&self, hashes: &[u64]) -> Vec<u32> {
        let row = |(at, &hash): (usize, &u64)| {
            prefetch(&self.0, self.home(*hashes.get(at + 16).unwrap_or(&hash)));
            self.0[self.slot(hash)].1
        };
        hashes.iter().enumerate().map(row).collect()
    }
}
