//! Choosing which cells are worth changing: none whose gain is negligible, and no more than allowed.

use crate::ascent::Iterate;
use crate::guardrails::Baseline;
use crate::ledger::Ledger;
use crate::local_model::LocalModel;
use crate::problem::Problem;
use crate::rounding::nearest;
use rayon::prelude::*;

/// A lightly loaded cell's change must gain as much as if it had this share of the mean load.
const LEAST_WEIGHT: f64 = 0.25;
/// Sampling noise fakes gains, and more so from fewer reports. With this many, a change must gain twice `min_gain`.
const DOUBTFUL_REPORTS: f64 = 8000.0;
/// The network is on the move if more cells than both of these gain beyond doubt.
const MOVING_SHARE: f64 = 0.08;
const MOVING_CELLS: f64 = 8.0;
/// At most this share of the changes is dropped at once to meet `max_changes`, since each alters the worth of the rest.
const DROPPED_PER_ROUND: f64 = 0.25;

/// What a change of this cell must add to the objective.
pub fn least_gain(problem: &Problem, cell: usize) -> f64 {
    let doubt = 1.0 + (problem.doubtful_reports / problem.cells[cell].reports.max(1.0)).sqrt();
    problem.settings.min_gain.unwrap_or(0.0) * doubt * problem.goals[cell].weight.max(LEAST_WEIGHT)
}

/// Sets how far gains are doubted. Noise fakes a few; where many cells gain, the network is really off its optimum,
/// and a cell that was held back would hold back its neighbours, which then creep for many periods.
pub fn weigh_doubt(problem: &mut Problem, model: &LocalModel, iterate: &Iterate, fallback: &Baseline) {
    problem.doubtful_reports = DOUBTFUL_REPORTS;
    let open = open_cells(problem, fallback);
    let gains =
        gains(&Ledger::new(problem, model, &nearest(problem, iterate, Some(fallback))), &open, iterate, fallback);
    let clear = gains.iter().filter(|&&(gain, cell)| gain >= least_gain(problem, cell)).count();
    if clear as f64 > (MOVING_SHARE * open.len() as f64).max(MOVING_CELLS) {
        problem.doubtful_reports = 0.0;
    }
}

/// Whether the cell's bounds make it change, whatever that gains.
fn forced(problem: &Problem, fallback: &Baseline, cell: usize) -> bool {
    problem.today(cell).is_some_and(|today| !today.same_setting(fallback.points[cell]))
}

/// The cells that may either change or stay.
fn open_cells(problem: &Problem, fallback: &Baseline) -> Vec<usize> {
    let known = problem.serving_cells().filter(|&cell| problem.cells[cell].today.is_some());
    known.filter(|&cell| !forced(problem, fallback, cell) && !problem.regions[cell].is_fixed()).collect()
}

/// What each cell's change adds to the Lagrangian, with the cell.
fn gains(ledger: &Ledger, cells: &[usize], iterate: &Iterate, fallback: &Baseline) -> Vec<(f64, usize)> {
    let gain = |&cell: &usize| (-ledger.priced_gain(cell, fallback.points[cell], &iterate.prices), cell);
    cells.par_iter().with_min_len(64).map(gain).collect()
}

/// Fixes the least useful changes at the fallback, and returns how many. With `last`, `max_changes` is met at once.
pub fn drop_changes(
    problem: &mut Problem,
    model: &LocalModel,
    iterate: &mut Iterate,
    fallback: &Baseline,
    last: bool,
) -> usize {
    let ledger = Ledger::new(problem, model, &iterate.points);
    let gains = gains(&ledger, &open_cells(problem, fallback), iterate, fallback);
    // A cell that has to keep up with its neighbours is needed, however little it gains by itself.
    let needed = |cell: usize| {
        problem.log_rate(cell, fallback.points[cell], ledger.standings[cell].iot).value
            < problem.goals[cell].rate_floor - 0.02
    };
    let (mut useful, mut dropped): (Vec<_>, Vec<_>) = gains.into_iter().partition(|&(gain, cell)| {
        problem.settings.min_gain.is_none() || gain >= least_gain(problem, cell) || needed(cell)
    });
    if let Some(max_changes) = problem.settings.max_changes {
        let allowed =
            max_changes.saturating_sub(problem.serving_cells().filter(|&cell| forced(problem, fallback, cell)).count());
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
