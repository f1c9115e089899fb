//! Expectations over a cell's interference I (linear, over the noise floor), by exponential-sum approximation.
//!
//! ```text
//! f(I) ~ c_0 + sum_k c_k exp(-s_k I),      so      E f(I) ~ c_0 + sum_k c_k E exp(-s_k I)
//! ```
//!
//! Each expectation is thus linear in the transform T(s) = 1 - E exp(-s I). For the rate in bit/s/Hz, the c_k are
//! fitted by ridge regression at each SNR. For sqrt(1 + I), they come from the trapezoid rule in ln s.

use super::spline::{Coefficients, KNOTS, SPACING, VECTORS, Vector, coefficient};
use crate::interference::transform::{STEP, TOP_LOG_POWER, node};
use crate::kernel::{Lanes, WIDTH};
use crate::radio::link::{LinkModel, sinr};
use crate::units::NATS_PER_DB;
use rayon::prelude::*;
use std::array::from_fn;

/// The first knots, in nats over the noise floor: of a UE's own signal, and of an interferer's.
pub const LOWEST_SNR: f64 = -7.0;
pub const LOWEST_ARRIVAL: f64 = TOP_LOG_POWER - SPACING * (KNOTS - 1) as f64;

/// One spline for each node.
#[derive(Debug)]
#[repr(align(64))]
pub struct Splines([Coefficients; WIDTH]);

impl Splines {
    fn new(coefficient: impl Fn(usize, usize) -> f64) -> Self {
        Self(from_fn(|lane| from_fn(|vector| from_fn(|i| coefficient(lane, vector * WIDTH + i) as f32))))
    }

    /// `base` plus each node's spline times its factor.
    #[inline(always)]
    pub fn combined<L: Lanes>(&self, l: L, base: &Coefficients, factors: &[f32; WIDTH]) -> Coefficients {
        let mut sums = [l.load(&base[0]), l.load(&base[1]), l.load(&base[2])];
        for (spline, &factor) in self.0.iter().zip(factors) {
            for vector in 0..VECTORS {
                sums[vector] = l.mul_add(l.splat(factor), l.load(&spline[vector]), sums[vector]);
            }
        }
        [l.store(sums[0]), l.store(sums[1]), l.store(sums[2])]
    }
}

/// E rate^p of one link by SNR is `base` plus `by_node` combined by E exp(-s I).
#[derive(Debug)]
pub struct RateTable {
    pub base: Coefficients,
    pub by_node: Splines,
    /// The same numbers by knot.
    pub by_knot: [Vector; KNOTS],
}

#[derive(Debug)]
pub struct Tables {
    /// By link.
    pub rates: Vec<RateTable>,
    /// E sqrt(1 + I) is one plus these times T.
    pub root_weight: [f32; WIDTH],
    /// 1 - exp(-s x) by ln x.
    pub arrival: Splines,
}

const UNKNOWNS: usize = WIDTH + 1;

/// Gaussian elimination of positive definite normal equations, whose last column is the right-hand side.
fn solve(mut rows: [[f64; UNKNOWNS + 1]; UNKNOWNS]) -> [f64; UNKNOWNS] {
    for pivot in 0..UNKNOWNS {
        let scaled = rows[pivot].map(|entry| entry / rows[pivot][pivot]);
        for row in &mut rows {
            *row = from_fn(|column| row[column] - row[pivot] * scaled[column]);
        }
        rows[pivot] = scaled;
    }
    rows.map(|row| row[UNKNOWNS])
}

/// Writes rate^p at one SNR as a constant plus a sum of exp(-s I) over the nodes, by least squares in ln I.
fn fit_rate(link: &LinkModel, snr: f64, exponent: f64, samples: &[(f64, [f64; UNKNOWNS])]) -> [f64; UNKNOWNS] {
    // Keeps the weights from ringing round the corner where the rate tops out.
    const RIDGE: f64 = 1e-3;
    let rate = |iot: f64| coefficient(|snr| link.rate_bps_hz(sinr(snr, 0.0, iot) / NATS_PER_DB).powf(exponent), snr);
    let (clean, mut rows) = (rate(0.0), [[0.0; UNKNOWNS + 1]; UNKNOWNS]);
    for (iot, basis) in samples {
        // Small rates matter in proportion, as their logarithm is taken.
        let (wanted, weight) = (rate(*iot), clean / rate(*iot).max(1e-3 * clean));
        for (row, &factor) in rows.iter_mut().zip(basis) {
            row.iter_mut()
                .zip(basis.iter().chain([&wanted]))
                .for_each(|(entry, other)| *entry += weight * factor * other);
        }
    }
    (0..UNKNOWNS).for_each(|unknown| rows[unknown][unknown] += RIDGE);
    solve(rows)
}

impl RateTable {
    fn new(link: &LinkModel, rate_exponent: f64) -> Self {
        let sample = |step: u32| {
            let interference = (TOP_LOG_POWER - 0.4 * f64::from(step)).exp();
            (interference.ln_1p(), from_fn(|lane| if lane < WIDTH { (-node(lane) * interference).exp() } else { 1.0 }))
        };
        let samples: Vec<_> = (0..66).map(sample).collect();
        let fits: Vec<_> = (0..KNOTS)
            .map(|knot| fit_rate(link, LOWEST_SNR + SPACING * knot as f64, rate_exponent, &samples))
            .collect();
        Self {
            base: from_fn(|vector| from_fn(|i| fits[vector * WIDTH + i][WIDTH] as f32)),
            by_node: Splines::new(|lane, knot| fits[knot][lane]),
            by_knot: from_fn(|knot| Vector(from_fn(|lane| fits[knot][lane] as f32))),
        }
    }
}

impl Tables {
    pub fn new(links: &[LinkModel], rate_exponent: f64) -> Self {
        // sqrt(1 + I) - 1 is the integral of (1 - exp(-s I)) exp(-s) s^-1.5 / (2 sqrt(pi)); the last node
        // takes the tail.
        let root_weight = |lane: usize| {
            let tail = if lane == WIDTH - 1 { -1.0 / (-0.5 * STEP).exp_m1() } else { 1.0 };
            (tail * STEP * (-node(lane)).exp() / (2.0 * (std::f64::consts::PI * node(lane)).sqrt())) as f32
        };
        let arrival = |lane: usize, knot: usize| {
            coefficient(|power| -(-node(lane) * power.exp()).exp_m1(), LOWEST_ARRIVAL + SPACING * knot as f64)
        };
        Self {
            rates: links.par_iter().map(|link| RateTable::new(link, rate_exponent)).collect(),
            root_weight: from_fn(root_weight),
            arrival: Splines::new(arrival),
        }
    }
}
