//! Preconditioned, projected gradient ascent with momentum on a [`LocalModel`], shared by `sl`, `ce` and `exact`.
//!
//! Limits that couple cells enter through an augmented Lagrangian. An iteration has two parallel passes. In the first,
//! each cell works out its interference and what a nat more would cost it. In the second, each cell adds up what its
//! victims charge and steps, scaled by a 2 x 2 bound on its curvature.

use crate::control::Result;
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::local_model::{Displacement, LocalModel};
use crate::problem::Problem;
use crate::region::{Metric, between, moved};
use crate::settings::Prices;
use crate::units::Point;
use crate::utility::{Utility, mean_utility};
use rayon::prelude::*;
use std::time::Instant;

const BLOCK: usize = 128;
const MOMENTUM: f64 = 0.6;
/// The curvature of a limit's penalty, relative to the weight of the cells that must give way to it.
const PENALTY: f64 = 2.0;
/// The share of the penalty's pull that moves into the multiplier each iteration. Above 1 - MOMENTUM, it would ring.
const MULTIPLIER_STEP: f64 = 0.3;
/// No step changes a cell's powers by more than this many nats, root mean square.
const TRUST: f64 = 1.0;
/// Steps this small that have stopped shrinking for this long are as settled as they will get.
const STALLED_RESIDUAL: f64 = 1e-4;
const STALLED_ITERATIONS: u64 = 60;
/// Stands in for infinity as the price of a hard limit.
const HIGHEST_PRICE: f64 = 1e6;
/// The highest price of a rate floor, per unit of weight. Rounding enforces whatever that leaves.
const RATE_FLOOR_PRICE: f64 = 5.0;

/// Where the search stands.
#[derive(Clone, Debug)]
pub struct Iterate {
    pub points: Vec<Point>,
    pub prices: Vec<Prices>,
    /// Each cell's last step before projection, and its metric: the Lagrangian near the point, as a quadratic.
    pub aims: Vec<Option<([f64; 2], Metric)>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// Stop once a step promises less than this per unit of weight,
    pub tolerance: f64,
    /// or less than this share of what the first step promised.
    pub reduction: f64,
    pub iterations: u64,
    pub deadline: Option<Instant>,
}

#[derive(Clone, Copy, Default)]
struct State {
    point: Point,
    /// `point` plus momentum, where gradients are taken.
    probe: Point,
    prices: Prices,
    interferer_weight: f64,
    own_gradient: [f64; 2],
    own_curvature: Metric,
    aim: Option<([f64; 2], Metric)>,
}

/// The price and the curvature of a victim's interference, both over the sum in its logarithm.
type Charge = [f32; 2];

/// One limit in the augmented Lagrangian.
struct Limit {
    /// Positive when violated.
    excess: f64,
    /// The change in `excess` for a nat of power.
    leverage: f64,
    /// The weight of the cells that must give way.
    weight: f64,
    highest_price: f64,
}

impl Limit {
    /// Updates the multiplier. Returns the price to charge now and the curvature per squared nat of power.
    #[inline(always)]
    fn update(&self, multiplier: &mut f64, residual: &mut f64) -> (f64, f64) {
        if *multiplier == 0.0 && self.excess < -0.3 * self.leverage || self.highest_price == 0.0 {
            *multiplier = 0.0;
            return (0.0, 0.0);
        }
        let stiffness = PENALTY * (self.weight + *multiplier * self.leverage);
        let push = stiffness * (self.excess / self.leverage).clamp(-2.0, 2.0) / self.leverage;
        let price = (*multiplier + push).clamp(0.0, self.highest_price);
        *residual += ((price - *multiplier) * self.leverage).powi(2) / stiffness;
        *multiplier = (*multiplier + MULTIPLIER_STEP * push).clamp(0.0, self.highest_price);
        (price, stiffness)
    }
}

struct Pass<'a> {
    problem: &'a Problem<'a>,
    model: &'a LocalModel,
}

impl Pass<'_> {
    #[inline(always)]
    fn charge<L: Lanes>(
        &self,
        l: L,
        cell: usize,
        state: &mut State,
        displacements: &[Displacement],
        residual: &mut f64,
    ) -> Charge {
        let (problem, goal, fairness) = (self.problem, &self.problem.goals[cell], self.problem.settings.fairness);
        let (serving, ceiling) = (&problem.network.serving[cell], problem.ambient[cell].ceiling);
        let sum = self.model.sum(l, problem.network, cell, displacements);
        let (iot, exposure) = (self.model.iot_from_sum(cell, sum), (1.0 - self.model.rest[cell] / sum).max(1e-4));
        let (point, prices, weight) = (state.probe, &mut state.prices, state.interferer_weight);

        let cap = Limit { excess: iot - goal.hard_cap, leverage: exposure, weight, highest_price: HIGHEST_PRICE };
        let soft = Limit { excess: iot - goal.soft_cap, highest_price: goal.soft_cap_price, ..cap };
        let (hard, soft) = (cap.update(&mut prices.hard_cap, residual), soft.update(&mut prices.soft_cap, residual));
        let (mut price, mut stiffness) = (hard.0 + soft.0, (hard.1 + soft.1) / exposure);

        if serving.serves() {
            let utility = mean_utility::<L, false>(l, serving, point, ceiling, iot, fairness);
            let mut rate = Utility::default();
            let mut rate_floor = (0.0, 0.0);
            if goal.rate_floor.is_finite() {
                rate = mean_utility::<L, true>(l, serving, point, ceiling, iot, 1.0);
                let (excess, weight) =
                    (goal.rate_floor + goal.rounding_room * rate.by_sinr - rate.value, goal.weight.max(0.3 * weight));
                // Room for rounding may be more than can be had, and a floor without slack has no finite price.
                let highest_price = RATE_FLOOR_PRICE * (goal.weight + state.interferer_weight);
                let limit = Limit { excess, leverage: rate.by_sinr, weight, highest_price };
                rate_floor = limit.update(&mut prices.rate_floor, residual);
            }
            let excess = goal.sinr_floor - goal.edge_sinr(point, iot);
            let limit = Limit { excess, leverage: 1.0, weight: goal.weight, highest_price: goal.sinr_floor_price };
            let sinr_floor = limit.update(&mut prices.sinr_floor, residual);

            let marginal = goal.weight * utility.by_sinr + rate_floor.0 * rate.by_sinr;
            // |V''| is at most 0.3 V' for the paper's utility, and grows by up to V' per unit of fairness.
            let bend = marginal * (0.3 + fairness - 1.0);
            let mut own = Metric { level: bend, mixed: 0.0, alpha: bend * problem.variance(cell) };
            own.add_square(sinr_floor.1, [1.0, goal.edge]);
            own.add_square(rate_floor.1, [1.0, rate.gradient[1] / rate.by_sinr.max(1e-9)]);
            state.own_curvature = own;
            state.own_gradient = [
                goal.weight * utility.gradient[0] + rate_floor.0 * rate.gradient[0] + sinr_floor.0 + goal.pull,
                goal.weight * utility.gradient[1] + rate_floor.0 * rate.gradient[1] + sinr_floor.0 * goal.edge,
            ];
            price += marginal + sinr_floor.0;
            stiffness += exposure * own.level;
        }
        [(price / sum) as f32, ((f64::from(self.model.sharpness[cell]) * price + stiffness) / sum) as f32]
    }

    #[inline(always)]
    fn step<L: Lanes>(
        &self,
        l: L,
        cell: usize,
        state: &mut State,
        displacement: &mut Displacement,
        charges: &[Charge],
    ) -> f64 {
        let (network, region) = (self.problem.network, &self.problem.regions[cell]);
        if !network.serving[cell].serves() || region.is_fixed() {
            return 0.0;
        }
        let (pairs, charges, zero) = (network.outgoing(cell), charges.as_flattened(), l.splat(0.0));
        let (mut cost, mut cost_by_alpha, mut bend) = (zero, zero, [zero; 3]);
        for start in pairs.clone().step_by(WIDTH) {
            let t = l.head(&self.model.sharpness_by_source[start..pairs.end]);
            let term = self.model.by_source.at(
                l,
                start..pairs.end,
                t * l.splat(displacement[0]),
                t * l.splat(displacement[1]),
            );
            let at = l.shift_left(l.head_u(&network.out_victim[start..pairs.end]), 1);
            let (price, stiffness) =
                (term.value * l.gather(charges, at), term.value * l.gather(charges, at + l.splat_u(1)));
            (cost, cost_by_alpha) = (cost + price, l.mul_add(price, term.slope, cost_by_alpha));
            bend[0] = bend[0] + stiffness;
            bend[1] = l.mul_add(stiffness, term.slope, bend[1]);
            bend[2] = l.mul_add(stiffness, l.mul_add(term.slope, term.slope, term.variance), bend[2]);
        }
        let gradient =
            [state.own_gradient[0] - f64::from(l.sum(cost)), state.own_gradient[1] - f64::from(l.sum(cost_by_alpha))];
        let metric = Metric {
            level: state.own_curvature.level + f64::from(l.sum(bend[0])),
            mixed: state.own_curvature.mixed + f64::from(l.sum(bend[1])),
            alpha: (state.own_curvature.alpha + f64::from(l.sum(bend[2]))) * 1.0001,
        };
        let (step, spread) = (metric.solve(gradient), self.problem.spread(cell));
        let damping = (TRUST / spread.product(step, step).sqrt()).min(1.0);
        let next = region.project(moved(state.probe, step, damping), &metric);
        let (taken, velocity) = (between(state.probe, next), between(state.point, next));
        (state.point, state.aim) = (next, Some((step.map(|part| part * damping), metric)));
        state.probe = moved(next, velocity, MOMENTUM);
        *displacement = self.model.displacement(cell, state.probe);
        metric.product(taken, taken) / damping
    }
}

/// Returns whether the steps settled within the budget.
pub fn ascend(problem: &Problem, model: &LocalModel, iterate: &mut Iterate, budget: Budget) -> Result<bool> {
    let (pass, total_weight) = (Pass { problem, model }, problem.total_weight());
    let states = (&iterate.points, &iterate.prices).into_par_iter().enumerate().with_min_len(BLOCK).map(
        |(cell, (&point, &prices))| State {
            point,
            probe: point,
            prices,
            interferer_weight: model.interferer_weight(problem, cell),
            ..State::default()
        },
    );
    let mut states: Vec<State> = states.collect();
    let (mut displacements, mut charges) = (model.displacements(&iterate.points), vec![[0.0; 2]; states.len()]);
    let mut residuals = vec![0.0; states.len().div_ceil(BLOCK)];
    let (mut tolerance, mut converged) = (budget.tolerance, false);
    let (mut lowest, mut lowest_at) = (f64::INFINITY, 0);
    for iteration in 0..budget.iterations {
        if converged || budget.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            break;
        }
        (states.par_chunks_mut(BLOCK), charges.par_chunks_mut(BLOCK), &mut residuals)
            .into_par_iter()
            .enumerate()
            .for_each(|(block, (states, charges, residual))| {
                *residual = 0.0;
                with_lanes!(|l| for (i, (state, charge)) in states.iter_mut().zip(charges.iter_mut()).enumerate() {
                    *charge = pass.charge(l, block * BLOCK + i, state, &displacements, residual);
                });
            });
        (states.par_chunks_mut(BLOCK), displacements.par_chunks_mut(BLOCK), &mut residuals)
            .into_par_iter()
            .enumerate()
            .for_each(|(block, (states, displacements, residual))| {
                with_lanes!(|l| for (i, (state, displacement)) in
                    states.iter_mut().zip(displacements.iter_mut()).enumerate()
                {
                    *residual += pass.step(l, block * BLOCK + i, state, displacement, &charges);
                });
            });
        problem.control.count_iteration()?;
        let residual = residuals.iter().sum::<f64>() / total_weight;
        if iteration == 0 {
            tolerance = tolerance.max(budget.reduction * residual);
        }
        if residual < 0.9 * lowest {
            (lowest, lowest_at) = (residual, iteration);
        }
        converged = residual < tolerance || lowest < STALLED_RESIDUAL && iteration > lowest_at + STALLED_ITERATIONS;
    }
    iterate.prices = states.iter().map(|state| state.prices).collect();
    iterate.points = states.iter().map(|state| state.point).collect();
    iterate.aims = states.iter().map(|state| state.aim).collect();
    Ok(converged)
}

/// One cell's part of the Lagrangian, less constants.
pub fn priced_worth(problem: &Problem, cell: usize, point: Point, iot: f64, prices: &Prices) -> f64 {
    let goal = &problem.goals[cell];
    let rate = if prices.rate_floor > 0.0 { problem.log_rate(cell, point, iot).value } else { 0.0 };
    goal.weight * problem.utility(cell, point, iot).value
        + goal.pull * point.level
        + prices.rate_floor * rate
        + prices.sinr_floor * goal.edge_sinr(point, iot)
        - (prices.hard_cap + prices.soft_cap) * iot
}

/// The rise of the Lagrangian since the model's origin, per unit of weight: about the relative gain in rate.
pub fn gain(problem: &Problem, model: &LocalModel, Iterate { points, prices, .. }: &Iterate) -> f64 {
    let gains =
        model.sums(problem.network, points).into_par_iter().enumerate().with_min_len(BLOCK).map(|(cell, sum)| {
            let worth = |point, iot| priced_worth(problem, cell, point, iot, &prices[cell]);
            worth(points[cell], model.iot_from_sum(cell, sum)) - worth(model.origin[cell], model.base[cell])
        });
    // Summed in order, so that the thread count cannot change the result.
    gains.collect::<Vec<_>>().iter().sum::<f64>() / problem.total_weight()
}
