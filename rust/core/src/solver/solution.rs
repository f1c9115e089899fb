//! The finished plan cell by cell, with the reasons for each setting.

use crate::continuous::search::{Iterate, Search, Status};
use crate::discrete::gains::constraint_costs;
use crate::error::Result;
use crate::guardrails::limits::least_log_rate;
use crate::model::{Figures, Incremental, Prices, UplinkModel};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::Strip;
use crate::problem::inputs::Multipliers;
use crate::problem::plan::EvaluatedPlan;
use crate::radio::power_control::PowerControl;
use crate::units::NATS_PER_DB;
use rayon::prelude::*;

#[derive(Debug)]
pub struct Solution {
    pub status: Status,
    /// Whether the model's own equations were solved, if it has any to solve.
    pub converged: bool,
    pub cells: Vec<CellSolution>,
}

/// Where a model has several scenarios, IoT, SINR and utilisation are those of the worst, and rates are
/// geometric means.
#[derive(Clone, Debug)]
pub struct CellSolution {
    pub setting: PowerControl,
    pub continuous: PowerControl,
    pub iot_db: f64,
    pub edge_sinr_db: f64,
    /// The geometric mean over the cell's UEs of the rate of one resource block.
    pub rate_bps_hz: f64,
    /// This and the next five are NaN in a model without traffic.
    pub throughput_mbps: f64,
    pub edge_throughput_mbps: f64,
    pub traffic_mbps: f64,
    pub utilisation: f64,
    /// The measured IoT less the model's without a noise floor.
    pub iot_mismatch_db: f64,
    /// NaN without today's settings, as is the next.
    pub today_utilisation: f64,
    pub today_iot_db: f64,
    /// By how much today's setting asks even the cell's nearest UEs for more than their full power.
    pub unsent_power_db: f64,
    /// The relative change of the cell's rate. NaN without its own present setting, as is the next.
    pub own_gain: f64,
    /// The log rate that this cell's change adds to its victims, weighted by their load and divided by its own.
    pub neighbour_gain: f64,
    /// What stops the cell from going further, as the plan's column `binding_limit` names it.
    pub active_constraint: &'static str,
    pub multipliers: Multipliers,
}

fn summed_multipliers(constraints: &Constraints, iterate: &Iterate, cell: usize) -> Multipliers {
    constraints.rows_of(cell).fold(Multipliers::default(), |sum, row| sum.plus(iterate.multipliers[row], 1.0))
}

fn active_constraint(
    problem: &Problem,
    constraints: &Constraints,
    incremental: &impl Incremental,
    iterate: &Iterate,
    today: Option<&EvaluatedPlan>,
    cell: usize,
) -> &'static str {
    let (limits, point, input) = (&constraints.sets[cell].limits, iterate.points[cell], &problem.cells[cell]);
    let (options, multipliers) = (&problem.options.objective, summed_multipliers(constraints, iterate, cell));
    let tight = |strip: &Strip| strip.margin(point) < options.active_within_db * NATS_PER_DB;
    let at_alpha_bound = [input.alpha_range.0, input.alpha_range.1]
        .iter()
        .any(|&end| 0.0 < end && end < 1.0 && (point.alpha - end).abs() < 1e-3);
    let at_p0_bound =
        (input.steers() || input.p0_range_dbm != problem.grid().p0_range_dbm) && tight(&problem.bounds(cell).p0);
    // A minimum rate above what `max_loss` asks for comes from `max_total_loss`.
    let by_total = |row: usize| {
        let least =
            |today: &EvaluatedPlan| least_log_rate(today.predictions[row].log_rate, problem.settings.max_rate_drop);
        iterate.multipliers[row].min_rate > 0.0
            && today.is_some_and(|today| constraints.rows[row].min_log_rate > least(today))
    };
    let own = [
        (limits.step.iter().any(tight), "max_step"),
        (at_alpha_bound || at_p0_bound, "bounds"),
        (tight(&limits.pmax), "pmax"),
        (constraints.rows_of(cell).any(by_total), "own_max_total_loss"),
        (multipliers.min_rate > 0.0, "own_max_loss"),
        (multipliers.min_sinr > 0.0, "own_min_sinr"),
    ];
    if let Some(&(_, name)) = own.iter().find(|(active, _)| *active) {
        return name;
    }
    let priced =
        |(victim, _)| constraints.rows_of(victim).any(|row| iterate.multipliers[row] != Multipliers::default());
    if !problem.graph.victims(cell).any(priced) {
        return "none";
    }
    let (mut total, mut parts) = (0.0, [0.0; 4]);
    for effect in incremental.marginal_effects(cell) {
        total -= effect.utility;
        let [cap, sinr, rate] = constraint_costs(&effect, &iterate.multipliers[effect.row]);
        let costs = if by_total(effect.row) { [cap, sinr, 0.0, rate] } else { [cap, sinr, rate, 0.0] };
        parts.iter_mut().zip(costs).for_each(|(part, cost)| *part += cost);
    }
    let threshold = options.notable_share * (total + parts.iter().sum::<f64>()).abs();
    let named = parts.into_iter().zip([
        "neighbour_iot_cap",
        "neighbour_min_sinr",
        "neighbour_max_loss",
        "neighbour_max_total_loss",
    ]);
    // With none, more power would cost the neighbours what it gains.
    named.filter(|&(part, _)| part > threshold).max_by(|a, b| a.0.total_cmp(&b.0)).map_or("none", |(_, name)| name)
}

/// By cell: what its change from today adds to its victims' weighted log rates, over its own weight.
fn neighbour_gains(constraints: &Constraints, incremental: &impl Incremental, today: &EvaluatedPlan) -> Vec<f64> {
    let prices: Vec<_> =
        constraints.rows.iter().map(|row| Prices { log_rate: row.weight, ..Prices::default() }).collect();
    let changes: Vec<_> =
        today.points.iter().copied().enumerate().filter(|&(cell, to)| to != incremental.points()[cell]).collect();
    let mut gains = vec![0.0; today.points.len()];
    for (&(cell, _), reverted) in
        changes.iter().zip(incremental.priced_gains(constraints, &prices, &changes, |_, _, _| 0.0))
    {
        gains[cell] = -reverted;
    }
    gains.iter().enumerate().map(|(cell, gain)| gain / constraints.cell_weight(cell)).collect()
}

pub(super) fn describe(
    problem: &Problem,
    model: &mut impl UplinkModel,
    constraints: &Constraints,
    search: &Search,
    plan: &EvaluatedPlan,
    today: Option<&EvaluatedPlan>,
) -> Result<Solution> {
    let mut incremental = model.incremental(constraints, search, &plan.points)?;
    incremental.adopt(plan);
    let (iterate, scenarios) = (&search.iterate, constraints.scenarios() as f64);
    let neighbour_gains = today.map(|today| neighbour_gains(constraints, &incremental, today));
    let cells = plan.points.par_iter().enumerate().with_min_len(256).map(|(cell, &point)| {
        let rows = || constraints.rows_of(cell);
        let highest_iot_db =
            |plan: &EvaluatedPlan| rows().map(|row| plan.predictions[row].iot / NATS_PER_DB).fold(0.0, f64::max);
        let log_rate = |plan: &EvaluatedPlan| rows().map(|row| plan.predictions[row].log_rate).sum::<f64>() / scenarios;
        let figures: Vec<_> = rows().map(|row| incremental.figures(row)).collect();
        let mean = |of: fn(&Figures) -> f64| (figures.iter().map(|row| of(row).ln()).sum::<f64>() / scenarios).exp();
        let highest_utilisation =
            |plan: &EvaluatedPlan| rows().map(|row| plan.predictions[row].utilisation).fold(f64::NAN, f64::max);
        let known = today.filter(|_| problem.cells[cell].today.is_some());
        CellSolution {
            setting: problem.signalled(cell, point),
            continuous: problem.setting(cell, iterate.points[cell]),
            iot_db: highest_iot_db(plan),
            edge_sinr_db: figures.iter().map(|row| row.edge_sinr / NATS_PER_DB).fold(f64::INFINITY, f64::min),
            rate_bps_hz: mean(|row| row.rate_bps_hz),
            throughput_mbps: mean(|row| row.throughput_mbps),
            edge_throughput_mbps: mean(|row| row.edge_throughput_mbps),
            traffic_mbps: mean(|row| row.traffic_mbps),
            utilisation: highest_utilisation(plan),
            iot_mismatch_db: f64::NAN,
            today_utilisation: today.map_or(f64::NAN, highest_utilisation),
            today_iot_db: today.map_or(f64::NAN, highest_iot_db),
            unsent_power_db: 0.0,
            own_gain: known.map_or(f64::NAN, |today| (log_rate(plan) - log_rate(today)).exp_m1()),
            neighbour_gain: known.and(neighbour_gains.as_ref()).map_or(f64::NAN, |gains| gains[cell]),
            active_constraint: active_constraint(problem, constraints, &incremental, iterate, today, cell),
            multipliers: summed_multipliers(constraints, iterate, cell),
        }
    });
    Ok(Solution { status: search.status, converged: true, cells: cells.collect() })
}
