//! IoTC-CE, the certainty-equivalent method: each pair's (serving loss x, cross loss y) is taken as bivariate normal.
//!
//! The fit is by the method of moments, in dB. The arriving power is then log-normal, so in nats
//!
//! ```text
//! E exp(alpha x - y) = exp(E(alpha x - y) + Var(alpha x - y) / 2)
//! ```
//!
//! and E ln(1 + I) is replaced by ln(1 + E I), which by Jensen's inequality is no lower.

use super::physics::Physics;
use super::surrogate::{Surrogate, Terms};
use crate::error::{Result, require};
use crate::kernel::with_lanes;
use crate::measurements::histograms::{Histograms, Joint};
use crate::parallel::pieces;
use crate::problem::data::Problem;
use crate::progress::Progress;
use crate::radio::power_control::Point;
use crate::units::NATS_PER_DB;
use rayon::prelude::*;

/// The fit of one pair's (serving loss, cross loss), in dB: both means, the serving variance, the covariance and the
/// cross variance.
pub type Fit = [f64; 5];

/// For each pair, the sums over its reports of x, y, x x, x y and y y, with x the serving bin and y the cross bin.
pub fn power_sums(histograms: &Histograms, progress: &Progress) -> Result<Vec<[f64; 5]>> {
    let pairs = (0..histograms.pair_source.len()).into_par_iter().with_min_len(1024);
    let sums = pairs.map(|pair| {
        let Joint { bins, counts } = histograms.joint(pair);
        with_lanes!(|_l| {
            let mut sums = [0u64; 5];
            for (&bin, &count) in bins.iter().zip(counts) {
                let (x, y) = (bin >> 16, bin & 0xffff);
                for (sum, power) in sums.iter_mut().zip([x, y, x * x, x * y, y * y]) {
                    *sum = sum.wrapping_add(u64::from(count) * u64::from(power));
                }
            }
            sums.map(|sum| sum as f64)
        })
    });
    let sums = sums.collect();
    progress.check().map(|()| sums)
}

/// The paper's certainty equivalent: ln(noise floor + sum_e a_e E exp(pi_e + alpha_e x - y)), written about `origin`.
pub(super) fn surrogate(physics: &Physics, fits: &[Fit], origin: &[Point]) -> Result<Surrogate> {
    let (Problem { histograms, graph, .. }, radios) = (physics.problem, &physics.assumed);
    require(fits.len() == histograms.pair_source.len(), "ce needs one fit per pair")?;
    let zeros = || vec![0.0; graph.source.len()];
    let mut terms = Terms { share: zeros(), slope: zeros(), variance: zeros() };
    let by_victim = |values| pieces(values, (0..graph.cells()).map(|cell| graph.incoming(cell).len()));
    let columns = (by_victim(&mut terms.share), by_victim(&mut terms.slope), by_victim(&mut terms.variance));
    let base = columns.into_par_iter().enumerate().with_min_len(64).map_init(
        Vec::new,
        |powers, (victim, (share, slope, spread))| {
            powers.clear();
            for (i, (pair, stored)) in graph.incoming(victim).zip(graph.stored_pairs(histograms, victim)).enumerate() {
                let source = graph.source[pair] as usize;
                let (serving, point @ Point { alpha, .. }) = (&graph.serving[source], origin[source]);
                let [own, cross] = [0, 1].map(|k| fits[stored][k] * NATS_PER_DB);
                let [own_variance, covariance, cross_variance] =
                    [2, 3, 4].map(|k| fits[stored][k] * NATS_PER_DB * NATS_PER_DB);
                let mean = point.power_at(own - serving.mean) + serving.mean - cross;
                let variance = alpha * alpha * own_variance - 2.0 * alpha * covariance + cross_variance;
                let occupancy = radios[source].occupancy(histograms.pair_hits[stored] as f64, serving.reports);
                powers.push(occupancy * (mean + 0.5 * variance).min(300.0).exp());
                slope[i] = (own - serving.mean + alpha * own_variance - covariance) as f32;
                spread[i] = own_variance as f32;
            }
            let total = radios[victim].noise_floor.exp() + powers.iter().sum::<f64>();
            share
                .iter_mut()
                .zip(powers)
                .for_each(|(share, power)| *share = if *power > 1e-20 * total { (*power / total) as f32 } else { 0.0 });
            total.ln()
        },
    );
    let base: Vec<f64> = base.collect();
    let mut surrogate = Surrogate::new(graph, origin.to_vec(), vec![1.0; origin.len()], base, terms);
    // One less the shares would lose the noise floor to rounding where interference dwarfs it.
    for (cell, rest) in surrogate.rest.iter_mut().enumerate() {
        *rest = (radios[cell].noise_floor - surrogate.base[cell]).exp();
    }
    Ok(surrogate)
}
