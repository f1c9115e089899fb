//! Interference as a log-sum-exp with one term per pair: cheap enough to step on hundreds of times.
//!
//! ```text
//! iot_c = base_c + ln(rest_c + sum_e share_ec exp(t_c (du_e + slope_ec da_e) + variance_ec (t_c da_e)^2 / 2)) / t_c
//! ```
//!
//! Here du and da are the source's level and alpha less those of the origin. For the log-normal fit this is the paper's
//! IoTC-CE exactly, with t = 1. For the true expectation it is matched in value and gradient at the origin, and matched
//! again in each outer iteration; a setting that one of those does not move is therefore optimal for the true problem.
//! The inverse temperature t and the variance only set the curvature, and so the number of outer iterations.

use crate::interference::expectation::Estimate;
use crate::kernel::{Lanes, WIDTH, exp, with_lanes};
use crate::measurements::graph::{Graph, ServingLoss};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::radio::power_control::Point;
use rayon::prelude::*;
use std::ops::Range;

#[derive(Clone, Debug, Default)]
pub struct Terms {
    pub share: Vec<f32>,
    pub slope: Vec<f32>,
    pub variance: Vec<f32>,
}

/// Sixteen terms. The derivative of the interference by alpha is that by level times `slope`.
pub struct TermVector<L: Lanes> {
    pub value: L::F,
    pub slope: L::F,
    pub variance: L::F,
}

impl Terms {
    /// The terms of the first sixteen of `pairs`, padded with zeros. `level` and `alpha` are already multiplied by t.
    #[inline(always)]
    pub fn at<L: Lanes>(&self, l: L, pairs: Range<usize>, level: L::F, alpha: L::F) -> TermVector<L> {
        let (slope, variance) = (l.head(&self.slope[pairs.clone()]), l.head(&self.variance[pairs.clone()]));
        let exponent = l.mul_add(l.mul_add(variance, alpha * l.splat(0.5), slope), alpha, level);
        let value = l.head(&self.share[pairs]) * exp(l, l.min(exponent, l.splat(40.0)));
        TermVector { value, slope: l.mul_add(variance, alpha, slope), variance }
    }
}

#[derive(Clone, Debug)]
pub struct Surrogate {
    pub origin: Vec<Point>,
    pub inverse_temperature: Vec<f32>,
    pub base: Vec<f64>,
    pub rest: Vec<f64>,
    pub by_victim: Terms,
    pub by_source: Terms,
    /// The victim's t, for each pair by source.
    pub inverse_temperature_by_source: Vec<f32>,
}

/// A setting less the origin: du and da.
pub type Displacement = [f32; 2];

fn lookup(values: &[f32], indices: &[u32]) -> Vec<f32> {
    indices.par_iter().with_min_len(1 << 14).map(|&index| values[index as usize]).collect()
}

impl Surrogate {
    pub fn new(
        graph: &Graph,
        origin: Vec<Point>,
        inverse_temperature: Vec<f32>,
        base: Vec<f64>,
        by_victim: Terms,
    ) -> Self {
        let rest = (0..graph.cells()).into_par_iter().with_min_len(512).map(|cell| {
            (1.0 - by_victim.share[graph.incoming(cell)].iter().map(|&share| f64::from(share)).sum::<f64>()).max(1e-7)
        });
        let [share, slope, variance] =
            [&by_victim.share, &by_victim.slope, &by_victim.variance].map(|values| lookup(values, &graph.out_pair));
        let (rest, inverse_temperature_by_source) = (rest.collect(), lookup(&inverse_temperature, &graph.out_victim));
        Self {
            origin,
            inverse_temperature,
            base,
            rest,
            by_victim,
            by_source: Terms { share, slope, variance },
            inverse_temperature_by_source,
        }
    }

    /// Matches an estimate made at `origin`. A `damping` above 1 adds curvature, for outer iterations that overshoot.
    pub fn matching(
        problem: &Problem,
        origin: &[Point],
        estimate: Estimate,
        t_range: (f64, f64),
        damping: f64,
    ) -> Self {
        let graph = problem.graph;
        let gradient = || estimate.gradient.par_iter().with_min_len(1 << 14);
        // The cell's own variance of loss stands in for that of the UEs in each pair.
        let variances: Vec<f32> = (0..graph.cells()).map(|cell| (damping * problem.variance(cell)) as f32).collect();
        let terms = Terms {
            share: gradient().map(|&[share, _]| if share > 1e-12 { share } else { 0.0 }).collect(),
            slope: gradient().map(|&[share, tilt]| if share > 1e-12 { tilt / share } else { 0.0 }).collect(),
            variance: lookup(&variances, &graph.source),
        };
        let inverse_temperature = estimate
            .curvature_ratio
            .iter()
            .map(|curvature_ratio| (damping * curvature_ratio.clamp(t_range.0, t_range.1)).min(1.0) as f32);
        Self::new(graph, origin.to_vec(), inverse_temperature.collect(), estimate.iot, terms)
    }

    #[inline(always)]
    pub fn displacement(&self, cell: usize, point: Point) -> Displacement {
        [(point.level - self.origin[cell].level) as f32, (point.alpha - self.origin[cell].alpha) as f32]
    }

    pub fn displacements(&self, points: &[Point]) -> Vec<Displacement> {
        points.iter().enumerate().map(|(cell, &point)| self.displacement(cell, point)).collect()
    }

    /// The argument of the victim's logarithm.
    #[inline(always)]
    pub fn sum<L: Lanes>(&self, l: L, graph: &Graph, victim: usize, displacements: &[Displacement]) -> f64 {
        let (pairs, flat, mut total) = (graph.incoming(victim), displacements.as_flattened(), l.splat(0.0));
        let t = l.splat(self.inverse_temperature[victim]);
        for start in pairs.clone().step_by(WIDTH) {
            let at = l.shift_left(l.head_u(&graph.source[start..pairs.end]), 1);
            let (level, alpha) = (l.gather(flat, at), l.gather(flat, at + l.splat_u(1)));
            total = total + self.by_victim.at(l, start..pairs.end, t * level, t * alpha).value;
        }
        self.rest[victim] + f64::from(l.sum(total))
    }

    pub fn sums(&self, graph: &Graph, points: &[Point]) -> Vec<f64> {
        let displacements = self.displacements(points);
        let cells = (0..graph.cells()).into_par_iter().with_min_len(256);
        cells.map(|cell| with_lanes!(|l| self.sum(l, graph, cell, &displacements))).collect()
    }

    #[inline(always)]
    pub fn iot_from_sum(&self, victim: usize, sum: f64) -> f64 {
        self.base[victim] + sum.ln() / f64::from(self.inverse_temperature[victim])
    }

    /// One pair's term.
    #[inline(always)]
    pub fn term(&self, victim: usize, pair: usize, displacement: Displacement) -> f64 {
        let (terms, [level, alpha]) =
            (&self.by_victim, displacement.map(|part| part * self.inverse_temperature[victim]));
        f64::from(
            terms.share[pair]
                * (level + alpha * (terms.slope[pair] + 0.5 * terms.variance[pair] * alpha)).min(40.0).exp(),
        )
    }

    /// An upper bound on each cell's true interference at `points`, if the surrogate was matched to the integral.
    ///
    /// With d_e the largest rise in power of any UE of e, Jensen's inequality gives
    /// E ln(1 + I') - E ln(1 + I) <= ln E[(1 + I') / (1 + I)] <= ln(1 + sum_e share_e (exp(d_e) - 1)).
    pub fn upper_bounds(&self, graph: &Graph, points: &[Point]) -> Vec<f64> {
        let growth = |(cell, serving): (usize, &ServingLoss)| {
            let [level, alpha] = self.displacement(cell, points[cell]);
            // A UE that clips rises less, but falls less too, so no credit is taken for a fall.
            (level + (alpha * serving.span[0]).max(alpha * serving.span[1])).clamp(0.0, 40.0).exp_m1()
        };
        let growth: Vec<f32> = graph.serving.iter().enumerate().map(growth).collect();
        let bounds = (0..graph.cells()).into_par_iter().with_min_len(256).map(|victim| {
            let pairs = graph.incoming(victim);
            let terms = self.by_victim.share[pairs.clone()].iter().zip(&graph.source[pairs]);
            self.base[victim]
                + f64::from(terms.map(|(share, &source)| share * growth[source as usize]).sum::<f32>()).ln_1p()
        });
        bounds.collect()
    }

    /// The mean weight of a victim's interferers, by share: the scale of any multiplier that it may need.
    pub fn interferer_weight(&self, graph: &Graph, constraints: &Constraints, victim: usize) -> f64 {
        let (mut weighted, mut total) = (1e-12, 1e-12);
        for pair in graph.incoming(victim) {
            let (share, row) = (f64::from(self.by_victim.share[pair]), &constraints.rows[graph.source[pair] as usize]);
            weighted += share * (row.weight + row.level_reward);
            total += share;
        }
        weighted / total
    }
}
