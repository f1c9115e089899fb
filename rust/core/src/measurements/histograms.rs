//! The measurement statistics as flat, sparse arrays. Bin `k` stands for a loss of `k * bin_db`.

use crate::error::{Result, require};
use crate::kernel::{WIDTH, prefetch};
use crate::measurements::sample::DEPTHS;
use std::ops::Range;

/// Marks an empty neighbour slot.
pub const NO_CELL: u32 = u32::MAX;

/// Borrowed statistics for every cell of a cell table. Each `*_start` array holds the offsets of the next depth.
#[derive(Clone, Copy, Debug)]
pub struct Histograms<'a> {
    pub bin_db: f64,
    /// By serving cell.
    pub serving_start: &'a [u64],
    pub serving_bin: &'a [u32],
    pub serving_count: &'a [u32],
    /// By victim: the cell that the reports heard, and that their UEs disturb.
    pub pair_start: &'a [u64],
    /// The cell that served the reports.
    pub pair_source: &'a [u32],
    /// The sum of the pair's joint counts.
    pub pair_hits: &'a [u64],
    /// By pair.
    pub joint_start: &'a [u64],
    /// The serving bin in the high 16 bits, the cross bin in the low 16.
    pub joint_bin: &'a [u32],
    pub joint_count: &'a [u32],
    /// By serving cell: the depth of its [sample](super::sample), whose joint counts are estimates. Empty if all are exact.
    pub sample_depth: &'a [u8],
}

/// The joint bins of one pair, or of consecutive pairs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Joint<'a> {
    pub bins: &'a [u32],
    pub counts: &'a [u32],
}

impl Joint<'_> {
    #[inline(always)]
    pub fn len(self) -> usize {
        self.bins.len()
    }

    /// A bin and its count.
    #[inline(always)]
    pub fn entry(self, index: usize) -> (u32, u32) {
        (self.bins[index], self.counts[index])
    }

    /// Asks for the memory of the first bins. The hardware follows on from there.
    #[inline(always)]
    pub fn prefetch(self) {
        for at in (0..self.len().min(8 * WIDTH) + WIDTH - 1).step_by(WIDTH) {
            prefetch(self.bins, at);
            prefetch(self.counts, at);
        }
    }
}

#[inline(always)]
pub(crate) fn span(starts: &[u64], index: usize) -> Range<usize> {
    starts[index] as usize..starts[index + 1] as usize
}

/// Whether `starts` cuts `len` values into `rows` spans.
pub(super) fn covers(starts: &[u64], rows: usize, len: usize) -> bool {
    starts.len() == rows + 1 && starts[0] == 0 && starts[rows] == len as u64 && starts.is_sorted()
}

impl<'a> Histograms<'a> {
    pub fn cells(&self) -> usize {
        self.serving_start.len().saturating_sub(1)
    }

    /// Checks the layout, without reading the joint bins themselves.
    pub fn validate(&self) -> Result<()> {
        let (cells, pairs) = (self.cells(), self.pair_source.len());
        require(self.bin_db.is_finite() && self.bin_db > 0.0, "the bin size is not positive")?;
        require(
            covers(self.serving_start, cells, self.serving_bin.len())
                && covers(self.pair_start, cells, pairs)
                && covers(self.joint_start, pairs, self.joint_bin.len())
                && [0, cells].contains(&self.sample_depth.len())
                && self.serving_count.len() == self.serving_bin.len()
                && self.joint_count.len() == self.joint_bin.len()
                && self.pair_hits.len() == pairs,
            "the histogram offsets do not match the counts",
        )?;
        require(self.serving_count.iter().all(|&count| count > 0), "a serving bin is empty")?;
        require(self.serving_bin.iter().all(|&bin| bin <= 0xffff), "a serving bin is out of range")?;
        require(
            self.sample_depth.iter().all(|&depth| usize::from(depth) < DEPTHS),
            "a sample's depth is out of range",
        )?;
        // An estimate may exceed the number of reports.
        let most_heard = |cell: usize| match (self.reports(cell), self.sample_depth.get(cell)) {
            (1.., Some(1..)) => u64::MAX,
            (reports, _) => reports,
        };
        let most_heard: Vec<u64> = (0..cells).map(most_heard).collect();
        let sound = |pair: usize| {
            let (heard, bins) = (self.pair_hits[pair], span(self.joint_start, pair).len() as u64);
            most_heard
                .get(self.pair_source[pair] as usize)
                .is_some_and(|&most| 0 < bins && bins <= heard && heard <= most)
        };
        require((0..pairs).all(sound), "an interfering pair does not match its serving cell")
    }

    pub fn reports(&self, cell: usize) -> u64 {
        self.serving_count[span(self.serving_start, cell)].iter().map(|&count| u64::from(count)).sum()
    }

    #[inline(always)]
    pub(crate) fn joint(&self, pair: usize) -> Joint<'a> {
        self.joint_of_pairs(pair..pair + 1)
    }

    #[inline(always)]
    pub(crate) fn joint_of_pairs(&self, pairs: Range<usize>) -> Joint<'a> {
        let bins = self.joint_start[pairs.start] as usize..self.joint_start[pairs.end] as usize;
        Joint { bins: &self.joint_bin[bins.clone()], counts: &self.joint_count[bins] }
    }
}

/// The arrays of [`Histograms`], owned.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Counts {
    pub bin_db: f64,
    pub serving_start: Vec<u64>,
    pub serving_bin: Vec<u32>,
    pub serving_count: Vec<u32>,
    pub pair_start: Vec<u64>,
    pub pair_source: Vec<u32>,
    pub pair_hits: Vec<u64>,
    pub joint_start: Vec<u64>,
    pub joint_bin: Vec<u32>,
    pub joint_count: Vec<u32>,
    pub sample_depth: Vec<u8>,
}

impl Counts {
    pub fn view(&self) -> Histograms<'_> {
        Histograms {
            bin_db: self.bin_db,
            serving_start: &self.serving_start,
            serving_bin: &self.serving_bin,
            serving_count: &self.serving_count,
            pair_start: &self.pair_start,
            pair_source: &self.pair_source,
            pair_hits: &self.pair_hits,
            joint_start: &self.joint_start,
            joint_bin: &self.joint_bin,
            joint_count: &self.joint_count,
            sample_depth: &self.sample_depth,
        }
    }
}
