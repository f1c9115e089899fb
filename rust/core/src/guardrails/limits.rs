//! The guardrails: a trust region around today's settings, and limits on what a cell may lose.
//!
//! ```text
//! |power(L) - power_today(L)| <= max_step_db       at a near and a far path loss L
//! rate >= (1 - max_rate_drop) rate_today           and likewise from the reference settings
//! IoT <= max(cap, IoT of the fallback)
//! ```
//!
//! All are held in nats. The *fallback* is today's plan moved into its bounds; it meets them, so a feasible
//! plan exists.

use super::imputation;
use crate::error::Result;
use crate::model::{DeadBand, UplinkModel};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::{FeasibleSet, Limits, Strip};
use crate::problem::inputs::Freedom;
use crate::problem::plan::EvaluatedPlan;
use crate::radio::power_control::Point;
use crate::units::NATS_PER_DB;
use rayon::prelude::*;

/// The network as it runs, if any cell's setting is known.
pub fn today(problem: &Problem, model: &mut impl UplinkModel) -> Result<Option<EvaluatedPlan>> {
    let running =
        |cell: usize| if problem.graph.serving[cell].serves() { problem.running(cell) } else { Point::default() };
    let known = problem.serving_cells().any(|cell| problem.cells[cell].today.is_some());
    known.then(|| model.evaluate((0..problem.cells.len()).map(running).collect())).transpose()
}

/// The cell's limits with the step limit added, and the signallable setting within them that is nearest to today's.
///
/// The step is one of the power that UEs really send, so the first `unsent` nats downwards are free.
fn step_limited(
    problem: &Problem,
    constraints: &Constraints,
    cell: usize,
    today: Point,
    unsent: f64,
) -> (Limits, Point) {
    let (graph, metric) = (problem.graph, problem.power_metric(cell));
    let reach = problem.settings.max_step_db.map_or(f64::INFINITY, |step_db| step_db * NATS_PER_DB);
    // The outer edges of the bins, so that the limit holds for the losses before binning too.
    let [near, far] = problem.options.guardrails.step_quantiles;
    let step = [(near, -0.5), (far, 0.5)].map(|(quantile, side)| {
        let offset = graph.quantile_offset(problem.histograms, cell, quantile) + side * graph.bin_nats;
        Strip { offset, low: today.power_at(offset) - unsent - reach, high: today.power_at(offset) + reach }
    });
    let bounds = problem.bounds(cell);
    let limits = Limits { step, ..bounds };
    if let Some(nearest) = limits.round(today, &metric) {
        let mut limits = constraints.with_pmax(problem, cell, limits);
        // A cell whose edge is past Pmax already may stay there, but not go further.
        limits.pmax.high = limits.pmax.high.max(nearest.power_at(limits.pmax.offset));
        // Planning on an alpha that rounding cannot reach in one step would waste that step.
        let lowest = limits.reachable_alphas().next().unwrap_or(nearest.alpha);
        let highest = limits.reachable_alphas().next_back().unwrap_or(lowest);
        return (Limits { alpha: (lowest, highest), ..limits }, nearest);
    }
    // The cell's bounds are more than one step away: it takes that step towards them.
    let unbounded = Limits { alpha: (0.0, 1.0), p0: problem.p0_strip(cell, problem.grid().p0_range_dbm), ..limits };
    let towards = bounds.round(today, &metric).and_then(|target| unbounded.round(target, &metric)).unwrap_or(today);
    (limits.only(towards), towards)
}

/// The least log rate that a limit on the drop from `log_rate` allows.
pub fn least_log_rate(log_rate: f64, max_drop: Option<f64>) -> f64 {
    max_drop.map_or(f64::NEG_INFINITY, |max_drop| log_rate + (-max_drop).ln_1p())
}

/// The carrier at its reference settings under today's traffic, or nothing if that is today or no limit counts from it.
fn reference(problem: &Problem, model: &mut impl UplinkModel, today: &EvaluatedPlan) -> Result<Option<EvaluatedPlan>> {
    let point = |(cell, &now): (usize, &Point)| {
        problem.cells[cell].reference.map_or(now, |setting| problem.point(cell, setting))
    };
    let points: Vec<Point> = today.points.iter().enumerate().map(point).collect();
    let needed = problem.settings.max_total_rate_drop.is_some() && points != today.points;
    needed.then(|| model.evaluate(points)).transpose()
}

/// Narrows the constraints to the guardrails. Also returns the fallback: a signallable plan within all hard limits.
pub fn impose(
    problem: &Problem,
    model: &mut impl UplinkModel,
    mut constraints: Constraints,
    today: &EvaluatedPlan,
    dead_bands: &[DeadBand],
) -> Result<(Constraints, EvaluatedPlan)> {
    // A cell without a setting must be given one, and falls back on that of its peers.
    let known: Vec<Option<Point>> = (0..problem.cells.len()).map(|cell| problem.today(cell)).collect();
    let mut points = imputation::complete(problem, &constraints, &known).unwrap_or_else(|| {
        let within = |(cell, &point): (usize, &Point)| {
            constraints.sets[cell].limits.round(point, &problem.power_metric(cell)).unwrap_or(point)
        };
        today.points.iter().enumerate().map(within).collect()
    });
    (0..points.len())
        .filter(|&cell| !problem.graph.serving[cell].serves())
        .for_each(|cell| points[cell] = today.points[cell]);
    let stepping = (0..points.len()).into_par_iter().with_min_len(256).map(|cell| {
        let free = problem.graph.serving[cell].serves() && problem.cells[cell].freedom == Freedom::Free;
        let now = problem.today(cell).filter(|_| free)?;
        let (limits, nearest) = step_limited(problem, &constraints, cell, now, dead_bands[cell].past_full_power);
        Some((FeasibleSet::new(limits), if nearest.same_setting(now) { now } else { nearest }))
    });
    for (cell, stepping) in stepping.collect::<Vec<_>>().into_iter().enumerate() {
        if let Some(stepping) = stepping {
            (constraints.sets[cell], points[cell]) = stepping;
        }
    }
    for cell in imputation::imputed_cells(problem) {
        imputation::hold_at(problem, &mut constraints, cell, points[cell]);
    }
    let reference = reference(problem, model, today)?;
    let reference = reference.as_ref().unwrap_or(today);
    let fallback = if points == today.points { today.clone() } else { model.evaluate(points)? };

    let (options, scenarios) = (&problem.options.guardrails, constraints.scenarios() as f64);
    let tolerance = problem.settings.iot_tolerance_db * NATS_PER_DB;
    for (index, (row, &point)) in constraints.rows.iter_mut().zip(fallback.points.iter().cycle()).enumerate() {
        let reached = fallback.predictions[index];
        if reached.iot > row.hard_cap + tolerance && model.noise_floor(index) < row.hard_cap {
            (row.soft_cap, row.soft_cap_penalty) = (row.hard_cap, options.soft_cap_penalty / scenarios);
        }
        row.hard_cap = row.hard_cap.max(reached.iot);
        if row.sinr_shortfall(point, reached.iot) < options.min_sinr_tolerance_db * NATS_PER_DB {
            row.min_sinr = row.min_sinr.min(row.edge_sinr(point, reached.iot));
        }
        let now = today.predictions[index].log_rate;
        // A cell that is past the total limit already is held where it is.
        let in_total =
            least_log_rate(reference.predictions[index].log_rate, problem.settings.max_total_rate_drop).min(now);
        let wanted = least_log_rate(now, problem.settings.max_rate_drop).max(in_total);
        if row.weight > 0.0 && wanted.is_finite() {
            (row.min_log_rate, row.rate_slack) = (wanted.min(reached.log_rate), (reached.log_rate - wanted).max(0.0));
        }
    }
    constraints.resolution = model.resolution();
    Ok((constraints, fallback))
}
