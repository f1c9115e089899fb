//! Choosing which cells change, by greedy backward elimination.
//!
//! A cell's gain is what the Lagrangian would lose if it alone went back to today's setting, in nats of weighted
//! utility. Cells that gain less than their threshold (see `significance`), and the weakest beyond `max_changes`, are
//! fixed there. The others are optimised again, and the step repeats.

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
    model: &mut impl UplinkModel,
    search: &Search,
    fallback: &EvaluatedPlan,
) -> Result<Vec<(f64, usize)>> {
    let incremental = &model.incremental(constraints, search, &search.iterate.points)?;
    let open = open_cells(problem, constraints, fallback);
    let gains = lagrangian_gains(incremental, constraints, &search.iterate.multipliers, &open, &fallback.points);
    Ok(gains.into_iter().zip(open).collect())
}

struct Dropped {
    cells: Vec<usize>,
    /// Whether useful changes went, until just as many were left as `max_changes` allows.
    down_to_budget: bool,
}

/// The cells whose changes are least useful. To meet `max_changes`, at most `most_dropped` of the useful
/// ones join them.
fn least_useful(
    problem: &Problem,
    Selection { constraints, least_gains }: &Selection,
    incremental: &impl Incremental,
    gains: &[(f64, usize)],
    fallback: &EvaluatedPlan,
    most_dropped: f64,
) -> Dropped {
    let options = &problem.options.selection;
    // A cell that has to keep up with its neighbours is needed, however little it gains by itself.
    let needed = |cell: usize| {
        constraints.rows_of(cell).any(|row| {
            incremental.predict(row, fallback.points[cell]).log_rate
                < constraints.rows[row].min_log_rate - options.needed_shortfall
        })
    };
    let (mut useful, mut dropped): (Vec<_>, Vec<_>) = gains
        .iter()
        .copied()
        .partition(|&(gain, cell)| problem.settings.min_gain.is_none() || gain >= least_gains[cell] || needed(cell));
    let mut down_to_budget = false;
    if let Some(max_changes) = problem.settings.max_changes {
        let allowed =
            max_changes.saturating_sub(problem.serving_cells().filter(|&cell| forced(problem, fallback, cell)).count());
        let most_kept = (useful.len() as f64 * (1.0 - most_dropped)) as usize;
        let kept = allowed.max(most_kept);
        down_to_budget = (most_kept..useful.len()).contains(&allowed);
        useful.sort_by(|a, b| b.0.total_cmp(&a.0));
        dropped.extend(useful.drain(kept.min(useful.len())..));
    }
    Dropped { cells: dropped.into_iter().map(|(_, cell)| cell).collect(), down_to_budget }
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
    let (mut found, sampled) = (gains(problem, &constraints, model, search, fallback)?, model.is_sampled());
    let proposal = Proposal { problem, constraints: &constraints, search, fallback, open, gains: &found, sampled };
    let mut selection = Selection { least_gains: proposal.least_gains(model)?, constraints };
    let at_once = if sampled { options.dropped_at_once_sampled } else { options.dropped_at_once };
    for pass in 1..=options.max_passes {
        let last = pass == options.max_passes || search.out_of_time();
        let incremental = model.incremental(&selection.constraints, search, &search.iterate.points)?;
        let Dropped { cells: dropped, down_to_budget } =
            least_useful(problem, &selection, &incremental, &found, fallback, if last { 1.0 } else { at_once });
        drop(incremental);
        for &cell in &dropped {
            search.iterate.points[cell] = fallback.points[cell];
            selection.constraints.fix(cell, fallback.points[cell]);
        }
        if dropped.is_empty() || last {
            break;
        }
        let few = (dropped.len() as f64) < options.few_dropped * problem.serving_cells().count() as f64;
        // What solving again would gain then is under the error of a sample.
        if sampled && (down_to_budget || few && settings.max_changes.is_none()) {
            break;
        }
        model.improve(
            &selection.constraints,
            search,
            Some(fallback),
            if few { Effort::Adjust } else { Effort::Converge },
        )?;
        found = gains(problem, &selection.constraints, model, search, fallback)?;
    }
    Ok(selection)
}
