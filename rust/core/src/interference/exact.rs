//! The exact expectation in nats and double precision, by Hamdi's lemma (2010) and the trapezoid rule.
//!
//! With independent interferers, and x_b the power arriving from bin b over the noise floor,
//!
//! ```text
//! E ln(1 + I) = integral over s > 0 of exp(-s) (1 - prod_e (1 - m_e(s))) / s ds,   m_e(s) = sum_b p_b (1 - exp(-s x_b))
//! ```
//!
//! where the p_b of an interferer sum to its occupancy. The trapezoid rule in ln s converges geometrically. Its nodes
//! here are half an octave apart, because doubling s turns m = 1 - exp(-s x) into m (2 - m): no exponential per node.

use super::victim::{Moments, Victim};
use crate::kernel::Double;
use std::f64::consts::{LN_2, SQRT_2};

const CHUNK: usize = 8;
/// The grid ends below s = 2^5, where exp(-s) has vanished.
const TOP_OCTAVE: i32 = 5;
/// The grid starts where s x < 2^-12 for every bin. Below that the integrand is linear and summed in closed form.
const LINEAR_OCTAVES: i32 = 12;
/// Keeps absurd settings from overflowing.
const LARGEST_LOG_POWER: f64 = 200.0;

/// Sums over an interferer's bins at one node: m, and its derivatives by level and by alpha.
type Sums<T> = [T; 3];

#[derive(Default)]
pub struct Scratch {
    partial: Vec<Sums<[f64; CHUNK]>>,
    sums: Vec<Sums<f64>>,
    product: Vec<f64>,
}

#[derive(Default)]
struct Chunk {
    power: [f64; CHUNK],
    weight: Sums<[f64; CHUNK]>,
}

#[inline(always)]
fn accumulate<const GRADIENT: bool>(chunk: &Chunk, lowest_s: f64, partial: &mut [Sums<[f64; CHUNK]>]) {
    let (mut sx, mut m) = ([[0.0; CHUNK]; 2], [[0.0; CHUNK]; 2]);
    for (phase, s) in [lowest_s, lowest_s * SQRT_2].into_iter().enumerate() {
        for i in 0..CHUNK {
            let y = s * chunk.power[i];
            (sx[phase][i], m[phase][i]) = (y, y * (1.0 - 0.5 * y * (1.0 - y * (1.0 / 3.0))));
        }
    }
    for octave in partial.chunks_exact_mut(2) {
        for phase in 0..2 {
            let mut sums = octave[phase];
            for i in 0..CHUNK {
                sums[0][i] += chunk.weight[0][i] * m[phase][i];
                if GRADIENT {
                    // m may stall one ulp below 1, which a huge s x would magnify.
                    let slope = if sx[phase][i] < 40.0 { sx[phase][i] * (1.0 - m[phase][i]) } else { 0.0 };
                    sums[1][i] += chunk.weight[1][i] * slope;
                    sums[2][i] += chunk.weight[2][i] * slope;
                    sx[phase][i] *= 2.0;
                }
                m[phase][i] *= 2.0 - m[phase][i];
            }
            octave[phase] = sums;
        }
    }
}

#[inline(always)]
pub fn integrate<const GRADIENT: bool>(victim: &Victim, scratch: &mut Scratch, gradient: &mut [[f32; 2]]) -> Moments {
    let mut largest = 0.0f64;
    for index in 0..victim.sources.len() {
        let source = victim.interferer(index);
        for &bin in source.bins {
            let sent = source.emitter.open_loop.power(Double, f64::from(bin >> 16));
            largest = largest.max(sent - victim.bin_nats * f64::from(bin & 0xffff));
        }
    }
    let below_one = LINEAR_OCTAVES + (largest.min(LARGEST_LOG_POWER) / LN_2).ceil() as i32;
    let (lowest_s, nodes) = (0.5f64.powi(below_one), 2 * (below_one + TOP_OCTAVE) as usize);

    let Scratch { partial, sums, product } = scratch;
    sums.clear();
    for index in 0..victim.sources.len() {
        let source = victim.interferer(index);
        let emitter = source.emitter;
        partial.clear();
        partial.resize(nodes, Sums::default());
        for (bins, counts) in source.bins.chunks(CHUNK).zip(source.counts.chunks(CHUNK)) {
            let mut chunk = Chunk::default();
            for (i, (&bin, &count)) in bins.iter().zip(counts).enumerate() {
                let (own, p) = (f64::from(bin >> 16), emitter.per_report * f64::from(count));
                let wanted = emitter.open_loop.target(Double, own);
                let arriving = emitter.open_loop.power(Double, own) - victim.bin_nats * f64::from(bin & 0xffff);
                chunk.power[i] = arriving.min(LARGEST_LOG_POWER).exp();
                chunk.weight[0][i] = p;
                chunk.weight[1][i] = if wanted < emitter.responds_below { p } else { 0.0 };
                chunk.weight[2][i] = chunk.weight[1][i] * (own * victim.bin_nats - emitter.mean_loss);
            }
            accumulate::<GRADIENT>(&chunk, lowest_s, partial);
        }
        for node in partial.iter() {
            sums.push([total(&node[0]), total(&node[1]), total(&node[2])]);
        }
    }

    // `product` starts as the quadrature weights. Each interferer's derivatives are first multiplied by the weights and
    // the factors before it, then by the factors after it, which avoids dividing by a factor that may be zero.
    product.clear();
    product.extend((0..nodes).map(|node| 0.5 * LN_2 * (-lowest_s * (0.5 * node as f64).exp2()).exp()));
    product[0] += 0.5 * LN_2 / (SQRT_2 - 1.0);
    let mut expectation = 0.0;
    for interferer in sums.chunks_exact_mut(nodes) {
        for (sums, product) in interferer.iter_mut().zip(product.iter_mut()) {
            expectation += *product * sums[0];
            sums[1] *= *product;
            sums[2] *= *product;
            *product *= 1.0 - sums[0];
        }
    }
    let mut moments = Moments { log: expectation, inverse: 0.0, inverse_square: 0.0 };
    let mut s = lowest_s;
    for weight in product.iter() {
        moments.inverse += weight * s;
        moments.inverse_square += weight * s * s;
        s *= SQRT_2;
    }
    if GRADIENT {
        product.fill(1.0);
        for (interferer, gradient) in sums.chunks_exact(nodes).zip(gradient).rev() {
            let (mut by_level, mut by_alpha) = (0.0, 0.0);
            for (sums, product) in interferer.iter().zip(product.iter_mut()) {
                by_level += *product * sums[1];
                by_alpha += *product * sums[2];
                *product *= 1.0 - sums[0];
            }
            *gradient = [by_level as f32, by_alpha as f32];
        }
    }
    moments
}

#[inline(always)]
fn total(v: &[f64; CHUNK]) -> f64 {
    ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))
}
