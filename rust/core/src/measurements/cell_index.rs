//! Finding what an id stands for from its hash.

use crate::error::{Result, require};
use crate::measurements::histograms::NO_CELL;
use crate::measurements::key_table::{KeyTable, for_each_place};
use std::collections::HashSet;

/// The fault of a hash that is not found yet.
const UNSEEN: u8 = u8::MAX;
/// A cell and a fault in one word, which is chosen without a branch.
const fn joined(cell: u32, fault: u8) -> u64 {
    (fault as u64) << 32 | cell as u64
}

/// What the index holds for each hash. One that it lacks has `NO_CELL` and no fault.
#[derive(Debug)]
pub struct Found {
    pub cell: Vec<u32>,
    pub fault: Vec<u8>,
    /// The first place of each hash that it lacks.
    pub unseen: Vec<u32>,
}

/// A cell's row, or the fault of an id that names none.
#[derive(Debug)]
pub struct CellIndex(KeyTable<u64, u64>);

impl Default for CellIndex {
    fn default() -> Self {
        Self(KeyTable::new(joined(NO_CELL, UNSEEN)))
    }
}

impl CellIndex {
    /// About the number of hashes held.
    pub fn held(&self) -> usize {
        self.0.held()
    }

    pub fn add(&mut self, hashes: &[u64], cell: &[u32], fault: &[u8]) -> Result<()> {
        require(hashes.len() == cell.len() && cell.len() == fault.len(), "the columns of ids differ in length")?;
        for ((&hash, &cell), &fault) in hashes.iter().zip(cell).zip(fault) {
            *self.0.entry(hash, || 0) = joined(cell, fault);
        }
        Ok(())
    }

    pub fn find(&self, hashes: &[u64]) -> Found {
        let (mut cell, mut fault, table) = (vec![0; hashes.len()], vec![0; hashes.len()], self.0.view());
        let parts = |word: u64| (word as u32, (word >> 32) as u8);
        for ((&hash, cell), fault) in hashes.iter().zip(&mut cell).zip(&mut fault) {
            (*cell, *fault) = parts(table.first_look(hash, joined(NO_CELL, UNSEEN)));
        }
        let (mut unseen, mut met) = (Vec::new(), HashSet::new());
        for_each_place(&mut fault, UNSEEN, |at, fault| {
            (cell[at], *fault) = table.get(hashes[at]).map_or((NO_CELL, UNSEEN), parts);
            if *fault == UNSEEN {
                *fault = 0;
                unseen.extend(met.insert(hashes[at]).then_some(at as u32));
            }
        });
        Found { cell, fault, unseen }
    }
}

/// The cell and the fault at each code.
pub fn decode(cell: &[u32], fault: &[u8], codes: &[u32]) -> Result<(Vec<u32>, Vec<u8>)> {
    let outside = codes.iter().fold(false, |found, &code| found | (code >= cell.len() as u32));
    require(cell.len() == fault.len() && !outside, "a code lies outside its dictionary")?;
    let (mut cells, mut faults) = (vec![0; codes.len()], vec![0; codes.len()]);
    for ((&code, to_cell), to_fault) in codes.iter().zip(&mut cells).zip(&mut faults) {
        (*to_cell, *to_fault) = (cell[code as usize], fault[code as usize]);
    }
    Ok((cells, faults))
}
