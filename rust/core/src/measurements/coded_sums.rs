//! Adding up the coded bins of a pair without decoding them to a list: each step moves on in one table of counts.

use crate::error::Result;
use crate::kernel::{LANE_INDEX, Lanes, WIDTH};
use crate::measurements::bin_sums::Bins;
use crate::measurements::joint_code::{Frame, LEAST_ROW_BITS, bin_at, each_step};
use std::slice::Iter;

const COLUMNS: usize = 1 << LEAST_ROW_BITS;
const ROWS: usize = 128;

#[repr(align(64))]
struct Table([u32; ROWS * COLUMNS]);

pub(super) struct CodedAdder<'a> {
    /// Zero between two sums.
    table: Box<Table>,
    runs: Vec<(Frame, Iter<'a, u8>, u32)>,
    sum: Bins,
}

impl Default for CodedAdder<'_> {
    fn default() -> Self {
        Self { table: Box::new(Table([0; ROWS * COLUMNS])), runs: Vec::new(), sum: Bins::default() }
    }
}

/// Returns a bound on the sum of the unweighted counts. It stands alone, so that its loop has the registers to itself.
#[inline(never)]
fn count(table: &mut Table, first_place: u32, code: Iter<u8>, weight: u32) -> Result<u64> {
    let mut place = first_place.wrapping_sub(1);
    each_step(code, |step, count| {
        place = place.wrapping_add(step) % (ROWS * COLUMNS) as u32;
        table.0[place as usize] = table.0[place as usize].wrapping_add(count.wrapping_mul(weight));
    })
}

impl<'a> CodedAdder<'a> {
    #[inline(always)]
    pub fn give(&mut self, code: &'a [u8], weight: u32) -> Result<()> {
        let mut code = code.iter();
        self.runs.push((Frame::read(&mut code)?, code, weight));
        Ok(())
    }

    /// Adds up what was given since the last call. False if that does not fit the table, or a count might overflow.
    #[inline(always)]
    pub fn add_up<L: Lanes>(&mut self, l: L) -> Result<bool> {
        let (mut first_row, mut end_row, mut first_column, mut end_column) = (u32::MAX, 0, u32::MAX, 0);
        for (frame, ..) in &self.runs {
            (first_row, end_row) = (first_row.min(frame.first_row), end_row.max(frame.first_row + frame.rows));
            first_column = first_column.min(frame.first_column);
            end_column = end_column.max(frame.first_column + frame.columns);
        }
        if self.runs.is_empty() || end_row - first_row > ROWS as u32 || end_column - first_column > COLUMNS as u32 {
            self.runs.clear();
            return Ok(false);
        }
        let mut most_hits = 0u64;
        for (frame, code, weight) in self.runs.drain(..) {
            let first_place = (frame.first_row - first_row) * COLUMNS as u32 + (frame.first_column - first_column);
            let hits = count(&mut self.table, first_place, code, weight)?;
            most_hits = most_hits.saturating_add(hits.saturating_mul(weight.into()));
        }

        self.sum.clear();
        let ((bins, counts), mut len) = (self.sum.room(ROWS * COLUMNS), 0);
        let (vectors, lanes) = (((end_column - first_column) as usize).div_ceil(WIDTH), l.head_u(&LANE_INDEX));
        for (row, totals) in (first_row..end_row).zip(self.table.0.as_chunks_mut::<COLUMNS>().0) {
            let (own, mut cross) = (l.splat_u(row << 16), l.splat_u(bin_at(row, first_column)) + lanes);
            for totals in &mut totals.as_chunks_mut::<WIDTH>().0[..vectors] {
                if let (Some(counts), Some(bins)) = (counts[len..].first_chunk_mut(), bins[len..].first_chunk_mut()) {
                    len += l.compress(l.head_u(totals), own + (cross & l.splat_u(0xffff)), [counts, bins]);
                }
                (*totals, cross) = ([0; WIDTH], cross + l.splat_u(WIDTH as u32));
            }
        }
        self.sum.grow(len);
        Ok(most_hits <= u32::MAX.into())
    }

    /// As from `Adder::finish`.
    #[inline(always)]
    pub fn sum(&self) -> (&[u32], &[u32], u64) {
        let (bins, counts) = self.sum.slices();
        (bins, counts, counts.iter().fold(0u32, |sum, &count| sum.wrapping_add(count)).into())
    }
}
