//! The joint bins of a pair in about one byte each: the form that a store keeps, and that is added up as it is.
//!
//! A pair starts with its `Frame`, whose places are numbered row by row. Each byte then holds the step to the next
//! place and the count there. The frame, and rare steps and counts, are LEB128 numbers. This is a stored format: a change
//! needs another name in the store.

use crate::error::{Error, Result};
use crate::kernel::with_lanes;
use crate::measurements::bin_sums::Bins;
use crate::measurements::histograms::Histograms;
use crate::measurements::joint::JointScratch;
use crate::parallel::{blocks, offsets};
use crate::progress::Progress;
use rayon::prelude::*;
use std::slice::Iter;

/// For the counts from 1 to 4: the byte that stands for it after a step of 1, and how many steps have a byte.
const FIRST_BYTE: [u8; 4] = [0, 128, 200, 216];
const STEPS: [u8; 4] = [128, 72, 16, 8];
const LONGEST_STEP: u32 = STEPS[0] as u32;
/// From here, bytes skip one, two or more times the longest step, and count nothing.
const FIRST_SKIP: u32 = 224;
/// From here, bytes are steps of 1, 2 and so on, and the count follows.
const FIRST_BARE_STEP: u32 = 240;
/// Both the step and the count follow.
const SPELT_OUT: u32 = 255;
/// Rows are at least this long, so that the places of nearly all pairs differ by a constant from period to period.
pub(super) const LEAST_ROW_BITS: u32 = 6;
/// The column of a bin whose two losses are equal.
const EQUAL_COLUMN: u32 = 0x8000;

/// The step and the count of each byte under `FIRST_BARE_STEP`.
static MEANINGS: [(u32, u32); 256] = {
    let (mut meanings, mut byte, mut kind) = ([(0, 0); 256], 0, 0);
    while byte < FIRST_BARE_STEP {
        if byte < FIRST_SKIP {
            kind += (byte == (FIRST_BYTE[kind] + STEPS[kind]) as u32) as usize;
            meanings[byte as usize] = (byte - FIRST_BYTE[kind] as u32 + 1, kind as u32 + 1);
        } else {
            meanings[byte as usize] = ((byte - FIRST_SKIP + 1) * LONGEST_STEP, 0);
        }
        byte += 1;
    }
    meanings
};

const PAIRS_PER_TASK: usize = 2048;
/// Tasks are copied into the result this many at a time, so that their own memory is used again.
const TASKS_PER_WAVE: usize = 64;

fn push_number(code: &mut Vec<u8>, mut number: u32) {
    while number >= 0x80 {
        code.push(number as u8 | 0x80);
        number >>= 7;
    }
    code.push(number as u8);
}

#[inline(always)]
fn next_number(code: &mut Iter<u8>) -> Option<u32> {
    let mut number = 0;
    for shift in [0, 7, 14, 21, 28] {
        let byte = *code.next()?;
        number |= u32::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

/// `gap` is the step less one.
fn push_rare(code: &mut Vec<u8>, gap: u32, count: u32) {
    if count == 1 && gap / LONGEST_STEP <= FIRST_BARE_STEP - FIRST_SKIP {
        code.extend([(FIRST_SKIP + gap / LONGEST_STEP - 1) as u8, (gap % LONGEST_STEP) as u8]);
        return;
    }
    if gap < SPELT_OUT - FIRST_BARE_STEP {
        code.push((FIRST_BARE_STEP + gap) as u8);
    } else {
        code.push(SPELT_OUT as u8);
        push_number(code, gap.wrapping_add(1));
    }
    push_number(code, count);
}

/// A joint bin's row is its serving bin. Its column is its isolation, which varies less than the cross bin.
#[inline(always)]
fn row_and_column(bin: u32) -> (u32, u32) {
    (bin >> 16, bin.wrapping_sub(bin >> 16).wrapping_add(EQUAL_COLUMN) & 0xffff)
}

#[inline(always)]
pub(super) fn bin_at(row: u32, column: u32) -> u32 {
    row << 16 | column.wrapping_add(row).wrapping_sub(EQUAL_COLUMN) & 0xffff
}

/// The least rectangle that holds a pair's bins.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub first_row: u32,
    pub rows: u32,
    pub first_column: u32,
    pub columns: u32,
}

impl Frame {
    #[inline(always)]
    fn around(bins: &[u32]) -> Self {
        let (mut first_row, mut last_row, mut first_column, mut last_column) = (0xffff, 0, 0xffff, 0);
        for &bin in bins {
            let (row, column) = row_and_column(bin);
            (first_row, last_row) = (first_row.min(row), last_row.max(row));
            (first_column, last_column) = (first_column.min(column), last_column.max(column));
        }
        Self { first_row, rows: last_row - first_row + 1, first_column, columns: last_column - first_column + 1 }
    }

    #[inline(always)]
    pub fn read(code: &mut Iter<u8>) -> Result<Self> {
        let mut next = || next_number(code).filter(|&number| number <= 1 << 16).ok_or_else(damaged);
        Ok(Self { first_row: next()?, rows: next()?, first_column: next()?, columns: next()? })
    }

    #[inline(always)]
    fn row_bits(self) -> u32 {
        self.columns.next_power_of_two().trailing_zeros().max(LEAST_ROW_BITS)
    }
}

#[cold]
fn damaged() -> Error {
    Error::Invalid("a pair's joint bins are damaged".into())
}

#[derive(Default)]
struct Encoder {
    /// The place of each bin, after one for the start.
    places: Vec<u32>,
    /// The byte of each bin, or `SPELT_OUT` if it needs more.
    bytes: Vec<u8>,
}

impl Encoder {
    #[inline(always)]
    fn encode_pair(&mut self, bins: &[u32], counts: &[u32], code: &mut Vec<u8>) {
        let (frame, Self { places, bytes }) = (Frame::around(bins), self);
        for number in [frame.first_row, frame.rows, frame.first_column, frame.columns] {
            push_number(code, number);
        }
        if bytes.len() < bins.len() {
            (*places, *bytes) = (vec![u32::MAX; 2 * bins.len() + 1], vec![0; 2 * bins.len()]);
        }
        let (bytes, row_bits) = (&mut bytes[..bins.len()], frame.row_bits());
        for (place, &bin) in places[1..].iter_mut().zip(bins) {
            let (row, column) = row_and_column(bin);
            *place = (row - frame.first_row) << row_bits | (column - frame.first_column);
        }
        // Shifts stand in for looking the count up, so that the loop is vectorised.
        for (((byte, &count), &before), &place) in bytes.iter_mut().zip(counts).zip(&places[..]).zip(&places[1..]) {
            let (gap, kind) = (place.wrapping_sub(before).wrapping_sub(1), count.wrapping_sub(1));
            let first = u32::from_le_bytes(FIRST_BYTE) >> (kind % 4 * 8) & 0xff;
            let steps = u32::from_le_bytes(STEPS) >> (kind % 4 * 8) & 0xff;
            *byte = if (kind < 4) & (gap < steps) { first.wrapping_add(gap) } else { SPELT_OUT } as u8;
        }
        let mut done = 0;
        for rare in memchr::memchr_iter(SPELT_OUT as u8, bytes) {
            code.extend_from_slice(&bytes[done..rare]);
            push_rare(code, places[rare + 1].wrapping_sub(places[rare]).wrapping_sub(1), counts[rare]);
            done = rare + 1;
        }
        code.extend_from_slice(&bytes[done..]);
    }
}

/// Calls `visit` with each step and the count after it, which is 0 for a skip. `code` is what follows the frame.
///
/// Returns a bound on the sum of the counts.
#[inline(always)]
pub(super) fn each_step(mut code: Iter<u8>, mut visit: impl FnMut(u32, u32)) -> Result<u64> {
    let mut most_hits = (STEPS.len() * code.len()) as u64;
    while let Some(&byte) = code.next() {
        if u32::from(byte) < FIRST_BARE_STEP {
            let (step, count) = MEANINGS[usize::from(byte)];
            visit(step, count);
            continue;
        }
        let step = match u32::from(byte) {
            SPELT_OUT => next_number(&mut code).ok_or_else(damaged)?,
            byte => byte - FIRST_BARE_STEP + 1,
        };
        let count = next_number(&mut code).ok_or_else(damaged)?;
        most_hits += u64::from(count);
        visit(step, count);
    }
    Ok(most_hits)
}

/// Appends the bins of one pair to `found`.
pub(super) fn decode_pair(code: &[u8], found: &mut Bins) -> Result<()> {
    let ((bins, counts), mut code) = (found.room(code.len()), code.iter());
    let frame = Frame::read(&mut code)?;
    let (row_bits, mut place, mut len) = (frame.row_bits(), u32::MAX, 0);
    each_step(code, |step, count| {
        place = place.wrapping_add(step);
        let (row, column) = (place >> row_bits, place & ((1 << row_bits) - 1));
        (bins[len], counts[len]) = (bin_at(frame.first_row + row, frame.first_column + column), count);
        len += usize::from(count != 0);
    })?;
    found.grow(len);
    Ok(())
}

/// The offset of each pair in the code, and the code.
pub fn encode(histograms: &Histograms, progress: &Progress) -> Result<(Vec<u64>, Vec<u8>)> {
    histograms.validate()?;
    let pairs = histograms.pair_source.len();
    let mut code = Vec::with_capacity(2 * histograms.joint_start[pairs] as usize);
    let mut lens = Vec::with_capacity(pairs);
    for wave in blocks(pairs, PAIRS_PER_TASK).chunks(TASKS_PER_WAVE) {
        progress.check()?;
        let tasks = wave.par_iter().map_init(<(JointScratch, Encoder)>::default, |(scratch, encoder), pairs| {
            let (mut code, mut lens) = (Vec::with_capacity(2 * histograms.joint_of_pairs(pairs.clone()).len()), vec![]);
            with_lanes!(|_l| for pair in pairs.clone() {
                let ((bins, counts), before) = (histograms.joint(pair).unpacked(scratch), code.len());
                encoder.encode_pair(bins, counts, &mut code);
                lens.push(code.len() - before);
            });
            (code, lens)
        });
        for (task_code, task_lens) in tasks.collect::<Vec<_>>() {
            code.extend(task_code);
            lens.extend(task_lens);
        }
    }
    code.shrink_to_fit();
    Ok((offsets(lens.into_iter()), code))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn the_stored_bytes_keep_their_meaning() {
        let (bins, mut code) = ([(90, 101), (90, 103), (91, 100), (91, 129), (99, 100), (99, 130)], vec![]);
        Encoder::default().encode_pair(&bins.map(|(own, cross)| own << 16 | cross), &[1, 2, 1, 3, 1, 300], &mut code);
        assert_eq!(code, [90, 10, 129, 128, 2, 38, 10, 129, 59, 255, 29, 3, 226, 90, 255, 30, 172, 2]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn any_bins_come_back(
            mask in prop::sample::select(vec![0x0003_0000u32, 0x0007_000f, 0x003f_003f, u32::MAX]),
            entries in prop::collection::vec((any::<u32>(), prop_oneof![1u32..3, 1u32..7, 1u32..]), 1..80),
            sorted: bool,
        ) {
            let (mut bins, counts): (Vec<_>, Vec<_>) = entries.iter().map(|&(bin, count)| (bin & mask, count)).unzip();
            if sorted {
                bins.sort_unstable();
            }
            let (mut code, mut found) = (vec![], Bins::default());
            Encoder::default().encode_pair(&bins, &counts, &mut code);
            decode_pair(&code, &mut found).unwrap();
            prop_assert_eq!(found.slices(), (&bins[..], &counts[..]));
        }

        #[test]
        fn any_bytes_are_read_or_refused(code: Vec<u8>) {
            let mut found = Bins::default();
            prop_assert!(decode_pair(&code, &mut found).is_err() || found.slices().0.len() + 4 <= code.len());
        }
    }
}
