//! Finding what an id stands for from its hash.

use crate::error::{Result, require};
use crate::kernel::prefetch;
use crate::measurements::histograms::NO_CELL;
use std::collections::HashSet;

/// A larger table is not in the cache, so its slots are asked for this many ahead.
const AHEAD: usize = 16;

#[derive(Clone, Copy, Debug)]
struct Slot {
    hash: u64,
    cell: u32,
    fault: u8,
    taken: bool,
}

const FREE: Slot = Slot { hash: 0, cell: NO_CELL, fault: 0, taken: false };

/// What the index holds for each hash. One that it lacks has `NO_CELL` and no fault.
#[derive(Debug)]
pub struct Found {
    pub cell: Vec<u32>,
    pub fault: Vec<u8>,
    /// The first place of each hash that it lacks.
    pub unseen: Vec<u32>,
}

/// An open-addressed table, at most a third full, of a cell's row or of the fault of an id that names none.
#[derive(Debug)]
pub struct CellIndex {
    slots: Vec<Slot>,
    len: usize,
}

impl Default for CellIndex {
    fn default() -> Self {
        Self { slots: vec![FREE; 2], len: 0 }
    }
}

impl CellIndex {
    /// The number of hashes held.
    pub fn held(&self) -> usize {
        self.len
    }

    pub fn add(&mut self, hashes: &[u64], cell: &[u32], fault: &[u8]) -> Result<()> {
        require(hashes.len() == cell.len() && cell.len() == fault.len(), "the columns of ids differ in length")?;
        let needed = (3 * (self.len + hashes.len())).next_power_of_two();
        if needed > self.slots.len() {
            let old = std::mem::replace(self, Self { slots: vec![FREE; needed], len: 0 });
            old.slots.into_iter().filter(|slot| slot.taken).for_each(|slot| self.insert(slot));
        }
        for ((&hash, &cell), &fault) in hashes.iter().zip(cell).zip(fault) {
            self.insert(Slot { hash, cell, fault, taken: true });
        }
        Ok(())
    }

    fn insert(&mut self, slot: Slot) {
        let place = self.place(slot.hash);
        self.len += usize::from(!std::mem::replace(&mut self.slots[place], slot).taken);
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.slots.len() - 1)
    }

    #[inline(always)]
    fn place(&self, hash: u64) -> usize {
        let mut place = self.home(hash);
        while self.slots[place].hash != hash && self.slots[place].taken {
            place = (place + 1) & (self.slots.len() - 1);
        }
        place
    }

    pub fn find(&self, hashes: &[u64]) -> Found {
        let (mut cell, mut fault) = (vec![0; hashes.len()], vec![0; hashes.len()]);
        let mut all_held = true;
        for (nth, ((hashes_now, cell), fault)) in
            hashes.chunks(AHEAD).zip(cell.chunks_mut(AHEAD)).zip(fault.chunks_mut(AHEAD)).enumerate()
        {
            let coming = hashes.get((nth + 1) * AHEAD..).and_then(<[u64]>::first_chunk::<AHEAD>);
            coming.into_iter().flatten().for_each(|&hash| prefetch(&self.slots, self.home(hash)));
            for ((&hash, cell), fault) in hashes_now.iter().zip(cell).zip(fault) {
                let slot = &self.slots[self.place(hash)];
                (*cell, *fault, all_held) = (slot.cell, slot.fault, all_held & slot.taken);
            }
        }
        let (mut unseen, mut met) = (Vec::new(), HashSet::new());
        if !all_held {
            let lacking = |&at: &usize| cell[at] == NO_CELL && fault[at] == 0 && met.insert(hashes[at]);
            unseen.extend((0..hashes.len()).filter(lacking).map(|at| at as u32));
        }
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
