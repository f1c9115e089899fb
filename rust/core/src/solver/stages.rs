//! The stages of one solve, in order.
//!
//! The guardrails set the limits. The continuous relaxation is solved by projected gradient ascent, the cells that are
//! worth changing are selected, and their settings are rounded to the grid and repaired.

use super::solution::{CellSolution, Solution, describe};
use crate::continuous::search::{Search, Status, cold_start};
use crate::discrete::{rounding, selection};
use crate::error::Result;
use crate::guardrails::{caps, imputation, limits};
use crate::model::{DeadBand, Effort, UplinkModel};
use crate::per_block::log_normal::Fit;
use crate::per_block::options::PerBlockOptions;
use crate::per_block::{self, PerBlock};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::inputs::{Cell, ModelSettings, ThroughputSettings};
use crate::problem::plan::EvaluatedPlan;
use crate::radio::power_control::Point;
use crate::throughput::options::ThroughputOptions;
use crate::throughput::{self, Throughput};
use crate::units::NATS_PER_DB;
use rayon::prelude::*;
use std::time::Instant;

/// What one solve leaves for the next on the same statistics.
#[derive(Debug, Default)]
pub struct WarmStart {
    per_block: Option<per_block::WarmStart>,
    pub throughput: throughput::WarmStart,
}

/// `fits` is read by the method `ce` only.
pub fn solve(problem: Problem, fits: &[Fit], warm_start: &mut WarmStart) -> Result<Solution> {
    let deadline = problem.settings.time_limit.and_then(|limit| Instant::now().checked_add(limit));
    problem.validate()?;
    match &problem.settings.model {
        &ModelSettings::PerBlock { pmax_dbm } => {
            let options = PerBlockOptions::default();
            let mut model = PerBlock::new(problem, pmax_dbm, &options, fits, warm_start.per_block.take());
            let solution = plan(&problem, &mut model, deadline)?;
            warm_start.per_block = model.into_warm_start().filter(|_| solution.status == Status::Solved);
            Ok(solution)
        }
        ModelSettings::Throughput(settings) => {
            let kept = &mut warm_start.throughput;
            plan_throughput(problem, settings, &kept.unsampled(), kept, deadline)
        }
    }
}

/// Where a sample cannot tell whether a cell meets its cap, the plan is made again with all interference paths to it.
fn plan_throughput(
    problem: Problem,
    settings: &ThroughputSettings,
    unsampled: &[usize],
    warm_start: &mut throughput::WarmStart,
    deadline: Option<Instant>,
) -> Result<Solution> {
    let mut model =
        Throughput::new(problem, settings, ThroughputOptions::default(), unsampled, std::mem::take(warm_start))?;
    let mut solution = plan(&problem, &mut model, deadline)?;
    solution.converged = model.converged();
    for (cell, nats) in solution.cells.iter_mut().zip(&model.iot_mismatch) {
        cell.iot_mismatch_db = nats / NATS_PER_DB;
    }
    let doubtful = model.doubtful_caps();
    *warm_start = model.into_warm_start();
    if doubtful.is_empty() {
        return Ok(solution);
    }
    let resumed = |(input, found): (&Cell, &CellSolution)| Cell {
        start: Some(found.continuous),
        start_multipliers: found.multipliers,
        ..input.clone()
    };
    let cells: &Vec<Cell> = &problem.cells.iter().zip(&solution.cells).map(resumed).collect();
    plan_throughput(Problem { cells, ..problem }, settings, &[unsampled, &doubtful].concat(), warm_start, deadline)
}

/// Starts from the cells' own starts, or else from the fallback.
pub(super) fn start(
    problem: &Problem,
    constraints: &Constraints,
    fallback: Option<&EvaluatedPlan>,
    deadline: Option<Instant>,
) -> Search {
    let given = |cell: usize| problem.cells[cell].start.map(|start| problem.point(cell, start));
    let starts: Vec<Option<Point>> = (0..problem.cells.len()).map(given).collect();
    let started = problem.serving_cells().filter(|&cell| starts[cell].is_some()).count();
    let warm = fallback.is_some() || 2 * started > problem.serving_cells().count();
    let points = imputation::complete(problem, constraints, &starts).or_else(|| Some(fallback?.points.clone()));
    Search::new(problem, constraints, points, warm, deadline)
}

fn dead_bands(problem: &Problem, model: &(impl UplinkModel + Sync), points: &[Point]) -> Vec<DeadBand> {
    let of_cell = |(cell, &point): (usize, &Point)| {
        if problem.graph.serving[cell].serves() { model.dead_band(cell, point) } else { DeadBand::default() }
    };
    points.par_iter().enumerate().with_min_len(256).map(of_cell).collect()
}

/// Today's settings, if they are a valid plan: signallable, within every cell's limits, and under every cap.
fn valid_today<'a>(
    problem: &Problem,
    constraints: &Constraints,
    today: &'a EvaluatedPlan,
) -> Option<&'a EvaluatedPlan> {
    let within_limits = |cell: usize| {
        problem.grid().contains(problem.cells[cell].running)
            && constraints.sets[cell].limits.contains(today.points[cell])
    };
    let under_caps = constraints.rows.iter().zip(&today.predictions).all(|(row, found)| found.iot <= row.hard_cap);
    (under_caps && problem.serving_cells().all(within_limits)).then_some(today)
}

fn plan(problem: &Problem, model: &mut (impl UplinkModel + Sync), deadline: Option<Instant>) -> Result<Solution> {
    let constraints = Constraints::new(problem, &model.loads(), &model.scenario_shares(), model.edge_power_limit());
    let today = limits::today(problem, model)?;
    let todays_bands = today.as_ref().map(|today| dead_bands(problem, model, &today.points)).unwrap_or_default();
    let (mut constraints, fallback) = match today.as_ref().filter(|_| problem.guarded()) {
        Some(today) => limits::impose(problem, model, constraints, today, &todays_bands)
            .map(|(narrowed, plan)| (narrowed, Some(plan)))?,
        None => (caps::relax(problem, model, constraints)?, None),
    };
    let fallback = fallback.as_ref();

    let deadline = deadline.map(|end| end.checked_sub(model.rounding_time()).unwrap_or(end));
    let mut search = start(problem, &constraints, fallback, deadline);
    // Where a setting has no effect the gradient is zero, and the ascent would take that for the optimum.
    let from_today = today.as_ref().is_some_and(|today| today.points == search.iterate.points);
    let bands = if from_today { todays_bands.clone() } else { dead_bands(problem, model, &search.iterate.points) };
    for (cell, band) in bands.into_iter().enumerate() {
        if band != DeadBand::default() {
            search.iterate.points[cell] =
                constraints.sets[cell].project(cold_start(problem), &problem.power_metric(cell));
        }
    }
    model.improve(&constraints, &mut search, fallback, Effort::Approach)?;
    if fallback.is_none() {
        constraints = imputation::follow_peers(problem, constraints, &mut search.iterate.points);
    }
    model.improve(&constraints, &mut search, fallback, Effort::Converge)?;

    let selection = selection::select(problem, model, constraints, &mut search, fallback)?;
    let (mut plan, constraints) =
        (rounding::round(problem, model, &selection, &mut search, fallback)?, &selection.constraints);
    if let Some(today) =
        today.as_ref().filter(|_| fallback.is_none()).and_then(|today| valid_today(problem, constraints, today))
    {
        plan = constraints.better(plan, today.clone());
    }
    let mut solution = describe(problem, model, constraints, &search, &plan, today.as_ref())?;
    for (cell, band) in solution.cells.iter_mut().zip(todays_bands) {
        cell.unsent_power_db = band.past_full_power / NATS_PER_DB;
    }
    Ok(solution)
}
