//! The stages of one solve: limits, a first approach, convergence, the choice of changes, rounding.

use crate::alias::AliasTables;
use crate::ascent::{Budget, Iterate, ascend, gain};
use crate::control::{Control, Result};
use crate::guardrails::{self, Baseline};
use crate::histograms::Histograms;
use crate::interference::{Ambient, Estimator};
use crate::kernel::InstructionSet;
use crate::local_model::LocalModel;
use crate::log_normal::{self, Fit};
use crate::network::Network;
use crate::problem::Problem;
use crate::settings::{Cell, Method, Settings};
use crate::units::{NATS_PER_DB, Point};
use crate::{cautious, outcome, paper, rounding, selection};
use std::time::Instant;

pub use crate::outcome::{Binding, CellOutcome};

/// A cold start receives a typical UE 15 dB over noise.
const COLD_START: Point = Point { level: 15.0 * NATS_PER_DB, alpha: 0.6 };
const MAX_ROUNDS: usize = 200;
const MAX_SELECTION_ROUNDS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Solved,
    IterationLimit,
    TimeLimit,
}

#[derive(Debug)]
pub struct Solution {
    pub status: Status,
    pub cells: Vec<CellOutcome>,
    pub memory: Option<Memory>,
}

/// The last local model of a solve. It spares the next solve on the same statistics a pass over them.
#[derive(Clone, Debug)]
pub struct Memory {
    model: LocalModel,
    ambient: Vec<Ambient>,
}

/// One carrier's inputs. `fits` is read by [`Method::Ce`] only.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub histograms: &'a Histograms<'a>,
    pub network: &'a Network,
    pub cells: &'a [Cell],
    pub settings: &'a Settings,
    pub fits: &'a [Fit],
}

pub(crate) struct Search<'a> {
    pub problem: Problem<'a>,
    pub iterate: Iterate,
    fits: &'a [Fit],
    model: Option<LocalModel>,
    deadline: Option<Instant>,
    status: Status,
    damping: f64,
}

impl<'a> Search<'a> {
    /// Starts from the cells' own starts, or else from `otherwise`. Returns also whether most cells had a start.
    pub fn new(problem: Problem<'a>, fits: &'a [Fit], otherwise: Option<&Baseline>, deadline: Option<Instant>) -> (Self, bool) {
        let starts: Vec<Option<Point>> =
            problem.cells.iter().enumerate().map(|(cell, input)| input.start.map(|start| problem.point(cell, start))).collect();
        let warm = 2 * problem.serving_cells().filter(|&cell| starts[cell].is_some()).count() > problem.serving_cells().count();
        let points = cautious::complete(&problem, &starts).or_else(|| otherwise.map(|baseline| baseline.points.clone()));
        let cold = Point { level: COLD_START.level.min(problem.settings.iot_limit_db * NATS_PER_DB), ..COLD_START };
        let mut points = points.unwrap_or_else(|| vec![cold; starts.len()]);
        for (cell, point) in points.iter_mut().enumerate() {
            *point = problem.regions[cell].project(*point, &problem.spread(cell));
        }
        let iterate = Iterate { aims: vec![None; points.len()], points, prices: problem.cells.iter().map(|cell| cell.start_prices).collect() };
        (Self { problem, iterate, fits, model: None, deadline, status: Status::Solved, damping: 1.0 }, warm || otherwise.is_some())
    }

    fn out_of_time(&mut self) -> bool {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            self.status = Status::TimeLimit;
        }
        self.status == Status::TimeLimit
    }

    fn anchor(&mut self, estimator: Estimator) -> Result<()> {
        let t0 = Instant::now();
        let estimate = self.problem.scene(&self.iterate.points).estimate(estimator, self.problem.control)?;
        let t1 = t0.elapsed();
        self.model = Some(LocalModel::matching(&self.problem, &self.iterate.points, estimate, self.damping));
        if crate::tune("TRACE", 0.0) > 0.0 { eprintln!("  anchor {t1:?} {:?}", t0.elapsed()); }
        Ok(())
    }

    /// Steps on the present model. Returns whether the steps settled.
    fn ascend(&mut self, tolerance: f64, reduction: f64, iterations: u64) -> Result<bool> {
        let Some(model) = &self.model else { return Ok(false) };
        let t0 = Instant::now();
        let budget = Budget { tolerance, reduction, iterations, deadline: self.deadline };
        let settled = ascend(&self.problem, model, &mut self.iterate, budget)?;
        if crate::tune("TRACE", 0.0) > 0.0 { eprintln!("  ascend {:?}", t0.elapsed()); }
        Ok(settled)
    }

    /// Steps on the present model. Returns the gain since its origin, or infinity if the steps did not settle.
    fn round(&mut self, enough: f64) -> Result<f64> {
        let settled = self.ascend(crate::tune("TOL", 0.01) * enough, crate::tune("RED", 1e-3), 200)?;
        let g = self.model.as_ref().filter(|_| settled).map_or(f64::INFINITY, |model| gain(&self.problem, model, &self.iterate).abs());
        if crate::tune("TRACE", 0.0) > 0.0 { eprintln!("  gain {g:.2e}"); }
        Ok(g)
    }

    /// Rounds of matching the model and stepping on it, until one gains less than `enough`.
    pub fn converge(&mut self, estimator: Estimator, enough: f64) -> Result<()> {
        let mut last_gain = f64::INFINITY;
        for _ in 0..MAX_ROUNDS {
            if self.out_of_time() {
                return Ok(());
            }
            self.anchor(estimator)?;
            let gain = self.round(enough)?;
            if gain < enough {
                return Ok(());
            }
            // Gains that do not shrink come from rounds that undo each other.
            if gain.is_finite() && gain > 0.8 * last_gain {
                self.damping *= 1.5;
            }
            last_gain = gain;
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
        if self.out_of_time() {
            return Ok(());
        }
        let t0 = Instant::now();
        let tables = AliasTables::new(self.problem.histograms, self.problem.network, self.problem.control)?;
        if crate::tune("TRACE", 0.0) > 0.0 { eprintln!("  tables {:?}", t0.elapsed()); }
        let sched: Vec<usize> = std::env::var("DRAWS").unwrap_or("32,64,128".into()).split(',').map(|d| d.parse().unwrap()).collect();
        let mut previous = Vec::new();
        for (round, draws) in sched.into_iter().enumerate() {
            if self.out_of_time() {
                return Ok(());
            }
            previous.clone_from(&self.iterate.points);
            let (seed, simd) = (self.problem.settings.seed, Some(InstructionSet::chosen()));
            self.anchor(Estimator::Sampled { tables: &tables, draws, seed, round: round as u64, simd })?;
            self.ascend(crate::tune("STOL", 0.01) / draws as f64, 0.0, 50)?;
        }
        let avg = crate::tune("AVG", 0.3);
        for (point, previous) in self.iterate.points.iter_mut().zip(previous) {
            *point = crate::region::moved(*point, crate::region::between(*point, previous), avg);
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
        if !self.ascend(tolerance, 0.0, 20_000)? && !self.out_of_time() {
            self.status = Status::IterationLimit;
        }
        Ok(())
    }

    /// Gets near enough to the optimum for thin cells to copy it.
    fn approach(&mut self, warm: bool) -> Result<()> {
        match self.problem.settings.method {
            Method::SlPaper => {
                if !paper::run(&self.problem, &mut self.iterate.points, self.deadline)? {
                    self.status = Status::TimeLimit;
                }
                Ok(())
            }
            _ if warm => Ok(()),
            Method::Sl => self.sample(),
            Method::Exact => self.converge(Estimator::Fast, 1e-3),
            Method::Ce if cautious::cautious_cells(&self.problem).is_empty() => Ok(()),
            Method::Ce => self.solve_log_normal(None, 1e-4),
        }
    }

    fn finish(&mut self, fallback: Option<&Baseline>) -> Result<()> {
        match self.problem.settings.method {
            Method::Sl => self.converge(Estimator::Fast, crate::tune("ENOUGH", 2e-3)),
            Method::Exact => self.converge(Estimator::Exact, crate::tune("EXACT", 1e-7)),
            Method::Ce => self.solve_log_normal(fallback, crate::tune("CETOL", 1e-7)),
            Method::SlPaper => Ok(()),
        }
    }

    fn take_model(&mut self) -> Result<LocalModel> {
        if let Some(model) = self.model.take() {
            return Ok(model);
        }
        self.anchor(Estimator::Fast)?;
        self.take_model()
    }

    fn select_changes(&mut self, fallback: &Baseline) -> Result<()> {
        for round in 1..=MAX_SELECTION_ROUNDS {
            let (model, last) = (self.take_model()?, round == MAX_SELECTION_ROUNDS || self.out_of_time());
            let dropped = selection::drop_changes(&mut self.problem, &model, &mut self.iterate, fallback, last);
            self.model = Some(model);
            if dropped == 0 || last {
                break;
            }
            if self.problem.settings.method != Method::SlPaper {
                // A few more cells at today's settings leave the model as good as it was.
                let slight = 50 * dropped < self.problem.serving_cells().count();
                if slight { self.ascend(2e-5, 0.0, 200).map(drop)? } else { self.finish(Some(fallback))? }
            }
        }
        Ok(())
    }
}

pub fn solve(inputs: Inputs, memory: Option<Memory>, control: &Control) -> Result<Solution> {
    let t0 = Instant::now();
    let tr = |what: &str| if crate::tune("TRACE", 0.0) > 0.0 { eprintln!("{what} {:?}", t0.elapsed()) };
    let Inputs { histograms, network, cells, settings, fits } = inputs;
    let deadline = settings.time_limit.and_then(|limit| Instant::now().checked_add(limit));
    let mut problem = Problem::new(histograms, network, cells, settings, control)?;
    let today = Baseline::today(&problem)?;
    let fallback = today.as_ref().filter(|_| settings.guarded()).map(|today| guardrails::impose(&mut problem, today)).transpose()?;
    let fallback = fallback.as_ref();
    if fallback.is_none() {
        guardrails::relax_unreachable_caps(&mut problem)?;
    }

    let (mut search, warm) = Search::new(problem, fits, fallback, deadline);
    tr("prepared");
    search.approach(warm)?;
    tr("approached");
    if fallback.is_none() {
        cautious::follow_peers(&mut search.problem, &mut search.iterate.points);
    }
    let usable = |memory: &Memory| warm && settings.method == Method::Sl && memory.ambient == search.problem.ambient;
    let mut settled = false;
    if let Some(memory) = memory.filter(usable) {
        search.model = Some(memory.model);
        // The gain counts from the model's origin, so many small changes add up to a fresh model in the end.
        settled = search.round(2e-3)? < crate::tune("ENOUGH", 2e-3);
    }
    if !settled {
        search.finish(fallback)?;
    }
    if let Some(fallback) = fallback.filter(|_| settings.min_gain.is_some() || settings.max_changes.is_some()) {
        search.select_changes(fallback)?;
    }
    tr("converged");

    let model = search.take_model()?;
    let Search { problem, iterate, status, .. } = search;
    let ledger = rounding::round(&problem, &model, &iterate, fallback)?;
    tr("rounded");
    let cells = outcome::describe(&problem, &ledger, &iterate, today.as_ref());
    tr("described");
    let memory = (settings.method == Method::Sl && status == Status::Solved).then_some(Memory { model, ambient: problem.ambient });
    Ok(Solution { status, cells, memory })
}
