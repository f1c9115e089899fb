//! Repair of the limits that a rounded plan breaks, by local search with dynamic penalty weights (Morris's
//! breakout method).
//!
//! ```text
//! maximise      objective - sum over the rows of weight_row excess_row
//! ```
//!
//! The excess is in nats, over the IoT cap or under the minimum rate. Each move changes one cell, and a row that no
//! move helps has its weight raised. If that fails, `enforce` reverts changes until the plan is feasible.

use super::gains::{RowState, objective_gain, objective_gain_bounds};
use super::selection::Selection;
use crate::error::Result;
use crate::model::Incremental;
use crate::problem::constraints::{Constraints, Row};
use crate::problem::data::Problem;
use crate::problem::inputs::Multipliers;
use crate::problem::options::RepairOptions;
use crate::problem::plan::EvaluatedPlan;
use crate::radio::power_control::Point;
use crate::units::NATS_PER_DB;
use std::collections::{HashSet, VecDeque};

pub struct Repair<'a, I> {
    problem: &'a Problem<'a>,
    options: &'a RepairOptions,
    constraints: &'a Constraints,
    least_gains: &'a [f64],
    fallback: Option<&'a EvaluatedPlan>,
    incremental: I,
    margin: f64,
    /// By row: the penalty per nat of excess, raised whenever the excess outlasts a sweep.
    penalty_weights: Vec<f64>,
    extra_sinr_penalties: Vec<f64>,
    /// By row: the total change of its interference since it was last checked.
    drift: Vec<f64>,
}

impl<'a, I: Incremental> Repair<'a, I> {
    pub fn new(
        problem: &'a Problem<'a>,
        Selection { constraints, least_gains }: &'a Selection,
        incremental: I,
        multipliers: &[Multipliers],
        fallback: Option<&'a EvaluatedPlan>,
    ) -> Self {
        let options = &problem.options.repair;
        let extra = |(row, multipliers): (&Row, &Multipliers)| {
            let met = multipliers.min_sinr < row.min_sinr_penalty;
            if met { options.rounded_min_sinr_factor * row.min_sinr_penalty } else { 0.0 }
        };
        let [least, per_multiplier] = options.first_penalty_weight;
        Self {
            problem,
            options,
            constraints,
            least_gains,
            fallback,
            incremental,
            margin: options.margin_db * NATS_PER_DB,
            penalty_weights: multipliers
                .iter()
                .map(|row| least + per_multiplier * (row.hard_cap + row.min_rate))
                .collect(),
            extra_sinr_penalties: constraints.rows.iter().zip(multipliers).map(extra).collect(),
            drift: vec![f64::INFINITY; multipliers.len()],
        }
    }

    pub fn plan(&self) -> EvaluatedPlan {
        self.incremental.plan()
    }

    pub fn is_feasible(&self) -> bool {
        (0..self.drift.len()).all(|row| !self.in_excess(row, 0.0))
    }

    #[inline(always)]
    fn state(&self, row: usize) -> RowState {
        RowState::of(&self.incremental, self.constraints, row)
    }

    /// How far the row is past its hard limits, each drawn in by `margin` where the fallback allows.
    #[inline(always)]
    fn excess(&self, row: usize, state: &RowState, margin: f64) -> f64 {
        let (limits, resolution) = (&self.constraints.rows[row], self.constraints.resolution);
        let cap = (limits.hard_cap - margin.min(0.1 * limits.hard_cap))
            .max(self.fallback.map_or(0.0, |fallback| fallback.predictions[row].iot + resolution));
        let min_log_rate =
            limits.min_log_rate + (self.options.rate_per_nat * margin).min(limits.rate_slack - resolution);
        (state.iot - cap - 1e-9).max(0.0) + (min_log_rate - state.log_rate - 1e-9).max(0.0)
    }

    fn in_excess(&self, row: usize, margin: f64) -> bool {
        self.excess(row, &self.state(row), margin) > 0.0
    }

    #[inline(always)]
    fn sinr_penalty(&self, row: usize, state: &RowState) -> f64 {
        self.extra_sinr_penalties[row] * self.constraints.rows[row].sinr_shortfall(state.point, state.iot)
    }

    fn is_changed(&self, cell: usize, point: Point) -> bool {
        self.fallback.is_some_and(|fallback| !point.same_setting(fallback.points[cell]))
    }

    #[inline(always)]
    fn penalty(&self, row: usize, state: &RowState) -> f64 {
        self.penalty_weights[row] * self.excess(row, state, self.margin) + self.sinr_penalty(row, state)
    }

    fn gain(&self, cell: usize, to: Point) -> f64 {
        let change_cost = |point| if self.is_changed(cell, point) { self.least_gains[cell] } else { 0.0 };
        objective_gain(&self.incremental, self.constraints, cell, to, |row, state| self.penalty(row, state))
            + change_cost(self.incremental.points()[cell])
            - change_cost(to)
    }

    fn apply(&mut self, cell: usize, to: Point) {
        let drift = &mut self.drift;
        self.incremental.apply(cell, to, |effect| drift[effect.row] += effect.iot.abs() + 1e-12);
    }

    /// The cell's neighbouring settings in one direction of power. Other alphas give finer steps than P0 does; plain
    /// lowering does without them, as it is by far the most common.
    fn moves(&self, cell: usize, direction: f64) -> impl Iterator<Item = Point> {
        let (limits, now) = (&self.constraints.sets[cell].limits, self.incremental.points()[cell]);
        let (step, alphas) = (limits.grid.p0_step_nats(), limits.grid.alphas.iter().copied());
        let tilting = self.fallback.is_some() || direction > 0.0;
        let others = alphas.clone().filter(move |alpha| tilting && (0.01..0.11).contains(&(alpha - now.alpha).abs()));
        let targets = [(1.0, now.alpha)].into_iter().chain(others.map(|alpha| (0.5, alpha)));
        let candidates =
            targets.filter_map(move |(steps, alpha)| limits.snap(now.level + direction * steps * step, alpha));
        // At the lowest P0, only a lower alpha turns a cell down.
        let stuck = direction < 0.0 && now.power_at(limits.p0.offset) < limits.p0.low + 0.5 * step;
        let flatter = alphas.clone().rfind(|&alpha| stuck && alpha < now.alpha - 0.01);
        candidates
            .chain(flatter.and_then(|alpha| limits.snap(now.level - 2.0 * step, alpha)))
            .chain(self.fallback.map(|fallback| fallback.points[cell]))
            .filter(move |point| !point.same_setting(now))
    }

    /// The row's strongest interferers among those that can be turned down.
    fn dominant_interferers(&self, row: usize) -> Vec<usize> {
        let mut shares = self.incremental.interferers(row);
        shares.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        let movable =
            shares.into_iter().filter(|&(source, share)| share > 0.0 && self.moves(source, -1.0).next().is_some());
        movable.map(|(source, _)| source).take(self.options.dominant_interferers).collect()
    }

    /// The best single change for a row in violation, with its gain.
    fn best_change(&self, row: usize) -> Option<(f64, usize, Point)> {
        let (cell, state) = (self.constraints.cell_of(row), self.state(row));
        let starved = state.log_rate < self.constraints.rows[row].min_log_rate + self.margin
            || self.sinr_penalty(row, &state) > 0.0;
        let own = starved.then(|| self.moves(cell, 1.0).map(move |to| (cell, to))).into_iter().flatten();
        let others = self.dominant_interferers(row).into_iter();
        let others = others.flat_map(|source| self.moves(source, -1.0).map(move |to| (source, to)));
        own.chain(others).map(|(cell, to)| (self.gain(cell, to), cell, to)).max_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Makes the changes that pay, raising the penalty weight of any excess that stays.
    pub fn local_search(&mut self, with_min_sinr: bool) -> Result<()> {
        let (mut fewest, mut fewest_at) = (usize::MAX, 0);
        for sweep in 0..self.options.max_sweeps {
            let with_min_sinr = with_min_sinr && sweep < self.options.min_sinr_sweeps;
            let violated = |repair: &Self, row: usize| {
                repair.in_excess(row, repair.margin)
                    || with_min_sinr && repair.sinr_penalty(row, &repair.state(row)) > 0.0
            };
            let rows: Vec<usize> = (0..self.drift.len()).filter(|&row| violated(self, row)).collect();
            if rows.len() < fewest {
                (fewest, fewest_at) = (rows.len(), sweep);
            }
            if rows.is_empty() || sweep > fewest_at + self.options.patience {
                break;
            }
            for row in rows {
                self.problem.progress.check()?;
                match violated(self, row).then(|| self.best_change(row)) {
                    Some(Some((gain, changed, to))) if gain > 0.0 => self.apply(changed, to),
                    Some(_) => self.penalty_weights[row] *= self.options.penalty_growth,
                    None => {}
                }
            }
        }
        Ok(())
    }

    /// The cells that may gain by going back to the fallback.
    fn worth_reverting(&self, fallback: &EvaluatedPlan) -> Vec<usize> {
        let changed =
            self.problem.serving_cells().filter(|&cell| self.is_changed(cell, self.incremental.points()[cell]));
        let changes: Vec<_> = changed.map(|cell| (cell, fallback.points[cell])).collect();
        let bounds =
            objective_gain_bounds(&self.incremental, self.constraints, &changes, |row, state| self.penalty(row, state));
        let cells = changes.into_iter().map(|(cell, _)| cell).zip(bounds);
        cells.filter(|&(cell, bound)| bound + self.least_gains[cell] > 0.0).map(|(cell, _)| cell).collect()
    }

    /// Makes every change that pays and breaks no limit. `pruning` considers only the way back to the fallback.
    pub fn improve(&mut self, pruning: bool) -> Result<()> {
        let Some(fallback) = self.fallback else { return Ok(()) };
        let weights = std::mem::replace(&mut self.penalty_weights, vec![1e9; self.drift.len()]);
        for cell in if pruning { self.worth_reverting(fallback) } else { self.problem.serving_cells().collect() } {
            self.problem.progress.check()?;
            let candidates: Vec<Point> = if pruning {
                vec![fallback.points[cell]]
            } else {
                self.moves(cell, 1.0).chain(self.moves(cell, -1.0)).collect()
            };
            let candidates = candidates.into_iter().filter(|to| !to.same_setting(self.incremental.points()[cell]));
            if let Some((gain, to)) = candidates.map(|to| (self.gain(cell, to), to)).max_by(|a, b| a.0.total_cmp(&b.0))
                && gain > 0.0
            {
                self.apply(cell, to);
            }
        }
        self.penalty_weights = weights;
        Ok(())
    }

    /// One change that brings the plan nearer to the fallback. Without a fallback, it turns an interferer down.
    fn revert(&self, row: usize) -> Option<(usize, Point)> {
        let Some(fallback) = self.fallback else {
            let source = *self.dominant_interferers(row).first()?;
            return Some((source, self.moves(source, -1.0).next()?));
        };
        let (graph, cell, state) = (self.problem.graph, self.constraints.cell_of(row), self.state(row));
        let relief = |changed: usize| {
            let to = fallback.points[changed];
            match self.incremental.effects(changed, to).find(|effect| effect.row == row) {
                Some(effect) => -effect.iot,
                None if changed == cell && state.log_rate < self.constraints.rows[row].min_log_rate => {
                    self.incremental.predict(row, to).log_rate - self.incremental.predict(row, state.point).log_rate
                }
                None => f64::NEG_INFINITY,
            }
        };
        let involved = graph.source[graph.incoming(cell)].iter().map(|&source| source as usize).chain([cell]);
        involved
            .filter(|&other| self.is_changed(other, self.incremental.points()[other]))
            .map(|other| (relief(other), other))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, other)| other)
            .or_else(|| self.nearest_change(cell))
            .map(|other| (other, fallback.points[other]))
    }

    /// The nearest changed cell in the interference graph, by breadth-first search. Load coupling passes its effect on.
    fn nearest_change(&self, cell: usize) -> Option<usize> {
        let (mut queue, mut seen) = (VecDeque::from([cell]), HashSet::from([cell]));
        while let Some(victim) = queue.pop_front() {
            if self.is_changed(victim, self.incremental.points()[victim]) {
                return Some(victim);
            }
            let mut sources = self.incremental.interferers(victim);
            sources.sort_by(|a, b| b.1.total_cmp(&a.1));
            queue.extend(sources.into_iter().map(|(source, _)| source).filter(|&source| seen.insert(source)));
        }
        None
    }

    /// Reverts changes until no excess is left. Returns whether anything changed.
    pub fn enforce(&mut self) -> Result<bool> {
        let mut changed = false;
        for row in 0..self.drift.len() {
            for _ in 0..self.options.reverts_between_checks {
                let Some((other, to)) = self.in_excess(row, 0.0).then(|| self.revert(row)).flatten() else { break };
                self.apply(other, to);
                changed = true;
                self.problem.progress.check()?;
            }
        }
        Ok(changed)
    }

    /// Exempts from the next check the rows that are proven to be under their caps. They keep the evaluator's figure.
    pub fn screen(&mut self) {
        // Covers the error of the figure that a bound starts from, and the drift that may follow unchecked.
        let proof_margin = 3.0 * self.options.tolerated_drift_db * NATS_PER_DB;
        let bounds = self.incremental.iot_upper_bounds().unwrap_or_default();
        for ((drift, bound), row) in self.drift.iter_mut().zip(bounds).zip(&self.constraints.rows) {
            if bound < row.hard_cap - proof_margin {
                *drift = 0.0;
            }
        }
    }

    /// Replaces the evaluator's figures with the model's wherever they may be off by enough to matter.
    pub fn check(&mut self) -> Result<()> {
        let tolerated = self.options.tolerated_drift_db * NATS_PER_DB;
        let stale = |&row: &usize| {
            let (drift, state) = (self.drift[row], self.state(row));
            let near = || self.excess(row, &RowState { iot: state.iot + 2.0 * tolerated, ..state }, 0.0) > 0.0;
            drift > tolerated || drift > 0.0 && (self.fallback.is_some() || near())
        };
        let rows: Vec<usize> = (0..self.drift.len()).filter(stale).collect();
        self.incremental.check(&rows)?;
        rows.iter().for_each(|&row| self.drift[row] = 0.0);
        Ok(())
    }
}
