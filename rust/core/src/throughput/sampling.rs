//! Systematic sampling of a cell's joint bins, with probability proportional to size and Horvitz-Thompson weights.
//!
//! A bin's size, its *importance* w, is its count times a factor that falls with its isolation in dB. For a group of
//! UEs whose importances add up to W, draw k of n takes the bin in which their cumulative sum passes
//!
//! ```text
//! (k + offset) W / n,      and weights it by W / (n w).
//! ```
//!
//! Sums over the sample are thus unbiased. A group with at most n bins keeps all. A *segment* is the bins of one pair
//! of cells in one group.

use super::groups::Groups;
use super::options::SamplingOptions;
use super::source::{PathVector, Source, isolation_steps};
use crate::kernel::{LANE_INDEX, Lanes, WIDTH, with_lanes};
use crate::measurements::graph::Graph;
use crate::measurements::histograms::{Histograms, Joint};
use crate::parallel::stream;
use crate::radio::carrier::Channel;
use std::ops::Range;

/// Importance is a whole number, so that its running sum is exact and quick. A cell's adds up to about this at most.
const MOST_IMPORTANCE: f32 = (1u32 << 30) as f32;
/// Pairs are stored by victim, so reading them by source misses the cache. They are prefetched this far ahead.
const PAIRS_AHEAD: usize = 6;

pub struct Sampler<'a> {
    pub histograms: &'a Histograms<'a>,
    pub graph: &'a Graph,
    /// By cell.
    pub channels: &'a [Channel],
    pub options: &'a SamplingOptions,
    /// How many paths of a group to keep at most, and the seed.
    pub sample: Option<(usize, u64)>,
}

/// One cell's joint bins, pair after pair.
#[derive(Default)]
pub struct Scratch {
    /// The summed importance of all bins before each.
    cumulative: Vec<u32>,
    /// Where each segment starts, and the last one ends.
    segment_start: Vec<u32>,
    /// By pair and group: the summed importance of the group's segments up to this one.
    group_cumulative: Vec<[u32; WIDTH]>,
}

impl Scratch {
    #[inline(always)]
    fn segment(&self, slot: usize, group: usize) -> Range<usize> {
        self.segment_start[slot * WIDTH + group] as usize..self.segment_start[slot * WIDTH + group + 1] as usize
    }

    #[inline(always)]
    fn pair(&self, slot: usize) -> Range<usize> {
        self.segment_start[slot * WIDTH] as usize..self.segment_start[(slot + 1) * WIDTH] as usize
    }

    #[inline(always)]
    fn importance(&self, bins: Range<usize>) -> u32 {
        self.cumulative[bins.end].wrapping_sub(self.cumulative[bins.start])
    }

    /// Turns each bin's importance, whose low bits are its group, into the running sums. Returns each
    /// group's bin count.
    fn accumulate(&mut self, pairs: &[Joint]) -> [u32; WIDTH] {
        let Self { cumulative, segment_start, group_cumulative, .. } = self;
        (cumulative[0], *segment_start) = (0, vec![0; pairs.len() * WIDTH + 1]);
        group_cumulative.clear();
        let (mut total, mut seen, mut lengths, mut sums) = (0u32, 0u32, [0; WIDTH], [0u32; WIDTH]);
        for (pair, starts) in pairs.iter().zip(segment_start[1..].as_chunks_mut::<WIDTH>().0) {
            let (mut ends, mut start, mut before) = ([seen; WIDTH], seen, total);
            let mut add = |word: &mut u32| {
                let importance = *word;
                (total, seen) = (total.wrapping_add(importance), seen + 1);
                (*word, ends[importance as usize % WIDTH]) = (total, seen);
            };
            let (fours, rest) = cumulative[start as usize + 1..][..pair.len()].as_chunks_mut::<4>();
            fours.iter_mut().for_each(|four| four.iter_mut().for_each(&mut add));
            rest.iter_mut().for_each(&mut add);
            for group in 0..WIDTH {
                let end = ends[group].max(start);
                let after = cumulative[end as usize];
                lengths[group] += end - start;
                sums[group] = sums[group].wrapping_add(after.wrapping_sub(before));
                (starts[group], start, before) = (end, end, after);
            }
            group_cumulative.push(sums);
        }
        lengths
    }

    /// For each group: the pair in which its summed importance passes `wanted`, and the sum before that pair.
    #[inline(always)]
    fn pairs_at<L: Lanes>(&self, l: L, wanted: L::U) -> [[u32; WIDTH]; 2] {
        let (mut slot, mut passed, mut next) = (l.splat_u(0), l.splat_u(0), l.splat_u(0));
        for cumulative in &self.group_cumulative[..self.group_cumulative.len() - 1] {
            let cumulative = l.head_u(cumulative);
            next = next + l.splat_u(1);
            (slot, passed) =
                (l.if_less_u(wanted, cumulative, slot, next), l.if_less_u(wanted, cumulative, passed, cumulative));
        }
        [l.store_u(slot), l.store_u(passed)]
    }

    /// The bin of a segment, which is not empty, in which its summed importance passes `wanted`.
    #[inline(always)]
    fn bin_at<L: Lanes>(&self, l: L, segment: Range<usize>, wanted: u32) -> usize {
        let (within, mut at) = (self.cumulative[segment.start].wrapping_add(wanted), segment.start);
        while at + 1 < segment.end
            && let Some(next) = self.cumulative[at + 1..].first_chunk::<WIDTH>()
        {
            let one = l.bits(l.splat(1.0));
            let passed =
                l.sum(l.with_bits(l.if_less_u(l.splat_u(within), l.head_u(next), l.splat_u(0), one))) as u8 as usize;
            at += passed;
            if passed < WIDTH {
                break;
            }
        }
        at.min(segment.end - 1)
    }
}

impl Sampler<'_> {
    /// Writes each bin's importance, `scale` at most for a report, with its group in the low bits.
    #[inline(always)]
    fn weigh<L: Lanes>(&self, l: L, pairs: &[Joint], groups: &Groups, scale: f32, scratch: &mut Scratch) {
        // A float's bits are nearly its logarithm, which is all that importance needs.
        const BITS_PER_DB: f32 = (1 << 23) as f32 * std::f32::consts::LOG2_10 / 10.0;
        let ([near_db, far_db], [near_slope, far_slope]) = (self.options.importance_db, self.options.importance_slopes);
        let (bin_db, zero, half) = (l.splat(self.histograms.bin_db as f32), l.splat(0.0), l.splat_u(0xffff));
        let mut at = 1;
        for (slot, pair) in pairs.iter().enumerate() {
            pairs.get(slot + PAIRS_AHEAD).into_iter().for_each(|pair| pair.prefetch());
            let Joint { bins, counts } = *pair;
            for first in (0..bins.len()).step_by(WIDTH) {
                let (bin, count) = (l.head_u(&bins[first..]), l.to_float(l.head_u(&counts[first..])));
                let own = l.to_float(l.shift_right(bin, 16));
                let isolation_db = (l.to_float(bin & half) - own) * bin_db;
                let down_db = l.max(isolation_db - l.splat(near_db), zero) * l.splat(near_slope)
                    + l.max(isolation_db - l.splat(far_db), zero) * l.splat(far_slope - near_slope);
                let bits = l.max(l.splat(scale.to_bits() as f32) - down_db * l.splat(BITS_PER_DB), l.splat(1e8));
                let importance =
                    l.truncate(l.min(l.max(count * l.with_bits(l.truncate(bits)), zero), l.splat(MOST_IMPORTANCE)));
                let word =
                    ((importance + l.splat_u(WIDTH as u32)) & l.splat_u(!(WIDTH as u32 - 1))) + groups.of_each(l, own);
                scratch.cumulative[at + first..][..WIDTH].copy_from_slice(&l.store_u(word));
            }
            at += bins.len();
        }
        scratch.cumulative[at..][..WIDTH].fill(u32::MAX);
    }

    pub fn source(&self, cell: usize, scratch: &mut Scratch) -> Source {
        let Self { histograms, graph, channels, .. } = *self;
        let stored = |(victim, pair): (usize, usize)| {
            graph.stored_pairs(histograms, victim).start + pair - graph.incoming(victim).start
        };
        let stored: Vec<usize> = graph.victims(cell).map(stored).collect();
        let pairs: Vec<Joint> = stored.iter().map(|&pair| histograms.joint(pair)).collect();
        pairs.iter().take(PAIRS_AHEAD).for_each(|pair| pair.prefetch());
        let groups = Groups::new(histograms, graph, cell, self.options.group_quantiles);
        let scale =
            MOST_IMPORTANCE / stored.iter().map(|&pair| histograms.pair_hits[pair] as f32).sum::<f32>().max(1.0);
        let room = pairs.iter().map(|pair| pair.len()).sum::<usize>() + 1 + WIDTH;
        scratch.cumulative.resize(scratch.cumulative.len().max(room), 0);
        with_lanes!(|l| self.weigh(l, &pairs, &groups, scale, scratch));
        let lengths = scratch.accumulate(&pairs).map(|length| length as usize);

        let (most, seed) = self.sample.unwrap_or((usize::MAX, 0));
        let vectors = lengths.into_iter().max().unwrap_or(0).min(most);
        let strengths = (0..pairs.len()).map(|slot| scratch.importance(scratch.pair(slot)) as f32 / scale).collect();
        let mut source =
            Source { groups, paths: vec![PathVector::default(); vectors], slots: vec![[0; WIDTH]; vectors], strengths };
        let victims = &graph.out_victim[graph.outgoing(cell)];
        let overlaps: Vec<f32> =
            victims.iter().map(|&victim| channels[victim as usize].overlap(&channels[cell]) as f32).collect();
        let per_report = groups.ues.probability.map(|share| 1.0 / (share * graph.serving[cell].reports as f32));
        let mut keep = |nth: usize, group: usize, slot: usize, at: usize, weight: f32| {
            let (bin, count) = pairs[slot].entry(at - scratch.pair(slot).start);
            let (share, paths) = (count as f32 * weight * per_report[group] * overlaps[slot], &mut source.paths[nth]);
            paths.other[group] = victims[slot];
            paths.packed[group] = PathVector::pack(share, isolation_steps(bin, histograms.bin_db));
            source.slots[nth][group] = slot as u32;
        };
        for group in (0..WIDTH).filter(|&group| lengths[group] <= most) {
            let each = (0..pairs.len()).flat_map(|slot| scratch.segment(slot, group).map(move |at| (slot, at)));
            each.enumerate().for_each(|(nth, (slot, at))| keep(nth, group, slot, at, 1.0));
        }
        let Some(totals) = scratch.group_cumulative.last().filter(|_| lengths.iter().any(|&length| length > most))
        else {
            return source;
        };
        // Low-discrepancy (golden-ratio) offsets. Adjacent groups disturb the same victims, so their errors
        // then cancel.
        let first_start = stream(seed, 0, cell).f32();
        let starts =
            LANE_INDEX.map(|group| first_start + group as f32 * 0.618_034).map(|start| start - start as u32 as f32);
        let strides = totals.map(|total| total as f32 / most as f32);
        let lasts = totals.map(|total| total.saturating_sub(1));
        with_lanes!(|l| for nth in 0..most {
            let wanted = l.truncate((l.load(&starts) + l.splat(nth as f32)) * l.load(&strides));
            let wanted = l.if_less_u(wanted, l.head_u(&lasts), wanted, l.head_u(&lasts));
            let ([slots, passed], wanted) = (scratch.pairs_at(l, wanted), l.store_u(wanted));
            // Short loops, so that the processor can overlap their iterations.
            let mut chosen = [None; WIDTH];
            for group in 0..WIDTH {
                let segment = scratch.segment(slots[group] as usize, group);
                if lengths[group] > most && !segment.is_empty() {
                    chosen[group] = Some(scratch.bin_at(l, segment, wanted[group] - passed[group]));
                }
            }
            for group in 0..WIDTH {
                if let Some(at) = chosen[group] {
                    keep(
                        nth,
                        group,
                        slots[group] as usize,
                        at,
                        strides[group] / scratch.importance(at..at + 1).max(1) as f32,
                    );
                }
            }
        });
        source
    }
}
