//! What the stages of a solve ask of a model of the uplink.

use crate::continuous::search::Search;
use crate::error::Result;
use crate::problem::constraints::Constraints;
use crate::problem::plan::{EvaluatedPlan, Prediction};
use crate::radio::power_control::Point;
use rayon::prelude::*;
use std::time::Duration;

/// How far to take the continuous search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Near enough to the optimum for thin cells to copy it.
    Approach,
    /// To the method's own accuracy.
    Converge,
    /// After a few cells were fixed.
    Adjust,
    /// After the constraints moved by a fraction of a dB.
    Refine,
}

/// The range of level, in nats, over which a cell's setting has no effect. Both are zero where it has one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DeadBand {
    pub past_full_power: f64,
    pub outside_window: f64,
}

pub trait UplinkModel {
    type Incremental<'m>: Incremental
    where
        Self: 'm;

    /// What each row counts for in the objective, in any unit.
    fn loads(&self) -> Vec<f64>;
    /// What each scenario counts for. They add up to 1.
    fn scenario_shares(&self) -> Vec<f64> {
        vec![1.0]
    }
    /// The most power over noise that the UE at a cell's edge may be asked for, in nats.
    fn edge_power_limit(&self) -> f64;
    /// The IoT of a row with every interferer silent.
    fn noise_floor(&self, row: usize) -> f64;
    /// By how many nats the cell's level must move from `point` before any of its UEs sends another power: down if they
    /// are all at full power, and either way if a closed loop overrides them all. There the gradient says nothing.
    fn dead_band(&self, _cell: usize, _point: Point) -> DeadBand {
        DeadBand::default()
    }
    /// How far, in nats, a row may pass a limit that it is at today. Zero if a change reaches only the cell's victims.
    fn resolution(&self) -> f64 {
        0.0
    }
    /// Whether the model reads only a sample of the joint bins. Work whose effect is far below that error is then spared.
    fn is_sampled(&self) -> bool {
        false
    }
    /// About how long the work takes that follows the search and cannot be cut short.
    fn rounding_time(&self) -> Duration;

    fn evaluate(&mut self, points: Vec<Point>) -> Result<EvaluatedPlan>;
    /// The IoT of some rows, where that is cheaper than evaluating all.
    fn iot(&mut self, points: &[Point], rows: &[usize]) -> Result<Vec<f64>>;

    /// Runs `work`, which looks at other settings. Coming back to the present ones then costs nothing.
    fn aside<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        work(self)
    }

    /// Moves the search towards the optimum. Returns false if the method cannot continue from an earlier result.
    fn improve(
        &mut self,
        constraints: &Constraints,
        search: &mut Search,
        fallback: Option<&EvaluatedPlan>,
        effort: Effort,
    ) -> Result<bool>;

    /// An evaluator of single changes from `points`, which lie near where the search stands.
    fn incremental<'m>(
        &'m mut self,
        constraints: &'m Constraints,
        search: &Search,
        points: &[Point],
    ) -> Result<Self::Incremental<'m>>;
}

/// What a change of one cell's setting does to one row of a cell that it disturbs.
#[derive(Clone, Copy, Debug)]
pub struct Effect {
    pub row: usize,
    pub iot: f64,
    pub log_rate: f64,
    /// The change of weighted utility, in that row and in any that it passes the change on to.
    pub utility: f64,
}

/// What a unit of each part of an [`Effect`] on one row is worth.
#[derive(Clone, Copy, Debug, Default)]
pub struct Prices {
    pub iot: f64,
    pub log_rate: f64,
    pub utility: f64,
}

impl Prices {
    pub fn of(&self, effect: &Effect) -> f64 {
        self.iot * effect.iot + self.log_rate * effect.log_rate + self.utility * effect.utility
    }
}

/// What the plan shows of one row.
#[derive(Clone, Copy, Debug)]
pub struct Figures {
    /// In nats, at the power that the UE really sends.
    pub edge_sinr: f64,
    /// The geometric mean of the rate of one resource block.
    pub rate_bps_hz: f64,
    /// These are NaN in a model without traffic.
    pub throughput_mbps: f64,
    pub edge_throughput_mbps: f64,
    pub traffic_mbps: f64,
}

/// Predicts the result of changing one cell, and keeps its predictions current as changes are made.
pub trait Incremental: Sync {
    /// By cell.
    fn points(&self) -> &[Point];
    /// The IoT and the log rate of a row.
    fn state(&self, row: usize) -> (f64, f64);
    /// The row under its present interference, if its cell took this setting.
    fn predict(&self, row: usize, point: Point) -> Prediction;
    /// The effects on all that the cell disturbs, if it took this setting.
    fn effects(&self, cell: usize, to: Point) -> impl Iterator<Item = Effect>;
    /// For each change, made alone: its effects at these prices by row, plus `own` of each of the cell's rows after it.
    fn priced_gains(
        &self,
        constraints: &Constraints,
        prices: &[Prices],
        changes: &[(usize, Point)],
        own: impl Fn(usize, Point, &Prediction) -> f64 + Sync,
    ) -> Vec<f64> {
        let gain = |&(cell, to): &(usize, Point)| {
            constraints.rows_of(cell).map(|row| own(row, to, &self.predict(row, to))).sum::<f64>()
                + self.effects(cell, to).map(|effect| prices[effect.row].of(&effect)).sum::<f64>()
        };
        changes.par_iter().with_min_len(64).map(gain).collect()
    }
    /// The effects of one more nat of power from the cell, to first order.
    fn marginal_effects(&self, cell: usize) -> impl Iterator<Item = Effect>;
    /// Each cell that disturbs the row, with its share of the interference.
    fn interferers(&self, row: usize) -> Vec<(usize, f64)>;

    /// Makes the change, and calls `visit` with each effect.
    fn apply(&mut self, cell: usize, to: Point, visit: impl FnMut(Effect));
    /// Replaces the predictions of at least these rows with those of the model itself.
    fn check(&mut self, rows: &[usize]) -> Result<()>;
    /// Takes over the figures of a plan with the same settings.
    fn adopt(&mut self, plan: &EvaluatedPlan);

    /// For each row, an IoT that it is proven not to exceed, where that is much cheaper than a check.
    fn iot_upper_bounds(&self) -> Option<Vec<f64>> {
        None
    }

    fn figures(&self, row: usize) -> Figures;
    fn plan(&self) -> EvaluatedPlan;
}
