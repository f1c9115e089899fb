//! Delta evaluation for the local search: the change in the objective, or the Lagrangian, if one cell alone changes.
//!
//! Gains are in nats of load-weighted utility. Those of many cells at once price each effect at its first derivative.

use crate::model::{Effect, Incremental, Prices};
use crate::problem::constraints::Constraints;
use crate::problem::inputs::Multipliers;
use crate::problem::plan::Prediction;
use crate::radio::power_control::Point;

/// The arguments of a row's penalty. The IoT and the log rate are in nats.
#[derive(Clone, Copy, Debug)]
pub struct RowState {
    pub point: Point,
    pub iot: f64,
    pub log_rate: f64,
}

impl RowState {
    #[inline(always)]
    pub fn of(incremental: &impl Incremental, constraints: &Constraints, row: usize) -> Self {
        let (iot, log_rate) = incremental.state(row);
        Self { point: incremental.points()[constraints.cell_of(row)], iot, log_rate }
    }

    #[inline(always)]
    fn after(&self, effect: &Effect) -> Self {
        Self { iot: self.iot + effect.iot, log_rate: self.log_rate + effect.log_rate, ..*self }
    }
}

/// The change in the objective, less that of `penalty(row, state)` over the cell and its victims.
pub fn objective_gain(
    incremental: &impl Incremental,
    constraints: &Constraints,
    cell: usize,
    to: Point,
    penalty: impl Fn(usize, &RowState) -> f64,
) -> f64 {
    let own = constraints.rows_of(cell).map(|row| {
        let (terms, now) = (&constraints.rows[row], RowState::of(incremental, constraints, row));
        let (before, after) = (incremental.predict(row, now.point), incremental.predict(row, to));
        terms.objective(to, &after) - terms.objective(now.point, &before) + penalty(row, &now)
            - penalty(row, &RowState { point: to, iot: after.iot, log_rate: after.log_rate })
    });
    incremental.effects(cell, to).fold(own.sum(), |total, effect| {
        let (terms, before) = (&constraints.rows[effect.row], RowState::of(incremental, constraints, effect.row));
        let after = before.after(&effect);
        total + effect.utility + terms.soft_terms(after.point, after.iot) - terms.soft_terms(before.point, before.iot)
            + (penalty(effect.row, &before) - penalty(effect.row, &after))
    })
}

/// For each change, made alone: an upper bound on its `objective_gain`, from the tangents of the convex penalties.
pub fn objective_gain_bounds(
    incremental: &impl Incremental,
    constraints: &Constraints,
    changes: &[(usize, Point)],
    penalty: impl Fn(usize, &RowState) -> f64 + Sync,
) -> Vec<f64> {
    const STEP: f64 = 1e-7;
    let tangent = |row: usize| {
        let now = RowState::of(incremental, constraints, row);
        let at = |state: RowState| constraints.rows[row].soft_terms(state.point, state.iot) - penalty(row, &state);
        Prices {
            iot: (at(now) - at(RowState { iot: now.iot - STEP, ..now })) / STEP,
            log_rate: (at(RowState { log_rate: now.log_rate + STEP, ..now }) - at(now)) / STEP,
            utility: 1.0,
        }
    };
    let value = |row: usize, point: Point, prediction: &Prediction| {
        constraints.rows[row].objective(point, prediction)
            - penalty(row, &RowState { point, iot: prediction.iot, log_rate: prediction.log_rate })
    };
    let prices: Vec<Prices> = (0..constraints.rows.len()).map(tangent).collect();
    gains(incremental, constraints, &prices, changes, value)
}

/// For each change, made alone: its priced effects, and the change in `value` over the cell's own rows.
fn gains(
    incremental: &impl Incremental,
    constraints: &Constraints,
    prices: &[Prices],
    changes: &[(usize, Point)],
    value: impl Fn(usize, Point, &Prediction) -> f64 + Sync,
) -> Vec<f64> {
    incremental.priced_gains(constraints, prices, changes, |row, to, after| {
        let now = incremental.points()[constraints.cell_of(row)];
        value(row, to, after) - value(row, now, &incremental.predict(row, now))
    })
}

/// What an effect costs in the victim's cap, minimum SINR and minimum rate, at their multipliers.
pub fn constraint_costs(effect: &Effect, multipliers: &Multipliers) -> [f64; 3] {
    [
        (multipliers.hard_cap + multipliers.soft_cap) * effect.iot,
        multipliers.min_sinr * effect.iot,
        -multipliers.min_rate * effect.log_rate,
    ]
}

/// For each cell: what the Lagrangian would lose if it alone went back to its place in `earlier`. Constraints count at
/// their multipliers, on either side.
pub fn lagrangian_gains(
    incremental: &impl Incremental,
    constraints: &Constraints,
    multipliers: &[Multipliers],
    cells: &[usize],
    earlier: &[Point],
) -> Vec<f64> {
    let priced = |multipliers: &Multipliers| {
        let cost = |iot, log_rate| constraint_costs(&Effect { row: 0, iot, log_rate, utility: 0.0 }, multipliers);
        Prices { iot: -cost(1.0, 0.0).iter().sum::<f64>(), log_rate: -cost(0.0, 1.0).iter().sum::<f64>(), utility: 1.0 }
    };
    let prices: Vec<Prices> = multipliers.iter().map(priced).collect();
    let changes: Vec<_> = cells.iter().map(|&cell| (cell, earlier[cell])).collect();
    let value = |row: usize, point, prediction: &Prediction| {
        constraints.rows[row].lagrangian(point, prediction, &multipliers[row])
    };
    gains(incremental, constraints, &prices, &changes, value).into_iter().map(|gain| -gain).collect()
}
