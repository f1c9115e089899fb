//! Choosing which cells are worth changing: none whose gain is negligible, and no more than allowed.

use crate::ascent::Iterate;
use crate::guardrails::Baseline;
use crate::ledger::Ledger;
use crate::local_model::LocalModel;
use crate::problem::Problem;
use rayon::prelude::*;

/// A lightly loaded cell's change must gain as much as if it had this share of the mean load.
const LEAST_WEIGHT: f64 = 0.25;
/// Sampling noise fakes gains, and more so from fewer reports. With this many, a change must gain twice `min_gain`.
const DOUBTFUL_REPORTS: f64 = 3600.0;
/// At most this share of the changes is dropped at once to meet `max_changes`, since each alters the worth of the rest.
const DROPPED_PER_ROUND: f64 = 0.25;

/// What a change of this cell must add to the objective.
pub fn least_gain(problem: &Problem, cell: usize) -> f64 {
    let doubt = 1.0 + (DOUBTFUL_REPORTS / problem.cells[cell].reports.max(1.0)).sqrt();
    problem.settings.min_gain.unwrap_or(0.0) * doubt * problem.goals[cell].weight.max(LEAST_WEIGHT)
}

/// Fixes the least useful changes at the fallback, and returns how many. With `last`, `max_changes` is met at once.
pub fn drop_changes(
    problem: &mut Problem,
    model: &LocalModel,
    iterate: &mut Iterate,
    fallback: &Baseline,
    last: bool,
) -> usize {
    let known = |&cell: &usize| problem.cells[cell].today.is_some();
    let forced = |&cell: &usize| problem.today(cell).is_some_and(|today| !today.same_setting(fallback.points[cell]));
    let open: Vec<usize> = problem
        .serving_cells()
        .filter(|cell| known(cell) && !forced(cell) && !problem.regions[*cell].is_fixed())
        .collect();
    let ledger = Ledger::new(problem, model, &iterate.points);
    let gain = |&cell: &usize| (-ledger.priced_gain(cell, fallback.points[cell], &iterate.prices), cell);
    let gains: Vec<(f64, usize)> = open.par_iter().with_min_len(64).map(gain).collect();
    // A cell that has to keep up with its neighbours is needed, however little it gains by itself.
    let needed = |cell: usize| {
        problem.log_rate(cell, fallback.points[cell], ledger.standings[cell].iot).value
            < problem.goals[cell].rate_floor - 0.02
    };
    let (mut useful, mut dropped): (Vec<_>, Vec<_>) = gains.into_iter().partition(|&(gain, cell)| {
        problem.settings.min_gain.is_none() || gain >= least_gain(problem, cell) || needed(cell)
    });
    if let Some(max_changes) = problem.settings.max_changes {
        let allowed = max_changes.saturating_sub(problem.serving_cells().filter(forced).count());
        let kept = if last { allowed } else { allowed.max((useful.len() as f64 * (1.0 - DROPPED_PER_ROUND)) as usize) };
        useful.sort_by(|a, b| b.0.total_cmp(&a.0));
        dropped.extend(useful.drain(kept.min(useful.len())..));
    }
    for &(_, cell) in &dropped {
        iterate.points[cell] = fallback.points[cell];
        problem.fix(cell, fallback.points[cell]);
    }
    dropped.len()
}
