//! Counting reports, and adding statistics up, exactly or as a bounded sample of each serving cell's joint bins.
//!
//! Memory follows the number of distinct bins that are kept, not the number of reports.

use crate::error::{Result, require};
use crate::measurements::adder::{Adder, Entry, MOST_CELLS, overflow};
use crate::measurements::candidates::{Candidates, KeptReports};
use crate::measurements::histograms::{Counts, Histograms, NO_CELL, span};
use crate::measurements::layout::{by_cell, by_victim};
use crate::measurements::reports::Reports;
use crate::measurements::sample::{Sampling, pair_seed};
use crate::measurements::served::Served;
use crate::progress::Progress;
use rayon::prelude::*;

/// Reports are read out of order, so their memory is asked for this many ahead.
const AHEAD: usize = 12;
/// Cells are worked through in so many tasks a thread, each of which sets up its tables once.
const TASKS_PER_THREAD: usize = 4;

#[derive(Debug)]
pub struct Binner {
    bin_db: f64,
    /// The most joint bins that a serving cell keeps.
    bound: usize,
    /// By cell.
    seeds: Vec<u32>,
    served: Vec<Served>,
    /// Room for the next batch.
    kept: KeptReports,
}

/// Room for one task.
struct Scratch {
    adder: Adder,
    candidates: Candidates,
    joint: Vec<Entry>,
}

impl Binner {
    /// `seeds` has each cell's `sample::seed_of`. Without a `bound`, nothing is left out that was not already.
    pub fn new(seeds: Vec<u32>, bin_db: f64, bound: Option<usize>) -> Result<Self> {
        require(bin_db.is_finite() && bin_db >= 0.01, "the bin size must be at least 0.01 dB")?;
        require(seeds.len() <= MOST_CELLS, "a cell table has over 16 million rows")?;
        Ok(Self {
            bin_db,
            bound: bound.unwrap_or(usize::MAX),
            served: vec![Served::default(); seeds.len()],
            seeds,
            kept: KeptReports::default(),
        })
    }

    fn each_cell(&mut self, work: impl Fn(&mut Scratch, usize, &mut Served) -> Result<()> + Sync) -> Result<()> {
        let cells = self.seeds.len();
        let per_task = cells.div_ceil(TASKS_PER_THREAD * rayon::current_num_threads()).max(1);
        self.served.par_chunks_mut(per_task).enumerate().try_for_each(|(task, served)| {
            let mut scratch = Scratch { adder: Adder::new(cells), candidates: Candidates::default(), joint: vec![] };
            (task * per_task..).zip(served).try_for_each(|(cell, served)| work(&mut scratch, cell, served))
        })
    }

    /// Counts reports. Returns how many neighbours were skipped for repeating an earlier cell of their report.
    pub fn add_reports(&mut self, reports: &Reports) -> Result<u64> {
        reports.check(self.seeds.len())?;
        let depths: Vec<u8> = self.served.iter().map(|served| served.depth).collect();
        let mut kept = std::mem::take(&mut self.kept);
        let repeats = kept.set_to(reports, &self.seeds, &depths, self.bin_db);
        // Taking a cell's reports together visits its memory once for all of them.
        let ((starts, sorted), bound) = (by_cell(reports.serving, kept.places(), self.seeds.len()), self.bound);
        self.each_cell(|Scratch { adder, joint, .. }, source, served| {
            joint.clear();
            for at in span(&starts, source) {
                sorted.get(at + AHEAD).inspect(|&&next| kept.prefetch(next));
                let (own, neighbours) = kept.at(sorted[at]);
                served.add_serving(own.bin, 1)?;
                joint.extend(neighbours.iter().copied());
            }
            served.add_joint(joint, bound, adder)
        })?;
        self.kept = kept;
        Ok(repeats)
    }

    /// Adds `factor` times some statistics, whose cell `i` is our cell `cell_of[i]`, or `NO_CELL` to leave it out.
    pub fn add_histograms(&mut self, theirs: &Histograms, cell_of: &[u32], factor: u32) -> Result<()> {
        theirs.validate()?;
        require(theirs.bin_db == self.bin_db && factor > 0, "statistics need one bin size and a positive weight")?;
        let cells = self.seeds.len();
        let fits =
            cell_of.len() == theirs.cells() && cell_of.iter().all(|&cell| cell == NO_CELL || (cell as usize) < cells);
        require(fits, "the cell mapping does not fit")?;
        let (row_starts, rows) = by_cell(cell_of, 0u32.., cells);
        require((0..cells).all(|cell| span(&row_starts, cell).len() <= 1), "the cell mapping is not one to one")?;
        let victims = (0..theirs.cells()).flat_map(|row| span(theirs.pair_start, row).map(move |_| cell_of[row]));
        let victims: Vec<u32> = victims.collect();
        let sources = theirs.pair_source.iter().zip(&victims);
        let sources = sources.map(|(&row, &victim)| if victim == NO_CELL { NO_CELL } else { cell_of[row as usize] });
        let (pair_starts, pairs) = by_cell(&sources.collect::<Vec<_>>(), 0u32.., cells);
        let (seeds, bound, sampling) = (self.seeds.clone(), self.bound, Sampling::new(self.bin_db));
        let scaled = |count: u32| count.checked_mul(factor).ok_or_else(overflow);
        self.each_cell(|Scratch { adder, candidates, joint }, source, served| {
            let Some(&row) = rows[span(&row_starts, source)].first() else { return Ok(()) };
            let depth = theirs.sample_depth.get(row as usize).copied().unwrap_or(0);
            served.raise_to(depth);
            let pairs = pairs[span(&pair_starts, source)]
                .iter()
                .map(|&pair| (victims[pair as usize], theirs.joint(pair as usize)));
            pairs.clone().for_each(|(_, joint)| joint.prefetch());
            candidates.resize(pairs.clone().map(|(_, joint)| joint.len()).sum());
            let mut end = 0;
            for (victim, joint) in pairs.clone() {
                let places = end..end + joint.len();
                candidates.victims[places.clone()].fill(victim);
                candidates.depths[places.clone()].fill(pair_seed(seeds[source], seeds[victim as usize]));
                candidates.bins[places].copy_from_slice(joint.bins);
                end += joint.len();
            }
            sampling.drop_depths(&mut candidates.depths, &candidates.bins);
            joint.resize(end, Entry::default());
            let kept = candidates.keep(0..end, served.depth, pairs.flat_map(|(_, joint)| joint.counts).copied(), joint);
            for entry in &mut joint[..kept] {
                let weight = if depth == 0 { 1 } else { sampling.weight(entry.bin, depth) };
                entry.count = scaled(entry.count.div_ceil(weight))?;
            }
            for at in span(theirs.serving_start, row as usize) {
                served.add_serving(theirs.serving_bin[at], scaled(theirs.serving_count[at])?)?;
            }
            served.add_joint(&joint[..kept], bound, adder)
        })
    }

    /// Takes over the counts of a binner for the same cells and bins.
    pub fn absorb(&mut self, mut other: Self) -> Result<()> {
        require(other.bin_db == self.bin_db && other.seeds == self.seeds, "the binners differ")?;
        for (ours, theirs) in self.served.iter_mut().zip(&mut other.served) {
            // The fewer entries are the ones to copy.
            if theirs.joint.len() > ours.joint.len() {
                std::mem::swap(ours, theirs);
            }
            theirs.raise_to(ours.depth);
            ours.raise_to(theirs.depth);
        }
        let bound = self.bound;
        self.each_cell(|scratch, source, served| {
            other.served[source].serving().try_for_each(|(bin, count)| served.add_serving(bin, count))?;
            served.add_joint(&other.served[source].joint, bound, &mut scratch.adder)
        })
    }

    pub fn finish(mut self, progress: &Progress) -> Result<Counts> {
        let bound = self.bound;
        self.each_cell(|scratch, _, served| progress.check().and_then(|()| served.finish(bound, &mut scratch.adder)))?;
        Ok(by_victim(&self.served, self.bin_db))
    }
}

#[cfg(test)]
mod tests;
