//! What a change must gain: `min_gain`, beyond what the noise in the reports could fake.

use super::gains::lagrangian_gain;
use super::nearest::nearest;
use super::standard_error::StandardErrors;
use crate::continuous::search::Search;
use crate::error::Result;
use crate::model::{Incremental, UplinkModel};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::plan::EvaluatedPlan;
use crate::radio::power_control::Point;
use rayon::prelude::*;

/// The changes that the search proposes for the `open` cells, from the fallback.
pub(super) struct Proposal<'a> {
    pub problem: &'a Problem<'a>,
    pub constraints: &'a Constraints,
    pub search: &'a Search,
    pub fallback: &'a EvaluatedPlan,
    pub open: &'a [usize],
}

impl Proposal<'_> {
    /// Of the changes of `cells` to `points`.
    fn standard_errors(&self, incremental: &impl Incremental, cells: &[usize], points: &[Point]) -> Vec<f64> {
        let errors = StandardErrors::new(self.problem, self.constraints, incremental, &self.search.iterate.multipliers);
        let error = |&cell: &usize| errors.of_change(cell, self.fallback.points[cell], points[cell]);
        cells.par_iter().with_min_len(16).map(error).collect()
    }

    /// What going to the evaluator's settings gains: in all, and its standard error, and the sum of the cells' own.
    fn in_all(&self, incremental: &impl Incremental) -> [f64; 3] {
        let stride = self.open.len().div_ceil(self.problem.options.selection.cells_for_total_error);
        let sample: Vec<usize> = self.open.iter().copied().step_by(stride).collect();
        let (errors, scale) = (
            self.standard_errors(incremental, &sample, incremental.points()),
            self.open.len() as f64 / sample.len() as f64,
        );
        [
            self.constraints.objective(&incremental.plan()) - self.constraints.objective(self.fallback),
            (scale * errors.iter().map(|error| error * error).sum::<f64>()).sqrt(),
            scale * errors.iter().sum::<f64>(),
        ]
    }

    /// The plan in which every open cell makes the mean of the proposed changes.
    fn shared_change(&self) -> Vec<Point> {
        let (proposed, mut points) = (&self.search.iterate.points, self.fallback.points.clone());
        let mean = |of: fn(&Point) -> f64| {
            self.open.iter().map(|&cell| of(&proposed[cell]) - of(&points[cell])).sum::<f64>() / self.open.len() as f64
        };
        let (level, alpha) = (mean(|point| point.level), mean(|point| point.alpha));
        for &cell in self.open {
            points[cell] =
                Point { level: points[cell].level + level, alpha: (points[cell].alpha + alpha).clamp(0.0, 1.0) };
        }
        points
    }

    /// By cell: what its change must add to the objective.
    pub fn least_gains(&self, model: &mut impl UplinkModel) -> Result<Vec<f64>> {
        let Self { problem, constraints, search, fallback, open } = *self;
        let (options, min_gain) = (&problem.options.selection, problem.settings.min_gain.unwrap_or(0.0));
        let worthwhile = |cell: usize| min_gain * constraints.cell_weight(cell).max(options.least_weight);
        let mut least_gains: Vec<f64> = (0..problem.cells.len()).map(worthwhile).collect();
        if min_gain == 0.0 || open.is_empty() {
            return Ok(least_gains);
        }
        // Where the changes are significant together, holding back the doubtful ones would hold back the rest.
        let least = min_gain * open.iter().map(|&cell| constraints.cell_weight(cell)).sum::<f64>();
        let stands_out = |gain: f64, error: f64| gain >= least + options.standard_errors * error;
        let [gain, error, summed_errors] =
            self.in_all(&model.incremental(constraints, search, &search.iterate.points)?);
        // Each change was fitted to its own cell's noise, which flatters it by up to about its standard error.
        if stands_out(gain - summed_errors, error) {
            return Ok(least_gains);
        }
        if gain >= least {
            // One change that all cells share cannot follow the noise of each, so its errors average out.
            let [gain, error, _] = self.in_all(&model.incremental(constraints, search, &self.shared_change())?);
            if stands_out(gain, error) {
                return Ok(least_gains);
            }
        }
        let incremental = model.incremental(constraints, search, &search.iterate.points)?;
        let gain = |cell: usize| {
            -lagrangian_gain(&incremental, constraints, &search.iterate.multipliers, cell, fallback.points[cell])
        };
        let candidates: Vec<usize> =
            open.par_iter().with_min_len(64).copied().filter(|&cell| gain(cell) >= least_gains[cell]).collect();
        // The threshold serves before rounding and after, and rounding may double a small change and its error.
        for points in [&search.iterate.points, &nearest(problem, constraints, &search.iterate, Some(fallback))] {
            for (&cell, error) in candidates.iter().zip(self.standard_errors(&incremental, &candidates, points)) {
                least_gains[cell] = least_gains[cell].max(worthwhile(cell) + options.standard_errors * error);
            }
        }
        Ok(least_gains)
    }
}
