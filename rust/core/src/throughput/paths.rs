//! A carrier's interference paths (see `source`): a sparse matrix that is stored both by source and by victim.

use super::sampling::{Sampler, Scratch};
use super::source::{PathVector, Source, isolation_steps};
use crate::error::Result;
use crate::kernel::WIDTH;
use crate::measurements::graph::Graph;
use crate::measurements::histograms::span;
use crate::parallel::{blocks, offsets, pieces};
use crate::progress::Progress;
use crate::radio::carrier::Channel;
use rayon::prelude::*;
use std::ops::Range;

#[derive(Debug)]
pub struct Paths {
    pub(super) sources: Vec<Source>,
    victim_start: Vec<u64>,
    by_victim: Vec<PathVector>,
    source_end_start: Vec<u64>,
    source_ends: Vec<u32>,
    /// By pair: the mean importance of one of the source's reports for the victim.
    pub(super) pair_strengths: Vec<f32>,
    /// How many paths of a group were kept at most, and the seed; `None` if all were.
    pub(super) sample: Option<(usize, u64)>,
    /// By cell.
    pub(super) channels: Vec<Channel>,
    /// The victims that have all of their paths, though the carrier is sampled.
    pub(super) unsampled: Vec<usize>,
}

/// The paths to one cell, source by source.
#[derive(Clone, Copy)]
pub struct OnVictim<'a> {
    pub paths: &'a [PathVector],
    /// For each source, the number of paths up to its last.
    pub source_ends: &'a [u32],
}

impl Sampler<'_> {
    /// Calls `visit` with the emitter and the packed path of every joint bin of `victim`, source by source.
    fn each_bin(&self, sources: &[Source], victim: usize, mut visit: impl FnMut(u32, u32)) {
        let Self { histograms, graph, channels, .. } = *self;
        for (&cell, pair) in graph.source[graph.incoming(victim)].iter().zip(graph.stored_pairs(histograms, victim)) {
            let (cell, joint) = (cell as usize, histograms.joint(pair));
            let (groups, overlap) = (&sources[cell].groups, channels[victim].overlap(&channels[cell]));
            for (bin, count) in (0..joint.len()).map(|at| joint.entry(at)) {
                let group = groups.of(bin >> 16);
                let reports = f64::from(groups.ues.probability[group]) * graph.serving[cell].reports;
                let share = (overlap * f64::from(count) / reports) as f32;
                visit((cell * WIDTH + group) as u32, PathVector::pack(share, isolation_steps(bin, histograms.bin_db)));
            }
        }
    }

    /// Calls `visit` for each path to `victims`, source by source, with its victim's index, emitter and packed form.
    #[inline(always)]
    fn each_path(
        &self,
        sources: &[Source],
        unsampled: &[bool],
        victims: &Range<usize>,
        mut visit: impl FnMut(usize, u32, u32),
    ) {
        let unsampled = &unsampled[victims.clone()];
        for (cell, source) in sources.iter().enumerate() {
            let own = &self.graph.out_victim[self.graph.outgoing(cell)];
            if own
                .get(own.partition_point(|&victim| (victim as usize) < victims.start))
                .is_none_or(|&victim| victim as usize >= victims.end)
            {
                continue;
            }
            for paths in &source.paths {
                for group in 0..WIDTH {
                    let place = (paths.other[group] as usize).wrapping_sub(victims.start);
                    if unsampled.get(place) == Some(&false) && !paths.is_padding(group) {
                        visit(place, (cell * WIDTH + group) as u32, paths.packed[group]);
                    }
                }
            }
        }
        for place in (0..victims.len()).filter(|&place| unsampled[place]) {
            self.each_bin(sources, victims.start + place, |emitter, packed| visit(place, emitter, packed));
        }
    }

    /// Transposes the matrix by counting sort. Each thread takes a range of victims; the result does not
    /// depend on those.
    fn by_victim(&self, sources: &[Source], unsampled: &[bool]) -> (Vec<u64>, Vec<PathVector>) {
        let ranges = blocks(sources.len(), sources.len().div_ceil(rayon::current_num_threads()).max(1));
        let counted = ranges.par_iter().flat_map_iter(|victims| {
            let mut counts = vec![0usize; victims.len()];
            self.each_path(sources, unsampled, victims, |place, _, _| counts[place] += 1);
            counts
        });
        let starts = offsets(counted.collect::<Vec<_>>().into_iter().map(|count| count.div_ceil(WIDTH)));
        let mut vectors: Vec<_> =
            rayon::iter::repeat_n(PathVector::default(), starts[sources.len()] as usize).collect();
        let parts =
            pieces(&mut vectors, ranges.iter().map(|victims| (starts[victims.end] - starts[victims.start]) as usize));
        (parts, &ranges).into_par_iter().for_each(|(part, victims)| {
            let first = |start: &u64| (start - starts[victims.start]) as usize * WIDTH;
            let mut next: Vec<usize> = starts[victims.clone()].iter().map(first).collect();
            self.each_path(sources, unsampled, victims, |place, emitter, packed| {
                let (vector, lane) = (&mut part[next[place] / WIDTH], next[place] % WIDTH);
                (vector.other[lane], vector.packed[lane]) = (emitter, packed);
                next[place] += 1;
            });
        });
        (starts, vectors)
    }
}

/// Where each source's paths end among those to one victim. Padding counts as one more source, or joins the last.
fn source_ends(paths: &[PathVector]) -> Vec<u32> {
    let source = |at: usize| paths[at / WIDTH].other[at % WIDTH] as usize / WIDTH;
    let count = paths.len() * WIDTH;
    (1..=count).filter(|&end| end == count || source(end) != source(end - 1)).map(|end| end as u32).collect()
}

/// By pair, its strength for each report.
fn pair_strengths(graph: &Graph, sources: &[Source]) -> Vec<f32> {
    let mut by_pair = vec![0.0; graph.source.len()];
    for (cell, source) in sources.iter().enumerate() {
        let per_report = 1.0 / graph.serving[cell].reports as f32;
        graph.victims(cell).zip(&source.strengths).for_each(|((_, pair), &total)| by_pair[pair] = total * per_report);
    }
    by_pair
}

impl Paths {
    pub(super) fn new(sampler: &Sampler, unsampled: &[usize], progress: &Progress) -> Result<Self> {
        let cells = sampler.graph.cells();
        let sources = (0..cells)
            .into_par_iter()
            .with_min_len(64)
            .map_init(Scratch::default, |scratch, cell| progress.check().map(|()| sampler.source(cell, scratch)));
        let sources: Vec<Source> = sources.collect::<Result<_>>()?;
        let mut is_unsampled = vec![false; cells];
        unsampled.iter().for_each(|&victim| is_unsampled[victim] = true);
        let ((victim_start, by_victim), pair_strengths) =
            rayon::join(|| sampler.by_victim(&sources, &is_unsampled), || pair_strengths(sampler.graph, &sources));
        let ends = (0..cells).into_par_iter().map(|victim| source_ends(&by_victim[span(&victim_start, victim)]));
        let ends: Vec<Vec<u32>> = ends.collect();
        Ok(Self {
            sources,
            victim_start,
            by_victim,
            source_end_start: offsets(ends.iter().map(Vec::len)),
            source_ends: ends.concat(),
            pair_strengths,
            sample: sampler.sample,
            channels: sampler.channels.to_vec(),
            unsampled: unsampled.to_vec(),
        })
    }

    #[inline(always)]
    pub(super) fn on(&self, victim: usize) -> OnVictim<'_> {
        OnVictim {
            paths: &self.by_victim[span(&self.victim_start, victim)],
            source_ends: &self.source_ends[span(&self.source_end_start, victim)],
        }
    }

    pub(super) fn count(&self) -> usize {
        self.by_victim.len() * WIDTH
    }
}
