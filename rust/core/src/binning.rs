//! Counting reports into histograms. Memory follows the number of distinct bins, not the number of reports.

use crate::control::{Control, Error, Result, require};
use crate::histograms::{Counts, Histograms, span};
use crate::parallel::{blocks, offsets, pieces};
use rayon::prelude::*;

/// Marks an empty neighbour slot.
pub const NO_CELL: u32 = u32::MAX;

/// Reports in columns. Neighbours of report `r` are at `neighbour_start[r]..neighbour_start[r + 1]`.
#[derive(Clone, Copy, Debug)]
pub struct Reports<'a> {
    pub serving: &'a [u32],
    pub serving_loss_db: &'a [f32],
    pub neighbour_start: &'a [u64],
    pub neighbour: &'a [u32],
    pub neighbour_loss_db: &'a [f32],
}

/// The counts of one serving cell. A key is `victim << 32 | joint bin`; its own histogram has the victim `NO_CELL`.
#[derive(Clone, Debug, Default)]
struct Tally {
    keys: Vec<u64>,
    counts: Vec<u32>,
    /// Single hits, sorted into `keys` once they would pay for the merge.
    pending: Vec<u64>,
}

fn overflow() -> Error {
    Error::Invalid("a histogram bin holds more than 4 billion reports; use a shorter window".to_owned())
}

impl Tally {
    fn merge(&mut self, sorted: impl Iterator<Item = (u64, u32)>, at_most: usize) -> Result<()> {
        let capacity = self.keys.len() + at_most;
        let (mut keys, mut counts) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        let mut old = 0;
        for (key, mut count) in sorted {
            while old < self.keys.len() && self.keys[old] < key {
                keys.push(self.keys[old]);
                counts.push(self.counts[old]);
                old += 1;
            }
            if self.keys.get(old) == Some(&key) {
                count = count.checked_add(self.counts[old]).ok_or_else(overflow)?;
                old += 1;
            }
            keys.push(key);
            counts.push(count);
        }
        keys.extend_from_slice(&self.keys[old..]);
        counts.extend_from_slice(&self.counts[old..]);
        keys.shrink_to_fit();
        counts.shrink_to_fit();
        (self.keys, self.counts) = (keys, counts);
        Ok(())
    }

    fn settle(&mut self) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let mut pending = std::mem::take(&mut self.pending);
        pending.sort_unstable();
        self.merge(pending.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as u32)), pending.len())
    }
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
        require(
            reports.serving.iter().all(|&cell| (cell as usize) < cells)
                && reports.neighbour.iter().all(|&cell| (cell as usize) < cells || cell == NO_CELL),
            "a report names a cell outside the table",
        )?;
        // The nudge sends a loss exactly between two bins upwards, whichever way its f32 was rounded.
        let per_db = 1.0 / self.bin_db;
        let bin = |loss_db: f32| u64::from(((f64::from(loss_db) + 1e-4) * per_db + 0.5) as u16);
        // Each thread scans the batch for the reports of its own cells, so none needs a lock.
        let share = cells.div_ceil(rayon::current_num_threads()).max(1);
        let repeats = self.tallies.par_chunks_mut(share).enumerate().map(|(part, tallies)| {
            let mut repeats = 0;
            for (report, &serving) in reports.serving.iter().enumerate() {
                let Some(tally) = tallies.get_mut((serving as usize).wrapping_sub(part * share)) else { continue };
                let (own, slots) = (bin(reports.serving_loss_db[report]), span(reports.neighbour_start, report));
                tally.pending.push(u64::from(NO_CELL) << 32 | own);
                let heard = &reports.neighbour[slots.clone()];
                for (slot, (&cell, &loss_db)) in heard.iter().zip(&reports.neighbour_loss_db[slots]).enumerate() {
                    if cell == NO_CELL {
                        continue;
                    } else if cell == serving || heard[..slot].contains(&cell) {
                        repeats += 1;
                    } else {
                        tally.pending.push(u64::from(cell) << 32 | own << 16 | bin(loss_db));
                    }
                }
                if tally.pending.len() > (tally.keys.len() / 2).max(2000) {
                    tally.settle()?;
                }
            }
            Ok(repeats)
        });
        repeats.sum()
    }

    /// Adds `weight` times other statistics, whose cell `i` is cell `cell_of[i]` here, or `NO_CELL` to leave it out.
    pub fn add_histograms(&mut self, other: &Histograms, cell_of: &[u32], weight: u32) -> Result<()> {
        other.validate()?;
        require(other.bin_db == self.bin_db && weight > 0, "statistics need one bin size and a positive weight")?;
        require(cell_of.len() == other.cells(), "the cell mapping has the wrong length")?;
        let mut origin = vec![None; self.tallies.len()];
        let mut pairs_of = vec![Vec::new(); other.cells()];
        for (cell, &here) in cell_of.iter().enumerate().filter(|&(_, &here)| here != NO_CELL) {
            require(origin.get(here as usize) == Some(&None), "the cell mapping is not one to one")?;
            origin[here as usize] = Some(cell);
            span(other.pair_start, cell).for_each(|pair| pairs_of[other.pair_source[pair] as usize].push((here, pair)));
        }
        self.tallies.par_iter_mut().zip(origin).try_for_each(|(tally, cell)| {
            let Some(cell) = cell else { return Ok(()) };
            let own = span(other.serving_start, cell);
            let own = (NO_CELL, (&other.serving_bin[own.clone()], &other.serving_count[own]));
            let mut entries = Vec::new();
            for (victim, (bins, counts)) in pairs_of[cell].iter().map(|&(v, pair)| (v, other.joint(pair))).chain([own])
            {
                for (&bin, &count) in bins.iter().zip(counts) {
                    entries.push((
                        u64::from(victim) << 32 | u64::from(bin),
                        count.checked_mul(weight).ok_or_else(overflow)?,
                    ));
                }
            }
            entries.sort_by_key(|&(key, _)| key);
            tally.merge(entries.iter().copied(), entries.len())
        })
    }

    /// Lays the counts out by victim, in an order that depends on nothing but the counts.
    pub fn finish(mut self, control: &Control) -> Result<Counts> {
        let runs_of = |(source, tally): (usize, &mut Tally)| {
            control.check()?;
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
                for (run, hits) in runs.iter().zip(hits) {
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
