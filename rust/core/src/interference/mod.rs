//! The expected log interference at each cell, E ln(1 + I / N), and its gradient.
//!
//! Three estimators share one interface: Monte Carlo draws, and the exact integral in single or double precision.

mod exact;
mod quadrature;
mod sampled;

use crate::alias::AliasTables;
use crate::control::{Control, Result};
use crate::histograms::Histograms;
use crate::kernel::{InstructionSet, with_lanes};
use crate::network::Network;
use crate::parallel::{blocks, pieces, stream};
use crate::units::Point;
use rayon::prelude::*;

/// What, besides the settings, decides the interference that a cell causes and meets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ambient {
    /// The share of resource blocks in use.
    pub utilisation: f64,
    /// The transmit power over noise at which the cell's UEs clip; infinite in the convex problem.
    pub ceiling: f64,
    /// Noise plus unreported interference, over noise.
    pub floor: f64,
}

#[derive(Clone, Copy)]
pub enum Estimator<'a> {
    /// `draws` must be a power of two, at least 16. Without an instruction set, the scalar twin runs.
    Sampled { tables: &'a AliasTables, draws: usize, seed: u64, round: u64, simd: Option<InstructionSet> },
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
    pub steadiness: Vec<f64>,
}

/// Moments of S = 1 + I / floor at one victim.
#[derive(Clone, Copy, Debug)]
struct Moments {
    log: f64,
    inverse: f64,
    inverse_square: f64,
}

impl Moments {
    const SILENCE: Self = Self { log: 0.0, inverse: 1.0, inverse_square: 1.0 };

    fn steadiness(&self) -> f64 {
        // Near silence both terms vanish into the quadrature's error, and the constant makes the ratio 1.
        let (curvature, if_constant) = (self.inverse - self.inverse_square, self.inverse * (1.0 - self.inverse));
        let resolution = 0.02 * self.inverse + 1e-12;
        ((curvature + resolution) / (if_constant + resolution)).clamp(0.0, 1.0)
    }
}

/// A cell as an interferer. A UE in serving bin `k` transmits `min(ceiling, intercept + slope * k)`.
#[derive(Clone, Copy, Debug)]
struct Emitter {
    intercept: f64,
    slope: f64,
    ceiling: f64,
    mean_loss: f64,
    /// The probability that one given report's UE is transmitting.
    per_report: f64,
}

/// One cell as a victim.
struct Victim<'a> {
    histograms: &'a Histograms<'a>,
    emitters: &'a [Emitter],
    sources: &'a [u32],
    first_pair: usize,
    bin_nats: f64,
    floor: f64,
}

/// One interferer of a victim, with its powers relative to the victim's floor.
struct Interferer<'a> {
    emitter: Emitter,
    hits: u64,
    bins: &'a [u32],
    counts: &'a [u32],
}

impl Victim<'_> {
    #[inline(always)]
    fn interferer(&self, index: usize) -> Interferer<'_> {
        let mut emitter = self.emitters[self.sources[index] as usize];
        emitter.intercept -= self.floor;
        emitter.ceiling -= self.floor;
        let (bins, counts) = self.histograms.joint(self.first_pair + index);
        Interferer { emitter, hits: self.histograms.pair_hits[self.first_pair + index], bins, counts }
    }
}

#[derive(Default)]
struct Scratch {
    exact: exact::Scratch,
    quadrature: quadrature::Scratch,
    sampled: sampled::Scratch,
}

/// A network under given settings.
pub struct Scene<'a> {
    histograms: &'a Histograms<'a>,
    network: &'a Network,
    ambient: &'a [Ambient],
    emitters: Vec<Emitter>,
}

impl<'a> Scene<'a> {
    pub fn new(histograms: &'a Histograms<'a>, network: &'a Network, ambient: &'a [Ambient], points: &[Point]) -> Self {
        let emitters = network.serving.iter().zip(ambient).zip(points).map(|((serving, ambient), point)| Emitter {
            intercept: point.level + (1.0 - point.alpha) * serving.mean,
            slope: point.alpha * network.bin_nats,
            ceiling: ambient.ceiling,
            mean_loss: serving.mean,
            per_report: ambient.utilisation / serving.reports.max(1.0),
        });
        Self { histograms, network, ambient, emitters: emitters.collect() }
    }

    pub fn estimate(&self, estimator: Estimator, control: &Control) -> Result<Estimate> {
        const BLOCK: usize = 16;
        let network = self.network;
        let (mut moments, mut gradient) =
            (vec![Moments::SILENCE; network.cells()], vec![[0.0; 2]; network.source.len()]);
        let blocks = blocks(network.cells(), BLOCK);
        let lens = blocks.iter().map(|block| (network.in_start[block.end] - network.in_start[block.start]) as usize);
        let gradients = pieces(&mut gradient, lens);
        (blocks, moments.par_chunks_mut(BLOCK), gradients).into_par_iter().try_for_each_init(
            Scratch::default,
            |scratch, (block, moments, mut gradient)| {
                for (cell, moments) in block.zip(moments) {
                    let (own, rest) = gradient.split_at_mut(network.incoming(cell).len());
                    *moments = self.at_cell::<true>(cell, estimator, scratch, own);
                    gradient = rest;
                }
                control.check()
            },
        )?;
        let iot = moments.iter().zip(self.ambient).map(|(moments, ambient)| ambient.floor + moments.log).collect();
        Ok(Estimate { iot, gradient, steadiness: moments.iter().map(Moments::steadiness).collect() })
    }

    /// The interference over thermal of the given cells, without gradients.
    pub fn iot(&self, cells: &[usize], estimator: Estimator, control: &Control) -> Result<Vec<f64>> {
        let values = cells.par_iter().with_min_len(16).map_init(Scratch::default, |scratch, &cell| {
            control.check()?;
            Ok(self.ambient[cell].floor + self.at_cell::<false>(cell, estimator, scratch, &mut []).log)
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
        const FEW_BINS: u64 = 100;
        let pairs = self.network.stored_pairs(self.histograms, cell);
        let victim = Victim {
            histograms: self.histograms,
            emitters: &self.emitters,
            sources: &self.network.source[self.network.incoming(cell)],
            first_pair: pairs.start,
            bin_nats: self.network.bin_nats,
            floor: self.ambient[cell].floor,
        };
        let bins = self.histograms.joint_start[pairs.end] - self.histograms.joint_start[pairs.start];
        let quick = match estimator {
            _ if bins == 0 => Some(Moments::SILENCE),
            Estimator::Sampled { tables, draws, seed, round, simd } => {
                let job =
                    sampled::Job { victim: &victim, tables: tables.of(cell), draws, rng: stream(seed, round, cell) };
                Some(match simd {
                    Some(set) => with_lanes!(set, |l| job.vectorised(l, &mut scratch.sampled, gradient)),
                    None => job.scalar(&mut scratch.sampled, gradient),
                })
            }
            Estimator::Fast if bins >= FEW_BINS => {
                with_lanes!(|l| quadrature::integrate::<_, GRADIENT>(l, &victim, &mut scratch.quadrature, gradient))
            }
            _ => None,
        };
        quick.unwrap_or_else(|| with_lanes!(|_l| exact::integrate::<GRADIENT>(&victim, &mut scratch.exact, gradient)))
    }
}
