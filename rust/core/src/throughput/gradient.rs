//! The gradient of the Lagrangian through the fixed point, by the adjoint method.
//!
//! With emissions e = F(e, x) at settings x, and the Lagrangian L(e, x) in nats:
//!
//! ```text
//! lambda = dL/de + (dF/de)' lambda
//! gradient = dL/dx + (dF/dx)' lambda
//! ```
//!
//! In a first pass, each victim tabulates the derivative of L by an interferer's occupancy, as a spline in the arriving
//! power. In a second, each source sums those splines over its paths, which gives its lambda. State, adjoint and
//! settings each advance by one sweep in an iteration (one-shot optimisation).

use super::cell::{BY_CONGESTION, BY_POWER, BY_RATE, BY_RISE, Balance, Reception};
use super::coupling::{Coupled, Shared, State, tasks};
use super::damping::Damping;
use super::spline::{Coefficients, KNOTS, Places, Vector};
use super::tables::LOWEST_ARRIVAL;
use super::utility::Utility;
use crate::continuous::ascent::{Differentiable, Quadratic};
use crate::continuous::augmented_lagrangian::{Dual, Observation};
use crate::interference::transform::TABLES;
use crate::kernel::{Lanes, WIDTH, prefetch, with_lanes};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::Metric;
use crate::radio::allocation::Allocation;
use crate::radio::power_control::Point;
use rayon::prelude::*;

/// The partial derivatives of a scalar function by one row's outputs: the seed of reverse-mode differentiation.
#[derive(Clone, Copy)]
pub struct Weights<L: Lanes> {
    /// These three are by group.
    pub log_mbps: L::F,
    pub occupancy: L::F,
    pub snr: L::F,
    pub iot: f32,
}

impl<L: Lanes> Weights<L> {
    #[inline(always)]
    fn partial(&self, l: L, Balance { uploads, .. }: &Balance<L>, k: usize) -> L::F {
        l.mul_add(
            self.log_mbps,
            uploads.log_mbps.by[k],
            l.mul_add(self.occupancy, uploads.held.by[k], self.snr * uploads.snr.by[k]),
        )
    }

    /// The function's derivative by the blocks that the UEs hold, through the congestion.
    #[inline(always)]
    fn by_held(&self, l: L, balance: &Balance<L>) -> L::F {
        l.splat(l.sum(self.partial(l, balance, BY_CONGESTION)) * balance.congestion_by_held)
    }

    /// The function's derivative by a variable, with the cell kept in balance.
    #[inline(always)]
    pub fn total(&self, l: L, balance: &Balance<L>, k: usize) -> L::F {
        l.mul_add(self.by_held(l, balance), balance.uploads.held.by[k], self.partial(l, balance, k))
    }

    /// The function's derivative by the transform of the row's interference.
    #[inline(always)]
    pub fn by_transform(
        &self,
        l: L,
        shared: &Shared,
        state: &State,
        reception: &Reception<L>,
        balance: &Balance<L>,
    ) -> L::F {
        let (tables, places) = (&shared.tables, balance.uploads.places);
        let rates = &tables.rates[state.conditions.link as usize];
        let by_mean = self.total(l, balance, BY_RATE) * balance.uploads.log_rate_by_mean;
        let (first, weights, mut by_rate) = (l.store_u(places.first), places.weights(l), [l.splat(0.0); 3]);
        for (knot, sum) in by_rate.iter_mut().enumerate() {
            let factors = l.store(by_mean * weights[knot]);
            for group in 0..WIDTH {
                let row = &rates.by_knot[(first[group] as usize).min(KNOTS - 3) + knot];
                *sum = l.mul_add(l.splat(factors[group]), l.load(&row.0), *sum);
            }
        }
        let (by_rise, averaging) = (l.sum(self.total(l, balance, BY_RISE)), state.conditions.rise_averaging);
        let (by_root, by_iot) =
            (2.0 * averaging * by_rise / reception.mean_root, self.iot + (1.0 - averaging) * by_rise);
        let direct = l.mul_add(l.splat(by_root), l.load(&tables.root_weight), l.splat(by_iot) * l.load(&TABLES.weight));
        direct - by_rate[0] - by_rate[1] - by_rate[2]
    }
}

/// The derivative by an interferer's occupancy, as a spline in the arriving power, from that by the transform.
#[inline(always)]
pub fn by_arrival<L: Lanes>(l: L, shared: &Shared, by_transform: L::F, slope: &Vector) -> Coefficients {
    shared.tables.arrival.combined(l, &Coefficients::default(), &l.store(by_transform * l.load(&slope.0)))
}

/// A row's splines for its dominant interferer, and for any other.
pub type VictimSplines = [Coefficients; 2];

/// One row's part of the adjoint.
#[derive(Clone, Copy, Debug, Default)]
pub struct Adjoint {
    /// The derivatives of the Lagrangian by each group's occupancy, and by its SNR per unit of occupancy.
    pub by_occupancy: Vector,
    pub by_snr: Vector,
    /// The derivatives of the occupancy and the SNR by the target power and by the congestion,
    occupancy_by: [Vector; 2],
    snr_by: [Vector; 2],
    /// and that of the congestion by each group's target power.
    congestion_by_power: Vector,
    quadratic: Quadratic,
    /// The curvature of the row's penalties by its IoT, divided by the marginal cost of that IoT.
    stiffness: f32,
}

impl Adjoint {
    /// The weights of the row's weighted utility and of all that follows from its emission.
    #[inline(always)]
    pub fn weights<L: Lanes>(&self, l: L, balance: &Balance<L>, log_mbps: L::F, iot: f32) -> Weights<L> {
        let snr = l.load(&self.by_snr.0) * balance.uploads.held.value;
        Weights { log_mbps, occupancy: l.load(&self.by_occupancy.0), snr, iot }
    }
}

#[inline(always)]
fn moments<L: Lanes>(l: L, values: L::F, offset: L::F) -> [f64; 2] {
    [l.sum(values).into(), l.sum(values * offset).into()]
}

#[inline(always)]
fn add_curvature<L: Lanes>(l: L, metric: &mut Metric, by_group: L::F, offset: L::F) {
    let [level, mixed] = moments(l, by_group, offset);
    *metric = Metric {
        level: metric.level + level,
        mixed: metric.mixed + mixed,
        alpha: metric.alpha + f64::from(l.sum(by_group * offset * offset)),
    };
}

pub struct Gradient<'a> {
    pub problem: &'a Problem<'a>,
    pub constraints: &'a Constraints,
    pub utility: &'a Utility,
    pub coupled: &'a mut Coupled,
    pub adjoints: &'a mut [Adjoint],
    pub splines: &'a mut [VictimSplines],
    pub dampings: &'a mut [Damping],
    /// By row: the mean weight of its interferers.
    pub interferer_weights: &'a [f64],
}

/// The first pass: each row as a victim.
struct AsVictim<'a> {
    problem: &'a Problem<'a>,
    constraints: &'a Constraints,
    shared: &'a Shared,
    utility: &'a Utility,
    interferer_weights: &'a [f64],
}

impl AsVictim<'_> {
    #[inline(always)]
    fn update<L: Lanes>(
        &self,
        l: L,
        row: usize,
        state: &mut State,
        dual: &mut Dual,
        adjoint: &mut Adjoint,
        [of_dominant, of_others]: &mut VictimSplines,
    ) {
        let (shared, terms, cell) = (self.shared, &self.constraints.rows[row], self.constraints.cell_of(row));
        let reception = shared.reception(l, state);
        let balance = shared.balance(l, row, state, &reception, state.point);
        shared.record(l, row, state, &balance);
        let (ues, uploads, zero) = (&shared.paths.sources[cell].groups.ues, &balance.uploads, l.splat(0.0));
        let (share, offset) = (l.load(&ues.probability), l.load(&ues.offset));

        let rate = Weights { log_mbps: share, occupancy: zero, snr: zero, iot: 0.0 };
        let rate_gradient = moments(l, rate.total(l, &balance, BY_POWER), offset);
        let rate_by_rate = f64::from(l.sum(rate.total(l, &balance, BY_RATE)));
        let log_rate_by_sinr =
            (rate_by_rate * self.problem.options.repair.rate_per_nat).max(rate_gradient[0].abs()).max(1e-3);
        let iot_elasticity = f64::from(1.0 - reception.noise_share(l)).max(0.01);
        let seen = Observation {
            point: state.point,
            iot: reception.iot.into(),
            iot_elasticity,
            interferer_weight: self.interferer_weights[row],
            log_rate: l.sum(share * uploads.log_mbps.value).into(),
            log_rate_by_sinr,
        };
        let penalties = dual.update(&self.problem.options.ascent, terms, &seen);
        let (min_rate, min_sinr) = (penalties.min_rate, penalties.min_sinr);
        let marginal = self.utility.at(l, uploads.log_mbps.value, state.conditions.typical_log_mbps).0;
        let by_log_mbps = share * l.mul_add(marginal, l.splat(terms.weight as f32), l.splat(min_rate.slope as f32));
        let by_iot = penalties.cap.slope + min_sinr.slope;

        let own = Weights { log_mbps: by_log_mbps, ..rate };
        let gradient = moments(l, own.total(l, &balance, BY_POWER), offset);
        let congestion_by_power = uploads.held.by[BY_POWER] * l.splat(balance.congestion_by_held);
        let mut curvature = Metric::default();
        // A UE near its power limit starts to lose a nat of blocks, or to stop gaining, for each nat of power.
        let near_limit = l.max(l.splat(1.0) - l.max(uploads.headroom, zero - uploads.headroom), zero);
        let corner = if state.conditions.allocation == Allocation::Headroom { 1.0 } else { 0.0 };
        let slope = uploads.log_mbps.by[BY_POWER];
        let bend = l.mul_add(
            slope * slope,
            l.splat(self.utility.fairness as f32 - 1.0),
            l.splat(shared.options.own_curvature * rate_by_rate.max(1.0) as f32),
        );
        add_curvature(l, &mut curvature, by_log_mbps * l.mul_add(near_limit, l.splat(corner), bend), offset);
        let total_weight = f64::from(l.sum(by_log_mbps));
        curvature.alpha +=
            total_weight * f64::from(shared.options.own_curvature) * self.problem.options.objective.least_variance;
        curvature.add_square(total_weight * self.utility.fairness, moments(l, congestion_by_power, offset));
        curvature.add_square(min_sinr.curvature, [1.0, terms.edge]);
        curvature.add_square(min_rate.curvature, rate_gradient.map(|part| part / log_rate_by_sinr));
        let gradient = [gradient[0] + min_sinr.slope + terms.level_reward, gradient[1] + min_sinr.slope * terms.edge];

        let cost = by_iot + total_weight * log_rate_by_sinr;
        let stiffness =
            penalties.cap.curvature / iot_elasticity + iot_elasticity * (min_rate.curvature + min_sinr.curvature);
        *adjoint = Adjoint {
            occupancy_by: [Vector(l.store(uploads.held.by[BY_POWER])), Vector(l.store(uploads.held.by[BY_CONGESTION]))],
            snr_by: [Vector(l.store(uploads.snr.by[BY_POWER])), Vector(l.store(uploads.snr.by[BY_CONGESTION]))],
            congestion_by_power: Vector(l.store(congestion_by_power)),
            quadratic: Quadratic { gradient, curvature },
            // Near a cap whose multiplier is still zero, a small cost lets its curvature shorten the
            // interferers' steps.
            stiffness: (stiffness / (cost + 1e-3 * stiffness + 1e-30)) as f32,
            ..*adjoint
        };
        let weights = adjoint.weights(l, &balance, by_log_mbps, -(by_iot + 1e-3 * stiffness) as f32);
        let (by_transform, interference) =
            (weights.by_transform(l, shared, state, &reception, &balance), &state.interference);
        let slope = interference.dominant.as_ref().map_or(&interference.slope, |dominant| &dominant.slopes[1]);
        *of_others = by_arrival(l, shared, by_transform, slope);
        if let Some(dominant) = &interference.dominant {
            *of_dominant = by_arrival(l, shared, by_transform, &dominant.slopes[0]);
        }
    }
}

/// The second pass: each row of one scenario as a source.
struct AsSource<'a> {
    shared: &'a Shared,
    splines: &'a [f32],
    /// By victim, its noise floor, its stiffness, and one more than its dominant interferer; `None` if all are zero.
    victims: Option<&'a [f32]>,
}

impl AsSource<'_> {
    #[inline(always)]
    fn update<L: Lanes>(&self, l: L, cell: usize, state: &State, adjoint: &mut Adjoint) {
        const AT_ONCE: usize = 12;
        let (source, zero) = (&self.shared.paths.sources[cell], l.splat(0.0));
        if let Some(next) = self.shared.paths.sources.get(cell + 1) {
            for paths in next.paths.iter().take(AT_ONCE) {
                prefetch(&paths.other, 0);
                prefetch(&paths.packed, 0);
            }
        }
        let above_first = l.load(&state.emission.snr.0) - l.splat(LOWEST_ARRIVAL as f32);
        let (mut by_occupancy, mut by_snr, mut stiffness) = (zero, zero, zero);
        let mut placed = [(Places::new(l, zero), zero, l.splat_u(0)); AT_ONCE];
        for vectors in source.paths.chunks(AT_ONCE) {
            // Two short loops, so that the processor can overlap their iterations.
            for (paths, placed) in vectors.iter().zip(&mut placed) {
                let victim = l.head_u(&paths.other);
                let [noise_floor, victim_stiffness, dominant, _] = match self.victims {
                    Some(victims) => l.gather_four(victims, l.shift_left(victim, 2)),
                    None => [zero; 4],
                };
                let apart = dominant - l.splat((cell + 1) as f32);
                let is_other = l.truncate(l.min(apart * apart, l.splat(1.0)));
                let start = (victim + victim + is_other) * l.splat_u(KNOTS as u32);
                *placed = (Places::new(l, above_first - paths.unpack(l).1 - noise_floor), victim_stiffness, start);
            }
            for (paths, &(places, victim_stiffness, start)) in vectors.iter().zip(&placed) {
                let (value, slope) = places.read(l, self.splines, start);
                let share = paths.unpack(l).0;
                (by_occupancy, by_snr) = (l.mul_add(share, value, by_occupancy), l.mul_add(share, slope, by_snr));
                stiffness = l.mul_add(share * slope, victim_stiffness, stiffness);
            }
        }
        (adjoint.by_occupancy, adjoint.by_snr) = (Vector(l.store(by_occupancy)), Vector(l.store(by_snr)));

        let (occupancy, offset) = (l.load(&state.emission.occupancy.0), l.load(&source.groups.ues.offset));
        let (by_snr, snr_by_power) = (by_snr * occupancy, l.load(&adjoint.snr_by[0].0));
        let by_power = l.mul_add(by_occupancy, l.load(&adjoint.occupancy_by[0].0), by_snr * snr_by_power);
        let by_congestion =
            l.mul_add(by_occupancy, l.load(&adjoint.occupancy_by[1].0), by_snr * l.load(&adjoint.snr_by[1].0));
        let total = l.mul_add(l.splat(l.sum(by_congestion)), l.load(&adjoint.congestion_by_power.0), by_power);
        let (Quadratic { gradient, curvature }, [level, alpha]) = (&mut adjoint.quadratic, moments(l, total, offset));
        *gradient = [gradient[0] + level, gradient[1] + alpha];
        let bend = l.mul_add(by_snr, l.splat(self.shared.options.harm_curvature), stiffness * occupancy);
        add_curvature(l, curvature, l.max(zero - bend, zero), offset);
    }
}

impl Differentiable for Gradient<'_> {
    fn differentiate(&mut self, trials: &[Point], duals: &mut [Dual], quadratics: &mut [Quadratic]) {
        let (problem, constraints, cells, scenarios) =
            (self.problem, self.constraints, trials.len(), self.constraints.scenarios());
        self.coupled.set_points(trials);
        self.coupled.propagate(problem.graph);
        let Coupled { shared, states, .. } = &mut *self.coupled;
        let shared = &*shared;
        let pass = AsVictim {
            problem,
            constraints,
            shared,
            utility: self.utility,
            interferer_weights: self.interferer_weights,
        };
        let rows = (tasks(states, cells), tasks(duals, cells), tasks(self.adjoints, cells), tasks(self.splines, cells));
        rows.into_par_iter().with_min_len(scenarios).for_each(
            |((first, states), (_, duals), (_, adjoints), (_, splines))| {
                (first..)
                    .zip(states.iter_mut())
                    .filter(|(_, state)| shared.is_stale(state))
                    .for_each(|(row, state)| shared.update_interference(row, state));
                with_lanes!(|l| for (i, state) in states.iter_mut().enumerate() {
                    pass.update(l, first + i, state, &mut duals[i], &mut adjoints[i], &mut splines[i]);
                });
            },
        );

        let rows = (&*states, &*self.adjoints).into_par_iter().with_min_len(1024);
        let victims = rows.map(|(state, adjoint)| {
            let dominant = state.interference.dominant.as_ref().map_or(0, |dominant| dominant.cell + 1);
            [state.conditions.noise_floor, adjoint.stiffness, dominant as f32, 0.0]
        });
        let victims: Vec<_> = victims.collect();
        let victims = Some(victims.as_flattened()).filter(|values| values.iter().any(|&value| value > 0.0));
        let splines = &*self.splines;
        tasks(self.adjoints, cells).into_par_iter().with_min_len(scenarios).for_each(|(first, adjoints)| {
            let scenario = first - first % cells;
            let splines = splines[scenario..].as_flattened().as_flattened().as_flattened();
            let pass = AsSource { shared, splines, victims: victims.map(|victims| &victims[4 * scenario..]) };
            with_lanes!(|l| for (row, adjoint) in (first..).zip(adjoints.iter_mut()) {
                pass.update(l, row % cells, &states[row], adjoint);
            });
        });

        let cells = (quadratics, &mut *self.dampings, trials).into_par_iter().enumerate().with_min_len(1024);
        cells.for_each(|(cell, (sum, damping, &trial))| {
            *sum = Quadratic::default();
            for Quadratic { gradient, curvature } in constraints.rows_of(cell).map(|row| &self.adjoints[row].quadratic)
            {
                sum.gradient = [sum.gradient[0] + gradient[0], sum.gradient[1] + gradient[1]];
                sum.curvature.level += curvature.level;
                sum.curvature.mixed += curvature.mixed;
                // The factor keeps the metric definite in single precision.
                sum.curvature.alpha += 1.0001 * curvature.alpha;
            }
            damping.apply(&shared.options, trial, sum);
        });
    }
}
