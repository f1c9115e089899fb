//! The joint histograms of a carrier as hits, listed both by source and by victim.

use super::options::SamplingOptions;
use super::sampling::{Sampler, Scratch};
use super::source::{HitVector, Source};
use crate::error::Result;
use crate::kernel::WIDTH;
use crate::measurements::graph::Graph;
use crate::measurements::histograms::{Histograms, span};
use crate::parallel::{blocks, offsets, pieces};
use crate::progress::Progress;
use rayon::prelude::*;
use std::ops::Range;

#[derive(Debug)]
pub struct Hits {
    pub(super) sources: Vec<Source>,
    victim_start: Vec<u64>,
    by_victim: Vec<HitVector>,
    /// By pair: the mean importance of one of the source's reports for the victim.
    pub(super) pair_strengths: Vec<f32>,
    /// By victim: how many equal, independent interferers would vary as much as its own do.
    pub(super) equivalent_interferers: Vec<f32>,
    /// How many hits of a group were kept at most, and the seed; `None` if all were.
    pub(super) sample: Option<(usize, u64)>,
}

/// Shows `visit` each hit on `victims`, source by source: its victim's place among those, its emitter, and the hit.
#[inline(always)]
fn each_hit(graph: &Graph, sources: &[Source], victims: &Range<usize>, mut visit: impl FnMut(usize, u32, u32)) {
    for (cell, source) in sources.iter().enumerate() {
        let own = &graph.out_victim[graph.outgoing(cell)];
        if own
            .get(own.partition_point(|&victim| (victim as usize) < victims.start))
            .is_none_or(|&victim| victim as usize >= victims.end)
        {
            continue;
        }
        for hits in &source.hits {
            for group in 0..WIDTH {
                let place = (hits.other[group] as usize).wrapping_sub(victims.start);
                if place < victims.len() && !hits.is_padding(group) {
                    visit(place, (cell * WIDTH + group) as u32, hits.packed[group]);
                }
            }
        }
    }
}

/// Each thread lists the hits on its own range of victims. The result does not depend on the ranges.
fn by_victim(graph: &Graph, sources: &[Source]) -> (Vec<u64>, Vec<HitVector>) {
    let ranges = blocks(sources.len(), sources.len().div_ceil(rayon::current_num_threads()).max(1));
    let counted = ranges.par_iter().flat_map_iter(|victims| {
        let mut counts = vec![0usize; victims.len()];
        each_hit(graph, sources, victims, |place, _, _| counts[place] += 1);
        counts
    });
    let starts = offsets(counted.collect::<Vec<_>>().into_iter().map(|count| count.div_ceil(WIDTH)));
    let mut vectors: Vec<_> = rayon::iter::repeat_n(HitVector::default(), starts[sources.len()] as usize).collect();
    let parts =
        pieces(&mut vectors, ranges.iter().map(|victims| (starts[victims.end] - starts[victims.start]) as usize));
    (parts, &ranges).into_par_iter().for_each(|(part, victims)| {
        let first = |start: &u64| (start - starts[victims.start]) as usize * WIDTH;
        let mut next: Vec<usize> = starts[victims.clone()].iter().map(first).collect();
        each_hit(graph, sources, victims, |place, emitter, packed| {
            let (vector, lane) = (&mut part[next[place] / WIDTH], next[place] % WIDTH);
            (vector.other[lane], vector.packed[lane]) = (emitter, packed);
            next[place] += 1;
        });
    });
    (starts, vectors)
}

/// By pair, its strength for each report; by victim, the inverse Simpson index of the interferers' strengths, and enough
/// that none is on more than all the time.
fn strengths(histograms: &Histograms, graph: &Graph, sources: &[Source]) -> (Vec<f32>, Vec<f32>) {
    let mut by_pair = vec![0.0; graph.source.len()];
    for (cell, source) in sources.iter().enumerate() {
        graph.victims(cell).zip(&source.strengths).for_each(|((_, pair), &strength)| by_pair[pair] = strength);
    }
    let reports: Vec<f64> = graph.serving.iter().map(|serving| serving.reports).collect();
    let count = |victim: usize| {
        let (mut sum, mut squares, mut heard) = (0.0, 0.0, 0.0);
        for (pair, stored) in graph.incoming(victim).zip(graph.stored_pairs(histograms, victim)) {
            let (strength, per_report) = (f64::from(by_pair[pair]), 1.0 / reports[graph.source[pair] as usize]);
            (sum, squares) = (sum + strength, squares + strength * strength);
            heard += histograms.pair_hits[stored] as f64 * per_report;
            by_pair[pair] = (strength * per_report) as f32;
        }
        (sum * sum / squares).max(heard).max(1.0) as f32
    };
    let equivalent_interferers = (0..sources.len()).map(count).collect();
    (by_pair, equivalent_interferers)
}

impl Hits {
    pub(super) fn new(
        histograms: &Histograms,
        graph: &Graph,
        options: &SamplingOptions,
        sample: Option<(usize, u64)>,
        progress: &Progress,
    ) -> Result<Self> {
        let sampler = Sampler { histograms, graph, options, sample };
        let sources = (0..graph.cells())
            .into_par_iter()
            .with_min_len(64)
            .map_init(Scratch::default, |scratch, cell| progress.check().map(|()| sampler.source(cell, scratch)));
        let sources: Vec<Source> = sources.collect::<Result<_>>()?;
        let ((victim_start, by_victim), (pair_strengths, equivalent_interferers)) =
            rayon::join(|| by_victim(graph, &sources), || strengths(histograms, graph, &sources));
        Ok(Self { sources, victim_start, by_victim, pair_strengths, equivalent_interferers, sample })
    }

    #[inline(always)]
    pub(super) fn on(&self, victim: usize) -> &[HitVector] {
        &self.by_victim[span(&self.victim_start, victim)]
    }

    pub(super) fn count(&self) -> usize {
        self.by_victim.len() * WIDTH
    }
}
