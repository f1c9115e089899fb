//! Finding the continuous optimum: each method's way of feeding models to the optimiser, and when it stops.

use crate::alias::AliasTables;
use crate::ascent::{Budget, Iterate, ascend, gain};
use crate::control::Result;
use crate::guardrails::Baseline;
use crate::interference::Estimator;
use crate::kernel::InstructionSet;
use crate::ledger::Ledger;
use crate::local_model::{LocalModel, SHARPNESS};
use crate::log_normal::{self, Fit};
use crate::problem::Problem;
use crate::region::{between, moved};
use crate::settings::Method;
use crate::units::{NATS_PER_DB, Point};
use crate::{cautious, paper, rounding, selection};
use std::time::{Duration, Instant};

/// A cold start receives a typical UE 15 dB over noise.
const COLD_START: Point = Point { level: 15.0 * NATS_PER_DB, alpha: 0.8 };
/// The draws per cell in each sampled round, and the weight of the earlier round in their average.
const DRAWS: [usize; 2] = [32, 64];
const EARLIER_WEIGHT: f64 = 0.2;
/// The relative loss of rate that `sl` may leave. Small networks get up to five times less, as errors average out less.
const SL_TARGET: f64 = 5e-4;
const EXACT_TARGET: f64 = 1e-8;
/// What a round leaves to gain, as a share of what it gained, where interference is steady and no cap binds.
const LEFT_AFTER_A_ROUND: f64 = 0.06;
/// Rounding is tried again, with this much room above the rate floors, until it keeps this share of the gain.
const ROUNDING_ROOM_DB: [f64; 3] = [0.2, 0.4, 0.65];
const KEPT_BY_ROUNDING: f64 = 0.85;
const USUAL_ROUNDING_LOSS: f64 = 0.015;
/// From this size, a warm solve checks only the cells that might be near their caps: checking all would double its time.
const LEAST_CELLS_SPARED: usize = 2000;
const MAX_ROUNDS: usize = 100;
const MAX_SELECTION_ROUNDS: usize = 40;
/// Rough costs per joint bin and core, which keep work that cannot be cut short inside a time limit.
const ROUNDING_SECONDS_PER_BIN: f64 = 12e-9;
const SAMPLING_SECONDS_PER_BIN: f64 = 30e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Solved,
    IterationLimit,
    TimeLimit,
}

pub struct Search<'a> {
    pub problem: Problem<'a>,
    pub iterate: Iterate,
    pub status: Status,
    /// Whether the start is near the optimum already.
    pub warm: bool,
    fits: &'a [Fit],
    model: Option<LocalModel>,
    deadline: Option<Instant>,
    damping: f64,
}

fn pass_time(problem: &Problem, seconds_per_bin: f64) -> Duration {
    let (histograms, network) = (problem.histograms, problem.network);
    let pairs = (0..network.cells()).map(|cell| network.stored_pairs(histograms, cell));
    let bins: u64 = pairs.map(|pairs| histograms.joint_start[pairs.end] - histograms.joint_start[pairs.start]).sum();
    Duration::from_secs_f64(seconds_per_bin * bins as f64 / rayon::current_num_threads() as f64)
}

impl<'a> Search<'a> {
    /// Starts from the cells' own starts, or else from `otherwise`. The whole solve should end by `deadline`.
    pub fn new(problem: Problem<'a>, fits: &'a [Fit], otherwise: Option<&Baseline>, deadline: Option<Instant>) -> Self {
        let starts: Vec<Option<Point>> = problem
            .cells
            .iter()
            .enumerate()
            .map(|(cell, input)| input.start.map(|start| problem.point(cell, start)))
            .collect();
        let started = problem.serving_cells().filter(|&cell| starts[cell].is_some()).count();
        let warm = otherwise.is_some() || 2 * started > problem.serving_cells().count();
        let points =
            cautious::complete(&problem, &starts).or_else(|| otherwise.map(|baseline| baseline.points.clone()));
        let cold = Point { level: COLD_START.level.min(problem.settings.iot_limit_db * NATS_PER_DB), ..COLD_START };
        let mut points = points.unwrap_or_else(|| vec![cold; starts.len()]);
        for (cell, point) in points.iter_mut().enumerate() {
            *point = problem.regions[cell].project(*point, &problem.spread(cell));
        }
        let prices = problem.cells.iter().map(|cell| cell.start_prices).collect();
        let iterate = Iterate { aims: vec![None; points.len()], points, prices };
        let deadline =
            deadline.map(|end| end.checked_sub(pass_time(&problem, ROUNDING_SECONDS_PER_BIN)).unwrap_or(end));
        Self { problem, iterate, status: Status::Solved, warm, fits, model: None, deadline, damping: 1.0 }
    }

    fn out_of_time(&mut self) -> bool {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            self.status = Status::TimeLimit;
        }
        self.status == Status::TimeLimit
    }

    fn anchor(&mut self, estimator: Estimator) -> Result<()> {
        let estimate = self.problem.scene(&self.iterate.points).estimate(estimator, self.problem.control)?;
        self.model = Some(LocalModel::matching(&self.problem, &self.iterate.points, estimate, self.damping));
        Ok(())
    }

    /// Steps on the present model. Returns whether the steps settled.
    fn ascend(&mut self, tolerance: f64, reduction: f64, iterations: u64) -> Result<bool> {
        let Some(model) = &self.model else { return Ok(false) };
        ascend(
            &self.problem,
            model,
            &mut self.iterate,
            Budget { tolerance, reduction, iterations, deadline: self.deadline },
        )
    }

    /// Steps on the present model. Returns the gain since its origin, or infinity if the steps did not settle.
    fn round(&mut self, target: f64) -> Result<f64> {
        let settled = self.ascend(0.04 * target, 1e-3, 200)?;
        Ok(self
            .model
            .as_ref()
            .filter(|_| settled)
            .map_or(f64::INFINITY, |model| gain(&self.problem, model, &self.iterate).abs()))
    }

    /// Estimates what is left to gain after a round. Gains shrink geometrically; until two rounds show how fast, the
    /// rate is judged from what makes the model less exact: fitful interference, and caps, where its error is first order.
    fn left_to_gain(&self, gain: f64, previous_gain: f64) -> f64 {
        let Some(model) = self.model.as_ref().filter(|_| gain.is_finite()) else { return f64::INFINITY };
        let total_weight = self.problem.total_weight();
        let sharpness: f64 =
            self.problem.goals.iter().zip(&model.sharpness).map(|(goal, &t)| goal.weight * f64::from(t)).sum();
        let limits: f64 = self.iterate.prices.iter().map(|prices| prices.hard_cap + prices.rate_floor).sum();
        let fitfulness = (SHARPNESS.1 * total_weight / sharpness.max(1e-9)).powi(2);
        let shrinkage = (gain / previous_gain).min(0.9);
        gain * (LEFT_AFTER_A_ROUND * fitfulness * (1.0 + 10.0 * limits / total_weight))
            .max(shrinkage / (1.0 - shrinkage))
    }

    /// Rounds of matching the model and stepping on it, until less than `target` is left to gain.
    pub fn converge(&mut self, estimator: Estimator, target: f64) -> Result<()> {
        // Below this, gains are the rounding error of single precision.
        const RESOLUTION: f64 = 5e-8;
        let mut previous_gain = f64::INFINITY;
        for _ in 0..MAX_ROUNDS {
            if self.out_of_time() {
                return Ok(());
            }
            self.anchor(estimator)?;
            let gain = self.round(target)?;
            if gain < RESOLUTION || self.left_to_gain(gain, previous_gain) < target {
                return Ok(());
            }
            // Gains that do not shrink come from rounds that undo each other.
            if gain.is_finite() && gain > 0.9 * previous_gain {
                self.damping *= 1.3;
            }
            previous_gain = gain;
        }
        self.status = self.status.max(Status::IterationLimit);
        Ok(())
    }

    /// Two more exact rounds, stepped to the limit of single precision.
    pub fn polish(&mut self) -> Result<()> {
        for _ in 0..2 {
            self.anchor(Estimator::Exact)?;
            self.ascend(1e-13, 1e-4, 300)?;
        }
        Ok(())
    }

    /// Rounds on sampled interference, with more draws each time, ending on the average of the last two.
    fn sample(&mut self) -> Result<()> {
        if self
            .deadline
            .is_some_and(|deadline| Instant::now() + pass_time(&self.problem, SAMPLING_SECONDS_PER_BIN) >= deadline)
        {
            return Ok(());
        }
        let tables = AliasTables::new(self.problem.histograms, self.problem.network, self.problem.control)?;
        let (seed, simd, mut earlier) = (self.problem.settings.seed, Some(InstructionSet::chosen()), Vec::new());
        for (round, draws) in (0..).zip(DRAWS) {
            earlier.clone_from(&self.iterate.points);
            self.anchor(Estimator::Sampled { tables: &tables, draws, seed, round, simd })?;
            // Steps far smaller than the sampling error would only fit the noise.
            self.ascend(0.01 / draws as f64, 0.0, 50)?;
        }
        for (point, earlier) in self.iterate.points.iter_mut().zip(earlier) {
            *point = moved(*point, between(*point, earlier), EARLIER_WEIGHT);
        }
        Ok(())
    }

    /// The log-normal model is global, so one run of steps solves it.
    fn solve_log_normal(&mut self, fallback: Option<&Baseline>, tolerance: f64) -> Result<()> {
        let origin = fallback.map_or(&self.iterate.points, |fallback| &fallback.points);
        let mut model = log_normal::model(&self.problem, self.fits, origin)?;
        if let Some(fallback) = fallback {
            // The guardrails are measured from today's true interference, which the certainty equivalent overstates.
            model.base.clone_from(&fallback.iot);
        }
        self.model = Some(model);
        if !self.ascend(tolerance, 0.0, 5000)? && !self.out_of_time() {
            self.status = Status::IterationLimit;
        }
        Ok(())
    }

    /// Gets near enough to the optimum for thin cells to copy it.
    pub fn approach(&mut self) -> Result<()> {
        match self.problem.settings.method {
            Method::SlPaper => {
                if !paper::run(&self.problem, &mut self.iterate.points, self.deadline)? {
                    self.status = Status::TimeLimit;
                }
                Ok(())
            }
            _ if self.warm => Ok(()),
            Method::Sl => self.sample(),
            Method::Exact => self.converge(Estimator::Fast, SL_TARGET),
            Method::Ce if cautious::cautious_cells(&self.problem).is_empty() => Ok(()),
            Method::Ce => self.solve_log_normal(None, 1e-3),
        }
    }

    fn sl_target(&self) -> f64 {
        SL_TARGET * (self.problem.total_weight() / 1000.0).clamp(0.2, 1.0)
    }

    /// A round on the last solve's model. Returns whether that was enough. The gain counts from the model's origin, so
    /// many small changes end in a fresh model too.
    pub fn resume(&mut self, model: LocalModel) -> Result<bool> {
        self.model = Some(model);
        let gain = self.round(self.sl_target())?;
        Ok(self.left_to_gain(gain, f64::INFINITY) < self.sl_target())
    }

    pub fn finish(&mut self, fallback: Option<&Baseline>) -> Result<()> {
        match self.problem.settings.method {
            Method::Sl => self.converge(Estimator::Fast, self.sl_target()),
            // With clipping modelled, the objective has kinks that rounds cannot settle on so finely.
            Method::Exact if fallback.is_some() => self.converge(Estimator::Exact, 0.02 * SL_TARGET),
            Method::Exact => self.converge(Estimator::Exact, EXACT_TARGET),
            Method::Ce => self.solve_log_normal(fallback, if fallback.is_some() { 1e-5 } else { 5e-8 }),
            Method::SlPaper => Ok(()),
        }
    }

    pub fn take_model(&mut self) -> Result<LocalModel> {
        if let Some(model) = self.model.take() {
            return Ok(model);
        }
        self.anchor(Estimator::Fast)?;
        self.take_model()
    }

    /// Rounds the optimum. Rate floors as tight as a dB of power can undo most of it; then the search is run again with
    /// more and more room for rounding, and the best plan is kept.
    pub fn rounded(&mut self, fallback: Option<&Baseline>) -> Result<Baseline> {
        let model = self.take_model()?;
        let hurried = self.warm && self.problem.network.cells() >= LEAST_CELLS_SPARED;
        let sparing = hurried && fallback.is_none() && self.problem.settings.method == Method::Sl;
        let mut best = rounding::round(&self.problem, &model, &self.iterate, fallback, sparing)?;
        let model = self.model.insert(model);
        let Some(fallback) = fallback.filter(|_| self.problem.settings.max_loss.is_some()) else { return Ok(best) };
        let promised: Vec<f64> = Ledger::new(&self.problem, model, &self.iterate.points)
            .standings
            .iter()
            .map(|standing| standing.iot)
            .collect();
        let least = self.problem.objective(&fallback.points, &fallback.iot);
        let most = self.problem.objective(&self.iterate.points, &promised);
        let enough =
            (least + KEPT_BY_ROUNDING * (most - least)).min(most - USUAL_ROUNDING_LOSS * self.problem.total_weight());
        let optimum = self.iterate.clone();
        for room_db in ROUNDING_ROOM_DB {
            if self.problem.objective(&best.points, &best.iot) >= enough - 1e-9
                || self.problem.settings.method == Method::SlPaper
                || self.out_of_time()
            {
                break;
            }
            for (goal, region) in self.problem.goals.iter_mut().zip(&self.problem.regions) {
                goal.rounding_room = room_db * NATS_PER_DB * if region.is_fixed() { 0.3 } else { 1.0 };
            }
            self.round(SL_TARGET)?;
            self.anchor(Estimator::Fast)?;
            self.round(SL_TARGET)?;
            let model = self.take_model()?;
            best = rounding::better(
                &self.problem,
                best,
                rounding::round(&self.problem, &model, &self.iterate, Some(fallback), false)?,
            );
            self.model = Some(model);
        }
        self.iterate = optimum;
        Ok(best)
    }

    /// Fixes the cells that are not worth changing, and solves again for the rest, until none is left to fix.
    pub fn select_changes(&mut self, fallback: &Baseline) -> Result<()> {
        for round in 1..=MAX_SELECTION_ROUNDS {
            let (model, last) = (self.take_model()?, round == MAX_SELECTION_ROUNDS || self.out_of_time());
            if round == 1 {
                selection::weigh_doubt(&mut self.problem, &model, &self.iterate, fallback);
            }
            let dropped = selection::drop_changes(&mut self.problem, &model, &mut self.iterate, fallback, last);
            self.model = Some(model);
            if dropped == 0 || last {
                break;
            }
            match self.problem.settings.method {
                Method::SlPaper => {}
                // A few more cells at today's settings leave the model as good as it was.
                _ if 50 * dropped < self.problem.serving_cells().count() => drop(self.round(SL_TARGET)?),
                _ => self.finish(Some(fallback))?,
            }
        }
        Ok(())
    }
}
