//! Constraint relaxation for IoT caps that cannot be met, or only by silencing the neighbours.
//!
//! With `least` the IoT in nats when every cell is at its lowest power, a cap above it becomes max(cap, least +
//! min(allowance, least)). `docs/per-block.md` has the whole rule.

use crate::error::Result;
use crate::model::UplinkModel;
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::FeasibleSet;
use crate::problem::inputs::Freedom;
use crate::radio::power_control::Point;
use crate::units::NATS_PER_DB;

/// Lifts each cap that leaves too little room above what the quietest plan causes.
///
/// A cap that even that plan misses is replaced by the network's cap, or by `least + allowance` if that is higher.
pub fn relax(problem: &Problem, model: &mut impl UplinkModel, mut constraints: Constraints) -> Result<Constraints> {
    let options = &problem.options.guardrails;
    let allowance = options.cap_allowance_db * NATS_PER_DB;
    let loud = |cell: usize| {
        problem.cells[cell].freedom == Freedom::Held || constraints.sets[cell].quietest().level > options.audible_level
    };
    let mut disturbed = vec![false; problem.cells.len()];
    for source in problem.serving_cells().filter(|&cell| loud(cell)) {
        problem.graph.victims(source).for_each(|(victim, _)| disturbed[victim] = true);
    }
    let suspect = |&row: &usize| {
        disturbed[constraints.cell_of(row)] || constraints.rows[row].hard_cap < model.noise_floor(row) + allowance
    };
    let suspects: Vec<usize> = (0..constraints.rows.len()).filter(suspect).collect();
    let quietest: Vec<Point> = constraints.sets.iter().map(FeasibleSet::quietest).collect();
    for (&row, least) in suspects.iter().zip(model.iot(&quietest, &suspects)?) {
        let cap = &mut constraints.rows[row].hard_cap;
        if *cap <= least {
            *cap = (problem.settings.iot_limit_db * NATS_PER_DB).max(least + allowance);
        } else {
            // Where the least IoT is noise alone, a tight cap is the user's choice, and is kept.
            *cap = cap.max(least + allowance.min(least));
        }
    }
    Ok(constraints)
}
