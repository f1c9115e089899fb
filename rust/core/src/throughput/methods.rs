//! `UplinkModel` for the throughput model: projected gradient ascent with the adjoint gradient, on a sample of the
//! interference paths (`sl`) or on all of them (`exact`).

use super::coupling::Coupled;
use super::damping::Damping;
use super::gradient::{Adjoint, Gradient, VictimSplines};
use super::incremental::AtFixedPoint;
use super::options::ThroughputOptions;
use super::prediction::{dead_band, refresh};
use super::responses::Responses;
use super::traffic;
use super::utility::Utility;
use super::warm_start::{Fit, Optimum, RowStart, WarmStart};
use crate::continuous::ascent::{Budget, ascend};
use crate::continuous::search::{Iterate, Search, Status};
use crate::error::{Result, require};
use crate::guardrails::imputation::imputed_cells;
use crate::model::{DeadBand, Effort, UplinkModel};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::{FeasibleSet, Limits};
use crate::problem::inputs::{Method, ThroughputSettings};
use crate::problem::plan::{EvaluatedPlan, Prediction};
use crate::radio::power_control::Point;
use crate::units::NATS_PER_DB;
use rayon::prelude::*;
use std::time::{Duration, Instant};

pub struct Throughput<'a> {
    problem: Problem<'a>,
    settings: &'a ThroughputSettings,
    /// Whether the fit of the traffic converged.
    fitted: bool,
    fit: Fit,
    /// The last solve's optimum, until the search starts from it; and this solve's, once it has first converged.
    last_optimum: Option<Optimum>,
    optimum: Option<Optimum>,
    coupled: Coupled,
    utility: Utility,
    adjoints: Vec<Adjoint>,
    splines: Vec<VictimSplines>,
    dampings: Vec<Damping>,
    /// By row: as of its last `refresh`.
    predictions: Vec<Prediction>,
    interferer_weights: Vec<f64>,
    /// By cell: the measured IoT less the model's without a noise floor, in nats; NaN where none was measured.
    pub iot_mismatch: Vec<f64>,
}

impl<'a> Throughput<'a> {
    /// The `unsampled` cells get all of their paths.
    pub fn new(
        problem: Problem<'a>,
        settings: &'a ThroughputSettings,
        options: ThroughputOptions,
        unsampled: &[usize],
        mut kept: WarmStart,
    ) -> Result<Self> {
        require(
            matches!(problem.settings.method, Method::Sl | Method::Exact),
            "the throughput model is solved by sl or exact",
        )?;
        let most = traffic::is_sampled(&problem, &options.sampling).then_some(options.sampling.planning_paths);
        let paths = traffic::paths(&problem, &options, most, unsampled, kept.paths.take())?;
        let rows = settings.scenarios.len() * problem.cells.len();
        // A solve that is given no start does not depend on those before it.
        if kept.adjoints.len() != rows || problem.cells.iter().all(|cell| cell.start.is_none()) {
            kept = WarmStart {
                // In parallel, as first touching the memory is what takes the time.
                adjoints: rayon::iter::repeat_n(Adjoint::default(), rows).collect(),
                splines: rayon::iter::repeat_n(VictimSplines::default(), rows).collect(),
                ..WarmStart::default()
            };
        }
        let utility = Utility { fairness: problem.settings.fairness, options: options.utility.clone() };
        let coupled = traffic::fit(&problem, settings, options, paths, &mut kept.fit)?;
        let mut model = Self {
            problem,
            settings,
            fitted: coupled.converged,
            utility,
            fit: kept.fit,
            last_optimum: kept.optimum,
            optimum: None,
            adjoints: kept.adjoints,
            splines: kept.splines,
            dampings: vec![Damping::default(); problem.cells.len()],
            predictions: vec![Prediction::default(); coupled.states.len()],
            interferer_weights: vec![],
            iot_mismatch: traffic::iot_mismatch(&problem, settings, &coupled),
            coupled,
        };
        refresh(&mut model.coupled, &model.utility, &mut model.predictions);
        let cells = problem.cells.len();
        for (states, predictions) in model.coupled.states.chunks_mut(cells).zip(model.predictions.chunks(cells)) {
            let loads = || states.iter().map(|state| f64::from(state.conditions.traffic_mbps));
            let weighted: f64 = loads().zip(predictions).map(|(load, row)| load * row.log_rate).sum();
            let typical_log_mbps = (weighted / loads().sum::<f64>().max(1e-30)) as f32;
            // Utility is measured against that, so the predictions are out of date.
            for state in states {
                (state.conditions.typical_log_mbps, state.predicted) = (typical_log_mbps, false);
            }
        }
        Ok(model)
    }

    pub fn into_warm_start(self) -> WarmStart {
        let Self { coupled, fit, optimum, adjoints, splines, .. } = self;
        WarmStart { paths: Some(coupled.shared.paths), fit, optimum, adjoints, splines }
    }

    /// Takes the carrier to the last solve's optimum, without the sweeps that would lead there from today's settings.
    fn resume(&mut self, constraints: &Constraints, Iterate { points, multipliers, .. }: &mut Iterate) {
        let Some(Optimum { rows: optimum, multipliers: last }) = self.last_optimum.take() else { return };
        *multipliers = last;
        // A cell whose change was not worth making is given today's setting as its start.
        for cell in self.problem.serving_cells() {
            if self.problem.today(cell).is_some_and(|today| today.same_setting(points[cell])) {
                points[cell] = constraints.sets[cell].project(optimum[cell].point, &self.problem.power_metric(cell));
            }
        }
        self.coupled.for_each_row(|shared, row, state| {
            optimum[row].guess(state);
            (state.point, state.drift) = (points[row % points.len()], f32::INFINITY);
            shared.rebalance(row, state);
        });
    }

    /// Whether the fit of the traffic, and the last fixed point, were found within their limits of sweeps.
    pub fn converged(&self) -> bool {
        self.fitted && self.coupled.converged
    }

    /// The cells that seem to meet their cap in the last evaluation, but by less than the error of the sample.
    pub fn doubtful_caps(&self) -> Vec<usize> {
        let (shared, cells) = (&self.coupled.shared, self.problem.cells.len());
        let doubt_db = shared.options.sampling.iot_error_db - self.problem.settings.cushion_db;
        let doubtful = |&cell: &usize| {
            let rows = self.predictions[cell..].iter().step_by(cells);
            let iot_db = rows.map(|row| row.iot / NATS_PER_DB).fold(0.0, f64::max);
            let room_db = self.problem.cells[cell].iot_limit_db - iot_db;
            -doubt_db < room_db && room_db < doubt_db && !shared.paths.unsampled.contains(&cell)
        };
        if shared.paths.sample.is_some() { (0..cells).filter(doubtful).collect() } else { vec![] }
    }

    /// By row: the mean weight of the cells whose reports heard it.
    fn interferer_weights(&self, constraints: &Constraints) -> Vec<f64> {
        let Problem { histograms, graph, .. } = self.problem;
        self.coupled.map_rows(|_, row, _| {
            let (cell, mut sums) = (constraints.cell_of(row), [1e-12; 2]);
            for (&source, pair) in graph.source[graph.incoming(cell)].iter().zip(graph.stored_pairs(histograms, cell)) {
                let (terms, heard) =
                    (&constraints.rows[row - cell + source as usize], histograms.pair_hits[pair] as f64);
                sums = [sums[0] + heard * (terms.weight + terms.level_reward), sums[1] + heard];
            }
            sums[0] / sums[1]
        })
    }

    /// Pins each alpha that lies in a wide gap of the grid to one side of it. Rounding across such a gap moves many UEs
    /// past their power limit, which no quadratic foresees, so the levels are solved for again. `None` if no alpha lies
    /// in one.
    fn out_of_gaps(&self, constraints: &Constraints, points: &mut [Point]) -> Option<Constraints> {
        let (options, mut narrowed) = (&self.coupled.shared.options, None);
        for cell in self.problem.serving_cells() {
            let (limits, alpha) = (constraints.sets[cell].limits, points[cell].alpha);
            let Some(gap) = limits.grid.alphas.windows(2).find(|gap| gap[0] < alpha - 1e-6 && alpha + 1e-6 < gap[1])
            else {
                continue;
            };
            let lower_first = alpha - gap[0] < options.lower_share_of_gap * (gap[1] - gap[0]);
            let sides = if lower_first { [gap[0], gap[1]] } else { [gap[1], gap[0]] };
            if gap[1] - gap[0] > options.wide_gap
                && let Some(alpha) = sides.into_iter().find(|&side| limits.snap(0.0, side).is_some())
            {
                let set = FeasibleSet::new(Limits { alpha: (alpha, alpha), ..limits });
                points[cell] = set.project(points[cell], &self.problem.power_metric(cell));
                narrowed.get_or_insert_with(|| constraints.clone()).sets[cell] = set;
            }
        }
        narrowed
    }

    pub(super) fn gradient<'m>(&'m mut self, constraints: &'m Constraints) -> Gradient<'m> {
        if self.interferer_weights.is_empty() {
            self.interferer_weights = self.interferer_weights(constraints);
        }
        let Self { problem, coupled, utility, adjoints, splines, dampings, interferer_weights, .. } = self;
        Gradient { problem, constraints, utility, coupled, adjoints, splines, dampings, interferer_weights }
    }
}

impl UplinkModel for Throughput<'_> {
    type Incremental<'m>
        = AtFixedPoint<'m>
    where
        Self: 'm;

    /// Every upload counts alike, so a cell counts by its traffic.
    fn loads(&self) -> Vec<f64> {
        self.coupled.states.iter().map(|state| state.conditions.traffic_mbps.into()).collect()
    }

    fn scenario_shares(&self) -> Vec<f64> {
        let weights = self.settings.scenarios.iter().map(|scenario| scenario.weight);
        weights.clone().map(|weight| weight / weights.clone().sum::<f64>()).collect()
    }

    /// The smallest dead band of the cell in any scenario.
    fn dead_band(&self, cell: usize, point: Point) -> DeadBand {
        let (Problem { graph, histograms, .. }, shared) = (self.problem, &self.coupled.shared);
        let offsets = shared.options.dead_band_quantiles.map(|share| graph.quantile_offset(histograms, cell, share));
        let states = self.coupled.states[cell..].iter().step_by(graph.cells());
        let notable = |nats: f64| if nats > shared.options.least_dead_band { nats } else { 0.0 };
        let mut least = DeadBand { past_full_power: f64::INFINITY, outside_window: f64::INFINITY };
        for band in states.map(|state| dead_band(shared, state, point, offsets)) {
            least.past_full_power = least.past_full_power.min(notable(band.past_full_power));
            least.outside_window = least.outside_window.min(notable(band.outside_window));
            if least == DeadBand::default() {
                break;
            }
        }
        least
    }

    /// A UE that lacks power is given fewer blocks, which the model counts.
    fn edge_power_limit(&self) -> f64 {
        f64::INFINITY
    }

    fn noise_floor(&self, row: usize) -> f64 {
        self.coupled.states[row].conditions.noise_floor.into()
    }

    fn resolution(&self) -> f64 {
        self.coupled.shared.options.resolution
    }

    fn is_sampled(&self) -> bool {
        self.coupled.shared.paths.sample.is_some()
    }

    fn rounding_time(&self) -> Duration {
        let (shared, scenarios) = (&self.coupled.shared, self.coupled.states.len() / self.problem.cells.len());
        let seconds = shared.options.rounding_seconds_per_path * (scenarios * shared.paths.count()) as f64;
        Duration::from_secs_f64(seconds / rayon::current_num_threads() as f64)
    }

    fn evaluate(&mut self, points: Vec<Point>) -> Result<EvaluatedPlan> {
        self.coupled.settle(self.problem.graph, &points, self.problem.progress)?;
        refresh(&mut self.coupled, &self.utility, &mut self.predictions);
        Ok(EvaluatedPlan { points, predictions: self.predictions.clone() })
    }

    fn iot(&mut self, points: &[Point], rows: &[usize]) -> Result<Vec<f64>> {
        if rows.is_empty() {
            return Ok(vec![]);
        }
        let plan = self.evaluate(points.to_vec())?;
        Ok(rows.iter().map(|&row| plan.predictions[row].iot).collect())
    }

    fn aside<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let (states, predictions) = (self.coupled.states.clone(), self.predictions.clone());
        let result = work(self);
        self.coupled.restore(&states);
        self.predictions = predictions;
        result
    }

    fn improve(
        &mut self,
        constraints: &Constraints,
        search: &mut Search,
        _: Option<&EvaluatedPlan>,
        effort: Effort,
    ) -> Result<bool> {
        let (problem, options) = (self.problem, &self.coupled.shared.options);
        let budget = match effort {
            Effort::Approach if search.warm || imputed_cells(&problem).is_empty() => return Ok(true),
            Effort::Approach => options.approach,
            Effort::Adjust => options.adjust,
            Effort::Converge if problem.settings.method == Method::Exact => options.exact,
            Effort::Converge | Effort::Refine if !self.is_sampled() => options.sl,
            Effort::Converge | Effort::Refine => options.sampled,
        };
        let first = effort == Effort::Converge && self.optimum.is_none();
        // On a sample, which side of a gap an alpha takes is clear well before the search ends.
        let early = first && self.is_sampled();
        let before_gaps = if early { Budget { tolerance: options.sampled_gap_tolerance, ..budget } } else { budget };
        // With no time to search, the given start is the better plan.
        if search.deadline.is_none_or(|deadline| Instant::now() < deadline) {
            self.resume(constraints, &mut search.iterate);
        }
        let mut settled = ascend(&problem, constraints, &mut self.gradient(constraints), search, before_gaps)?;
        let narrowed =
            if effort == Effort::Approach { None } else { self.out_of_gaps(constraints, &mut search.iterate.points) };
        if let Some(constraints) = narrowed.as_ref().or(early.then_some(constraints)) {
            settled = ascend(&problem, constraints, &mut self.gradient(constraints), search, budget)?;
        }
        if first {
            let multipliers = search.iterate.multipliers.clone();
            self.optimum = Some(Optimum { rows: RowStart::of_each(&self.coupled), multipliers });
        }
        if !settled && !search.out_of_time() && effort == Effort::Converge {
            search.status = Status::IterationLimit;
        }
        Ok(true)
    }

    fn incremental<'m>(
        &'m mut self,
        constraints: &'m Constraints,
        _: &Search,
        points: &[Point],
    ) -> Result<AtFixedPoint<'m>> {
        let Self { problem, coupled, utility, adjoints, predictions, .. } = self;
        let points = points.to_vec();
        let mut incremental = AtFixedPoint {
            problem,
            constraints,
            utility,
            coupled,
            adjoints,
            responses: Responses::default(),
            points,
            settled: predictions,
            added: vec![],
        };
        incremental.settle()?;
        Ok(incremental)
    }
}
