//! Finding a cell's row from a hash of its id.

use crate::binning::NO_CELL;

/// An open-addressed table, at most a quarter full. The caller's hashes are taken to be well mixed.
#[derive(Debug)]
pub struct Directory(Vec<(u64, u32)>);

impl Directory {
    pub fn new(hashes: &[u64]) -> Self {
        let mut directory = Self(vec![(0, NO_CELL); (4 * hashes.len()).next_power_of_two()]);
        for (&hash, row) in hashes.iter().zip(0..) {
            let slot = directory.slot(hash);
            directory.0[slot] = (hash, row);
        }
        directory
    }

    fn slot(&self, hash: u64) -> usize {
        let mask = self.0.len() - 1;
        let mut slot = (hash >> 32) as usize & mask;
        while self.0[slot].0 != hash && self.0[slot].1 != NO_CELL {
            slot = (slot + 1) & mask;
        }
        slot
    }

    /// `NO_CELL` for a hash that is not in the table.
    pub fn row(&self, hash: u64) -> u32 {
        self.0[self.slot(hash)].1
    }
}
