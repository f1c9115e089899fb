//! What a change must gain: `min_gain`, beyond what the noise in the reports could fake.

use super::gains::lagrangian_gains;
use super::nearest::nearest;
use super::standard_error::{StandardErrors, Variance};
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
    /// Of the changes of `cells` to the evaluator's settings.
    fn variances(&self, incremental: &impl Incremental, cells: &[usize]) -> Vec<Variance> {
        let errors = StandardErrors::new(self.problem, self.constraints, incremental, &self.search.iterate.multipliers);
        let variance = |&cell: &usize| errors.variance(cell, self.fallback.points[cell], incremental.points()[cell]);
        cells.par_iter().with_min_len(8).map(variance).collect()
    }

    /// The standard error of going to the evaluator's settings, and the sum of the cells' own, from `most` of the cells.
    fn errors_in_all(&self, incremental: &impl Incremental, most: usize) -> [f64; 2] {
        let sample: Vec<usize> = self.open.iter().copied().step_by(self.open.len().div_ceil(most)).collect();
        let error = |(&cell, variance): (&usize, Variance)| {
            variance.standard_error(self.fallback.points[cell], incremental.points()[cell])
        };
        let errors: Vec<f64> = sample.iter().zip(self.variances(incremental, &sample)).map(error).collect();
        let scale = self.open.len() as f64 / sample.len() as f64;
        [(scale * errors.iter().map(|error| error * error).sum::<f64>()).sqrt(), scale * errors.iter().sum::<f64>()]
    }

    /// Whether going to the evaluator's settings gains `least` beyond doubt. `None` if it does not gain that at all.
    ///
    /// A change that was `fitted` to its own cell's noise is flattered by up to about its standard error.
    fn stands_out(&self, incremental: &impl Incremental, least: f64, fitted: bool) -> Option<bool> {
        let options = &self.problem.options.selection;
        let spare = self.constraints.objective(&incremental.plan()) - self.constraints.objective(self.fallback) - least;
        let doubt = |most: usize| {
            let [error, summed] = self.errors_in_all(incremental, most);
            options.standard_errors * error + if fitted { summed } else { 0.0 }
        };
        let plain = || {
            self.open.len() > options.cells_for_total_error
                && spare >= options.plain_factor * doubt(options.cells_for_plain_case)
        };
        (spare >= 0.0).then(|| plain() || spare >= doubt(options.cells_for_total_error))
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
        let proposed = self.stands_out(&model.incremental(constraints, search, &search.iterate.points)?, least, true);
        if proposed == Some(true) {
            return Ok(least_gains);
        }
        // One change that all cells share cannot follow the noise of each, so its errors average out.
        if proposed.is_some()
            && self.stands_out(&model.incremental(constraints, search, &self.shared_change())?, least, false)
                == Some(true)
        {
            return Ok(least_gains);
        }
        let incremental = model.incremental(constraints, search, &search.iterate.points)?;
        let gains = lagrangian_gains(&incremental, constraints, &search.iterate.multipliers, open, &fallback.points);
        let candidates: Vec<usize> =
            open.iter().zip(gains).filter(|&(&cell, gain)| gain >= least_gains[cell]).map(|(&cell, _)| cell).collect();
        // The threshold serves before rounding and after, and rounding may double a small change and its error.
        let rounded = nearest(problem, constraints, &search.iterate, Some(fallback));
        for (&cell, variance) in candidates.iter().zip(self.variances(&incremental, &candidates)) {
            let [before, after] = [search.iterate.points[cell], rounded[cell]]
                .map(|to| variance.standard_error(fallback.points[cell], to));
            least_gains[cell] += options.standard_errors * before.max(after);
        }
        Ok(least_gains)
    }
}
