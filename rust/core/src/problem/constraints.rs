//! What each cell adds to the objective, and what it may do. A stage that narrows these takes them and returns them.
//!
//! A model may hold several scenarios, such as one for each kind of scheduler. A *row* is one cell in one scenario, and
//! has the number `scenario * cells + cell`. Settings are by cell; the objective and the coupled constraints are by row.

use super::data::Problem;
use super::feasible_set::{FeasibleSet, Limits, Strip};
use super::inputs::{Freedom, Multipliers};
use super::plan::{EvaluatedPlan, Prediction};
use crate::radio::link::sinr;
use crate::radio::power_control::Point;
use crate::units::NATS_PER_DB;
use rayon::prelude::*;

/// One row's terms of the objective, and its constraints. All are in nats.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// The cell's load over the carrier's mean, shared among the scenarios; zero for a cell that is only heard.
    pub weight: f64,
    /// The loss at the cell's edge, less its mean.
    pub edge: f64,
    pub min_sinr: f64,
    pub min_sinr_penalty: f64,
    /// Never to be exceeded.
    pub hard_cap: f64,
    /// Worked towards under a bounded penalty; infinite unless the cell is over it today.
    pub soft_cap: f64,
    pub soft_cap_penalty: f64,
    pub min_log_rate: f64,
    /// How far the fallback is above that.
    pub rate_slack: f64,
    /// The continuous search aims this many nats of SINR above the minimum rate, to leave room for rounding.
    pub rounding_margin: f64,
    /// A reward per nat of level, which holds an imputed cell at the top of its feasible set.
    pub level_reward: f64,
}

impl Row {
    /// At the target power, whether the UE can reach that or not.
    #[inline(always)]
    pub fn edge_sinr(&self, point: Point, iot: f64) -> f64 {
        sinr(point.power_at(self.edge), self.edge, iot)
    }

    #[inline(always)]
    pub fn sinr_shortfall(&self, point: Point, iot: f64) -> f64 {
        (self.min_sinr - self.edge_sinr(point, iot)).max(0.0)
    }

    /// What the soft limits add to the objective.
    #[inline]
    pub fn soft_terms(&self, point: Point, iot: f64) -> f64 {
        self.level_reward * point.level
            - self.min_sinr_penalty * self.sinr_shortfall(point, iot)
            - self.soft_cap_penalty * (iot - self.soft_cap).max(0.0)
    }

    /// The row's part of the objective.
    pub fn objective(&self, point: Point, prediction: &Prediction) -> f64 {
        self.weight * prediction.utility + self.soft_terms(point, prediction.iot)
    }

    /// The row's part of the Lagrangian, less constants.
    pub fn lagrangian(&self, point: Point, prediction: &Prediction, multipliers: &Multipliers) -> f64 {
        self.weight * prediction.utility
            + self.level_reward * point.level
            + multipliers.min_rate * prediction.log_rate
            + multipliers.min_sinr * self.edge_sinr(point, prediction.iot)
            - (multipliers.hard_cap + multipliers.soft_cap) * prediction.iot
    }
}

#[derive(Clone, Debug)]
pub struct Constraints {
    pub rows: Vec<Row>,
    /// By cell.
    pub sets: Vec<FeasibleSet>,
    /// How far, in nats, a row may pass a limit that the fallback is at.
    pub resolution: f64,
    /// The most power over noise that the UE at a cell's edge may be asked for.
    edge_power_limit: f64,
    least_weight: f64,
}

impl Constraints {
    /// `loads` has one value for each row.
    pub fn new(problem: &Problem, loads: &[f64], scenario_shares: &[f64], edge_power_limit: f64) -> Self {
        let (cells, served) = (problem.cells.len(), problem.serving_cells().count().max(1) as f64);
        let mut rows = Vec::with_capacity(loads.len());
        for (loads, &scenario_share) in loads.chunks(cells.max(1)).zip(scenario_shares) {
            let mean_load = problem.serving_cells().map(|cell| loads[cell]).sum::<f64>() / served;
            let share = |load: f64| if mean_load > 0.0 { load / mean_load } else { 1.0 };
            let each = loads.par_iter().enumerate().with_min_len(256);
            rows.par_extend(each.map(|(cell, &load)| row(problem, cell, share(load), scenario_share)));
        }
        let least_weight = problem.options.objective.least_weight;
        let mut constraints = Self { rows, sets: vec![], resolution: 0.0, edge_power_limit, least_weight };
        let sets = (0..cells).into_par_iter().with_min_len(256).map(|cell| {
            FeasibleSet::new(match (problem.cells[cell].freedom, problem.today(cell)) {
                (Freedom::Held, Some(today)) => problem.bounds(cell).only(today),
                _ => constraints.with_pmax(problem, cell, problem.bounds(cell)),
            })
        });
        constraints.sets = sets.collect();
        constraints
    }

    /// Adds Pmax at the cell's edge, raised as far as is needed to leave one signallable setting.
    pub fn with_pmax(&self, problem: &Problem, cell: usize, limits: Limits) -> Limits {
        let (offset, high) = (self.rows[cell].edge, self.edge_power_limit - problem.graph.serving[cell].mean);
        let quietest = limits.grid.alphas.iter().filter_map(|&alpha| limits.snap(f64::NEG_INFINITY, alpha));
        let least = quietest.map(|point| point.power_at(offset)).reduce(f64::min);
        Limits { pmax: Strip { offset, high: high.max(least.unwrap_or(high)), ..Strip::OPEN }, ..limits }
    }

    pub fn fix(&mut self, cell: usize, point: Point) {
        self.sets[cell] = FeasibleSet::new(self.sets[cell].limits.only(point));
    }

    pub fn scenarios(&self) -> usize {
        self.rows.len() / self.sets.len().max(1)
    }

    #[inline(always)]
    pub fn cell_of(&self, row: usize) -> usize {
        if row < self.sets.len() { row } else { row % self.sets.len() }
    }

    #[inline(always)]
    pub fn rows_of(&self, cell: usize) -> impl Iterator<Item = usize> + use<> {
        (cell..self.rows.len()).step_by(self.sets.len())
    }

    pub fn cell_weight(&self, cell: usize) -> f64 {
        self.rows_of(cell).map(|row| self.rows[row].weight).sum()
    }

    pub fn total_weight(&self) -> f64 {
        self.rows.iter().map(|row| row.weight).sum::<f64>().max(self.least_weight)
    }

    pub fn objective(&self, plan: &EvaluatedPlan) -> f64 {
        let each = self.rows.iter().zip(plan.points.iter().cycle()).zip(&plan.predictions);
        each.map(|((row, &point), prediction)| row.objective(point, prediction)).sum()
    }

    /// The plan with the higher objective; the first if they are equal.
    pub fn better(&self, first: EvaluatedPlan, second: EvaluatedPlan) -> EvaluatedPlan {
        if self.objective(&second) > self.objective(&first) { second } else { first }
    }
}

fn row(problem: &Problem, cell: usize, load_share: f64, scenario_share: f64) -> Row {
    let (options, serves) = (&problem.options.objective, problem.graph.serving[cell].serves());
    // A closed loop keeps the SINR up by itself.
    let defended = serves && problem.cells[cell].freedom == Freedom::Free && !problem.cells[cell].steers();
    let min_sinr_weight = if defended { load_share.max(options.least_min_sinr_weight) } else { 0.0 };
    Row {
        weight: if serves { scenario_share * load_share.max(options.least_weight) } else { 0.0 },
        edge: problem.graph.quantile_offset(problem.histograms, cell, problem.settings.edge_quantile),
        min_sinr: problem.settings.min_sinr_db * NATS_PER_DB,
        min_sinr_penalty: scenario_share * options.min_sinr_penalty * min_sinr_weight,
        hard_cap: problem.cells[cell].iot_limit_db * NATS_PER_DB,
        soft_cap: f64::INFINITY,
        soft_cap_penalty: 0.0,
        min_log_rate: f64::NEG_INFINITY,
        rate_slack: 0.0,
        rounding_margin: 0.0,
        level_reward: 0.0,
    }
}
