//! Counting reports into histograms. Memory follows the number of distinct bins, not the number of reports.

use crate::error::{Result, require};
use crate::kernel::{prefetch, release_free_pages};
use crate::measurements::histograms::{Counts, NO_CELL};
pub use crate::measurements::packed_reports::Reports;
use crate::measurements::packed_reports::{CELLS_PER_GROUP, Hits, PackedReports};
use crate::measurements::tally::{HitSorter, Run, Tally};
use crate::parallel::{offsets, pieces};
use crate::progress::Progress;
use rayon::prelude::*;

/// Pieces and runs are read out of order, so their memory is asked for this many ahead.
const AHEAD: usize = 6;
/// Reports wait until each serving cell has this many hits on average, which is more than most get in a period.
const HITS_WAITING_PER_CELL: usize = 6000;
/// Past so many hits, the memory that counting has freed is worth giving back.
const LARGE_HITS: usize = 1 << 22;
/// Groups are counted in so many tasks a thread, each of which sets up its tables once.
const TASKS_PER_THREAD: usize = 8;

#[derive(Debug)]
pub struct Binner {
    cells: usize,
    bin_db: f64,
    /// By group of serving cells.
    tallies: Vec<Tally>,
    has_served: Vec<bool>,
    waiting: Vec<PackedReports>,
    hits_waiting: usize,
}

impl Binner {
    pub fn new(cells: usize, bin_db: f64) -> Result<Self> {
        require(bin_db.is_finite() && bin_db >= 0.01, "the bin size must be at least 0.01 dB")?;
        let groups = cells.div_ceil(CELLS_PER_GROUP);
        let (tallies, has_served) = (vec![Tally::default(); groups], vec![false; groups]);
        Ok(Self { cells, bin_db, tallies, has_served, waiting: vec![], hits_waiting: 0 })
    }

    /// Counts reports. Returns how many neighbours were skipped for repeating an earlier cell of their report.
    pub fn add_reports(&mut self, reports: &Reports) -> Result<u64> {
        let packed = PackedReports::new(reports, self.cells, self.bin_db)?;
        let repeats = packed.repeats;
        self.hold(packed);
        self.count_if_due()?;
        Ok(repeats)
    }

    /// Takes over the counts of a binner for the same cells and bins.
    pub fn absorb(&mut self, other: Self) -> Result<()> {
        require(other.bin_db == self.bin_db && other.cells == self.cells, "the binners differ")?;
        let pairs = self.tallies.par_iter_mut().zip(other.tallies);
        pairs.try_for_each_init(Tally::default, |spare, (ours, theirs)| ours.add(&theirs, spare))?;
        other.waiting.into_iter().for_each(|packed| self.hold(packed));
        self.count_if_due()
    }

    fn hold(&mut self, packed: PackedReports) {
        packed.pieces.iter().for_each(|piece| self.has_served[piece.group as usize] = true);
        if packed.hits() > 0 {
            self.hits_waiting += packed.hits();
            self.waiting.push(packed);
        }
    }

    fn bins(&self) -> usize {
        self.tallies.iter().map(|tally| tally.bins.len()).sum()
    }

    /// Counting rewrites the tallies, so it waits until there are as many hits as they have bins.
    fn count_if_due(&mut self) -> Result<()> {
        let serving_cells = CELLS_PER_GROUP * self.has_served.iter().filter(|&&has| has).count();
        if self.hits_waiting > self.bins().max(HITS_WAITING_PER_CELL * serving_cells) {
            self.count_waiting(&Progress::default())?;
        }
        Ok(())
    }

    fn count_waiting(&mut self, progress: &Progress) -> Result<()> {
        let waiting = std::mem::take(&mut self.waiting);
        self.hits_waiting = 0;
        let groups_per_task = self.tallies.len().div_ceil(TASKS_PER_THREAD * rayon::current_num_threads()).max(1);
        self.tallies.par_chunks_mut(groups_per_task).enumerate().try_for_each(|(task, tallies)| {
            let (mut sorter, mut members) = (HitSorter::new(self.cells), <[Hits; CELLS_PER_GROUP]>::default());
            let (mut fresh, mut spare, first) = (Tally::default(), Tally::default(), task * groups_per_task);
            let mut rest: Vec<_> = waiting.iter().map(|packed| packed.pieces_from(first).peekable()).collect();
            let mut pieces = Vec::new();
            for (tally, group) in tallies.iter_mut().zip(first..) {
                progress.check()?;
                pieces.clear();
                pieces.extend(waiting.iter().zip(&mut rest).filter_map(|(packed, rest)| {
                    rest.next_if(|piece| piece.group == group as u32).map(|piece| (packed, piece))
                }));
                for (at, (packed, piece)) in pieces.iter().enumerate() {
                    pieces.get(at + AHEAD).inspect(|(packed, piece)| packed.prefetch(piece));
                    packed.unpack(piece, &mut members);
                }
                fresh.clear();
                for (hits, source) in members.iter_mut().zip(group * CELLS_PER_GROUP..) {
                    sorter.count(source as u32, hits, &mut fresh)?;
                }
                tally.add(&fresh, &mut spare)?;
            }
            Ok(())
        })
    }

    /// Lays the counts out by victim, in an order that depends on nothing but the counts.
    pub fn finish(mut self, progress: &Progress) -> Result<Counts> {
        let is_large = self.hits_waiting + self.bins() > LARGE_HITS;
        let release = || is_large.then(release_free_pages);
        self.count_waiting(progress)?;
        release();
        let runs = || self.tallies.iter().flat_map(|tally| &tally.runs);
        let (mut serving_bins, mut sources) = (vec![0; self.cells], vec![0; self.cells]);
        runs().for_each(|run| match run.victim {
            NO_CELL => serving_bins[run.source as usize] = run.len as usize,
            victim => sources[victim as usize] += 1,
        });
        let pair_start = offsets(sources.into_iter());
        let (mut own, mut places) = (Vec::new(), pair_start.clone());
        let mut pairs = vec![Run::default(); pair_start[self.cells] as usize];
        runs().for_each(|&run| match run.victim {
            NO_CELL => own.push(run),
            victim => {
                pairs[places[victim as usize] as usize] = run;
                places[victim as usize] += 1;
            }
        });
        // The bins are freed before the counts are copied, so that only half of the result is ever held twice.
        let (bins, counts): (Vec<_>, Vec<_>) = self.tallies.into_iter().map(|tally| (tally.bins, tally.counts)).unzip();
        let (serving_bin, joint_bin) = (concatenate(&own, &bins).0, concatenate(&pairs, &bins).0);
        drop(bins);
        release();
        let (serving_count, (joint_count, pair_hits)) = (concatenate(&own, &counts).0, concatenate(&pairs, &counts));
        drop(counts);
        release();
        Ok(Counts {
            bin_db: self.bin_db,
            serving_start: offsets(serving_bins.into_iter()),
            serving_bin,
            serving_count,
            pair_start,
            pair_source: pairs.iter().map(|run| run.source).collect(),
            pair_hits,
            joint_start: offsets(pairs.iter().map(|run| run.len as usize)),
            joint_bin,
            joint_count,
        })
    }
}

/// The values of the runs, end to end, and the sum of each run.
fn concatenate(runs: &[Run], by_group: &[Vec<u32>]) -> (Vec<u32>, Vec<u64>) {
    const BLOCK: usize = 1024;
    let lens: Vec<usize> = runs.chunks(BLOCK).map(|runs| runs.iter().map(|run| run.len as usize).sum()).collect();
    let (mut values, mut sums) = (vec![0; lens.iter().sum()], vec![0; runs.len()]);
    let group_of = |run: &Run| &by_group[run.source as usize / CELLS_PER_GROUP];
    let tasks = (runs.par_chunks(BLOCK), sums.par_chunks_mut(BLOCK), pieces(&mut values, lens.into_iter()));
    tasks.into_par_iter().for_each(|(runs, sums, values)| {
        let mut at = 0;
        for (nth, (run, sum)) in runs.iter().zip(sums).enumerate() {
            if let Some(next) = runs.get(nth + AHEAD) {
                next.span().step_by(16).take(4).for_each(|index| prefetch(group_of(next), index));
            }
            let from = &group_of(run)[run.span()];
            values[at..at + from.len()].copy_from_slice(from);
            (at, *sum) = (at + from.len(), from.iter().map(|&value| u64::from(value)).sum());
        }
    });
    (values, sums)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measurements::histograms::span;
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    proptest! {
        #![proptest_config(crate::testing::seeded(24))]

        /// Many cells in fine bins need wide words. Counting between batches makes tallies merge.
        #[test]
        fn counts_match_a_map(seed: u64, cells in prop::sample::select(vec![3, 40, 300_000]), fine: bool) {
            let (mut rng, bin_db) = (fastrand::Rng::with_seed(seed), if fine { 0.01 } else { 1.0 });
            let bin = |loss_db: f32| (f64::from(loss_db) / bin_db).round() as u32;
            let (mut binner, mut expected) = (Binner::new(cells as usize, bin_db).unwrap(), BTreeMap::new());
            for _ in 0..4 {
                let mut draw = || (cells - 1 - rng.u32(0..cells.min(20)), rng.u32(150..156) as f32);
                let (serving, serving_loss_db): (Vec<_>, Vec<_>) = (0..300).map(|_| draw()).unzip();
                let (mut neighbour, neighbour_loss_db): (Vec<_>, Vec<_>) = (0..1200).map(|_| draw()).unzip();
                neighbour.iter_mut().step_by(7).for_each(|cell| *cell = NO_CELL);
                let mut repeats = 0;
                for (report, &source) in serving.iter().enumerate() {
                    let (own, mut seen) = (bin(serving_loss_db[report]), vec![source]);
                    *expected.entry((NO_CELL, source, own)).or_insert(0) += 1;
                    for slot in (4 * report..4 * report + 4).filter(|&slot| neighbour[slot] != NO_CELL) {
                        if seen.contains(&neighbour[slot]) {
                            repeats += 1;
                        } else {
                            seen.push(neighbour[slot]);
                            let joint = own << 16 | bin(neighbour_loss_db[slot]);
                            *expected.entry((neighbour[slot], source, joint)).or_insert(0) += 1;
                        }
                    }
                }
                let reports = Reports {
                    serving: &serving,
                    serving_loss_db: &serving_loss_db,
                    neighbour_start: &offsets([4; 300].into_iter()),
                    neighbour: &neighbour,
                    neighbour_loss_db: &neighbour_loss_db,
                };
                let mut other = Binner::new(cells as usize, bin_db).unwrap();
                prop_assert_eq!(other.add_reports(&reports).unwrap(), repeats);
                for binner in [&mut other, &mut binner].into_iter().filter(|_| rng.bool()) {
                    binner.count_waiting(&Progress::default()).unwrap();
                }
                binner.absorb(other).unwrap();
            }
            let (counts, mut found) = (binner.finish(&Progress::default()).unwrap(), vec![]);
            counts.view().validate().unwrap();
            for victim in 0..cells {
                for pair in span(&counts.pair_start, victim as usize) {
                    let entry = |at| ((victim, counts.pair_source[pair], counts.joint_bin[at]), counts.joint_count[at]);
                    found.extend(span(&counts.joint_start, pair).map(entry));
                }
            }
            for cell in 0..cells {
                let entry = |at| ((NO_CELL, cell, counts.serving_bin[at]), counts.serving_count[at]);
                found.extend(span(&counts.serving_start, cell as usize).map(entry));
            }
            prop_assert_eq!(found, expected.into_iter().collect::<Vec<_>>());
        }
    }
}
