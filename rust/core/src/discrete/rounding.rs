//! Relax, round and repair: from the continuous optimum to a plan on the grid that meets every hard limit.
//!
//! Each cell takes the signallable setting that costs least. Limits broken by that are repaired on the incremental
//! evaluator, and the result is checked with the model itself, until a check finds nothing.

use super::nearest::nearest;
use super::repair::Repair;
use super::selection::Selection;
use crate::continuous::search::Search;
use crate::error::Result;
use crate::model::{Effort, Incremental, UplinkModel};
use crate::problem::data::Problem;
use crate::problem::inputs::Method;
use crate::problem::plan::EvaluatedPlan;

/// Checks and repairs until the plan is feasible. Returns whether changes had to be reverted for that.
fn make_feasible(problem: &Problem, repair: &mut Repair<impl Incremental>) -> Result<bool> {
    repair.check()?;
    for _ in 0..problem.options.rounding.local_searches {
        if repair.is_feasible() {
            return Ok(false);
        }
        repair.local_search(false)?;
        let stuck = !repair.is_feasible();
        repair.check()?;
        if stuck {
            break;
        }
    }
    let mut reverted = false;
    while repair.enforce()? {
        repair.check()?;
        reverted = true;
    }
    Ok(reverted)
}

/// Under guardrails, the result is never worse than the fallback.
fn round_once(
    problem: &Problem,
    model: &mut impl UplinkModel,
    selection: &Selection,
    search: &Search,
    fallback: Option<&EvaluatedPlan>,
) -> Result<EvaluatedPlan> {
    let constraints = &selection.constraints;
    let incremental =
        model.incremental(constraints, search, &nearest(problem, constraints, &search.iterate, fallback))?;
    let mut repair = Repair::new(problem, selection, incremental, &search.iterate.multipliers, fallback);
    // A log-normal fit is no guide to the true interference.
    if problem.settings.method == Method::Ce {
        repair.check()?;
    }
    repair.local_search(true)?;
    repair.improve(true)?;
    repair.screen();
    let reverted = make_feasible(problem, &mut repair)?;
    let Some(fallback) = fallback else { return Ok(repair.plan()) };
    let plan = constraints.better(fallback.clone(), repair.plan());
    if !reverted {
        return Ok(plan);
    }
    for _ in 0..problem.options.rounding.recovery_sweeps {
        repair.improve(false)?;
        repair.check()?;
    }
    make_feasible(problem, &mut repair)?;
    Ok(constraints.better(plan, repair.plan()))
}

/// Rounds the optimum. Minimum rates as tight as a step of P0 can undo most of it; then the search is run again with
/// more and more room for rounding, and the best plan is kept.
pub fn round(
    problem: &Problem,
    model: &mut impl UplinkModel,
    selection: &Selection,
    search: &mut Search,
    fallback: Option<&EvaluatedPlan>,
) -> Result<EvaluatedPlan> {
    let (options, constraints) = (&problem.options.rounding, &selection.constraints);
    let Some(fallback) = fallback.filter(|_| constraints.rows.iter().any(|row| row.min_log_rate.is_finite())) else {
        return round_once(problem, model, selection, search, fallback);
    };
    let least = constraints.objective(fallback);
    let most = constraints.objective(&model.incremental(constraints, search, &search.iterate.points)?.plan());
    let enough =
        (least + options.kept_share * (most - least)).min(most - options.usual_cost * constraints.total_weight());
    let (mut best, optimum) = (round_once(problem, model, selection, search, Some(fallback))?, search.iterate.clone());
    for steps in options.margin_steps {
        if constraints.objective(&best) >= enough - 1e-9 || search.out_of_time() {
            break;
        }
        let mut tightened = constraints.clone();
        for (row, set) in tightened.rows.iter_mut().zip(constraints.sets.iter().cycle()) {
            let share = if set.is_fixed() { options.fixed_margin_share } else { 1.0 };
            row.rounding_margin = steps * problem.grid().p0_step_nats() * share;
        }
        if !model.improve(&tightened, search, Some(fallback), Effort::Refine)? {
            break;
        }
        best = constraints.better(best, round_once(problem, model, selection, search, Some(fallback))?);
    }
    search.iterate = optimum;
    Ok(best)
}
