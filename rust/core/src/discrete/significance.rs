//! A one-sided z-test of the proposed changes against the sampling noise in the reports.
//!
//! A change is kept if, in nats of weighted utility and with z = `standard_errors`,
//!
//! ```text
//! gain >= min_gain weight + z standard_error
//! ```
//!
//! The test is hierarchical. A region's changes are first tested together, and then their mean as one shared change.
//! Only in a region that fails both is each cell tested by itself.

use super::nearest::nearest;
use super::standard_error::{StandardErrors, Variance};
use crate::continuous::search::Search;
use crate::error::Result;
use crate::measurements::regions::regions;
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
    /// What the change of each open cell adds to the Lagrangian, with the cell.
    pub gains: &'a [(f64, usize)],
    /// Whether the model reads only a sample of the joint bins.
    pub sampled: bool,
}

/// Cells whose changes are tested together, and those of them that are open.
struct Region {
    cells: Vec<usize>,
    open: Vec<usize>,
}

impl Proposal<'_> {
    /// The variance of the gain of each of `cells`, in going from the fallback to the evaluator's setting.
    fn variances(&self, incremental: &impl Incremental, cells: &[usize]) -> Vec<Variance> {
        let multipliers = &self.search.iterate.multipliers;
        let errors = StandardErrors::new(self.problem, self.constraints, incremental, multipliers, self.sampled);
        let variance = |&cell: &usize| errors.variance(cell, self.fallback.points[cell], incremental.points()[cell]);
        cells.par_iter().with_min_len(8).map(variance).collect()
    }

    /// For each region: the standard error of going to the evaluator's settings, and the sum of its cells' own.
    fn errors(&self, incremental: &impl Incremental, regions: &[&Region]) -> Vec<[f64; 2]> {
        let options = &self.problem.options.selection;
        let sample = |region: &&Region| -> Vec<usize> {
            let stride = self.open.len().div_ceil(options.cells_for_total_error);
            let stride = stride.min(region.open.len() / options.cells_for_region_error).max(1);
            region.open.iter().copied().step_by(stride).collect()
        };
        let samples: Vec<Vec<usize>> = regions.iter().map(sample).collect();
        let mut variances = self.variances(incremental, &samples.concat()).into_iter();
        let error = |(&cell, variance): (&usize, Variance)| {
            variance.standard_error(self.fallback.points[cell], incremental.points()[cell])
        };
        let in_all = |(region, sample): (&&Region, &Vec<usize>)| {
            let errors: Vec<f64> = sample.iter().zip(&mut variances).map(error).collect();
            let scale = region.open.len() as f64 / sample.len() as f64;
            [(scale * errors.iter().map(|error| error * error).sum::<f64>()).sqrt(), scale * errors.iter().sum::<f64>()]
        };
        regions.iter().zip(&samples).map(in_all).collect()
    }

    /// Tests the regions at the evaluator's settings. Returns those that gain less than `min_gain`, and those whose
    /// gain beyond that is not significant.
    ///
    /// The gain of a change that was `fitted` to the same reports is biased upwards, by up to about its standard error.
    fn not_significant<'r>(
        &self,
        incremental: &impl Incremental,
        regions: &[&'r Region],
        fitted: bool,
    ) -> [Vec<&'r Region>; 2] {
        let Self { problem, constraints, fallback, .. } = *self;
        let (plan, min_gain) = (incremental.plan(), problem.settings.min_gain.unwrap_or(0.0));
        let objective = |plan: &EvaluatedPlan, cell: usize| -> f64 {
            constraints
                .rows_of(cell)
                .map(|row| constraints.rows[row].objective(plan.points[cell], &plan.predictions[row]))
                .sum()
        };
        let spare = |region: &Region| {
            region.cells.iter().map(|&cell| objective(&plan, cell) - objective(fallback, cell)).sum::<f64>()
                - min_gain * region.open.iter().map(|&cell| constraints.cell_weight(cell)).sum::<f64>()
        };
        let (gaining, others): (Vec<&Region>, Vec<&Region>) = regions.iter().partition(|region| spare(region) >= 0.0);
        let doubtful = gaining.iter().zip(self.errors(incremental, &gaining)).filter(|(region, [error, summed])| {
            spare(region) < problem.options.selection.standard_errors * error + if fitted { *summed } else { 0.0 }
        });
        [others, doubtful.map(|(&region, _)| region).collect()]
    }

    /// The proposed plan, but with every open cell of these regions making the mean of its region's changes.
    fn shared_change(&self, regions: &[&Region]) -> Vec<Point> {
        let (proposed, today) = (&self.search.iterate.points, &self.fallback.points);
        let mut points = proposed.clone();
        for Region { open, .. } in regions {
            let mean = |of: fn(&Point) -> f64| {
                open.iter().map(|&cell| of(&proposed[cell]) - of(&today[cell])).sum::<f64>() / open.len() as f64
            };
            let (level, alpha) = (mean(|point| point.level), mean(|point| point.alpha));
            for &cell in open {
                let alpha = if self.problem.cells[cell].steers() { 1.0 } else { today[cell].alpha + alpha };
                points[cell] = Point { level: today[cell].level + level, alpha: alpha.clamp(0.0, 1.0) };
            }
        }
        points
    }

    /// By cell: what its change must add to the objective.
    pub fn least_gains(&self, model: &mut impl UplinkModel) -> Result<Vec<f64>> {
        let Self { problem, constraints, search, fallback, open, gains, .. } = *self;
        let (options, min_gain) = (&problem.options.selection, problem.settings.min_gain.unwrap_or(0.0));
        let worthwhile = |cell: usize| min_gain * constraints.cell_weight(cell).max(options.least_weight);
        let mut least_gains: Vec<f64> = (0..problem.cells.len()).map(worthwhile).collect();
        if min_gain == 0.0 || open.is_empty() {
            return Ok(least_gains);
        }
        let with_open = |cells: Vec<usize>| Region {
            open: cells.iter().copied().filter(|cell| open.binary_search(cell).is_ok()).collect(),
            cells,
        };
        let all: Vec<Region> =
            regions(problem.graph, problem.histograms, options.region_cells).into_iter().map(with_open).collect();
        let all: Vec<&Region> = all.iter().filter(|region| !region.open.is_empty()).collect();
        // Where a region's changes are significant together, holding back the doubtful ones would hold back the rest.
        let [mut unproven, doubtful] =
            self.not_significant(&model.incremental(constraints, search, &search.iterate.points)?, &all, true);
        if !doubtful.is_empty() {
            // One change that all cells share cannot overfit the noise of each, so its errors average out.
            unproven.extend(model.aside(|model| {
                let shared = model.incremental(constraints, search, &self.shared_change(&doubtful));
                shared.map(|shared| self.not_significant(&shared, &doubtful, false).concat())
            })?);
        }
        let gains_enough =
            |&cell: &usize| open.binary_search(&cell).is_ok_and(|place| gains[place].0 >= least_gains[cell]);
        let candidates: Vec<usize> =
            unproven.iter().flat_map(|region| &region.open).copied().filter(gains_enough).collect();
        if candidates.is_empty() {
            return Ok(least_gains);
        }
        let incremental = model.incremental(constraints, search, &search.iterate.points)?;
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
