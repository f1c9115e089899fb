//! Counting reports into histograms. Memory follows the number of distinct bins, not the number of reports.

use crate::error::{Result, require};
use crate::kernel::prefetch;
use crate::measurements::histograms::{Counts, NO_CELL};
use crate::measurements::tally::Tally;
use crate::parallel::{blocks, offsets, pieces};
use crate::progress::Progress;
use rayon::prelude::*;
use std::ops::Range;

const CELLS_PER_TASK: usize = 8;
/// Reports and runs are read out of order, so their memory is asked for this many ahead.
const AHEAD: usize = 6;
/// A tally is not settled before it has this many hits pending, which is more than most cells get in a period.
const LEAST_PENDING: usize = 8000;

/// Reports in columns. Neighbours of report `r` are at `neighbour_start[r]..neighbour_start[r + 1]`.
#[derive(Clone, Copy, Debug)]
pub struct Reports<'a> {
    pub serving: &'a [u32],
    pub serving_loss_db: &'a [f32],
    pub neighbour_start: &'a [u64],
    pub neighbour: &'a [u32],
    pub neighbour_loss_db: &'a [f32],
}

/// A report's serving cell and bin, and the place of its neighbours.
#[derive(Clone, Debug, Default)]
struct Entry {
    serving: u32,
    own: u16,
    slots: Range<u32>,
}

/// The reports sorted by task, which keeps each tally in cache and on one thread, and how many each task has.
fn by_task(reports: &Reports, tasks: usize, bin: impl Fn(f32) -> u16) -> (Vec<Entry>, Vec<usize>) {
    let (mut entries, mut lens) = (vec![Entry::default(); reports.serving.len()], vec![0; tasks]);
    reports.serving.iter().for_each(|&cell| lens[cell as usize / CELLS_PER_TASK] += 1);
    let mut places = offsets(lens.iter().copied());
    for ((&serving, &loss_db), ends) in
        reports.serving.iter().zip(reports.serving_loss_db).zip(reports.neighbour_start.windows(2))
    {
        let place = &mut places[serving as usize / CELLS_PER_TASK];
        entries[*place as usize] = Entry { serving, own: bin(loss_db), slots: ends[0] as u32..ends[1] as u32 };
        *place += 1;
    }
    (entries, lens)
}

/// The stretch of a tally that belongs to one victim.
#[derive(Clone, Copy, Debug, Default)]
struct Run {
    victim: u32,
    source: u32,
    start: u32,
    len: u32,
}

#[derive(Debug)]
pub struct Binner {
    bin_db: f64,
    tallies: Vec<Tally>,
}

impl Binner {
    pub fn new(cells: usize, bin_db: f64) -> Result<Self> {
        require(bin_db.is_finite() && bin_db >= 0.01, "the bin size must be at least 0.01 dB")?;
        Ok(Self { bin_db, tallies: vec![Tally::default(); cells] })
    }

    /// Counts reports. Returns how many neighbours were skipped for repeating an earlier cell of their report.
    pub fn add_reports(&mut self, reports: &Reports) -> Result<u64> {
        let (cells, len) = (self.tallies.len(), reports.serving.len());
        require(
            reports.serving_loss_db.len() == len
                && reports.neighbour_start.len() == len + 1
                && reports.neighbour_start.is_sorted()
                && reports.neighbour_start[len] == reports.neighbour.len() as u64
                && reports.neighbour_loss_db.len() == reports.neighbour.len(),
            "the report columns differ in length",
        )?;
        require(u32::try_from(reports.neighbour.len()).is_ok(), "a batch of reports has over 4 billion neighbours")?;
        // Adding one wraps `NO_CELL` to zero, and a maximum vectorises.
        require(
            reports.serving.iter().all(|&cell| (cell as usize) < cells)
                && reports.neighbour.iter().fold(0, |most, cell| cell.wrapping_add(1).max(most)) as usize <= cells,
            "a report names a cell outside the table",
        )?;
        // The nudge sends a loss exactly between two bins upwards, whichever way its f32 was rounded.
        let per_db = 1.0 / self.bin_db;
        let bin = |loss_db: f32| ((f64::from(loss_db) + 1e-4) * per_db + 0.5) as u16;
        let (mut entries, lens) = by_task(reports, cells.div_ceil(CELLS_PER_TASK), bin);
        let tasks = self.tallies.par_chunks_mut(CELLS_PER_TASK).zip(pieces(&mut entries, lens.into_iter()));
        let repeats = tasks.map(|(tallies, entries)| {
            let mut repeats = 0;
            for (at, &Entry { serving, own, ref slots }) in entries.iter().enumerate() {
                if let Some(Entry { serving, slots, .. }) = entries.get(at + AHEAD) {
                    let pending = &tallies[*serving as usize % CELLS_PER_TASK].pending;
                    prefetch(pending, pending.len() + 8);
                    for slot in [slots.start, slots.end.saturating_sub(1)] {
                        prefetch(reports.neighbour, slot as usize);
                        prefetch(reports.neighbour_loss_db, slot as usize);
                    }
                }
                let (own, slots) = (u64::from(own), slots.start as usize..slots.end as usize);
                let (tally, heard) =
                    (&mut tallies[serving as usize % CELLS_PER_TASK], &reports.neighbour[slots.clone()]);
                tally.pending.push(u64::from(NO_CELL) << 32 | own);
                let mut seen = [false; 256];
                for (slot, (&cell, &loss_db)) in heard.iter().zip(&reports.neighbour_loss_db[slots]).enumerate() {
                    let perhaps_seen = std::mem::replace(&mut seen[usize::from(cell as u8)], true);
                    if cell == NO_CELL {
                        continue;
                    } else if cell == serving || perhaps_seen && heard[..slot].contains(&cell) {
                        repeats += 1;
                    } else {
                        tally.pending.push(u64::from(cell) << 32 | own << 16 | u64::from(bin(loss_db)));
                    }
                }
                if tally.pending.len() > (tally.keys.len() / 2).max(LEAST_PENDING) {
                    tally.settle()?;
                }
            }
            Ok(repeats)
        });
        repeats.sum()
    }

    /// Takes over the counts of a binner for the same cells and bins.
    pub fn absorb(&mut self, other: Self) -> Result<()> {
        require(other.bin_db == self.bin_db && other.tallies.len() == self.tallies.len(), "the binners differ")?;
        self.tallies.par_iter_mut().zip(other.tallies).try_for_each(|(ours, mut theirs)| {
            theirs.settle()?;
            ours.merge(theirs.keys, theirs.counts)
        })
    }

    /// Lays the counts out by victim, in an order that depends on nothing but the counts.
    pub fn finish(mut self, progress: &Progress) -> Result<Counts> {
        let runs_of = |(source, tally): (usize, &mut Tally)| {
            progress.check()?;
            tally.settle()?;
            let mut start = 0;
            let runs = tally.keys.chunk_by(|a, b| a >> 32 == b >> 32).map(|keys| {
                let run = Run { victim: (keys[0] >> 32) as u32, source: source as u32, start, len: keys.len() as u32 };
                start += run.len;
                run
            });
            Ok(runs.collect::<Vec<_>>())
        };
        let mut runs = self.tallies.par_iter_mut().enumerate().map(runs_of).collect::<Result<Vec<_>>>()?.concat();
        runs.par_sort_unstable_by_key(|run| (run.victim, run.source));
        let (pairs, own) = runs.split_at(runs.partition_point(|run| run.victim != NO_CELL));
        let starts_by = |lens: &mut dyn Iterator<Item = (u32, u32)>| {
            let mut totals = vec![0; self.tallies.len()];
            lens.for_each(|(cell, len)| totals[cell as usize] += len as usize);
            offsets(totals.into_iter())
        };
        let (serving_bin, serving_count, _) = self.concatenate(own);
        let (joint_bin, joint_count, pair_hits) = self.concatenate(pairs);
        Ok(Counts {
            bin_db: self.bin_db,
            serving_start: starts_by(&mut own.iter().map(|run| (run.source, run.len))),
            serving_bin,
            serving_count,
            pair_start: starts_by(&mut pairs.iter().map(|run| (run.victim, 1))),
            pair_source: pairs.iter().map(|run| run.source).collect(),
            pair_hits,
            joint_start: offsets(pairs.iter().map(|run| run.len as usize)),
            joint_bin,
            joint_count,
        })
    }

    /// The bins and counts of the runs, end to end, and the total of each run.
    fn concatenate(&self, runs: &[Run]) -> (Vec<u32>, Vec<u32>, Vec<u64>) {
        const BLOCK: usize = 1024;
        let lens: Vec<usize> =
            blocks(runs.len(), BLOCK).into_iter().map(|b| runs[b].iter().map(|run| run.len as usize).sum()).collect();
        let total = lens.iter().sum();
        let (mut bins, mut counts, mut hits) = (vec![0; total], vec![0; total], vec![0; runs.len()]);
        let (bin_pieces, count_pieces) =
            (pieces(&mut bins, lens.iter().copied()), pieces(&mut counts, lens.iter().copied()));
        (runs.par_chunks(BLOCK), hits.par_chunks_mut(BLOCK), bin_pieces, count_pieces).into_par_iter().for_each(
            |(runs, hits, bins, counts)| {
                let mut at = 0;
                for (nth, (run, hits)) in runs.iter().zip(hits).enumerate() {
                    if let Some(next) = runs.get(nth + AHEAD) {
                        let tally = &self.tallies[next.source as usize];
                        for index in (next.start as usize..).take(next.len.min(64) as usize).step_by(8) {
                            prefetch(&tally.keys, index);
                            prefetch(&tally.counts, index);
                        }
                    }
                    let (tally, len) = (&self.tallies[run.source as usize], run.len as usize);
                    let from = run.start as usize..run.start as usize + len;
                    bins[at..at + len]
                        .iter_mut()
                        .zip(&tally.keys[from.clone()])
                        .for_each(|(bin, &key)| *bin = key as u32);
                    counts[at..at + len].copy_from_slice(&tally.counts[from]);
                    *hits = counts[at..at + len].iter().map(|&count| u64::from(count)).sum();
                    at += len;
                }
            },
        );
        (bins, counts, hits)
    }
}
