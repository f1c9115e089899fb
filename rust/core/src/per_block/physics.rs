//! Interference and rates in the per-block model. For a UE with path loss L, in nats over noise:
//!
//! ```text
//! log SINR = min(Pmax, P0 + alpha L) - L - IoT,      where IoT = E ln(1 + I)
//! ```

use super::utility::{Utility, mean_utility};
use crate::error::Result;
use crate::interference::expectation::{Estimator, InterferenceModel};
use crate::kernel::with_lanes;
use crate::problem::data::Problem;
use crate::problem::inputs::{Freedom, Method};
use crate::problem::plan::{EvaluatedPlan, Prediction};
use crate::radio::carrier::CellRadio;
use crate::radio::power_control::Point;
use crate::units::NATS_PER_DB;
use rayon::prelude::*;

pub struct Physics<'a> {
    pub problem: Problem<'a>,
    pub pmax: f64,
    /// As the optimiser sees it. Without guardrails free cells do not clip, which keeps the problem convex.
    pub assumed: Vec<CellRadio>,
    /// As it is: every UE clips at Pmax.
    pub realised: Vec<CellRadio>,
}

impl<'a> Physics<'a> {
    pub fn new(problem: Problem<'a>, pmax_dbm: f64) -> Self {
        let pmax = problem.settings.carrier.over_noise(pmax_dbm);
        // Today's settings may put many UEs at Pmax, so under guardrails clipping is modelled, at the cost
        // of convexity.
        let guarded = problem.guarded();
        let radios = problem.cells.iter().map(|cell| {
            let realised = CellRadio {
                utilisation: cell.utilisation.unwrap_or(1.0),
                pmax,
                noise_floor: cell.noise_floor_db * NATS_PER_DB,
            };
            let clips = guarded || cell.freedom == Freedom::Held;
            (if clips { realised } else { CellRadio { pmax: f64::INFINITY, ..realised } }, realised)
        });
        let (assumed, realised) = radios.unzip();
        Self { problem, pmax, assumed, realised }
    }

    pub fn assumed_interference(&self, points: &[Point]) -> InterferenceModel<'_> {
        InterferenceModel::new(self.problem.histograms, self.problem.graph, &self.assumed, points)
    }

    /// The IoT at `cells` with UEs clipping at Pmax, by the integral that plans are checked with.
    pub fn realised_iot(&self, points: &[Point], cells: &[usize]) -> Result<Vec<f64>> {
        let Problem { histograms, graph, settings, progress, .. } = self.problem;
        let estimator = if settings.method == Method::Exact { Estimator::Exact } else { Estimator::Fast };
        InterferenceModel::new(histograms, graph, &self.realised, points).iot(cells, estimator, progress)
    }

    pub fn utility(&self, cell: usize, point: Point, iot: f64) -> Utility {
        let (serving, pmax) = (&self.problem.graph.serving[cell], self.assumed[cell].pmax);
        with_lanes!(|l| mean_utility::<_, true>(l, serving, point, pmax, iot, self.problem.settings.fairness))
    }

    /// The mean log of the capacity in nat/s/Hz, with UEs clipping at Pmax.
    pub fn log_rate(&self, cell: usize, point: Point, iot: f64) -> Utility {
        with_lanes!(|l| mean_utility::<_, true>(l, &self.problem.graph.serving[cell], point, self.pmax, iot, 1.0))
    }

    pub fn predict(&self, cell: usize, point: Point, iot: f64) -> Prediction {
        let log_rate = self.log_rate(cell, point, iot).value;
        let same = self.problem.settings.fairness == 1.0 && self.assumed[cell].pmax == self.pmax;
        Prediction {
            iot,
            log_rate,
            utility: if same { log_rate } else { self.utility(cell, point, iot).value },
            utilisation: f64::NAN,
        }
    }

    pub fn plan(&self, points: Vec<Point>, iot: &[f64]) -> EvaluatedPlan {
        let each = points.par_iter().zip(iot).enumerate().with_min_len(256);
        EvaluatedPlan {
            predictions: each.map(|(cell, (&point, &iot))| self.predict(cell, point, iot)).collect(),
            points,
        }
    }
}
