//! The gradient of the augmented Lagrangian on a [`Surrogate`] by the chain rule, with a 2 x 2 bound on its curvature.
//!
//! ```text
//! gradient_e = own gradient_e - sum over the victims c of cost_c d iot_c / d (level_e, alpha_e)
//! ```
//!
//! A first pass finds each cell's IoT and its marginal cost, in utility per nat. A second adds up the sum for each
//! source. `sl`, `ce` and `exact` share it.

use super::physics::Physics;
use super::surrogate::{Displacement, Surrogate};
use super::utility::{Utility, mean_utility};
use crate::continuous::ascent::{BLOCK, Differentiable, Quadratic};
use crate::continuous::augmented_lagrangian::{Dual, Observation};
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::problem::constraints::Constraints;
use crate::problem::feasible_set::Metric;
use crate::radio::power_control::Point;
use rayon::prelude::*;

/// |V''| is at most this times V' for the paper's utility, and grows by up to V' per unit of fairness.
const CURVATURE_OVER_SLOPE: f64 = 0.3;

/// The marginal cost and the curvature of a victim's interference, both over the sum in its logarithm.
type Cost = [f32; 2];

pub struct Gradient<'a> {
    physics: &'a Physics<'a>,
    constraints: &'a Constraints,
    surrogate: &'a Surrogate,
    interferer_weights: Vec<f64>,
    costs: Vec<Cost>,
}

impl<'a> Gradient<'a> {
    pub fn new(physics: &'a Physics<'a>, constraints: &'a Constraints, surrogate: &'a Surrogate) -> Self {
        let (graph, cells) = (physics.problem.graph, constraints.rows.len());
        let weights = (0..cells).into_par_iter().with_min_len(BLOCK);
        let interferer_weights = weights.map(|cell| surrogate.interferer_weight(graph, constraints, cell)).collect();
        Self { physics, constraints, surrogate, interferer_weights, costs: vec![[0.0; 2]; cells] }
    }

    #[inline(always)]
    fn as_victim<L: Lanes>(
        &self,
        l: L,
        cell: usize,
        point: Point,
        displacements: &[Displacement],
        dual: &mut Dual,
    ) -> (Quadratic, Cost) {
        let (problem, row) = (&self.physics.problem, &self.constraints.rows[cell]);
        let (serving, pmax) = (&problem.graph.serving[cell], self.physics.assumed[cell].pmax);
        let (sum, fairness) = (self.surrogate.sum(l, problem.graph, cell, displacements), problem.settings.fairness);
        let iot = self.surrogate.iot_from_sum(cell, sum);
        let iot_elasticity = (1.0 - self.surrogate.rest[cell] / sum).max(1e-4);
        let mut rate = Utility::default();
        if row.min_log_rate.is_finite() {
            rate = mean_utility::<L, true>(l, serving, point, pmax, iot, 1.0);
        }
        let (interferer_weight, log_rate, log_rate_by_sinr) = (self.interferer_weights[cell], rate.value, rate.by_sinr);
        let seen = Observation { point, iot, iot_elasticity, interferer_weight, log_rate, log_rate_by_sinr };
        let penalties = dual.update(&problem.options.ascent, row, &seen);
        let (mut slope, mut curvature) = (penalties.cap.slope, penalties.cap.curvature / iot_elasticity);

        let mut own = Quadratic::default();
        if serving.serves() {
            let known = fairness == 1.0 && row.min_log_rate.is_finite();
            let utility = if known { rate } else { mean_utility::<L, false>(l, serving, point, pmax, iot, fairness) };
            let (min_rate, min_sinr) = (penalties.min_rate, penalties.min_sinr);
            let marginal = row.weight * utility.by_sinr + min_rate.slope * rate.by_sinr;
            let bend = marginal * (CURVATURE_OVER_SLOPE + fairness - 1.0);
            own.curvature = Metric { level: bend, mixed: 0.0, alpha: bend * problem.variance(cell) };
            own.curvature.add_square(min_sinr.curvature, [1.0, row.edge]);
            own.curvature.add_square(min_rate.curvature, [1.0, rate.gradient[1] / rate.by_sinr.max(1e-9)]);
            own.gradient = [
                row.weight * utility.gradient[0]
                    + min_rate.slope * rate.gradient[0]
                    + min_sinr.slope
                    + row.level_reward,
                row.weight * utility.gradient[1] + min_rate.slope * rate.gradient[1] + min_sinr.slope * row.edge,
            ];
            slope += marginal + min_sinr.slope;
            curvature += iot_elasticity * own.curvature.level;
        }
        let curvature = f64::from(self.surrogate.inverse_temperature[cell]) * slope + curvature;
        (own, [(slope / sum) as f32, (curvature / sum) as f32])
    }

    #[inline(always)]
    fn as_source<L: Lanes>(&self, l: L, cell: usize, displacement: Displacement, own: &mut Quadratic) {
        let graph = self.physics.problem.graph;
        if !graph.serving[cell].serves() || self.constraints.sets[cell].is_fixed() {
            return;
        }
        let (pairs, costs, zero) = (graph.outgoing(cell), self.costs.as_flattened(), l.splat(0.0));
        let (mut cost, mut cost_by_alpha, mut bend) = (zero, zero, [zero; 3]);
        for start in pairs.clone().step_by(WIDTH) {
            let t = l.head(&self.surrogate.inverse_temperature_by_source[start..pairs.end]);
            let (level, alpha) = (t * l.splat(displacement[0]), t * l.splat(displacement[1]));
            let term = self.surrogate.by_source.at(l, start..pairs.end, level, alpha);
            let at = l.shift_left(l.head_u(&graph.out_victim[start..pairs.end]), 1);
            let (slope, curvature) =
                (term.value * l.gather(costs, at), term.value * l.gather(costs, at + l.splat_u(1)));
            (cost, cost_by_alpha) = (cost + slope, l.mul_add(slope, term.slope, cost_by_alpha));
            bend[0] = bend[0] + curvature;
            bend[1] = l.mul_add(curvature, term.slope, bend[1]);
            bend[2] = l.mul_add(curvature, l.mul_add(term.slope, term.slope, term.variance), bend[2]);
        }
        own.gradient[0] -= f64::from(l.sum(cost));
        own.gradient[1] -= f64::from(l.sum(cost_by_alpha));
        own.curvature.level += f64::from(l.sum(bend[0]));
        own.curvature.mixed += f64::from(l.sum(bend[1]));
        // The factor keeps the metric definite in single precision.
        own.curvature.alpha = (own.curvature.alpha + f64::from(l.sum(bend[2]))) * 1.0001;
    }
}

impl Differentiable for Gradient<'_> {
    fn differentiate(&mut self, trials: &[Point], duals: &mut [Dual], quadratics: &mut [Quadratic]) {
        let (displacements, mut costs) = (self.surrogate.displacements(trials), std::mem::take(&mut self.costs));
        let blocks = (duals.par_chunks_mut(BLOCK), quadratics.par_chunks_mut(BLOCK), costs.par_chunks_mut(BLOCK));
        blocks.into_par_iter().enumerate().for_each(|(block, (duals, quadratics, costs))| {
            with_lanes!(|l| for (i, dual) in duals.iter_mut().enumerate() {
                let cell = block * BLOCK + i;
                (quadratics[i], costs[i]) = self.as_victim(l, cell, trials[cell], &displacements, dual);
            });
        });
        self.costs = costs;
        quadratics.par_chunks_mut(BLOCK).enumerate().for_each(|(block, quadratics)| {
            with_lanes!(|l| for (cell, quadratic) in (block * BLOCK..).zip(quadratics.iter_mut()) {
                self.as_source(l, cell, displacements[cell], quadratic);
            });
        });
    }
}
