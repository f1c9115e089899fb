//! The joint bins of a pair in about one byte each: the form that a store keeps, and that is added up as it is.
//!
//! A pair starts with its least serving bin, its least cross bin and the width of its cross bins, which number the
//! places of a rectangle row by row. Each byte then holds the step to the next place and the count there. Rare steps and
//! counts follow their byte as LEB128 numbers. This is a stored format: a change needs another name in the store.

use crate::error::{Error, Result};
use crate::kernel::with_lanes;
use crate::measurements::bin_sums::{Bins, Rectangle};
use crate::measurements::histograms::Histograms;
use crate::measurements::joint::JointScratch;
use crate::parallel::{blocks, offsets};
use crate::progress::Progress;
use rayon::prelude::*;

/// The bytes from `FIRST_BYTE[count]` up to that of the next count stand for this count after steps of 1, 2 and so on.
const FIRST_BYTE: [u32; 7] = [0, 0, 176, 216, 232, FIRST_SKIP, FIRST_SKIP];
const LONGEST_STEP: u32 = FIRST_BYTE[2];
/// From here, bytes skip one, two or more times the longest step, and count nothing.
const FIRST_SKIP: u32 = 238;
/// From here, bytes are steps of 1, 2 and so on, and the count follows.
const FIRST_BARE_STEP: u32 = 246;
/// Both the step and the count follow.
const SPELT_OUT: u32 = 255;

/// The step and the count of each byte under `FIRST_BARE_STEP`.
const MEANINGS: [(u32, u32); 256] = {
    let (mut meanings, mut byte, mut count) = ([(0, 0); 256], 0, 1);
    while byte < FIRST_BARE_STEP {
        if byte < FIRST_SKIP {
            count += (byte == FIRST_BYTE[count + 1]) as usize;
            meanings[byte as usize] = (byte - FIRST_BYTE[count] + 1, count as u32);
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
fn next_number(code: &mut std::slice::Iter<u8>) -> Option<u32> {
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

#[inline(always)]
fn encode_pair(bins: &[u32], counts: &[u32], code: &mut Vec<u8>) {
    let Rectangle { corner, width, .. } = Rectangle::around(bins);
    // The decoder cannot divide by 1.
    let (width, mut next) = (width.max(2), 0u32);
    for number in [corner >> 16, corner & 0xffff, width] {
        push_number(code, number);
    }
    for (&bin, &count) in bins.iter().zip(counts) {
        let place = ((bin - corner) >> 16) * width + ((bin - corner) & 0xffff);
        let (gap, kind) = (place.wrapping_sub(next), count.min(5) as usize);
        if gap < FIRST_BYTE[kind + 1] - FIRST_BYTE[kind] {
            code.push((FIRST_BYTE[kind] + gap) as u8);
        } else {
            push_rare(code, gap, count);
        }
        next = place.wrapping_add(1);
    }
}

/// Appends the bins of one pair to `found`.
#[inline(always)]
pub(super) fn decode_pair(code: &[u8], found: &mut Bins) -> Result<()> {
    let (bins, counts) = found.room(code.len());
    let len = decode(code, bins, counts).ok_or_else(|| Error::Invalid("a pair's joint bins are damaged".into()))?;
    found.grow(len);
    Ok(())
}

#[inline(always)]
fn decode(code: &[u8], bins: &mut [u32], counts: &mut [u32]) -> Option<usize> {
    let mut code = code.iter();
    let (own, cross, width) = (next_number(&mut code)?, next_number(&mut code)?, next_number(&mut code)?);
    if !(2..=1 << 16).contains(&width) {
        return None;
    }
    // Division by multiplication, which is exact for 32 bits (Lemire, Kaser and Kurz, 2019).
    let (reciprocal, corner) = (u128::from(u64::MAX / u64::from(width) + 1), own << 16 | cross);
    let (mut place, mut len) = (u32::MAX, 0);
    while let Some(&byte) = code.next() {
        let (step, count) = match u32::from(byte) {
            ..FIRST_BARE_STEP => MEANINGS[usize::from(byte)],
            SPELT_OUT => (next_number(&mut code)?, next_number(&mut code)?),
            byte => (byte - FIRST_BARE_STEP + 1, next_number(&mut code)?),
        };
        place = place.wrapping_add(step);
        let row = ((reciprocal * u128::from(place)) >> 64) as u32;
        (bins[len], counts[len]) =
            (corner.wrapping_add(place).wrapping_add(row.wrapping_mul((1 << 16) - width)), count);
        len += usize::from(count != 0);
    }
    Some(len)
}

/// The offset of each pair in the code, and the code.
pub fn encode(histograms: &Histograms, progress: &Progress) -> Result<(Vec<u64>, Vec<u8>)> {
    histograms.validate()?;
    let pairs = histograms.pair_source.len();
    let mut code = Vec::with_capacity(2 * histograms.joint_start[pairs] as usize);
    let mut lens = Vec::with_capacity(pairs);
    for wave in blocks(pairs, PAIRS_PER_TASK).chunks(TASKS_PER_WAVE) {
        progress.check()?;
        let tasks = wave.par_iter().map_init(JointScratch::default, |scratch, pairs| {
            let (mut code, mut lens) = (Vec::with_capacity(2 * histograms.joint_of_pairs(pairs.clone()).len()), vec![]);
            with_lanes!(|_l| for pair in pairs.clone() {
                let ((bins, counts), before) = (histograms.joint(pair).unpacked(scratch), code.len());
                encode_pair(bins, counts, &mut code);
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
        encode_pair(&bins.map(|(own, cross)| own << 16 | cross), &[1, 2, 1, 3, 1, 300], &mut code);
        assert_eq!(code, [90, 100, 31, 1, 177, 27, 255, 29, 3, 238, 42, 255, 30, 172, 2]);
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
            encode_pair(&bins, &counts, &mut code);
            decode_pair(&code, &mut found).unwrap();
            prop_assert_eq!(found.slices(), (&bins[..], &counts[..]));
        }

        #[test]
        fn any_bytes_are_read_or_refused(code: Vec<u8>) {
            let mut found = Bins::default();
            prop_assert!(decode_pair(&code, &mut found).is_err() || found.slices().0.len() + 3 <= code.len());
        }
    }
}
