//! Which measurements can be used, and their path loss.

use crate::error::{Result, require};
use crate::measurements::histograms::NO_CELL;

/// The values of Python's `Fault` that are given here.
pub mod fault {
    pub const NONE: u8 = 0;
    pub const EMPTY: u8 = 1;
    pub const MISSING_CELL: u8 = 2;
    pub const MISSING_RSRP: u8 = 4;
    pub const UNREADABLE_RSRP: u8 = 5;
    pub const RSRP_OUT_OF_RANGE: u8 = 6;
    pub const OTHER_CARRIER: u8 = 7;
    /// No fault is as high.
    pub const LIMIT: usize = 16;
}

/// The output of so many reports stays in the cache while each slot is written into it.
const TILE: usize = 256;

/// What a measurement is checked against. The slices are by cell.
#[derive(Clone, Copy, Debug)]
pub struct Screen<'a> {
    pub rs_power_dbm: &'a [f64],
    pub carrier: &'a [i64],
    pub rsrp_range_dbm: (f64, f64),
}

/// One neighbour's columns of a wide table. Row `r` has the RSRP at `code[r]` of the last three slices.
#[derive(Clone, Copy, Debug)]
pub struct Slot<'a> {
    pub cell: &'a [u32],
    pub fault: &'a [u8],
    pub code: &'a [u32],
    pub rsrp_dbm: &'a [f64],
    pub unreadable: &'a [bool],
    /// Whether the value, beside no cell, only fills the slot.
    pub padded: &'a [bool],
}

/// The neighbours of the usable reports, report by report, with `NO_CELL` in a slot that is empty or has a fault.
#[derive(Debug)]
pub struct Neighbours {
    pub cell: Vec<u32>,
    pub loss_db: Vec<f32>,
    /// By slot and fault: how many the usable reports have, `NONE` aside, and the row of the first.
    pub faults: Vec<[(u64, usize); fault::LIMIT]>,
    /// The rows of unusable reports that have something in a slot, once for each slot.
    pub filled_rows: Vec<usize>,
}

impl Screen<'_> {
    /// The path loss, and the first fault of the cell's and the RSRP's. No cell with no RSRP is an empty slot.
    #[inline(always)]
    pub fn measure(&self, cell: u32, cell_fault: u8, rsrp_dbm: f64, unreadable: bool) -> (f32, u8) {
        let loss_db = self.rs_power_dbm.get(cell as usize).map_or(0.0, |power_dbm| (power_dbm - rsrp_dbm) as f32);
        let in_range = self.rsrp_range_dbm.0 <= rsrp_dbm && rsrp_dbm <= self.rsrp_range_dbm.1;
        let fault = match cell_fault {
            fault::NONE if unreadable => fault::UNREADABLE_RSRP,
            fault::NONE if in_range && loss_db > 0.0 => fault::NONE,
            fault::NONE if rsrp_dbm.is_nan() => fault::MISSING_RSRP,
            fault::NONE => fault::RSRP_OUT_OF_RANGE,
            fault::MISSING_CELL if rsrp_dbm.is_nan() => fault::EMPTY,
            other => other,
        };
        (loss_db, fault)
    }

    /// Measures columns. The faults are added in place, and take away their cells.
    pub fn measure_all(
        &self,
        cell: &mut [u32],
        fault: &mut [u8],
        rsrp_dbm: &[f64],
        unreadable: &[bool],
    ) -> Result<Vec<f32>> {
        require([fault.len(), rsrp_dbm.len(), unreadable.len()] == [cell.len(); 3], "the columns differ in length")?;
        let rows = cell.iter_mut().zip(fault).zip(rsrp_dbm.iter().zip(unreadable));
        let losses = rows.map(|((cell, fault), (&rsrp_dbm, &unreadable))| {
            let loss_db;
            (loss_db, *fault) = self.measure(*cell, *fault, rsrp_dbm, unreadable);
            *cell = if *fault == fault::NONE { *cell } else { NO_CELL };
            loss_db
        });
        Ok(losses.collect())
    }

    fn check(&self, rows: usize, slots: &[Slot]) -> Result<()> {
        let fits = |slot: &Slot| {
            let values = slot.rsrp_dbm.len();
            [slot.cell.len(), slot.fault.len(), slot.code.len()] == [rows; 3]
                && [slot.unreadable.len(), slot.padded.len()] == [values; 2]
                && !slot.code.iter().fold(false, |found, &code| found | (code >= values as u32))
        };
        require(self.carrier.len() == self.rs_power_dbm.len() && slots.iter().all(fits), "the columns differ in length")
    }

    /// Screens the slots of a wide table. An unusable report has `NO_CELL` for its `serving` cell.
    pub fn neighbours(&self, serving: &[u32], slots: &[Slot]) -> Result<Neighbours> {
        self.check(serving.len(), slots)?;
        let usable = |row: &usize| (serving[*row] as usize) < self.carrier.len();
        let len = (0..serving.len()).filter(usable).count() * slots.len();
        let (mut cell, mut loss_db) = (vec![0; len], vec![0.0; len]);
        let (mut faults, mut filled_rows) = (vec![[(0, 0); fault::LIMIT]; slots.len()], Vec::new());
        let one_carrier = self.carrier.iter().all(|&carrier| carrier == self.carrier[0]);
        let mut written = 0;
        for first in (0..serving.len()).step_by(TILE) {
            let tile = first..serving.len().min(first + TILE);
            for (nth, (slot, faults)) in slots.iter().zip(&mut faults).enumerate() {
                let mut at = written + nth;
                let named = slot.cell[tile.clone()].iter().zip(&slot.fault[tile.clone()]);
                let rows = named.zip(&slot.code[tile.clone()]).zip(&serving[tile.clone()]).zip(first..);
                for ((((&heard, &cell_fault), &code), &serving), row) in rows {
                    let code = code as usize;
                    let (loss, mut fault) = self.measure(heard, cell_fault, slot.rsrp_dbm[code], slot.unreadable[code]);
                    if fault == fault::MISSING_CELL && slot.padded[code] {
                        fault = fault::EMPTY;
                    }
                    let Some(carrier) = self.carrier.get(serving as usize) else {
                        filled_rows.extend((fault != fault::EMPTY).then_some(row));
                        continue;
                    };
                    if !one_carrier && fault == fault::NONE && self.carrier[heard as usize] != *carrier {
                        fault = fault::OTHER_CARRIER;
                    }
                    if fault == fault::NONE {
                        (cell[at], loss_db[at]) = (heard, loss);
                    } else {
                        let (count, first_row) = &mut faults[usize::from(fault) % fault::LIMIT];
                        (cell[at], *first_row) = (NO_CELL, if *count == 0 { row } else { *first_row });
                        *count += 1;
                    }
                    at += slots.len();
                }
            }
            written += tile.filter(usable).count() * slots.len();
        }
        Ok(Neighbours { cell, loss_db, faults, filled_rows })
    }
}
