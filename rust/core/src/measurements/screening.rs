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

/// So many reports are screened slot by slot, and stay in the cache until they are written out report by report.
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
    /// `NO_CELL` wherever there is a fault.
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
    #[inline(always)]
    fn loss_db(&self, cell: u32, rsrp_dbm: f64) -> f32 {
        self.rs_power_dbm.get(cell as usize).map_or(0.0, |power_dbm| (power_dbm - rsrp_dbm) as f32)
    }

    #[inline(always)]
    fn in_range(&self, rsrp_dbm: f64) -> bool {
        self.rsrp_range_dbm.0 <= rsrp_dbm && rsrp_dbm <= self.rsrp_range_dbm.1
    }

    /// The path loss, and the first fault of the cell's and the RSRP's. No cell with no RSRP is an empty slot.
    #[inline(always)]
    fn measure(&self, cell: u32, cell_fault: u8, rsrp_dbm: f64, unreadable: bool) -> (f32, u8) {
        let loss_db = self.loss_db(cell, rsrp_dbm);
        let fault = match cell_fault {
            fault::NONE if unreadable => fault::UNREADABLE_RSRP,
            fault::NONE if self.in_range(rsrp_dbm) && loss_db > 0.0 => fault::NONE,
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

    /// The fault of one row of a slot, given the serving cell's carrier if it has one.
    #[inline(never)]
    fn fault_of(&self, slot: &Slot, row: usize, carrier: Option<&i64>) -> u8 {
        let (cell, code) = (slot.cell[row], slot.code[row] as usize);
        match self.measure(cell, slot.fault[row], slot.rsrp_dbm[code], slot.unreadable[code]).1 {
            fault::MISSING_CELL if slot.padded[code] => fault::EMPTY,
            fault::NONE if carrier.is_some_and(|&own| own != self.carrier[cell as usize]) => fault::OTHER_CARRIER,
            fault => fault,
        }
    }

    /// Screens the slots of a wide table. An unusable report has `NO_CELL` for its `serving` cell.
    pub fn neighbours(&self, serving: &[u32], slots: &[Slot]) -> Result<Neighbours> {
        self.check(serving.len(), slots)?;
        let (width, len) = (slots.len(), serving.len() * slots.len());
        let (mut cell, mut loss_db) = (Vec::with_capacity(len), Vec::with_capacity(len));
        let (mut faults, mut filled_rows) = (vec![[(0, 0); fault::LIMIT]; width], Vec::new());
        let one_carrier = self.carrier.iter().all(|&carrier| carrier == self.carrier[0]);
        let usable =
            |(&dbm, &unreadable): (&f64, &bool)| if self.in_range(dbm) && !unreadable { dbm } else { f64::NAN };
        let usable_dbm: Vec<Vec<f64>> =
            slots.iter().map(|slot| slot.rsrp_dbm.iter().zip(slot.unreadable).map(usable).collect()).collect();
        let (mut cells, mut losses_db) = (vec![[0; TILE]; width], vec![[0.0; TILE]; width]);
        for (serving, first) in serving.chunks(TILE).zip((0..).step_by(TILE)) {
            let tile = first..first + serving.len();
            let all_served = !serving.contains(&NO_CELL);
            for (nth, slot) in slots.iter().enumerate() {
                let (cells, losses_db) = (&mut cells[nth][..tile.len()], &mut losses_db[nth][..tile.len()]);
                cells.copy_from_slice(&slot.cell[tile.clone()]);
                self.losses(cells, &slot.code[tile.clone()], &usable_dbm[nth], losses_db);
                if !(one_carrier && all_served) {
                    self.keep_to_carriers(cells, serving, losses_db);
                }
                // Only a measurement without a positive loss has a fault to find.
                for (chunk, at) in losses_db.chunks(32).zip((0..).step_by(32)) {
                    if chunk.iter().fold(true, |sound, &loss| sound & (loss > 0.0)) {
                        continue;
                    }
                    let mut doubtful = chunk.iter().rfold(0u32, |bits, &loss| bits << 1 | u32::from(loss <= 0.0));
                    while doubtful != 0 {
                        let at = at + doubtful.trailing_zeros() as usize;
                        doubtful &= doubtful - 1;
                        let carrier = self.carrier.get(serving[at] as usize);
                        let fault = self.fault_of(slot, first + at, carrier);
                        cells[at] = NO_CELL;
                        if carrier.is_some() {
                            let (count, first_row) = &mut faults[nth][usize::from(fault) % fault::LIMIT];
                            *first_row = if *count == 0 { first + at } else { *first_row };
                            *count += 1;
                        } else if fault != fault::EMPTY {
                            filled_rows.push(first + at);
                        }
                    }
                }
            }
            for (at, _) in serving.iter().enumerate().filter(|&(_, &serving)| serving != NO_CELL) {
                cell.extend(cells.iter().map(|column| column[at % TILE]));
                loss_db.extend(losses_db.iter().map(|column| column[at % TILE]));
            }
        }
        Ok(Neighbours { cell, loss_db, faults, filled_rows })
    }

    /// Zero stands for no cell or no usable RSRP.
    #[inline(never)]
    fn losses(&self, cells: &[u32], codes: &[u32], usable_dbm: &[f64], losses_db: &mut [f32]) {
        for ((&cell, &code), loss_db) in cells.iter().zip(codes).zip(losses_db) {
            let loss = self.loss_db(cell, usable_dbm[code as usize]);
            *loss_db = if loss > 0.0 { loss } else { 0.0 };
        }
    }

    /// Zeroes the loss to a cell that is not on the carrier of a serving cell.
    #[inline(never)]
    fn keep_to_carriers(&self, cells: &[u32], serving: &[u32], losses_db: &mut [f32]) {
        for ((&cell, &serving), loss_db) in cells.iter().zip(serving).zip(losses_db) {
            if self.carrier.get(cell as usize) != self.carrier.get(serving as usize) {
                *loss_db = 0.0;
            }
        }
    }
}
