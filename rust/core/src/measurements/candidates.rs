//! Turning measurements into joint bins, and passing over those that a cell's sample no longer keeps.

use crate::kernel::{prefetch, with_lanes};
use crate::measurements::adder::Entry;
use crate::measurements::histograms::NO_CELL;
use crate::measurements::reports::{Reports, bin_of};
use crate::measurements::sample::{Sampling, pair_seed};
use crate::parallel::blocks;
use std::ops::Range;

/// So many reports go through each stage together, and stay in the cache until the last.
const TILE: usize = 128;

/// Joint bins in columns, so that the work on them is vectorised.
#[derive(Default)]
pub struct Candidates {
    /// `NO_CELL` for an empty slot.
    pub victims: Vec<u32>,
    pub bins: Vec<u32>,
    /// First the seed of the bin's pair, then the lowest depth that does not keep the bin.
    pub depths: Vec<u32>,
}

impl Candidates {
    pub fn resize(&mut self, len: usize) {
        [&mut self.victims, &mut self.bins, &mut self.depths].into_iter().for_each(|column| column.resize(len, 0));
    }

    /// Writes those at `places` that `depth` keeps to the start of `room`, and returns their number.
    #[inline(always)]
    pub fn keep(
        &self,
        places: Range<usize>,
        depth: u8,
        counts: impl Iterator<Item = u32>,
        room: &mut [Entry],
    ) -> usize {
        let columns = self.victims[places.clone()].iter().zip(&self.depths[places.clone()]).zip(&self.bins[places]);
        let mut kept = 0;
        // No branch on the data, which would be wrong half of the time.
        for (((&victim, &dropped_at), &bin), count) in columns.zip(counts) {
            room[kept] = Entry::new(victim, dropped_at, bin, count);
            kept += usize::from((victim != NO_CELL) & (dropped_at > depth.into()));
        }
        kept
    }
}

/// A batch of reports, each as the entry of its serving bin and then those of the joint bins that are kept.
#[derive(Debug, Default)]
pub struct KeptReports {
    starts: Vec<u32>,
    entries: Vec<Entry>,
}

impl KeptReports {
    /// `seeds` and `depths` are by cell. Returns how many neighbours repeated an earlier cell of their report.
    pub fn set_to(&mut self, reports: &Reports, seeds: &[u32], depths: &[u8], bin_db: f64) -> u64 {
        // By cell: its seed, and the last report that named it. `NO_CELL` has the last place.
        let mut heard: Vec<_> = seeds.iter().chain([&0]).map(|&seed| (seed, u32::MAX)).collect();
        let (mut candidates, mut own_bins, mut repeats, mut end) = (Candidates::default(), [0; TILE], 0, 0);
        self.entries.resize(self.entries.len().max(reports.serving.len() + reports.neighbour.len()), Entry::default());
        self.starts.clear();
        self.starts.push(0);
        for tile in blocks(reports.serving.len(), TILE) {
            let slots = reports.slots(tile.start).start..reports.slots(tile.end - 1).end;
            let places = |report| reports.slots(report).start - slots.start..reports.slots(report).end - slots.start;
            candidates.resize(slots.len());
            let Candidates { victims, bins, depths: pair_seeds } = &mut candidates;
            victims.copy_from_slice(&reports.neighbour[slots.clone()]);
            bin_all(&reports.neighbour_loss_db[slots.clone()], bin_db, bins);
            bin_all(&reports.serving_loss_db[tile.clone()], bin_db, &mut own_bins);
            for (report, own_bin) in tile.clone().zip(own_bins) {
                let (source, stamp, places) = (reports.serving[report] as usize, report as u32, places(report));
                heard[source].1 = stamp;
                let (source_seed, columns) =
                    (heard[source].0, victims[places.clone()].iter_mut().zip(&mut bins[places.clone()]));
                for ((victim, bin), pair) in columns.zip(&mut pair_seeds[places]) {
                    let (seed, last_report) = &mut heard[seeds.len().min(*victim as usize)];
                    (*bin, *pair) = (own_bin << 16 | *bin, pair_seed(source_seed, *seed));
                    if std::mem::replace(last_report, stamp) == stamp {
                        repeats += u64::from(std::mem::replace(victim, NO_CELL) != NO_CELL);
                    }
                }
            }
            Sampling::new(bin_db).drop_depths(pair_seeds, bins);
            for (report, own_bin) in tile.zip(own_bins) {
                self.entries[end] = Entry::new(0, 0, own_bin, 1);
                let depth = depths[reports.serving[report] as usize];
                end += 1 + candidates.keep(places(report), depth, std::iter::repeat(1), &mut self.entries[end + 1..]);
                self.starts.push(end as u32);
            }
        }
        repeats
    }

    /// Where each report's entries start and end.
    pub fn places(&self) -> impl Iterator<Item = [u32; 2]> {
        self.starts.windows(2).map(|pair| [pair[0], pair[1]])
    }

    #[inline(always)]
    pub fn prefetch(&self, [start, end]: [u32; 2]) {
        prefetch(&self.entries, start as usize);
        prefetch(&self.entries, end as usize - 1);
    }

    #[inline(always)]
    pub fn at(&self, [start, end]: [u32; 2]) -> (Entry, &[Entry]) {
        (self.entries[start as usize], &self.entries[start as usize + 1..end as usize])
    }
}

fn bin_all(losses_db: &[f32], bin_db: f64, bins: &mut [u32]) {
    let bins_per_db = 1.0 / bin_db;
    with_lanes!(|_lanes| for (bin, &loss_db) in bins.iter_mut().zip(losses_db) {
        *bin = bin_of(loss_db, bins_per_db);
    });
}
