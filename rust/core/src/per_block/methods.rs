//! Successive convex approximation: the outer loop of `sl` (IoTC-SL), `ce` (IoTC-CE) and `exact`.
//!
//! Each outer iteration matches a [`Surrogate`] to the value and gradient of the IoT, from Monte Carlo samples or from
//! quadrature, and maximises the augmented Lagrangian on it. It stops when the estimated relative gain that is left is
//! under the method's target.

use super::gradient::Gradient;
use super::incremental::OnSurrogate;
use super::log_normal::{self, Fit};
use super::options::PerBlockOptions;
use super::physics::Physics;
use super::primal_dual;
use super::surrogate::Surrogate;
use crate::continuous::ascent::{BLOCK, Budget, ascend};
use crate::continuous::search::{Iterate, Search, Status};
use crate::error::Result;
use crate::guardrails::imputation::imputed_cells;
use crate::interference::alias::AliasTables;
use crate::interference::expectation::Estimator;
use crate::kernel::InstructionSet;
use crate::model::{Effort, UplinkModel};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::{between, moved};
use crate::problem::inputs::Method;
use crate::problem::plan::{EvaluatedPlan, Prediction};
use crate::radio::carrier::CellRadio;
use crate::radio::power_control::Point;
use rayon::prelude::*;
use std::time::{Duration, Instant};

/// The last surrogate of a solve. It spares the next solve on the same statistics a pass over them.
#[derive(Clone, Debug)]
pub struct WarmStart {
    surrogate: Surrogate,
    radios: Vec<CellRadio>,
}

pub struct PerBlock<'a> {
    pub physics: Physics<'a>,
    options: &'a PerBlockOptions,
    fits: &'a [Fit],
    earlier: Option<WarmStart>,
    surrogate: Option<Surrogate>,
    damping: f64,
}

impl<'a> PerBlock<'a> {
    /// `fits` is read by [`Method::Ce`] only.
    pub fn new(
        problem: Problem<'a>,
        pmax_dbm: f64,
        options: &'a PerBlockOptions,
        fits: &'a [Fit],
        earlier: Option<WarmStart>,
    ) -> Self {
        let physics = Physics::new(problem, pmax_dbm);
        let earlier =
            earlier.filter(|earlier| problem.settings.method == Method::Sl && earlier.radios == physics.assumed);
        Self { physics, options, fits, earlier, surrogate: None, damping: 1.0 }
    }

    pub fn into_warm_start(self) -> Option<WarmStart> {
        let surrogate = self.surrogate.filter(|_| self.physics.problem.settings.method == Method::Sl)?;
        Some(WarmStart { surrogate, radios: self.physics.assumed })
    }

    fn pass_time(&self, seconds_per_bin: f64) -> Duration {
        let Problem { histograms, graph, .. } = self.physics.problem;
        Duration::from_secs_f64(
            seconds_per_bin * graph.joint_bins(histograms) as f64 / rayon::current_num_threads() as f64,
        )
    }

    fn matching(&self, points: &[Point], estimator: Estimator) -> Result<Surrogate> {
        let problem = &self.physics.problem;
        let estimate = self.physics.assumed_interference(points).estimate(estimator, problem.progress)?;
        Ok(Surrogate::matching(problem, points, estimate, self.options.inverse_temperature, self.damping))
    }

    fn linearise(&mut self, search: &Search, estimator: Estimator) -> Result<()> {
        self.surrogate = Some(self.matching(&search.iterate.points, estimator)?);
        Ok(())
    }

    /// Steps on the present surrogate. Returns whether the steps settled.
    fn ascend(&self, constraints: &Constraints, search: &mut Search, budget: Budget) -> Result<bool> {
        let Some(surrogate) = &self.surrogate else { return Ok(false) };
        let gradient = &mut Gradient::new(&self.physics, constraints, surrogate);
        ascend(&self.physics.problem, constraints, gradient, search, budget)
    }

    /// The rise of the Lagrangian since the surrogate's origin, per unit of weight: about the relative gain in rate.
    fn gain(&self, constraints: &Constraints, surrogate: &Surrogate, iterate: &Iterate) -> f64 {
        let sums = surrogate.sums(self.physics.problem.graph, &iterate.points);
        let gains = sums.into_par_iter().enumerate().with_min_len(BLOCK).map(|(cell, sum)| {
            let multipliers = &iterate.multipliers[cell];
            let at = |point, iot| {
                let log_rate =
                    if multipliers.min_rate > 0.0 { self.physics.log_rate(cell, point, iot).value } else { 0.0 };
                let prediction = Prediction {
                    iot,
                    log_rate,
                    utility: self.physics.utility(cell, point, iot).value,
                    utilisation: f64::NAN,
                };
                constraints.rows[cell].lagrangian(point, &prediction, multipliers)
            };
            at(iterate.points[cell], surrogate.iot_from_sum(cell, sum))
                - at(surrogate.origin[cell], surrogate.base[cell])
        });
        // Summed in order, so that the thread count cannot change the result.
        gains.collect::<Vec<_>>().iter().sum::<f64>() / constraints.total_weight()
    }

    /// Steps on the present surrogate. Returns the gain since its origin, or infinity if the steps did not settle.
    fn solve_surrogate(&self, constraints: &Constraints, search: &mut Search, target: f64) -> Result<f64> {
        let budget = Budget { tolerance: self.options.inner.tolerance * target, ..self.options.inner };
        let settled = self.ascend(constraints, search, budget)?;
        let surrogate = self.surrogate.as_ref().filter(|_| settled);
        Ok(surrogate.map_or(f64::INFINITY, |surrogate| self.gain(constraints, surrogate, &search.iterate).abs()))
    }

    /// Estimates what is left to gain. Gains shrink geometrically; until two iterations show how fast, the rate is
    /// judged from what makes the surrogate less exact: bursty interference, and caps, where its error is first order.
    fn left_to_gain(&self, constraints: &Constraints, search: &Search, gain: f64, previous_gain: f64) -> f64 {
        let Some(surrogate) = self.surrogate.as_ref().filter(|_| gain.is_finite()) else { return f64::INFINITY };
        let (options, total_weight) = (self.options, constraints.total_weight());
        let each = constraints.rows.iter().zip(&surrogate.inverse_temperature);
        let inverse_temperature: f64 = each.map(|(row, &t)| row.weight * f64::from(t)).sum();
        let multipliers: f64 = search.iterate.multipliers.iter().map(|row| row.hard_cap + row.min_rate).sum();
        let burstiness = (options.inverse_temperature.1 * total_weight / inverse_temperature.max(1e-9)).powi(2);
        let shrinkage = (gain / previous_gain).min(options.slowest_shrinkage);
        let judged = options.left_after_iteration
            * burstiness
            * (1.0 + options.left_per_multiplier * multipliers / total_weight);
        gain * judged.max(shrinkage / (1.0 - shrinkage))
    }

    /// Matches the surrogate and steps on it, until less than `target` is left to gain.
    pub fn converge(
        &mut self,
        constraints: &Constraints,
        search: &mut Search,
        estimator: Estimator,
        target: f64,
    ) -> Result<()> {
        let mut previous_gain = f64::INFINITY;
        for _ in 0..self.options.max_outer_iterations {
            if search.out_of_time() {
                return Ok(());
            }
            self.linearise(search, estimator)?;
            let gain = self.solve_surrogate(constraints, search, target)?;
            if gain < self.options.resolution || self.left_to_gain(constraints, search, gain, previous_gain) < target {
                return Ok(());
            }
            if gain.is_finite() && gain > self.options.slowest_shrinkage * previous_gain {
                self.damping *= self.options.damping_growth;
            }
            previous_gain = gain;
        }
        search.status = search.status.max(Status::IterationLimit);
        Ok(())
    }

    /// Two more outer iterations on the exact integral.
    pub fn polish(&mut self, constraints: &Constraints, search: &mut Search) -> Result<()> {
        for _ in 0..2 {
            self.linearise(search, Estimator::Exact)?;
            self.ascend(constraints, search, self.options.polish)?;
        }
        Ok(())
    }

    /// Outer iterations on sampled interference, with more draws each time, ending on the average of the last two.
    fn sample(&mut self, constraints: &Constraints, search: &mut Search) -> Result<()> {
        let (options, Problem { histograms, graph, settings, progress, .. }) = (self.options, self.physics.problem);
        if search.deadline.is_some_and(|end| Instant::now() + self.pass_time(options.sampling_seconds_per_bin) >= end) {
            return Ok(());
        }
        let tables = AliasTables::new(histograms, graph, progress)?;
        let (seed, simd, mut earlier) = (settings.seed, Some(InstructionSet::chosen()), Vec::new());
        for (iteration, draws) in (0..).zip(options.draws) {
            earlier.clone_from(&search.iterate.points);
            self.linearise(search, Estimator::Sampled { tables: &tables, draws, seed, iteration, simd })?;
            self.ascend(
                constraints,
                search,
                Budget { tolerance: options.sampled.tolerance / draws as f64, ..options.sampled },
            )?;
        }
        for (point, earlier) in search.iterate.points.iter_mut().zip(earlier) {
            *point = moved(*point, between(*point, earlier), options.earlier_weight);
        }
        Ok(())
    }

    /// The log-normal surrogate is global, so one run of steps solves it.
    fn solve_log_normal(
        &mut self,
        constraints: &Constraints,
        search: &mut Search,
        fallback: Option<&EvaluatedPlan>,
        tolerance: f64,
    ) -> Result<()> {
        let origin = fallback.map_or(&search.iterate.points, |fallback| &fallback.points);
        let mut surrogate = log_normal::surrogate(&self.physics, self.fits, origin)?;
        if let Some(fallback) = fallback {
            // The guardrails are measured from today's true interference, which the certainty equivalent overstates.
            surrogate.base = fallback.predictions.iter().map(|row| row.iot).collect();
        }
        self.surrogate = Some(surrogate);
        let budget = Budget { tolerance, reduction: 0.0, iterations: self.options.ce_iterations };
        if !self.ascend(constraints, search, budget)? && !search.out_of_time() {
            search.status = Status::IterationLimit;
        }
        Ok(())
    }

    fn approach(&mut self, constraints: &Constraints, search: &mut Search) -> Result<()> {
        match self.physics.problem.settings.method {
            Method::SlPaper => primal_dual::run(&self.physics, constraints, self.options, search),
            _ if search.warm => Ok(()),
            Method::Sl => self.sample(constraints, search),
            Method::Exact => self.converge(constraints, search, Estimator::Fast, self.options.sl_target),
            Method::Ce if imputed_cells(&self.physics.problem).is_empty() => Ok(()),
            Method::Ce => self.solve_log_normal(constraints, search, None, self.options.ce_tolerances[0]),
        }
    }

    fn finish(
        &mut self,
        constraints: &Constraints,
        search: &mut Search,
        fallback: Option<&EvaluatedPlan>,
    ) -> Result<()> {
        let options = self.options;
        let size = (constraints.total_weight() / options.sl_target_cells).clamp(options.least_target_share, 1.0);
        let sl_target = options.sl_target * size;
        // The gain counts from the surrogate's origin, so many small changes end in a fresh surrogate too.
        if let Some(earlier) = self.earlier.take().filter(|_| search.warm) {
            self.surrogate = Some(earlier.surrogate);
            let gain = self.solve_surrogate(constraints, search, sl_target)?;
            if self.left_to_gain(constraints, search, gain, f64::INFINITY) < sl_target {
                return Ok(());
            }
        }
        match (self.physics.problem.settings.method, fallback) {
            (Method::Sl, _) => self.converge(constraints, search, Estimator::Fast, sl_target),
            (Method::Exact, Some(_)) => {
                self.converge(constraints, search, Estimator::Exact, options.guarded_exact_target)
            }
            (Method::Exact, None) => self.converge(constraints, search, Estimator::Exact, options.exact_target),
            (Method::Ce, Some(_)) => self.solve_log_normal(constraints, search, fallback, options.ce_tolerances[1]),
            (Method::Ce, None) => self.solve_log_normal(constraints, search, None, options.ce_tolerances[2]),
            (Method::SlPaper, _) => Ok(()),
        }
    }
}

impl UplinkModel for PerBlock<'_> {
    type Incremental<'m>
        = OnSurrogate<'m>
    where
        Self: 'm;

    fn loads(&self) -> Vec<f64> {
        self.physics.problem.cells.iter().map(|cell| cell.load).collect()
    }

    fn edge_power_limit(&self) -> f64 {
        self.physics.pmax
    }

    fn noise_floor(&self, row: usize) -> f64 {
        self.physics.realised[row].noise_floor
    }

    fn rounding_time(&self) -> Duration {
        self.pass_time(self.options.rounding_seconds_per_bin)
    }

    fn evaluate(&mut self, points: Vec<Point>) -> Result<EvaluatedPlan> {
        let iot = self.physics.realised_iot(&points, &(0..points.len()).collect::<Vec<_>>())?;
        Ok(self.physics.plan(points, &iot))
    }

    fn iot(&mut self, points: &[Point], rows: &[usize]) -> Result<Vec<f64>> {
        self.physics.realised_iot(points, rows)
    }

    fn improve(
        &mut self,
        constraints: &Constraints,
        search: &mut Search,
        fallback: Option<&EvaluatedPlan>,
        effort: Effort,
    ) -> Result<bool> {
        let target = self.options.sl_target;
        match effort {
            Effort::Approach => self.approach(constraints, search)?,
            _ if self.physics.problem.settings.method == Method::SlPaper => return Ok(false),
            Effort::Converge => self.finish(constraints, search, fallback)?,
            Effort::Adjust => drop(self.solve_surrogate(constraints, search, target)?),
            Effort::Refine => {
                self.solve_surrogate(constraints, search, target)?;
                self.linearise(search, Estimator::Fast)?;
                self.solve_surrogate(constraints, search, target)?;
            }
        }
        Ok(true)
    }

    fn incremental<'m>(
        &'m mut self,
        constraints: &'m Constraints,
        search: &Search,
        points: &[Point],
    ) -> Result<OnSurrogate<'m>> {
        let surrogate = match self.surrogate.take() {
            Some(surrogate) => surrogate,
            None => self.matching(&search.iterate.points, Estimator::Fast)?,
        };
        let problem = &self.physics.problem;
        let large = problem.cells.len() >= self.options.least_cells_screened;
        let screening = search.warm && large && !problem.guarded() && problem.settings.method == Method::Sl;
        Ok(OnSurrogate::new(&self.physics, constraints, self.surrogate.insert(surrogate), points, screening))
    }
}
