//! The paper's Algorithm 1 with its slips mended: a primal-dual step on one draw of the interference per iteration.
//!
//! Nothing is preconditioned. The paper leaves the units and the start open, and they are chosen in its favour: losses
//! are relative to the carrier's mean, loads are scaled to a fraction of a UE per bin, and the multipliers start at the
//! marginal utilities. The constraints on Pmax are those of the other methods, applied by projection.

use crate::alias::{AliasTables, draw};
use crate::control::Result;
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::network::OwnBins;
use crate::parallel::{blocks, pieces, stream};
use crate::problem::Problem;
use crate::region::{Metric, between, moved};
use crate::units::Point;
use crate::utility::utility_at;
use rayon::prelude::*;
use std::time::Instant;

const BLOCK: usize = 32;
/// The step in iteration n is (n + FIRST_ITERATION)^-STEP_EXPONENT. Earlier terms are too long to be stable.
const STEP_EXPONENT: f64 = 0.6;
const FIRST_ITERATION: f64 = 2000.0;

/// The mean load is scaled to this many UEs per serving bin.
const LOAD_PER_BIN: f64 = 0.3;

/// The log SINRs of sixteen serving bins, and the multipliers of their constraints.
#[derive(Clone, Copy)]
struct Bins {
    gamma: [f32; WIDTH],
    multiplier: [f32; WIDTH],
}

struct Cell {
    bins: Vec<Bins>,
    theta: f64,
    theta_multiplier: f64,
    floor_multiplier: f64,
    own_gradient: [f64; 2],
    mean: Point,
    rng: fastrand::Rng,
}

struct Loop<'a> {
    problem: &'a Problem<'a>,
    tables: AliasTables,
    load_scale: f64,
}

impl Loop<'_> {
    fn start(&self, cell: usize, point: Point, iot: f64) -> Cell {
        let (problem, goal) = (self.problem, &self.problem.goals[cell]);
        let theta = iot.min(goal.hard_cap);
        let start = |own: &OwnBins| {
            let gamma = own.offset.map(|offset| (point.power_at(offset.into()) - f64::from(offset) - theta) as f32);
            let slope =
                with_lanes!(|l| l.store(utility_at::<_, false>(l, l.load(&gamma), problem.settings.fairness).0));
            Bins {
                gamma,
                multiplier: std::array::from_fn(|i| {
                    (self.load_scale * goal.weight) as f32 * own.probability[i] * slope[i]
                }),
            }
        };
        let bins: Vec<Bins> = problem.network.serving[cell].bins.iter().map(start).collect();
        let theta_multiplier = bins.iter().flat_map(|bins| bins.multiplier).map(f64::from).sum();
        let rng = stream(problem.settings.seed, 0, cell);
        Cell { bins, theta, theta_multiplier, floor_multiplier: 0.0, own_gradient: [0.0; 2], mean: point, rng }
    }

    /// Draws the cell's interference, leaves its priced gradient in `charges`, and steps all but the cell's setting.
    fn step_victim(&self, cell: usize, state: &mut Cell, points: &[Point], charges: &mut [[f64; 2]], step: f64) {
        let Problem { histograms, network, ambient, goals, settings, .. } = self.problem;
        let (goal, mut tables, mut total) = (&goals[cell], self.tables.of(cell), ambient[cell].floor.exp());
        let pairs = network.source[network.incoming(cell)].iter().zip(network.stored_pairs(histograms, cell));
        for ((&source, pair), charge) in pairs.zip(charges.iter_mut()) {
            let (source, (bins, _), table) = (source as usize, histograms.joint(pair), tables);
            tables = &tables[bins.len()..];
            let serving = &network.serving[source];
            *charge = [0.0; 2];
            if state.rng.f64() * serving.reports < ambient[source].utilisation * histograms.pair_hits[pair] as f64 {
                let bin = bins[draw(&table[..bins.len()], state.rng.u32(..))];
                let offset = f64::from(bin >> 16) * network.bin_nats - serving.mean;
                let sent = (points[source].power_at(offset) + serving.mean).min(ambient[source].ceiling);
                let power = f64::from(((sent - f64::from(bin & 0xffff) * network.bin_nats) as f32).min(80.0).exp());
                (*charge, total) = ([power, power * offset], total + power);
            }
        }
        let price = state.theta_multiplier / total;
        charges.iter_mut().for_each(|charge| *charge = charge.map(|part| part * price));

        let (point, floor) = (points[cell], state.floor_multiplier);
        let pulls = with_lanes!(|l| {
            let (zero, step, mut pulls) = (l.splat(0.0), l.splat(step as f32), [l.splat(0.0); 2]);
            for (bins, own) in state.bins.iter_mut().zip(&network.serving[cell].bins) {
                let (gamma, multiplier) = (l.load(&bins.gamma), l.load(&bins.multiplier));
                let (offset, weight) =
                    (l.load(&own.offset), l.load(&own.probability) * l.splat((self.load_scale * goal.weight) as f32));
                pulls = [pulls[0] + multiplier, l.mul_add(multiplier, offset, pulls[1])];
                let gamma =
                    l.mul_add(step, weight * utility_at::<_, false>(l, gamma, settings.fairness).0 - multiplier, gamma);
                let excess = gamma
                    - l.mul_add(
                        offset,
                        l.splat((point.alpha - 1.0) as f32),
                        l.splat((point.level - state.theta) as f32),
                    );
                bins.gamma = l.store(gamma);
                bins.multiplier =
                    l.store(l.if_less(zero, weight, l.max(l.mul_add(step, excess, multiplier), zero), zero));
            }
            [l.sum(pulls[0]), l.sum(pulls[1])]
        });
        state.own_gradient = [floor + f64::from(pulls[0]), floor * goal.edge + f64::from(pulls[1])];
        let shortfall = goal.sinr_floor - goal.edge_sinr(point, state.theta);
        state.floor_multiplier = (floor + step * shortfall).clamp(0.0, self.load_scale * goal.sinr_floor_price);
        state.theta =
            (state.theta + step * (state.theta_multiplier - state.own_gradient[0])).min(goal.hard_cap).max(0.0);
        state.theta_multiplier = (state.theta_multiplier + step * (total.ln() - state.theta)).max(0.0);
    }
}

/// Replaces `points` with the average iterate. Returns whether all iterations were run.
pub fn run(problem: &Problem, points: &mut [Point], deadline: Option<Instant>) -> Result<bool> {
    let (network, served) = (problem.network, problem.serving_cells().count().max(1) as f64);
    let reference_loss = problem.serving_cells().map(|cell| network.serving[cell].mean).sum::<f64>() / served;
    let occupied = network.serving.iter().flat_map(|serving| &serving.bins).flat_map(|bins| bins.probability);
    let load_scale = LOAD_PER_BIN * occupied.filter(|&probability| probability > 0.0).count() as f64 / served;
    let algorithm =
        Loop { problem, tables: AliasTables::new(problem.histograms, network, problem.control)?, load_scale };
    let iot = problem.realised_iot(points, &problem.all_cells())?;
    let mut states: Vec<Cell> = (0..points.len()).map(|cell| algorithm.start(cell, points[cell], iot[cell])).collect();

    let mut charges = vec![[0.0; 2]; network.source.len()];
    let pairs_per_block: Vec<usize> = blocks(points.len(), BLOCK)
        .iter()
        .map(|cells| (network.in_start[cells.end] - network.in_start[cells.start]) as usize)
        .collect();
    let mut finished = true;
    for n in 1..=problem.settings.paper_iterations {
        if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            finished = false;
            break;
        }
        let step = (n as f64 + FIRST_ITERATION).powf(-STEP_EXPONENT);
        let charges_per_block = pieces(&mut charges, pairs_per_block.iter().copied());
        states.par_chunks_mut(BLOCK).zip(charges_per_block).enumerate().for_each(|(block, (states, mut charges))| {
            for (cell, state) in (block * BLOCK..).zip(states) {
                let own;
                (own, charges) = charges.split_at_mut(network.incoming(cell).len());
                algorithm.step_victim(cell, state, points, own, step);
            }
        });
        (&mut *points, &mut states).into_par_iter().enumerate().with_min_len(4 * BLOCK).for_each(
            |(cell, (point, state))| {
                let gradient = network
                    .victims(cell)
                    .fold(state.own_gradient, |g, (_, pair)| [g[0] - charges[pair][0], g[1] - charges[pair][1]]);
                // Plain distance in the paper's (pi, alpha), written in (level, alpha).
                let lever = network.serving[cell].mean - reference_loss;
                let metric = Metric { level: 1.0, mixed: -lever, alpha: 1.0 + lever * lever };
                *point = problem.regions[cell].project(moved(*point, metric.solve(gradient), step), &metric);
                state.mean = moved(state.mean, between(state.mean, *point), 1.0 / n as f64);
            },
        );
        problem.control.count_iteration()?;
    }
    points.iter_mut().zip(&states).for_each(|(point, state)| *point = state.mean);
    Ok(finished)
}
