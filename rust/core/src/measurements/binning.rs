//! Counting reports, and adding statistics up, exactly or as a bounded sample of each serving cell's joint bins.
//!
//! Memory follows the number of distinct bins that are kept, not the number of reports.

use crate::error::{Result, require};
use crate::kernel::prefetch;
use crate::measurements::histograms::{Counts, Histograms, NO_CELL, span};
use crate::measurements::layout::by_victim;
use crate::measurements::reports::{Reports, bin_of};
use crate::measurements::sample::{LEVELS, last_level, pair_seed, weight};
use crate::measurements::tally::{Adder, Entry, Served, overflow};
use crate::parallel::offsets;
use crate::progress::Progress;
use rayon::prelude::*;

/// Reports are read out of order, so their memory is asked for this many ahead.
const AHEAD: usize = 8;
/// A cell's entries are first summed at this many, or at half as many again as a sample keeps.
const SERVING_ENTRIES_HELD: usize = 256;
const JOINT_ENTRIES_HELD: usize = 4400;
/// A little more than that for the usual bound, so that its tallies are allocated once.
const JOINT_ENTRIES_STEP: usize = 1200;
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
}

/// One task's view of a binner.
struct Worker<'a> {
    bin_db: f32,
    bound: usize,
    seeds: &'a [u32],
    adder: Adder,
    /// By cell: the last report that named it.
    last_heard_in: Vec<u32>,
    last_levels: Vec<u8>,
}

impl Worker<'_> {
    #[inline(always)]
    fn last_level(&self, source: usize, entry: &Entry) -> u8 {
        last_level(pair_seed(self.seeds[source], self.seeds[entry.victim as usize]), entry.bin, self.bin_db)
    }

    /// Drops the entries from `first` on that the cell's level does not keep, and sums its tallies if they are due.
    #[inline(always)]
    fn admit(&mut self, source: usize, served: &mut Served, first: usize) -> Result<()> {
        if served.level > 0 {
            self.take_last_levels(source, &served.joint.entries[first..]);
            self.drop_below(served, first);
        }
        if served.serving.is_due(SERVING_ENTRIES_HELD) {
            self.adder.sum(&mut served.serving)?;
        }
        if served.joint.is_due(JOINT_ENTRIES_HELD.min(self.bound.saturating_add(self.bound / 2))) {
            self.settle(source, served, 0)?;
        }
        Ok(())
    }

    /// Admits the entries from `first` on before a full tally grows, as that may leave it room. Returns its length.
    #[cold]
    fn make_room(&mut self, source: usize, served: &mut Served, first: usize) -> Result<usize> {
        self.admit(source, served, first)?;
        let entries = &mut served.joint.entries;
        // Growing in a few long steps leaves the allocator less to copy, and fewer holes.
        entries.reserve(JOINT_ENTRIES_STEP.saturating_sub(entries.len()));
        Ok(entries.len())
    }

    fn take_last_levels(&mut self, source: usize, entries: &[Entry]) {
        let mut levels = std::mem::take(&mut self.last_levels);
        levels.clear();
        levels.extend(entries.iter().map(|entry| self.last_level(source, entry)));
        self.last_levels = levels;
    }

    /// Without a branch on the data, which would be wrong half of the time.
    fn drop_below(&self, served: &mut Served, first: usize) {
        let (entries, mut end) = (&mut served.joint.entries, first);
        for (at, &last_level) in (first..).zip(&self.last_levels) {
            entries[end] = entries[at];
            end += usize::from(last_level >= served.level);
        }
        entries.truncate(end);
    }

    /// Sums a cell's joint bins, and raises its level to `least_level`, and then until they fit the bound.
    fn settle(&mut self, source: usize, served: &mut Served, least_level: u8) -> Result<()> {
        self.adder.sum(&mut served.joint)?;
        let mut left = served.joint.entries.len();
        if left > self.bound || least_level > served.level {
            self.take_last_levels(source, &served.joint.entries);
            let (mut ending_at, mut level) = ([0; LEVELS], 0);
            self.last_levels.iter().for_each(|&last_level| ending_at[usize::from(last_level)] += 1);
            while left > self.bound || level < least_level {
                (left, level) = (left - ending_at[usize::from(level)], level + 1);
            }
            served.level = level;
            self.drop_below(served, 0);
            served.joint.summed = left;
        }
        Ok(())
    }
}

/// A counting sort: where each cell's items start, and the items. Those of `NO_CELL` are left out.
fn by_cell(cell_of_item: &[u32], cells: usize) -> (Vec<u64>, Vec<u32>) {
    let items = || cell_of_item.iter().zip(0..).filter(|&(&cell, _)| cell != NO_CELL);
    let mut lens = vec![0; cells];
    items().for_each(|(&cell, _)| lens[cell as usize] += 1);
    let starts = offsets(lens.into_iter());
    let (mut next, mut sorted) = (starts.clone(), vec![0; starts[cells] as usize]);
    for (&cell, item) in items() {
        sorted[next[cell as usize] as usize] = item;
        next[cell as usize] += 1;
    }
    (starts, sorted)
}

impl Binner {
    /// `seeds` has each cell's `sample::seed_of`. Without a `bound`, nothing is left out that was not already.
    pub fn new(seeds: Vec<u32>, bin_db: f64, bound: Option<usize>) -> Result<Self> {
        require(bin_db.is_finite() && bin_db >= 0.01, "the bin size must be at least 0.01 dB")?;
        Ok(Self { bin_db, bound: bound.unwrap_or(usize::MAX), served: vec![Served::default(); seeds.len()], seeds })
    }

    /// Does `work` for each serving cell, and adds up what it returns.
    fn each_cell(&mut self, work: impl Fn(&mut Worker, usize, &mut Served) -> Result<u64> + Sync) -> Result<u64> {
        let (cells, bin_db, bound, seeds) = (self.seeds.len(), self.bin_db as f32, self.bound, &self.seeds[..]);
        let per_task = cells.div_ceil(TASKS_PER_THREAD * rayon::current_num_threads()).max(1);
        let tasks = self.served.par_chunks_mut(per_task).enumerate().map(|(task, served)| {
            let (adder, last_heard_in) = (Adder::new(cells), vec![0; cells]);
            let mut worker = Worker { bin_db, bound, seeds, adder, last_heard_in, last_levels: vec![] };
            (task * per_task..).zip(served).map(|(cell, served)| work(&mut worker, cell, served)).sum::<Result<u64>>()
        });
        tasks.sum()
    }

    /// Counts reports. Returns how many neighbours were skipped for repeating an earlier cell of their report.
    pub fn add_reports(&mut self, reports: &Reports) -> Result<u64> {
        reports.check(self.seeds.len())?;
        let ((starts, sorted), bins_per_db) = (by_cell(reports.serving, self.seeds.len()), 1.0 / self.bin_db);
        self.each_cell(|worker, source, served| {
            let (mut repeats, mut first) = (0, served.joint.entries.len());
            for at in span(&starts, source) {
                if let Some(&next) = sorted.get(at + AHEAD) {
                    let slot = reports.neighbour_start[next as usize] as usize;
                    prefetch(reports.neighbour, slot);
                    prefetch(reports.neighbour_loss_db, slot);
                }
                let (report, stamp) = (sorted[at] as usize, sorted[at] + 1);
                let (own, slots) = (bin_of(reports.serving_loss_db[report], bins_per_db) << 16, reports.slots(report));
                if served.joint.entries.len() + slots.len() > served.joint.entries.capacity() {
                    first = worker.make_room(source, served, first)?;
                }
                served.serving.entries.push(Entry { victim: 0, bin: own, count: 1 });
                worker.last_heard_in[source] = stamp;
                for (&victim, &loss_db) in
                    reports.neighbour[slots.clone()].iter().zip(&reports.neighbour_loss_db[slots])
                {
                    match worker.last_heard_in.get_mut(victim as usize).map(|last| std::mem::replace(last, stamp)) {
                        None => {}
                        Some(last) if last == stamp => repeats += 1,
                        Some(_) => served.joint.entries.push(Entry {
                            victim,
                            bin: own | bin_of(loss_db, bins_per_db),
                            count: 1,
                        }),
                    }
                }
            }
            worker.admit(source, served, first).map(|()| repeats)
        })
    }

    /// Adds `factor` times some statistics, whose cell `i` is our cell `cell_of[i]`, or `NO_CELL` to leave it out.
    pub fn add_histograms(&mut self, theirs: &Histograms, cell_of: &[u32], factor: u32) -> Result<()> {
        theirs.validate()?;
        require(theirs.bin_db == self.bin_db && factor > 0, "statistics need one bin size and a positive weight")?;
        let cells = self.seeds.len();
        let fits =
            cell_of.len() == theirs.cells() && cell_of.iter().all(|&cell| cell == NO_CELL || (cell as usize) < cells);
        require(fits, "the cell mapping does not fit")?;
        let (row_starts, rows) = by_cell(cell_of, cells);
        require((0..cells).all(|cell| span(&row_starts, cell).len() <= 1), "the cell mapping is not one to one")?;
        let victims = (0..theirs.cells()).flat_map(|row| span(theirs.pair_start, row).map(move |_| cell_of[row]));
        let victims: Vec<u32> = victims.collect();
        let sources = theirs.pair_source.iter().zip(&victims);
        let sources = sources.map(|(&row, &victim)| if victim == NO_CELL { NO_CELL } else { cell_of[row as usize] });
        let (pair_starts, pairs) = by_cell(&sources.collect::<Vec<_>>(), cells);
        let scaled = |victim, bin, count: u32| count.checked_mul(factor).map(|count| Entry { victim, bin, count });
        let added = self.each_cell(|worker, source, served| {
            let Some(&row) = rows[span(&row_starts, source)].first() else { return Ok(0) };
            let level = theirs.sample_level.get(row as usize).copied().unwrap_or(0);
            if level > served.level {
                worker.settle(source, served, level)?;
            }
            for at in span(theirs.serving_start, row as usize) {
                let entry = scaled(0, theirs.serving_bin[at] << 16, theirs.serving_count[at]);
                served.serving.entries.push(entry.ok_or_else(overflow)?);
            }
            let (first, pairs) = (served.joint.entries.len(), &pairs[span(&pair_starts, source)]);
            pairs.iter().for_each(|&pair| theirs.joint(pair as usize).prefetch());
            served.joint.entries.reserve_exact(pairs.iter().map(|&pair| theirs.joint(pair as usize).len()).sum());
            for &pair in pairs {
                let joint = theirs.joint(pair as usize);
                for (&bin, &count) in joint.bins.iter().zip(joint.counts) {
                    let count = if level == 0 { count } else { count.div_ceil(weight(bin, worker.bin_db, level)) };
                    served.joint.entries.push(scaled(victims[pair as usize], bin, count).ok_or_else(overflow)?);
                }
            }
            worker.admit(source, served, first).map(|()| 0)
        });
        added.map(drop)
    }

    /// Takes over the counts of a binner for the same cells and bins.
    pub fn absorb(&mut self, mut other: Self) -> Result<()> {
        require(other.bin_db == self.bin_db && other.seeds == self.seeds, "the binners differ")?;
        // The lower level's entries join the higher's, and the fewer the more.
        for (ours, theirs) in self.served.iter_mut().zip(&mut other.served) {
            if (theirs.level, theirs.joint.entries.len()) > (ours.level, ours.joint.entries.len()) {
                std::mem::swap(ours, theirs);
            }
        }
        let absorbed = self.each_cell(|worker, source, served| {
            let (theirs, first) = (&other.served[source], served.joint.entries.len());
            served.serving.entries.extend(&theirs.serving.entries);
            served.joint.entries.extend(&theirs.joint.entries);
            worker.admit(source, served, first).map(|()| 0)
        });
        absorbed.map(drop)
    }

    pub fn finish(mut self, progress: &Progress) -> Result<Counts> {
        self.each_cell(|worker, source, served| {
            progress.check()?;
            worker.adder.sum(&mut served.serving)?;
            worker.settle(source, served, 0).map(|()| 0)
        })?;
        Ok(by_victim(&self.served, self.bin_db))
    }
}

#[cfg(test)]
mod tests;
