//! The expected log interference at each cell, E ln(1 + I / N), and its gradient.
//!
//! Three estimators share one interface: Monte Carlo draws, and the exact integral in single or double precision.

use super::lookups::{ReadAhead, Tables};
use super::victim::{Emitter, Moments, Victim};
use super::{exact, quadrature, sampled};
use crate::error::Result;
use crate::interference::alias::AliasTables;
use crate::kernel::{InstructionSet, with_lanes};
use crate::measurements::graph::Graph;
use crate::measurements::histograms::{Histograms, Joint};
use crate::parallel::{blocks, pieces, stream};
use crate::progress::Progress;
use crate::radio::carrier::CellRadio;
use crate::radio::power_control::{OpenLoop, Point};
use rayon::prelude::*;

#[derive(Clone, Copy)]
pub enum Estimator<'a> {
    /// `draws` must be a power of two, at least 16. Without an instruction set, the scalar twin runs.
    Sampled { tables: &'a AliasTables, draws: usize, seed: u64, iteration: u64, simd: Option<InstructionSet> },
    /// The exact integral in single precision, good to about 0.01 dB.
    Fast,
    /// The exact integral in double precision, good to about 1e-7 nats.
    Exact,
}

/// Interference over thermal in nats, and for each pair its derivatives by the source's level and alpha.
#[derive(Clone, Debug, Default)]
pub struct Estimate {
    pub iot: Vec<f64>,
    pub gradient: Vec<[f32; 2]>,
    /// By cell: the curvature when all interferers rise together, over what it would be for constant interference.
    pub curvature_ratio: Vec<f64>,
}

#[derive(Default)]
struct Scratch {
    exact: exact::Scratch,
    quadrature: quadrature::Scratch,
    sampled: sampled::Scratch,
}

/// A carrier under given settings.
pub struct InterferenceModel<'a> {
    histograms: &'a Histograms<'a>,
    graph: &'a Graph,
    radios: &'a [CellRadio],
    emitters: Vec<Emitter>,
}

impl<'a> InterferenceModel<'a> {
    pub fn new(histograms: &'a Histograms<'a>, graph: &'a Graph, radios: &'a [CellRadio], points: &[Point]) -> Self {
        let emitters = graph.serving.iter().zip(radios).zip(points).map(|((serving, radio), point)| Emitter {
            open_loop: OpenLoop { p0: point.p0(serving.mean), alpha: point.alpha * graph.bin_nats, pmax: radio.pmax },
            responds_below: radio.pmax,
            mean_loss: serving.mean,
            per_report: radio.occupancy(1.0, serving.reports.max(1.0)),
        });
        Self { histograms, graph, radios, emitters: emitters.collect() }
    }

    /// Lets Pmax rise with the level, so that a pair's derivative is its share of the interference, clipped UEs included.
    pub fn with_clipped_shares(mut self) -> Self {
        self.emitters.iter_mut().for_each(|emitter| emitter.responds_below = f64::INFINITY);
        self
    }

    pub fn estimate(&self, estimator: Estimator, progress: &Progress) -> Result<Estimate> {
        const BLOCK: usize = 16;
        let graph = self.graph;
        let (mut moments, mut gradient) = (vec![Moments::SILENCE; graph.cells()], vec![[0.0; 2]; graph.source.len()]);
        let blocks = blocks(graph.cells(), BLOCK);
        let lens = blocks.iter().map(|block| (graph.in_start[block.end] - graph.in_start[block.start]) as usize);
        let gradients = pieces(&mut gradient, lens);
        (blocks, moments.par_chunks_mut(BLOCK), gradients).into_par_iter().try_for_each_init(
            Scratch::default,
            |scratch, (block, moments, mut gradient)| {
                for (cell, moments) in block.zip(moments) {
                    let (own, rest) = gradient.split_at_mut(graph.incoming(cell).len());
                    *moments = self.at_cell::<true>(cell, estimator, scratch, own);
                    gradient = rest;
                }
                progress.check()
            },
        )?;
        let iot = moments.iter().zip(self.radios).map(|(moments, radio)| radio.noise_floor + moments.log).collect();
        Ok(Estimate { iot, gradient, curvature_ratio: moments.iter().map(Moments::curvature_ratio).collect() })
    }

    /// The interference over thermal of the given cells, without gradients.
    pub fn iot(&self, cells: &[usize], estimator: Estimator, progress: &Progress) -> Result<Vec<f64>> {
        let values = cells.par_iter().with_min_len(16).map_init(Scratch::default, |scratch, &cell| {
            progress.check()?;
            Ok(self.radios[cell].noise_floor + self.at_cell::<false>(cell, estimator, scratch, &mut []).log)
        });
        values.collect()
    }

    fn at_cell<const GRADIENT: bool>(
        &self,
        cell: usize,
        estimator: Estimator,
        scratch: &mut Scratch,
        gradient: &mut [[f32; 2]],
    ) -> Moments {
        // With fewer bins than this, the rounding of the fast integral's table does not average out.
        const FEW_BINS: usize = 100;
        let pairs = self.graph.stored_pairs(self.histograms, cell);
        let Joint { bins, counts } = self.histograms.joint_of_pairs(pairs.clone());
        let victim = Victim {
            histograms: self.histograms,
            emitters: &self.emitters,
            sources: &self.graph.source[self.graph.incoming(cell)],
            first_pair: pairs.start,
            bins,
            counts,
            bin_nats: self.graph.bin_nats,
            noise_floor: self.radios[cell].noise_floor,
        };
        let quick = match estimator {
            _ if bins.is_empty() => Some(Moments::SILENCE),
            Estimator::Sampled { tables, draws, seed, iteration, simd } => {
                let tables_of = |cell| Tables {
                    bins: self.histograms.joint_of_pairs(self.graph.stored_pairs(self.histograms, cell)).bins,
                    columns: tables.of(cell),
                };
                let next = if cell + 1 < self.graph.cells() { tables_of(cell + 1) } else { Tables::default() };
                let job = sampled::Job {
                    victim: &victim,
                    tables: Tables { bins, columns: tables.of(cell) },
                    next: ReadAhead::new(next),
                    draws,
                    rng: stream(seed, iteration, cell),
                };
                Some(match simd {
                    Some(set) => with_lanes!(set, |l| job.vectorised(l, &mut scratch.sampled, gradient)),
                    None => job.scalar(&mut scratch.sampled, gradient),
                })
            }
            Estimator::Fast if bins.len() >= FEW_BINS => {
                with_lanes!(|l| quadrature::integrate::<_, GRADIENT>(l, &victim, &mut scratch.quadrature, gradient))
            }
            _ => None,
        };
        quick.unwrap_or_else(|| with_lanes!(|_l| exact::integrate::<GRADIENT>(&victim, &mut scratch.exact, gradient)))
    }
}
