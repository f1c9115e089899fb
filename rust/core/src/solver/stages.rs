//! The stages of one solve: limits, a first approach, convergence, the choice of changes, rounding.

use super::solution::{Solution, describe};
use crate::continuous::search::{Search, Status};
use crate::discrete::{rounding, selection};
use crate::error::Result;
use crate::guardrails::{caps, imputation, limits};
use crate::model::{Effort, UplinkModel};
use crate::per_block::log_normal::Fit;
use crate::per_block::options::PerBlockOptions;
use crate::per_block::{self, PerBlock};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::inputs::ModelSettings;
use crate::problem::plan::EvaluatedPlan;
use crate::radio::power_control::Point;
use crate::throughput::options::ThroughputOptions;
use crate::throughput::{Hits, Throughput};
use crate::units::NATS_PER_DB;
use std::sync::Arc;
use std::time::Instant;

/// What one solve leaves for the next on the same statistics.
#[derive(Debug, Default)]
pub struct WarmStart {
    per_block: Option<per_block::WarmStart>,
    hits: Option<Arc<Hits>>,
}

/// `fits` is read by the method `ce` only.
pub fn solve(problem: Problem, fits: &[Fit], warm_start: &mut WarmStart) -> Result<Solution> {
    let deadline = problem.settings.time_limit.and_then(|limit| Instant::now().checked_add(limit));
    problem.validate()?;
    match problem.settings.model {
        ModelSettings::PerBlock { pmax_dbm } => {
            let options = PerBlockOptions::default();
            let mut model = PerBlock::new(problem, pmax_dbm, &options, fits, warm_start.per_block.take());
            let solution = plan(&problem, &mut model, deadline)?;
            warm_start.per_block = model.into_warm_start().filter(|_| solution.status == Status::Solved);
            Ok(solution)
        }
        ModelSettings::Throughput(settings) => {
            let mut model = Throughput::new(problem, &settings, ThroughputOptions::default(), warm_start.hits.take())?;
            warm_start.hits = Some(model.hits());
            let mut solution = plan(&problem, &mut model, deadline)?;
            solution
                .cells
                .iter_mut()
                .zip(model.iot_mismatch)
                .for_each(|(cell, nats)| cell.iot_mismatch_db = nats / NATS_PER_DB);
            Ok(solution)
        }
    }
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

fn plan(problem: &Problem, model: &mut impl UplinkModel, deadline: Option<Instant>) -> Result<Solution> {
    let constraints = Constraints::new(problem, &model.loads(), &model.scenario_shares(), model.edge_power_limit());
    let today = limits::today(problem, model, &constraints)?;
    let (mut constraints, fallback) = match today.as_ref().filter(|_| problem.guarded()) {
        Some(today) => {
            limits::impose(problem, model, constraints, today).map(|(narrowed, plan)| (narrowed, Some(plan)))?
        }
        None => (caps::relax(problem, model, constraints)?, None),
    };
    let fallback = fallback.as_ref();

    let deadline = deadline.map(|end| end.checked_sub(model.rounding_time()).unwrap_or(end));
    let mut search = start(problem, &constraints, fallback, deadline);
    model.improve(&constraints, &mut search, fallback, Effort::Approach)?;
    if fallback.is_none() {
        constraints = imputation::follow_peers(problem, constraints, &mut search.iterate.points);
    }
    model.improve(&constraints, &mut search, fallback, Effort::Converge)?;

    let selection = selection::select(problem, model, constraints, &mut search, fallback)?;
    let plan = rounding::round(problem, model, &selection, &mut search, fallback)?;
    describe(problem, model, &selection.constraints, &search, &plan, today.as_ref())
}
