//! What changing one cell gains.

use crate::model::{Effect, Incremental};
use crate::problem::constraints::Constraints;
use crate::problem::inputs::Multipliers;
use crate::radio::power_control::Point;

/// One row as a penalty sees it.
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

/// What an effect costs in the victim's cap, minimum SINR and minimum rate, at their multipliers.
pub fn constraint_costs(effect: &Effect, multipliers: &Multipliers) -> [f64; 3] {
    [
        (multipliers.hard_cap + multipliers.soft_cap) * effect.iot,
        multipliers.min_sinr * effect.iot,
        -multipliers.min_rate * effect.log_rate,
    ]
}

/// The change in the Lagrangian: constraints count at their multipliers, on either side.
pub fn lagrangian_gain(
    incremental: &impl Incremental,
    constraints: &Constraints,
    multipliers: &[Multipliers],
    cell: usize,
    to: Point,
) -> f64 {
    let own = constraints.rows_of(cell).map(|row| {
        let at = |point| constraints.rows[row].lagrangian(point, &incremental.predict(row, point), &multipliers[row]);
        at(to) - at(incremental.points()[cell])
    });
    let gain =
        |effect: Effect| effect.utility - constraint_costs(&effect, &multipliers[effect.row]).iter().sum::<f64>();
    own.sum::<f64>() + incremental.effects(cell, to).map(gain).sum::<f64>()
}
