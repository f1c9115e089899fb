//! One carrier's data in the solver's units. No stage changes it.

use super::feasible_set::{Limits, Metric, Strip};
use super::inputs::{Cell, Settings};
use super::options::Options;
use crate::error::{Result, require};
use crate::measurements::graph::Graph;
use crate::measurements::histograms::Histograms;
use crate::progress::Progress;
use crate::radio::grid::{ParameterGrid, TARGETS};
use crate::radio::power_control::{Point, PowerControl};
use crate::units::NATS_PER_DB;

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub histograms: &'a Histograms<'a>,
    pub graph: &'a Graph,
    pub cells: &'a [Cell],
    pub settings: &'a Settings,
    pub options: &'a Options,
    pub progress: &'a Progress,
}

impl<'a> Problem<'a> {
    pub(crate) fn validate(&self) -> Result<()> {
        require(self.cells.len() == self.graph.cells(), "the cell inputs do not match the carrier")?;
        self.cells.iter().enumerate().try_for_each(|(cell, input)| input.validate(cell, self.grid()))
    }

    pub(crate) fn grid(&self) -> &'static ParameterGrid {
        self.settings.carrier.grid
    }

    /// Whether any limit is measured from today's settings.
    pub(crate) fn guarded(&self) -> bool {
        let Settings { max_step_db, max_rate_drop, max_total_rate_drop, min_gain, max_changes, .. } = self.settings;
        (max_step_db.or(*max_rate_drop).or(*max_total_rate_drop).or(*min_gain).is_some() || max_changes.is_some())
            && self.serving_cells().any(|cell| self.cells[cell].today.is_some())
    }

    pub(crate) fn serving_cells(&self) -> impl Iterator<Item = usize> + use<'a> {
        let graph = self.graph;
        (0..graph.cells()).filter(|&cell| graph.serving[cell].serves())
    }

    pub(crate) fn point(&self, cell: usize, setting: PowerControl) -> Point {
        self.settings.carrier.point(setting, self.graph.serving[cell].mean)
    }

    pub(crate) fn setting(&self, cell: usize, point: Point) -> PowerControl {
        match self.cells[cell].running {
            now @ PowerControl { target_db: Some(_), .. } => {
                PowerControl { target_db: Some(point.level / NATS_PER_DB), ..now }
            }
            _ => self.settings.carrier.setting(point, self.graph.serving[cell].mean),
        }
    }

    /// The same for a point that is on the cell's grid but for arithmetic error.
    pub(crate) fn signalled(&self, cell: usize, point: Point) -> PowerControl {
        let (setting, now_db) = (self.grid().snap(self.setting(cell, point)), self.cells[cell].running.target_db);
        let stepped = |(target_db, now_db): (f64, f64)| {
            now_db + TARGETS.p0_at_most(target_db - now_db + 0.5 * TARGETS.p0_step_db)
        };
        PowerControl { target_db: setting.target_db.zip(now_db).map(stepped), ..setting }
    }

    pub(crate) fn running(&self, cell: usize) -> Point {
        self.point(cell, self.cells[cell].running)
    }

    pub(crate) fn today(&self, cell: usize) -> Option<Point> {
        self.cells[cell].today.map(|setting| self.point(cell, setting))
    }

    /// The settings whose P0 is in a range.
    pub(crate) fn p0_strip(&self, cell: usize, (low_dbm, high_dbm): (f64, f64)) -> Strip {
        let mean = self.graph.serving[cell].mean;
        let [low, high] = [self.grid().p0_at_least(low_dbm), self.grid().p0_at_most(high_dbm)]
            .map(|p0_dbm| self.settings.carrier.p0_over_noise(p0_dbm) - mean);
        Strip { offset: -mean, low, high }
    }

    /// The cell's own bounds on P0 and alpha, or on its SINR target. Targets go in whole steps from today's.
    pub(crate) fn bounds(&self, cell: usize) -> Limits {
        let (input, mean) = (&self.cells[cell], self.graph.serving[cell].mean);
        let (grid, alpha, p0) = match input.running.target_db {
            Some(now_db) => {
                let (lowest_db, highest_db) = TARGETS.p0_range_dbm;
                let [low, high] = [
                    TARGETS.p0_at_least(lowest_db - now_db).min(0.0),
                    TARGETS.p0_at_most(highest_db - now_db).max(0.0),
                ]
                .map(|step_db| (now_db + step_db) * NATS_PER_DB - mean);
                (&TARGETS, (1.0, 1.0), Strip { offset: -mean, low, high })
            }
            None => (self.grid(), input.alpha_range, self.p0_strip(cell, input.p0_range_dbm)),
        };
        Limits { grid, alpha, p0, pmax: Strip::OPEN, step: [Strip::OPEN; 2] }
    }

    #[inline(always)]
    pub(crate) fn variance(&self, cell: usize) -> f64 {
        self.graph.serving[cell].variance.max(self.options.objective.least_variance)
    }

    /// The mean square change of power over the cell's UEs.
    pub(crate) fn power_metric(&self, cell: usize) -> Metric {
        Metric::of_variance(self.variance(cell))
    }
}
