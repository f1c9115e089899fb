//! Joint bins as the solver reads them: wide, or compact in half the memory.
//!
//! A compact word holds the serving bin in its top byte, the cross bin in the next, and the count in its low half. A
//! larger count takes several words.

use crate::kernel::{WIDTH, prefetch};

pub const MOST_COMPACT_COUNT: u32 = 0xffff;

/// Whether a wide bin has a compact form.
#[inline(always)]
pub fn fits_compact(bin: u32) -> bool {
    bin & 0xff00_ff00 == 0
}

#[inline(always)]
pub fn compact_word(bin: u32, count: u32) -> u32 {
    (bin << 8 | bin << 16) & 0xffff_0000 | count
}

#[inline(always)]
fn bin_of(word: u32) -> u32 {
    word >> 8 & 0xff_0000 | word >> 16 & 0xff
}

/// The joint bins of one pair, or of consecutive pairs.
#[derive(Clone, Copy, Debug)]
pub enum Joint<'a> {
    Wide { bins: &'a [u32], counts: &'a [u32] },
    Compact(&'a [u32]),
}

/// Room to unpack compact bins in.
#[derive(Default)]
pub struct JointScratch {
    bins: Vec<u32>,
    counts: Vec<u32>,
}

impl<'a> Joint<'a> {
    #[inline(always)]
    pub fn len(self) -> usize {
        let (Self::Wide { bins: values, .. } | Self::Compact(values)) = self;
        values.len()
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// A bin, with the serving bin in the high 16 bits and the cross bin in the low 16, and its count.
    #[inline(always)]
    pub fn entry(self, index: usize) -> (u32, u32) {
        match self {
            Self::Wide { bins, counts } => (bins[index], counts[index]),
            Self::Compact(words) => (bin_of(words[index]), words[index] & MOST_COMPACT_COUNT),
        }
    }

    /// The bins, each as from [`Self::entry`], and their counts.
    #[inline(always)]
    pub fn unpacked<'b>(self, scratch: &'b mut JointScratch) -> (&'b [u32], &'b [u32])
    where
        'a: 'b,
    {
        match self {
            Self::Wide { bins, counts } => (bins, counts),
            Self::Compact(words) => {
                if scratch.bins.len() < words.len() {
                    (scratch.bins, scratch.counts) = (vec![0; 2 * words.len()], vec![0; 2 * words.len()]);
                }
                let (bins, counts) = (&mut scratch.bins[..words.len()], &mut scratch.counts[..words.len()]);
                for ((&word, bin), count) in words.iter().zip(&mut *bins).zip(&mut *counts) {
                    (*bin, *count) = (bin_of(word), word & MOST_COMPACT_COUNT);
                }
                (bins, counts)
            }
        }
    }

    /// Asks for the memory of the first bins. The hardware follows on from there.
    #[inline(always)]
    pub fn prefetch(self) {
        let ask = |values: &[u32]| {
            (0..values.len().min(8 * WIDTH) + WIDTH - 1).step_by(WIDTH).for_each(|at| prefetch(values, at));
        };
        match self {
            Self::Wide { bins, counts } => [bins, counts].into_iter().for_each(ask),
            Self::Compact(words) => ask(words),
        }
    }
}
