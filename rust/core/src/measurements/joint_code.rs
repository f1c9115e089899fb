//! Reads the joint bins that stores of versions 2 to 5 hold, in about one byte each.
//!
//! A pair starts with the least rectangle that holds its bins: a row is a serving bin, and a column an isolation. Places
//! are numbered row by row. Each byte then holds the step to the next place and the count there. The rectangle, and rare
//! steps and counts, are LEB128 numbers.

use crate::error::{Error, Result, require};
use crate::measurements::histograms::{Counts, covers, span};
use std::slice::Iter;

/// For the counts from 1 to 4: the byte that stands for it after a step of 1.
const FIRST_BYTE: [u32; 4] = [0, 128, 200, 216];
/// From here, bytes skip one, two or more times `SKIP` places, and count nothing.
const FIRST_SKIP: u32 = 224;
const SKIP: u32 = 128;
/// From here, bytes are steps of 1, 2 and so on, and the count follows.
const FIRST_BARE_STEP: u32 = 240;
/// Both the step and the count follow.
const SPELT_OUT: u32 = 255;
const LEAST_ROW_BITS: u32 = 6;
/// The column of a bin whose two losses are equal.
const EQUAL_COLUMN: u32 = 0x8000;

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

fn decode_pair(mut code: Iter<u8>, found: &mut Counts) -> Option<()> {
    let mut side = || next_number(&mut code).filter(|&number| number <= 1 << 16);
    let (first_row, _rows, first_column, columns) = (side()?, side()?, side()?, side()?);
    let (row_bits, mut place, mut heard) =
        (columns.next_power_of_two().trailing_zeros().max(LEAST_ROW_BITS), u32::MAX, 0);
    while let Some(&byte) = code.next() {
        let (step, count) = match u32::from(byte) {
            SPELT_OUT => (next_number(&mut code)?, next_number(&mut code)?),
            byte @ FIRST_BARE_STEP.. => (byte - FIRST_BARE_STEP + 1, next_number(&mut code)?),
            byte @ FIRST_SKIP.. => ((byte - FIRST_SKIP + 1) * SKIP, 0),
            byte => {
                let count = FIRST_BYTE.iter().filter(|&&first| first <= byte).count();
                (byte - FIRST_BYTE[count - 1] + 1, count as u32)
            }
        };
        place = place.wrapping_add(step);
        if count > 0 {
            let (row, column) = (first_row + (place >> row_bits), first_column + (place & ((1 << row_bits) - 1)));
            found.joint_bin.push(row << 16 | (column + row).wrapping_sub(EQUAL_COLUMN) & 0xffff);
            found.joint_count.push(count);
            heard += u64::from(count);
        }
    }
    found.joint_start.push(found.joint_bin.len() as u64);
    found.pair_hits.push(heard);
    Some(())
}

/// Fills `pair_hits` and the joint arrays. `start` is the offset of each pair in `code`.
pub fn decode(start: &[u64], code: &[u8]) -> Result<Counts> {
    let pairs = start.len().saturating_sub(1);
    require(covers(start, pairs, code.len()), "the histogram offsets do not match the counts")?;
    let mut found = Counts { joint_start: vec![0], ..Counts::default() };
    let whole = (0..pairs).try_for_each(|pair| decode_pair(code[span(start, pair)].iter(), &mut found));
    whole.map(|()| found).ok_or_else(|| Error::Invalid("a pair's joint bins are damaged".into()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn the_stored_bytes_keep_their_meaning() {
        let code = [90, 10, 129, 128, 2, 38, 10, 129, 59, 255, 29, 3, 226, 90, 255, 30, 172, 2];
        let bins = [(90, 101), (90, 103), (91, 100), (91, 129), (99, 100), (99, 130)];
        let found = decode(&[0, code.len() as u64], &code).unwrap();
        assert_eq!(found.joint_bin, bins.map(|(own, cross)| own << 16 | cross));
        assert_eq!(found.joint_count, [1, 2, 1, 3, 1, 300]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn any_bytes_are_read_or_refused(code: Vec<u8>) {
            let found = decode(&[0, code.len() as u64], &code);
            prop_assert!(found.map_or(true, |found| found.joint_bin.len() + 4 <= code.len()));
        }
    }
}
