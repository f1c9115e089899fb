//! A batch of screened reports, as every reader gives it.

use crate::error::{Result, require};
use crate::measurements::histograms::span;
use std::ops::Range;

/// Reports in columns. Neighbours of report `r` are at `neighbour_start[r]..neighbour_start[r + 1]`.
#[derive(Clone, Copy, Debug)]
pub struct Reports<'a> {
    pub serving: &'a [u32],
    pub serving_loss_db: &'a [f32],
    pub neighbour_start: &'a [u64],
    pub neighbour: &'a [u32],
    pub neighbour_loss_db: &'a [f32],
}

impl Reports<'_> {
    pub(super) fn check(&self, cells: usize) -> Result<()> {
        let len = self.serving.len();
        require(
            self.serving_loss_db.len() == len
                && self.neighbour_start.len() == len + 1
                && self.neighbour_start.is_sorted()
                && self.neighbour_start[len] == self.neighbour.len() as u64
                && self.neighbour_loss_db.len() == self.neighbour.len(),
            "the report columns differ in length",
        )?;
        require(len + self.neighbour.len() < u32::MAX as usize, "a batch of reports has over 4 billion neighbours")?;
        // Adding one wraps `NO_CELL` to zero, and a fold vectorises.
        let outside = |found, &cell: &u32| found | (cell.wrapping_add(1) > cells as u32);
        require(
            self.serving.iter().all(|&cell| (cell as usize) < cells) && !self.neighbour.iter().fold(false, outside),
            "a report names a cell outside the table",
        )
    }

    pub(super) fn slots(&self, report: usize) -> Range<usize> {
        span(self.neighbour_start, report)
    }
}

/// The nearest bin, or 65,535. The nudge sends a loss exactly between two upwards, whichever way its f32 was rounded.
#[inline(always)]
pub(super) fn bin_of(loss_db: f32, bins_per_db: f64) -> u32 {
    // Adding this leaves the nearest whole number in the low bits. Unlike a cast, that vectorises.
    const SHIFT: f64 = (1u64 << 52) as f64;
    let exact = (f64::from(loss_db) + 1e-4) * bins_per_db + 0.5;
    let exact = if exact > 0.0 { exact.min(f64::from(u16::MAX)) } else { 0.0 };
    ((exact + SHIFT).to_bits() - u64::from(exact + SHIFT - SHIFT > exact)) as u32
}
