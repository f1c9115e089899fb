//! Interference as a log-sum-exp with one term per pair: cheap enough to step on hundreds of times.
//!
//! ```text
//! iot_c = base_c + ln(rest_c + sum_e share_ec exp(t du_e + da_e (slope_ec + curve_ec da_e))) / t
//! ```
//!
//! Here du and da are the source's level and alpha less those of the origin. For the log-normal fit this is the paper's
//! IoTC-CE exactly, with t = 1. For the true expectation it is matched in value and gradient at the origin, and matched
//! again each round; a setting that a round does not move is therefore optimal for the true problem.

use crate::interference::Estimate;
use crate::kernel::{Lanes, WIDTH, exp, with_lanes};
use crate::network::Network;
use crate::problem::Problem;
use crate::units::Point;
use rayon::prelude::*;
use std::ops::Range;

/// By Jensen's inequality t = 1 overstates the curvature, and rounds fall short. They converge for any t above 1/2.
const SHARPNESS: f64 = 0.7;

#[derive(Clone, Debug, Default)]
pub struct Terms {
    pub share: Vec<f32>,
    pub slope: Vec<f32>,
    pub curve: Vec<f32>,
}

/// Sixteen terms, and the derivative of their exponents by alpha.
pub struct TermVector<L: Lanes> {
    pub value: L::F,
    pub by_alpha: L::F,
    pub curve: L::F,
}

impl Terms {
    /// The terms of the first sixteen of `pairs`, padded with zeros. `level` is already multiplied by t.
    #[inline(always)]
    pub fn at<L: Lanes>(&self, l: L, pairs: Range<usize>, level: L::F, alpha: L::F) -> TermVector<L> {
        let (slope, curve) = (l.head(&self.slope[pairs.clone()]), l.head(&self.curve[pairs.clone()]));
        let mean_slope = l.mul_add(curve, alpha, slope);
        let value = l.head(&self.share[pairs]) * exp(l, l.min(l.mul_add(mean_slope, alpha, level), l.splat(40.0)));
        TermVector { value, by_alpha: l.mul_add(curve, alpha, mean_slope), curve }
    }
}

#[derive(Clone, Debug)]
pub struct LocalModel {
    pub origin: Vec<Point>,
    pub sharpness: f64,
    pub base: Vec<f64>,
    pub rest: Vec<f64>,
    pub by_victim: Terms,
    pub by_source: Terms,
}

/// Settings relative to a model's origin, laid out for gathering: t du and da of each cell in turn.
pub type Displacement = [f32; 2];

impl LocalModel {
    pub fn new(network: &Network, origin: Vec<Point>, sharpness: f64, base: Vec<f64>, by_victim: Terms) -> Self {
        let rest = (0..network.cells()).into_par_iter().with_min_len(512).map(|cell| {
            (1.0 - by_victim.share[network.incoming(cell)].iter().map(|&share| f64::from(share)).sum::<f64>()).max(1e-7)
        });
        let reorder = |values: &[f32]| network.out_pair.par_iter().with_min_len(1 << 14).map(|&pair| values[pair as usize]).collect();
        let by_source = Terms { share: reorder(&by_victim.share), slope: reorder(&by_victim.slope), curve: reorder(&by_victim.curve) };
        Self { origin, sharpness, base, rest: rest.collect(), by_victim, by_source }
    }

    /// Matches an estimate made at `origin`. A `damping` above 1 adds curvature, for rounds that overshoot.
    pub fn matching(problem: &Problem, origin: &[Point], estimate: Estimate, damping: f64) -> Self {
        let (network, t) = (problem.network, (damping * crate::tune("TAU", SHARPNESS)).min(1.0));
        let gradient = || estimate.gradient.par_iter().with_min_len(1 << 14);
        // The spread of the serving loss among a pair's UEs only affects the rate of convergence; the cell's own stands in.
        let cv = damping * crate::tune("CV", 1.0);
        let curves: Vec<f32> = (0..network.cells()).map(|cell| (cv * 0.5 * t * t * problem.variance(cell)) as f32).collect();
        let terms = Terms {
            share: gradient().map(|&[share, _]| if share > 1e-12 { share } else { 0.0 }).collect(),
            slope: gradient().map(|&[share, tilt]| if share > 1e-12 { t as f32 * tilt / share } else { 0.0 }).collect(),
            curve: network.source.par_iter().with_min_len(1 << 14).map(|&source| curves[source as usize]).collect(),
        };
        Self::new(network, origin.to_vec(), t, estimate.iot, terms)
    }

    #[inline(always)]
    pub fn displacement(&self, cell: usize, point: Point) -> Displacement {
        let origin = self.origin[cell];
        [(self.sharpness * (point.level - origin.level)) as f32, (point.alpha - origin.alpha) as f32]
    }

    pub fn displacements(&self, points: &[Point]) -> Vec<Displacement> {
        points.iter().enumerate().map(|(cell, &point)| self.displacement(cell, point)).collect()
    }

    /// The argument of the victim's logarithm.
    #[inline(always)]
    pub fn sum<L: Lanes>(&self, l: L, network: &Network, victim: usize, displacements: &[Displacement]) -> f64 {
        let (pairs, flat, mut total) = (network.incoming(victim), displacements.as_flattened(), l.splat(0.0));
        for start in pairs.clone().step_by(WIDTH) {
            let at = l.shift_left(l.head_u(&network.source[start..pairs.end]), 1);
            let (level, alpha) = (l.gather(flat, at), l.gather(flat, at + l.splat_u(1)));
            total = total + self.by_victim.at(l, start..pairs.end, level, alpha).value;
        }
        self.rest[victim] + f64::from(l.sum(total))
    }

    pub fn sums(&self, network: &Network, points: &[Point]) -> Vec<f64> {
        let displacements = self.displacements(points);
        let cells = (0..network.cells()).into_par_iter().with_min_len(256);
        cells.map(|cell| with_lanes!(|l| self.sum(l, network, cell, &displacements))).collect()
    }

    #[inline(always)]
    pub fn iot_from_sum(&self, victim: usize, sum: f64) -> f64 {
        self.base[victim] + sum.ln() / self.sharpness
    }

    /// One pair's term.
    #[inline(always)]
    pub fn term(&self, pair: usize, [level, alpha]: Displacement) -> f64 {
        let terms = &self.by_victim;
        f64::from(terms.share[pair] * (level + alpha * (terms.slope[pair] + terms.curve[pair] * alpha)).min(40.0).exp())
    }

    /// The mean weight of a victim's interferers, by share: the scale of any price it may have to charge them.
    pub fn interferer_weight(&self, problem: &Problem, victim: usize) -> f64 {
        let (mut weighted, mut total) = (1e-12, 1e-12);
        for pair in problem.network.incoming(victim) {
            let (share, goal) = (f64::from(self.by_victim.share[pair]), &problem.goals[problem.network.source[pair] as usize]);
            weighted += share * (goal.weight + goal.pull);
            total += share;
        }
        weighted / total
    }
}
