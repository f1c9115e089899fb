//! Vectorised alias sampling: all of a victim's draws from their Walker tables, sixteen at a time.
//!
//! Gathers and memory bound the speed. Most interferers have too few samples to fill a vector, so the samples are laid
//! end to end and no gather has idle lanes. The next victim's tables are prefetched meanwhile.

use crate::kernel::{LANE_INDEX, Lanes, WIDTH, prefetch};
use std::ops::Range;

/// One victim's joint bins and the columns of their alias tables.
#[derive(Clone, Copy, Default)]
pub struct Tables<'a> {
    pub bins: &'a [u32],
    pub columns: &'a [u32],
}

/// Software prefetching of the next victim's tables.
///
/// Draws reach most of their cache lines, and fetching those takes as long as all the arithmetic. The processor holds
/// few requests at once, so they are spread over the iterations of every loop.
#[derive(Clone, Copy)]
pub struct ReadAhead<'a> {
    tables: Tables<'a>,
    at: usize,
}

impl<'a> ReadAhead<'a> {
    pub fn new(tables: Tables<'a>) -> Self {
        Self { tables, at: 0 }
    }

    /// Asks for one more cache line of bins, and one of columns.
    #[inline(always)]
    pub fn step(&mut self) {
        if self.at < self.tables.bins.len() {
            prefetch(self.tables.bins, self.at);
            prefetch(self.tables.columns, self.at);
            self.at += WIDTH;
        }
    }
}

/// `alias_mask` for each lane. The next power of two from `len` on is 2 len - 1 as a float, without its mantissa.
#[inline(always)]
fn alias_masks<L: Lanes>(l: L, len: L::U) -> L::U {
    let (minus_one, exponent) = (l.splat_u(u32::MAX), l.splat_u(f32::INFINITY.to_bits()));
    l.truncate(l.with_bits(l.bits(l.to_float(len + len + minus_one)) & exponent)) + minus_one
}

/// By sample, after one vector of padding.
#[derive(Default)]
pub struct Lookups {
    /// The random word, and after [`Self::draw`] the joint bin that it selects.
    values: Vec<u32>,
    /// The start and the length of the sample's table.
    starts: Vec<u32>,
    lens: Vec<u32>,
    samples: usize,
}

impl Lookups {
    #[inline(always)]
    pub fn reset(&mut self, samples: usize) {
        self.samples = samples;
        if self.values.len() < samples + 3 * WIDTH {
            for by_sample in [&mut self.values, &mut self.starts, &mut self.lens] {
                by_sample.resize(samples + 3 * WIDTH, 0);
            }
        }
    }

    /// Sets a whole vector of samples from `first` on. Calls come in order, so each overwrites the excess of the last.
    #[inline(always)]
    pub fn ask(&mut self, first: usize, words: [u32; WIDTH], table: Range<usize>) {
        let at = WIDTH + first..2 * WIDTH + first;
        self.values[at.clone()].copy_from_slice(&words);
        self.starts[at.clone()].fill(table.start as u32);
        self.lens[at].fill(table.len() as u32);
    }

    /// [`super::alias::draw`] for every sample. Each gather has a loop of its own, so that their latencies overlap.
    #[inline(always)]
    pub fn draw<L: Lanes>(&mut self, l: L, tables: Tables, next: &mut ReadAhead) {
        let used = WIDTH..WIDTH + self.samples.next_multiple_of(WIDTH);
        let values = self.values[used.clone()].as_chunks_mut::<WIDTH>().0;
        let starts = self.starts[used.clone()].as_chunks::<WIDTH>().0;
        let lens = self.lens[used].as_chunks::<WIDTH>().0;
        for ((values, start), len) in values.iter_mut().zip(starts).zip(lens) {
            next.step();
            next.step();
            let (word, start, len) = (l.head_u(values), l.head_u(start), l.head_u(len));
            // The column is the high half of word * len, which rounding recovers from the low half.
            let coin = word * len;
            let scaled = l.mul_add(l.to_float(l.shift_right(word, 8)), l.to_float(len), l.splat(8_388_608.0));
            let column = l.truncate((scaled - l.to_float(l.shift_right(coin, 8))) * l.splat(1.0 / 16_777_216.0));
            let entry = l.gather_u(tables.columns, start + column);
            *values = l.store_u(start + l.if_less_u(coin, entry, column, entry & alias_masks(l, len)));
        }
        for values in values {
            next.step();
            *values = l.store_u(l.gather_u(tables.bins, l.head_u(values)));
        }
    }

    /// The joint bins of a vector of samples. Lane i has that of sample `first + (i + rotation) % WIDTH`.
    #[inline(always)]
    pub fn rotated<L: Lanes>(&self, l: L, first: usize, rotation: u32) -> L::U {
        let (wrapped, ahead) = self.values[first + rotation as usize..][..2 * WIDTH].split_at(WIDTH);
        let turned = l.head_u(&LANE_INDEX) + l.splat_u(rotation);
        l.if_less_u(turned, l.splat_u(WIDTH as u32), l.head_u(ahead), l.head_u(wrapped))
    }
}
