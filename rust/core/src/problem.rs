//! One carrier's problem in the solver's units: what each cell wants, and what it may do.

use crate::control::{Control, Result, require};
use crate::histograms::Histograms;
use crate::interference::{Ambient, Estimator, Scene};
use crate::kernel::with_lanes;
use crate::network::Network;
use crate::region::{Limits, Metric, Region, Strip};
use crate::settings::{Cell, Freedom, Method, Settings};
use crate::units::{ALPHAS, NATS_PER_DB, Point, PowerControl};
use crate::utility::{Utility, mean_utility};
use rayon::prelude::*;

/// An idle cell keeps this share of the mean weight, so that its setting stays defined.
const LEAST_WEIGHT: f64 = 1e-3;
/// The penalty per nat by which a cell's edge misses the SINR floor, per unit of weight.
const SINR_FLOOR_PRICE: f64 = 1.0;
/// The SINR floor of a lightly loaded cell is defended as if it had this weight.
const LEAST_FLOOR_WEIGHT: f64 = 0.1;
/// Keeps steps in alpha bounded for a cell whose UEs all have nearly one loss (2 dB, squared, in nats).
const LEAST_VARIANCE: f64 = 0.2;

#[derive(Clone, Copy, Debug)]
pub struct Goal {
    /// The cell's load over the carrier's mean; zero for a cell that is only heard.
    pub weight: f64,
    /// The loss at the cell's edge, less its mean.
    pub edge: f64,
    pub sinr_floor: f64,
    pub sinr_floor_price: f64,
    /// Never to be exceeded.
    pub hard_cap: f64,
    /// Worked towards at a bounded price; infinite unless the cell is over it today.
    pub soft_cap: f64,
    pub soft_cap_price: f64,
    /// The least mean log rate.
    pub rate_floor: f64,
    /// How far the fallback is above that.
    pub rate_slack: f64,
    /// The continuous search aims this many nats of SINR above the rate floor, to leave room for rounding.
    pub rounding_room: f64,
    /// A reward per nat of level, which holds a cautious cell at the top of its region.
    pub pull: f64,
}

impl Goal {
    #[inline(always)]
    pub fn edge_sinr(&self, point: Point, iot: f64) -> f64 {
        point.power_at(self.edge) - self.edge - iot
    }

    /// What the soft limits add to the objective.
    #[inline]
    pub fn bonus(&self, point: Point, iot: f64) -> f64 {
        self.pull * point.level
            - self.sinr_floor_price * (self.sinr_floor - self.edge_sinr(point, iot)).max(0.0)
            - self.soft_cap_price * (iot - self.soft_cap).max(0.0)
    }
}

pub struct Problem<'a> {
    pub histograms: &'a Histograms<'a>,
    pub network: &'a Network,
    pub cells: &'a [Cell],
    pub settings: &'a Settings,
    pub control: &'a Control,
    pub goals: Vec<Goal>,
    pub regions: Vec<Region>,
    /// As the optimiser sees it: free cells do not clip, which keeps the problem convex.
    pub ambient: Vec<Ambient>,
    /// As it is: every UE clips at Pmax.
    pub realised: Vec<Ambient>,
    /// A change of a cell with this many reports must gain twice `min_gain`.
    pub doubtful_reports: f64,
}

impl<'a> Problem<'a> {
    pub fn new(
        histograms: &'a Histograms<'a>,
        network: &'a Network,
        cells: &'a [Cell],
        settings: &'a Settings,
        control: &'a Control,
    ) -> Result<Self> {
        require(cells.len() == network.cells(), "the cell inputs do not match the network")?;
        cells.iter().try_for_each(Cell::validate)?;
        let ceiling = (settings.pmax_dbm - settings.noise_dbm) * NATS_PER_DB;
        let realised: Vec<Ambient> = cells
            .iter()
            .map(|cell| Ambient { utilisation: cell.utilisation, ceiling, floor: cell.floor_db * NATS_PER_DB })
            .collect();
        let ambient = realised.iter().map(|&ambient| Ambient { ceiling: f64::INFINITY, ..ambient }).collect();
        let mut problem = Self {
            histograms,
            network,
            cells,
            settings,
            control,
            goals: vec![],
            regions: vec![],
            ambient,
            realised,
            doubtful_reports: 0.0,
        };

        let served = problem.serving_cells().count().max(1) as f64;
        let mean_load = problem.serving_cells().map(|cell| cells[cell].load).sum::<f64>() / served;
        let each = || (0..cells.len()).into_par_iter().with_min_len(256);
        problem.goals = each().map(|cell| problem.goal(cell, mean_load)).collect();
        problem.regions = each().map(|cell| Region::new(problem.with_pmax(cell, problem.bounds(cell)))).collect();
        for cell in (0..cells.len()).filter(|&cell| cells[cell].freedom == Freedom::Held) {
            problem.fix(cell, problem.today(cell).unwrap_or_default());
            problem.ambient[cell].ceiling = ceiling;
        }
        Ok(problem)
    }

    fn goal(&self, cell: usize, mean_load: f64) -> Goal {
        let serves = self.network.serving[cell].serves();
        let share = if mean_load > 0.0 { self.cells[cell].load / mean_load } else { 1.0 };
        let defended = serves && self.cells[cell].freedom == Freedom::Free;
        Goal {
            weight: if serves { share.max(LEAST_WEIGHT) } else { 0.0 },
            edge: self.network.quantile_offset(self.histograms, cell, self.settings.edge_quantile),
            sinr_floor: self.settings.min_sinr_db * NATS_PER_DB,
            sinr_floor_price: if defended { SINR_FLOOR_PRICE * share.max(LEAST_FLOOR_WEIGHT) } else { 0.0 },
            hard_cap: self.cells[cell].iot_limit_db * NATS_PER_DB,
            soft_cap: f64::INFINITY,
            soft_cap_price: 0.0,
            rate_floor: f64::NEG_INFINITY,
            rate_slack: 0.0,
            rounding_room: 0.0,
            pull: 0.0,
        }
    }

    /// The cell's own bounds on P0 and alpha.
    pub fn bounds(&self, cell: usize) -> Limits {
        let (input, mean) = (&self.cells[cell], self.network.serving[cell].mean);
        let power = |p0_dbm: f64| (p0_dbm - self.settings.noise_dbm) * NATS_PER_DB - mean;
        let p0 =
            Strip { offset: -mean, low: power(input.p0_range_dbm.0.ceil()), high: power(input.p0_range_dbm.1.floor()) };
        Limits { alpha: input.alpha_range, p0, pmax: Strip::OPEN, step: [Strip::OPEN; 2] }
    }

    /// Adds Pmax at the cell's edge, raised as far as is needed to leave one signallable setting.
    pub fn with_pmax(&self, cell: usize, limits: Limits) -> Limits {
        let (offset, high) = (self.goals[cell].edge, self.realised[cell].ceiling - self.network.serving[cell].mean);
        let quietest = ALPHAS.iter().filter_map(|&alpha| limits.snap(f64::NEG_INFINITY, alpha));
        let least = quietest.map(|point| point.power_at(offset)).reduce(f64::min);
        Limits { pmax: Strip { offset, high: high.max(least.unwrap_or(high)), ..Strip::OPEN }, ..limits }
    }

    pub fn fix(&mut self, cell: usize, point: Point) {
        self.regions[cell] = Region::new(self.regions[cell].limits.only(point));
    }

    pub fn serving_cells(&self) -> impl Iterator<Item = usize> + use<'a> {
        let network = self.network;
        (0..network.cells()).filter(|&cell| network.serving[cell].serves())
    }

    pub fn point(&self, cell: usize, setting: PowerControl) -> Point {
        Point::new(setting, self.network.serving[cell].mean, self.settings.noise_dbm)
    }

    pub fn setting(&self, cell: usize, point: Point) -> PowerControl {
        point.setting(self.network.serving[cell].mean, self.settings.noise_dbm)
    }

    pub fn today(&self, cell: usize) -> Option<Point> {
        self.cells[cell].today.map(|setting| self.point(cell, setting))
    }

    #[inline(always)]
    pub fn variance(&self, cell: usize) -> f64 {
        self.network.serving[cell].variance.max(LEAST_VARIANCE)
    }

    pub fn spread(&self, cell: usize) -> Metric {
        Metric::of_spread(self.variance(cell))
    }

    pub fn scene(&self, points: &[Point]) -> Scene<'_> {
        Scene::new(self.histograms, self.network, &self.ambient, points)
    }

    /// The integral that plans are checked with.
    pub fn integral(&self) -> Estimator<'static> {
        if self.settings.method == Method::Exact { Estimator::Exact } else { Estimator::Fast }
    }

    /// The interference at `cells` with UEs clipping at Pmax.
    pub fn realised_iot(&self, points: &[Point], cells: &[usize]) -> Result<Vec<f64>> {
        Scene::new(self.histograms, self.network, &self.realised, points).iot(cells, self.integral(), self.control)
    }

    pub fn all_cells(&self) -> Vec<usize> {
        (0..self.cells.len()).collect()
    }

    pub fn utility(&self, cell: usize, point: Point, iot: f64) -> Utility {
        let (serving, ceiling) = (&self.network.serving[cell], self.ambient[cell].ceiling);
        with_lanes!(|l| mean_utility::<_, true>(l, serving, point, ceiling, iot, self.settings.fairness))
    }

    /// The mean log rate with UEs clipping at Pmax.
    pub fn log_rate(&self, cell: usize, point: Point, iot: f64) -> Utility {
        let (serving, ceiling) = (&self.network.serving[cell], self.realised[cell].ceiling);
        with_lanes!(|l| mean_utility::<_, true>(l, serving, point, ceiling, iot, 1.0))
    }

    /// The cell's share of the objective.
    pub fn worth(&self, cell: usize, point: Point, iot: f64) -> f64 {
        self.goals[cell].weight * self.utility(cell, point, iot).value + self.goals[cell].bonus(point, iot)
    }

    pub fn objective(&self, points: &[Point], iot: &[f64]) -> f64 {
        (0..points.len()).map(|cell| self.worth(cell, points[cell], iot[cell])).sum()
    }

    pub fn total_weight(&self) -> f64 {
        self.goals.iter().map(|goal| goal.weight).sum::<f64>().max(LEAST_WEIGHT)
    }
}
