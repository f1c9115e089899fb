//! IoTC-SL as in the paper's Algorithm 1, with its slips mended: stochastic primal-dual (Arrow-Hurwicz) gradient steps.
//!
//! Iteration n draws the interference once, and steps the settings x up and the multipliers y down the Lagrangian L:
//!
//! ```text
//! x += a_n dL/dx,   y = max(y - a_n dL/dy, 0),   a_n = (n + paper_first_iteration)^-paper_step_exponent
//! ```
//!
//! The result is the mean of the iterates (Polyak-Ruppert averaging). Gamma is a log SINR and theta an IoT, in nats.
//!
//! Nothing is preconditioned. The paper leaves the units and the start open, and they are chosen in its favour: losses
//! are relative to the carrier's mean, loads are scaled to a fraction of a UE per bin, and the multipliers start at the
//! marginal utilities. The constraints on Pmax are those of the other methods, applied by projection.

use super::options::PerBlockOptions;
use super::physics::Physics;
use super::utility::utility_at;
use crate::continuous::search::Search;
use crate::error::Result;
use crate::interference::alias::{AliasTables, draw};
use crate::kernel::{Double, Lanes, Vectors, WIDTH, with_lanes};
use crate::measurements::graph::OwnBins;
use crate::parallel::{blocks, pieces, stream};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::{Metric, between, moved};
use crate::radio::link::sinr;
use crate::radio::power_control::Point;
use rayon::prelude::*;

const BLOCK: usize = 32;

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
    min_sinr_multiplier: f64,
    own_gradient: [f64; 2],
    mean: Point,
    rng: fastrand::Rng,
}

struct Loop<'a> {
    physics: &'a Physics<'a>,
    constraints: &'a Constraints,
    tables: AliasTables,
    load_scale: f64,
}

impl Loop<'_> {
    fn start(&self, cell: usize, point: Point, iot: f64) -> Cell {
        let (problem, row) = (&self.physics.problem, &self.constraints.rows[cell]);
        let theta = iot.min(row.hard_cap);
        let start = |own: &OwnBins| {
            let gamma = own.offset.map(|offset| sinr(point.power_at(offset.into()), offset.into(), theta) as f32);
            let slope =
                with_lanes!(|l| l.store(utility_at::<_, false>(l, l.load(&gamma), problem.settings.fairness).0));
            Bins {
                gamma,
                multiplier: std::array::from_fn(|i| {
                    (self.load_scale * row.weight) as f32 * own.probability[i] * slope[i]
                }),
            }
        };
        let bins: Vec<Bins> = problem.graph.serving[cell].bins.iter().map(start).collect();
        let theta_multiplier = bins.iter().flat_map(|bins| bins.multiplier).map(f64::from).sum();
        let rng = stream(problem.settings.seed, 0, cell);
        Cell { bins, theta, theta_multiplier, min_sinr_multiplier: 0.0, own_gradient: [0.0; 2], mean: point, rng }
    }

    /// Draws the cell's interference, leaves its priced gradient in `costs`, and steps all but the cell's setting.
    fn step_victim(&self, cell: usize, state: &mut Cell, points: &[Point], costs: &mut [[f64; 2]], step: f64) {
        let (Problem { histograms, graph, settings, .. }, radios) = (self.physics.problem, &self.physics.assumed);
        let (row, mut tables, mut total) =
            (&self.constraints.rows[cell], self.tables.of(cell), radios[cell].noise_floor.exp());
        let pairs = graph.source[graph.incoming(cell)].iter().zip(graph.stored_pairs(histograms, cell));
        for ((&source, pair), cost) in pairs.zip(costs.iter_mut()) {
            let (source, bins, table) = (source as usize, histograms.joint(pair), tables);
            tables = &tables[bins.len()..];
            let serving = &graph.serving[source];
            *cost = [0.0; 2];
            if state.rng.f64() < radios[source].occupancy(histograms.pair_hits[pair] as f64, serving.reports) {
                let (bin, _) = bins.entry(draw(&table[..bins.len()], state.rng.u32(..)));
                let offset = f64::from(bin >> 16) * graph.bin_nats - serving.mean;
                let sent =
                    points[source].centred(radios[source].pmax - serving.mean).power(Double, offset) + serving.mean;
                let power = f64::from(((sent - f64::from(bin & 0xffff) * graph.bin_nats) as f32).min(80.0).exp());
                (*cost, total) = ([power, power * offset], total + power);
            }
        }
        let price = state.theta_multiplier / total;
        costs.iter_mut().for_each(|cost| *cost = cost.map(|part| part * price));

        let (point, at_edge) = (points[cell], state.min_sinr_multiplier);
        let sums = with_lanes!(|l| {
            let (zero, step, mut sums) = (l.splat(0.0), l.splat(step as f32), [l.splat(0.0); 2]);
            for (bins, own) in state.bins.iter_mut().zip(&graph.serving[cell].bins) {
                let (gamma, multiplier) = (l.load(&bins.gamma), l.load(&bins.multiplier));
                let (offset, weight) =
                    (l.load(&own.offset), l.load(&own.probability) * l.splat((self.load_scale * row.weight) as f32));
                sums = [sums[0] + multiplier, l.mul_add(multiplier, offset, sums[1])];
                let gamma =
                    l.mul_add(step, weight * utility_at::<_, false>(l, gamma, settings.fairness).0 - multiplier, gamma);
                let target = point.centred(f64::INFINITY).single().splat(l).target(Vectors(l), offset);
                let excess = gamma - sinr(target, offset, l.splat(state.theta as f32));
                bins.gamma = l.store(gamma);
                bins.multiplier =
                    l.store(l.if_less(zero, weight, l.max(l.mul_add(step, excess, multiplier), zero), zero));
            }
            [l.sum(sums[0]), l.sum(sums[1])]
        });
        state.own_gradient = [at_edge + f64::from(sums[0]), at_edge * row.edge + f64::from(sums[1])];
        let shortfall = row.min_sinr - row.edge_sinr(point, state.theta);
        state.min_sinr_multiplier = (at_edge + step * shortfall).clamp(0.0, self.load_scale * row.min_sinr_penalty);
        state.theta =
            (state.theta + step * (state.theta_multiplier - state.own_gradient[0])).min(row.hard_cap).max(0.0);
        state.theta_multiplier = (state.theta_multiplier + step * (total.ln() - state.theta)).max(0.0);
    }
}

/// Moves the search to the average iterate.
pub fn run(physics: &Physics, constraints: &Constraints, options: &PerBlockOptions, search: &mut Search) -> Result<()> {
    let (problem, mut points) = (&physics.problem, search.iterate.points.clone());
    let (graph, served) = (problem.graph, problem.serving_cells().count().max(1) as f64);
    let reference_loss = problem.serving_cells().map(|cell| graph.serving[cell].mean).sum::<f64>() / served;
    let occupied = graph.serving.iter().flat_map(|serving| &serving.bins).flat_map(|bins| bins.probability);
    let load_scale =
        options.paper_load_per_bin * occupied.filter(|&probability| probability > 0.0).count() as f64 / served;
    let algorithm = Loop {
        physics,
        constraints,
        tables: AliasTables::new(problem.histograms, graph, problem.progress)?,
        load_scale,
    };
    let iot = physics.realised_iot(&points, &(0..points.len()).collect::<Vec<_>>())?;
    let mut states: Vec<Cell> = (0..points.len()).map(|cell| algorithm.start(cell, points[cell], iot[cell])).collect();

    let mut costs = vec![[0.0; 2]; graph.source.len()];
    let pairs_per_block: Vec<usize> = blocks(points.len(), BLOCK)
        .iter()
        .map(|cells| (graph.in_start[cells.end] - graph.in_start[cells.start]) as usize)
        .collect();
    for n in 1..=problem.settings.paper_iterations {
        if search.out_of_time() {
            break;
        }
        let step = (n as f64 + options.paper_first_iteration).powf(-options.paper_step_exponent);
        let costs_per_block = pieces(&mut costs, pairs_per_block.iter().copied());
        states.par_chunks_mut(BLOCK).zip(costs_per_block).enumerate().for_each(|(block, (states, mut costs))| {
            for (cell, state) in (block * BLOCK..).zip(states) {
                let own;
                (own, costs) = costs.split_at_mut(graph.incoming(cell).len());
                algorithm.step_victim(cell, state, &points, own, step);
            }
        });
        (&mut points, &mut states).into_par_iter().enumerate().with_min_len(4 * BLOCK).for_each(
            |(cell, (point, state))| {
                let gradient = graph
                    .victims(cell)
                    .fold(state.own_gradient, |g, (_, pair)| [g[0] - costs[pair][0], g[1] - costs[pair][1]]);
                // Plain distance in the paper's (pi, alpha), written in (level, alpha).
                let lever = graph.serving[cell].mean - reference_loss;
                let metric = Metric { level: 1.0, mixed: -lever, alpha: 1.0 + lever * lever };
                *point = constraints.sets[cell].project(moved(*point, metric.solve(gradient), step), &metric);
                state.mean = moved(state.mean, between(state.mean, *point), 1.0 / n as f64);
            },
        );
        problem.progress.count_iteration()?;
    }
    search.iterate.points = states.iter().map(|state| state.mean).collect();
    Ok(())
}
