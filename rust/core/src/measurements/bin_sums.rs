//! Adding up the counts of equal bins, within the cache.

use crate::error::Result;
use crate::measurements::tally::overflow;

/// A rectangle with more than this many words of marks for each bin is so empty that sorting is quicker.
const MOST_WORDS_PER_BIN: usize = 8;
const MOST_PLACES: usize = 1 << 22;

/// The least rectangle that holds some joint bins, with a row for each serving bin.
struct Rectangle {
    corner: u32,
    rows: u32,
    width: u32,
}

impl Rectangle {
    /// `bins` must not be empty.
    #[inline(always)]
    fn around(bins: &[u32]) -> Self {
        let (mut least, mut greatest, mut least_cross, mut greatest_cross) = (u32::MAX, 0, 0xffff, 0);
        for &bin in bins {
            (least, greatest) = (least.min(bin), greatest.max(bin));
            (least_cross, greatest_cross) = (least_cross.min(bin & 0xffff), greatest_cross.max(bin & 0xffff));
        }
        let (rows, width) = ((greatest >> 16) - (least >> 16) + 1, greatest_cross - least_cross + 1);
        Self { corner: least & !0xffff | least_cross, rows, width }
    }
}

/// Bins and their counts, in room that is kept from one use to the next.
#[derive(Default)]
pub(super) struct Bins {
    bins: Vec<u32>,
    counts: Vec<u32>,
    len: usize,
}

impl Bins {
    /// Room for this many more, of which `grow` keeps the first.
    #[inline(always)]
    pub fn room(&mut self, more: usize) -> (&mut [u32], &mut [u32]) {
        let end = self.len + more;
        if self.bins.len() < end {
            self.bins.resize(2 * end, 0);
            self.counts.resize(2 * end, 0);
        }
        (&mut self.bins[self.len..end], &mut self.counts[self.len..end])
    }

    #[inline(always)]
    pub fn grow(&mut self, more: usize) {
        self.len += more;
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    #[inline(always)]
    pub fn extend(&mut self, (bins, counts): (&[u32], &[u32])) {
        let room = self.room(bins.len());
        room.0.copy_from_slice(bins);
        room.1.copy_from_slice(counts);
        self.grow(bins.len());
    }

    #[inline(always)]
    pub fn slices(&self) -> (&[u32], &[u32]) {
        (&self.bins[..self.len], &self.counts[..self.len])
    }
}

#[derive(Default)]
pub(super) struct Adder {
    given: Bins,
    weighed: usize,
    sum: Bins,
    /// By place in the rectangle: the count, and a bit if it has any. Both are zero between two sums.
    totals: Vec<u32>,
    marks: Vec<u64>,
    /// A bin in the high half of each entry, and its count in the low.
    entries: Vec<u64>,
}

impl Adder {
    /// Where to append the next bins.
    #[inline(always)]
    pub fn given(&mut self) -> &mut Bins {
        &mut self.given
    }

    /// Multiplies the counts that were appended since the last call.
    #[inline(always)]
    pub fn weigh(&mut self, weight: u32) -> Result<()> {
        let counts = &mut self.given.counts[self.weighed..self.given.len];
        if weight > 1 {
            counts.iter().fold(0, |most, &count| count.max(most)).checked_mul(weight).ok_or_else(overflow)?;
            counts.iter_mut().for_each(|count| *count *= weight);
        }
        self.weighed = self.given.len;
        Ok(())
    }

    /// The distinct bins given since the last call, in rising order, their counts, and the sum of those.
    #[inline(always)]
    pub fn finish(&mut self) -> Result<(&[u32], &[u32], u64)> {
        let (bins, counts) = self.given.slices();
        let total: u64 = counts.iter().map(|&count| u64::from(count)).sum();
        self.sum.clear();
        if !bins.is_empty() {
            let Rectangle { corner, rows, width } = Rectangle::around(bins);
            let row_bits = width.next_power_of_two().trailing_zeros();
            let places = u64::from(rows) << row_bits;
            if total <= u32::MAX.into() && places <= MOST_PLACES.min(64 * MOST_WORDS_PER_BIN * bins.len()) as u64 {
                self.by_marking(corner, row_bits, places as usize);
            } else {
                self.by_sorting()?;
            }
        }
        (self.given.len, self.weighed) = (0, 0);
        let (bins, counts) = self.sum.slices();
        Ok((bins, counts, total))
    }

    #[inline(always)]
    fn by_marking(&mut self, corner: u32, row_bits: u32, places: usize) {
        let words = places.div_ceil(64);
        if self.marks.len() < words {
            self.marks.resize(words, 0);
            self.totals.resize(64 * words, 0);
        }
        let (marks, totals) = (&mut self.marks[..words], &mut self.totals.as_chunks_mut::<64>().0[..words]);
        let (bins, counts) = self.given.slices();
        for (&bin, &count) in bins.iter().zip(counts) {
            let place = ((bin - corner) >> 16 << row_bits | (bin - corner) & 0xffff) as usize;
            totals[place / 64][place % 64] += count;
            marks[place / 64] |= 1 << (place % 64);
        }
        let ((bins, counts), mut len) = (self.sum.room(bins.len()), 0);
        for ((first, word), totals) in (0u32..).step_by(64).zip(marks).zip(totals) {
            let mut left = std::mem::take(word);
            while left != 0 {
                let bit = left.trailing_zeros();
                (bins[len], counts[len]) = (first + bit, std::mem::take(&mut totals[bit as usize % 64]));
                (left, len) = (left & (left - 1), len + 1);
            }
        }
        for place in &mut bins[..len] {
            *place = corner + (*place >> row_bits << 16 | *place & ((1 << row_bits) - 1));
        }
        self.sum.grow(len);
    }

    fn by_sorting(&mut self) -> Result<()> {
        let (bins, counts) = self.given.slices();
        self.entries.clear();
        self.entries.extend(bins.iter().zip(counts).map(|(&bin, &count)| u64::from(bin) << 32 | u64::from(count)));
        self.entries.sort_unstable();
        let ((bins, counts), mut len) = (self.sum.room(self.entries.len()), 0);
        for alike in self.entries.chunk_by(|a, b| a >> 32 == b >> 32) {
            let count: u64 = alike.iter().map(|&entry| u64::from(entry as u32)).sum();
            (bins[len], counts[len]) = ((alike[0] >> 32) as u32, count.try_into().map_err(|_| overflow())?);
            len += 1;
        }
        self.sum.grow(len);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn sums_are_those_of_a_map(sums in prop::collection::vec((
            prop::sample::select(vec![0x0003_0000u32, 0x0007_000f, 0x003f_00ff, u32::MAX]),
            prop::collection::vec((any::<u32>(), 1u32..999, 1u32..4), 0..99),
        ), 1..4)) {
            let mut adder = Adder::default();
            for (mask, entries) in sums {
                let mut map = BTreeMap::new();
                for (bin, count, weight) in entries {
                    let bin = (bin & mask).wrapping_add(0x0050_0063);
                    *map.entry(bin).or_insert(0) += count * weight;
                    adder.given().extend((&[bin], &[count]));
                    adder.weigh(weight).unwrap();
                }
                let (bins, counts): (Vec<u32>, Vec<u32>) = map.into_iter().unzip();
                let total = counts.iter().map(|&count| u64::from(count)).sum();
                prop_assert_eq!(adder.finish().unwrap(), (&bins[..], &counts[..], total));
            }
        }
    }
}
