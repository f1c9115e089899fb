//! Choosing which cells are worth changing: none whose gain is negligible, and no more than allowed.

use super::gains::lagrangian_gains;
use super::significance::Proposal;
use crate::continuous::search::Search;
use crate::error::Result;
use crate::model::{Effort, Incremental, UplinkModel};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::plan::EvaluatedPlan;

/// The constraints with the cells that stay fixed, and what a change of each cell must add to the objective.
pub struct Selection {
    pub constraints: Constraints,
    pub least_gains: Vec<f64>,
}

/// Whether the cell's bounds make it change, whatever that gains.
fn forced(problem: &Problem, fallback: &EvaluatedPlan, cell: usize) -> bool {
    problem.today(cell).is_some_and(|today| !today.same_setting(fallback.points[cell]))
}

/// The cells that may either change or stay.
fn open_cells(problem: &Problem, constraints: &Constraints, fallback: &EvaluatedPlan) -> Vec<usize> {
    let known = problem.serving_cells().filter(|&cell| problem.cells[cell].today.is_some());
    known.filter(|&cell| !forced(problem, fallback, cell) && !constraints.sets[cell].is_fixed()).collect()
}

/// What the change of each open cell adds to the Lagrangian, with the cell.
fn gains(
    problem: &Problem,
    constraints: &Constraints,
    incremental: &impl Incremental,
    search: &Search,
    fallback: &EvaluatedPlan,
) -> Vec<(f64, usize)> {
    let open = open_cells(problem, constraints, fallback);
    let gains = lagrangian_gains(incremental, constraints, &search.iterate.multipliers, &open, &fallback.points);
    gains.into_iter().zip(open).collect()
}

/// The cells whose changes are least useful. With `last`, `max_changes` is met at once.
fn least_useful(
    problem: &Problem,
    Selection { constraints, least_gains }: &Selection,
    incremental: &impl Incremental,
    search: &Search,
    fallback: &EvaluatedPlan,
    last: bool,
) -> Vec<usize> {
    let options = &problem.options.selection;
    // A cell that has to keep up with its neighbours is needed, however little it gains by itself.
    let needed = |cell: usize| {
        constraints.rows_of(cell).any(|row| {
            incremental.predict(row, fallback.points[cell]).log_rate
                < constraints.rows[row].min_log_rate - options.needed_shortfall
        })
    };
    let (mut useful, mut dropped): (Vec<_>, Vec<_>) = gains(problem, constraints, incremental, search, fallback)
        .into_iter()
        .partition(|&(gain, cell)| problem.settings.min_gain.is_none() || gain >= least_gains[cell] || needed(cell));
    if let Some(max_changes) = problem.settings.max_changes {
        let allowed =
            max_changes.saturating_sub(problem.serving_cells().filter(|&cell| forced(problem, fallback, cell)).count());
        let most_kept = (useful.len() as f64 * (1.0 - options.dropped_at_once)) as usize;
        let kept = if last { allowed } else { allowed.max(most_kept) };
        useful.sort_by(|a, b| b.0.total_cmp(&a.0));
        dropped.extend(useful.drain(kept.min(useful.len())..));
    }
    dropped.into_iter().map(|(_, cell)| cell).collect()
}

/// Fixes the cells that are not worth changing, and solves again for the rest, until none is left to fix.
pub fn select(
    problem: &Problem,
    model: &mut impl UplinkModel,
    constraints: Constraints,
    search: &mut Search,
    fallback: Option<&EvaluatedPlan>,
) -> Result<Selection> {
    let (settings, options) = (problem.settings, &problem.options.selection);
    let Some(fallback) = fallback.filter(|_| settings.min_gain.is_some() || settings.max_changes.is_some()) else {
        return Ok(Selection { constraints, least_gains: vec![0.0; problem.cells.len()] });
    };
    let open = &open_cells(problem, &constraints, fallback);
    let least_gains = Proposal { problem, constraints: &constraints, search, fallback, open }.least_gains(model)?;
    let mut selection = Selection { constraints, least_gains };
    for pass in 1..=options.max_passes {
        let last = pass == options.max_passes || search.out_of_time();
        let incremental = model.incremental(&selection.constraints, search, &search.iterate.points)?;
        let dropped = least_useful(problem, &selection, &incremental, search, fallback, last);
        let sampled = incremental.is_sampled();
        drop(incremental);
        for &cell in &dropped {
            search.iterate.points[cell] = fallback.points[cell];
            selection.constraints.fix(cell, fallback.points[cell]);
        }
        if dropped.is_empty() || last {
            break;
        }
        let few = (dropped.len() as f64) < options.few_dropped * problem.serving_cells().count() as f64;
        if few && sampled && settings.max_changes.is_none() {
            break;
        }
        model.improve(
            &selection.constraints,
            search,
            Some(fallback),
            if few { Effort::Adjust } else { Effort::Converge },
        )?;
    }
    Ok(selection)
}
