//! The finished plan cell by cell, with the reasons for each setting.

use crate::ascent::Iterate;
use crate::guardrails::Baseline;
use crate::ledger::Ledger;
use crate::problem::Problem;
use crate::region::Strip;
use crate::settings::Prices;
use crate::units::{NATS_PER_DB, P0_RANGE_DBM, PowerControl};
use rayon::prelude::*;

/// A neighbour's limit is named once it makes up this share of what the cell is charged.
const NOTABLE_SHARE: f64 = 0.1;

/// What stops a cell from going further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    /// No limit: more power would cost the neighbours what it gains.
    Balance,
    MaxStep,
    Pmax,
    Bounds,
    OwnLoss,
    OwnSinrFloor,
    NeighbourCap,
    NeighbourSinrFloor,
    NeighbourLoss,
}

#[derive(Clone, Debug)]
pub struct CellOutcome {
    pub setting: PowerControl,
    pub continuous: PowerControl,
    pub iot_db: f64,
    pub edge_sinr_db: f64,
    /// The geometric mean of log2(1 + SINR) over the cell's UEs.
    pub rate_bps_hz: f64,
    /// NaN without today's settings, as are the next two.
    pub today_iot_db: f64,
    pub today_rate_bps_hz: f64,
    /// The log rate that this cell's change adds to its victims, weighted by their load and divided by its own.
    pub neighbour_effect: f64,
    pub binding: Binding,
    pub prices: Prices,
}

fn binding(problem: &Problem, ledger: &Ledger, iterate: &Iterate, cell: usize) -> Binding {
    let (limits, point, prices) = (&problem.regions[cell].limits, iterate.points[cell], &iterate.prices[cell]);
    let tight = |strip: &Strip| strip.margin(point) < 0.05 * NATS_PER_DB;
    let input = &problem.cells[cell];
    let at_alpha_bound = [input.alpha_range.0, input.alpha_range.1]
        .iter()
        .any(|&end| 0.0 < end && end < 1.0 && (point.alpha - end).abs() < 1e-3);
    let own = [
        (limits.step.iter().any(tight), Binding::MaxStep),
        (at_alpha_bound || input.p0_range_dbm != P0_RANGE_DBM && tight(&problem.bounds(cell).p0), Binding::Bounds),
        (tight(&limits.pmax), Binding::Pmax),
        (prices.rate_floor > 0.0, Binding::OwnLoss),
        (prices.sinr_floor > 0.0, Binding::OwnSinrFloor),
    ];
    if let Some(&(_, binding)) = own.iter().find(|(binds, _)| *binds) {
        return binding;
    }
    let (mut total, mut parts) = (0.0, [0.0; 3]);
    for at in problem.network.outgoing(cell) {
        let (victim, share) = (problem.network.out_victim[at] as usize, f64::from(ledger.model.by_source.share[at]));
        total += share * ledger.standings[victim].marginal;
        parts
            .iter_mut()
            .zip(ledger.limit_prices(victim, &iterate.prices[victim]))
            .for_each(|(part, price)| *part += share * price);
    }
    let threshold = NOTABLE_SHARE * (total + parts.iter().sum::<f64>());
    let named = parts.into_iter().zip([Binding::NeighbourCap, Binding::NeighbourSinrFloor, Binding::NeighbourLoss]);
    named
        .filter(|&(part, _)| part > threshold)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(Binding::Balance, |(_, binding)| binding)
}

pub fn describe(problem: &Problem, ledger: &Ledger, iterate: &Iterate, today: Option<&Baseline>) -> Vec<CellOutcome> {
    let bits = |log_rate: f64| log_rate.exp() / std::f64::consts::LN_2;
    let outcomes = ledger.standings.par_iter().enumerate().with_min_len(256).map(|(cell, standing)| {
        let (goal, setting) = (&problem.goals[cell], problem.setting(cell, standing.point));
        let neighbour_effect = |today: &Baseline| {
            let spared = |(victim, rise): (usize, f64)| {
                rise * problem.goals[victim].weight * ledger.standings[victim].log_rate_by_sinr
            };
            ledger.rises(cell, today.points[cell]).map(spared).sum::<f64>() / goal.weight
        };
        let clipped = (standing.point.power_at(goal.edge) + problem.network.serving[cell].mean
            - problem.realised[cell].ceiling)
            .max(0.0);
        CellOutcome {
            setting: PowerControl { p0_dbm: setting.p0_dbm.round(), alpha: (setting.alpha * 10.0).round() / 10.0 },
            continuous: problem.setting(cell, iterate.points[cell]),
            iot_db: standing.iot / NATS_PER_DB,
            edge_sinr_db: (goal.edge_sinr(standing.point, standing.iot) - clipped) / NATS_PER_DB,
            rate_bps_hz: bits(standing.log_rate),
            today_iot_db: today.map_or(f64::NAN, |today| today.iot[cell] / NATS_PER_DB),
            today_rate_bps_hz: today
                .map_or(f64::NAN, |today| bits(problem.log_rate(cell, today.points[cell], today.iot[cell]).value)),
            neighbour_effect: today.map_or(f64::NAN, neighbour_effect),
            binding: binding(problem, ledger, iterate, cell),
            prices: iterate.prices[cell],
        }
    });
    outcomes.collect()
}
