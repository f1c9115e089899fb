//! One carrier's cells, renumbered from zero, with what the solver needs from their histograms.

use crate::error::{Result, require};
use crate::kernel::WIDTH;
use crate::measurements::histograms::{Histograms, span};
use crate::parallel::offsets;
use crate::units::NATS_PER_DB;
use rayon::prelude::*;
use std::ops::Range;

/// Sixteen serving bins: their loss less the cell's mean, in nats, and their probability (zero as padding).
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub struct OwnBins {
    pub offset: [f32; WIDTH],
    pub probability: [f32; WIDTH],
}

/// The distribution of a cell's serving loss, in nats.
#[derive(Clone, Debug, Default)]
pub struct ServingLoss {
    pub reports: f64,
    pub mean: f64,
    pub variance: f64,
    /// The least and the greatest loss, less the mean.
    pub span: [f32; 2],
    pub bins: Vec<OwnBins>,
}

impl ServingLoss {
    fn new(bins: &[u32], counts: &[u32], bin_nats: f64) -> Self {
        let reports: f64 = counts.iter().map(|&count| f64::from(count)).sum();
        let weighted = || bins.iter().zip(counts).map(|(&bin, &n)| (f64::from(bin) * bin_nats, f64::from(n) / reports));
        let mean: f64 = weighted().map(|(loss, p)| p * loss).sum();
        let variance = weighted().map(|(loss, p)| p * (loss - mean).powi(2)).sum();
        let mut vectors = vec![OwnBins::default(); bins.len().div_ceil(WIDTH)];
        for (i, (loss, p)) in weighted().enumerate() {
            vectors[i / WIDTH].offset[i % WIDTH] = (loss - mean) as f32;
            vectors[i / WIDTH].probability[i % WIDTH] = p as f32;
        }
        let span =
            [bins.first(), bins.last()].map(|bin| bin.map_or(0.0, |&bin| (f64::from(bin) * bin_nats - mean) as f32));
        Self { reports, mean, variance, span, bins: vectors }
    }

    pub fn serves(&self) -> bool {
        self.reports > 0.0
    }
}

/// Interfering pairs are numbered by victim. The `out_*` arrays list the same pairs by source.
#[derive(Debug)]
pub struct Graph {
    pub bin_nats: f64,
    /// Each cell's row in the histograms.
    pub members: Vec<u32>,
    pub serving: Vec<ServingLoss>,
    pub in_start: Vec<u64>,
    pub source: Vec<u32>,
    pub out_start: Vec<u64>,
    pub out_pair: Vec<u32>,
    pub out_victim: Vec<u32>,
}

/// The `out_*` arrays of [`Graph`].
fn by_source(in_start: &[u64], source: &[u32]) -> (Vec<u64>, Vec<u32>, Vec<u32>) {
    let mut degree = vec![0; in_start.len() - 1];
    source.iter().for_each(|&cell| degree[cell as usize] += 1);
    let out_start = offsets(degree.into_iter());
    let (mut next, mut out_pair, mut out_victim) = (out_start.clone(), vec![0; source.len()], vec![0; source.len()]);
    for victim in 0..in_start.len() - 1 {
        for pair in span(in_start, victim) {
            let at = &mut next[source[pair] as usize];
            (out_pair[*at as usize], out_victim[*at as usize]) = (pair as u32, victim as u32);
            *at += 1;
        }
    }
    (out_start, out_pair, out_victim)
}

impl Graph {
    /// `members` must include every interferer of every member.
    pub fn new(histograms: &Histograms, members: &[u32]) -> Result<Self> {
        let mut local = vec![u32::MAX; histograms.cells()];
        for (cell, &row) in members.iter().enumerate() {
            require(local.get(row as usize) == Some(&u32::MAX), "a carrier's cells are not distinct rows")?;
            local[row as usize] = cell as u32;
        }
        let pairs_of = |row: &u32| span(histograms.pair_start, *row as usize);
        let in_start = offsets(members.iter().map(|row| pairs_of(row).len()));
        let mut source = Vec::with_capacity(in_start[members.len()] as usize);
        for row in members {
            source.extend(histograms.pair_source[pairs_of(row)].iter().map(|&row| local[row as usize]));
        }
        require(!source.contains(&u32::MAX), "a cell is disturbed by a cell of another carrier")?;

        let bin_nats = histograms.bin_db * NATS_PER_DB;
        let serving = members.par_iter().with_min_len(256).map(|&row| {
            let bins = span(histograms.serving_start, row as usize);
            ServingLoss::new(&histograms.serving_bin[bins.clone()], &histograms.serving_count[bins], bin_nats)
        });
        let (serving, (out_start, out_pair, out_victim)) =
            rayon::join(|| serving.collect(), || by_source(&in_start, &source));
        let members = members.to_vec();
        Ok(Self { bin_nats, members, serving, in_start, source, out_start, out_pair, out_victim })
    }

    pub fn cells(&self) -> usize {
        self.members.len()
    }

    #[inline(always)]
    pub fn incoming(&self, victim: usize) -> Range<usize> {
        span(&self.in_start, victim)
    }

    #[inline(always)]
    pub fn outgoing(&self, source: usize) -> Range<usize> {
        span(&self.out_start, source)
    }

    /// The (victim, pair) of everything that `source` disturbs.
    pub fn victims(&self, source: usize) -> impl Iterator<Item = (usize, usize)> {
        self.outgoing(source).map(|at| (self.out_victim[at] as usize, self.out_pair[at] as usize))
    }

    /// The pairs of `victim`, as numbered in the histograms.
    #[inline(always)]
    pub fn stored_pairs(&self, histograms: &Histograms, victim: usize) -> Range<usize> {
        span(histograms.pair_start, self.members[victim] as usize)
    }

    pub fn joint_bins(&self, histograms: &Histograms) -> u64 {
        let pairs = (0..self.cells()).map(|cell| self.stored_pairs(histograms, cell));
        pairs.map(|pairs| histograms.joint_start[pairs.end] - histograms.joint_start[pairs.start]).sum()
    }

    /// The loss of the first bin at which the cell's cumulative share reaches `quantile`, less the mean.
    pub fn quantile_offset(&self, histograms: &Histograms, cell: usize, quantile: f64) -> f64 {
        let (serving, mut seen) = (&self.serving[cell], 0.0);
        for at in span(histograms.serving_start, self.members[cell] as usize) {
            seen += f64::from(histograms.serving_count[at]);
            if seen >= quantile * serving.reports * (1.0 - 1e-12) {
                return f64::from(histograms.serving_bin[at]) * self.bin_nats - serving.mean;
            }
        }
        0.0
    }
}
