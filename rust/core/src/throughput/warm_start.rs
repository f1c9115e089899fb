//! What one solve leaves for the next on the same statistics.
//!
//! But for the paths, all of it is a first guess of an iteration, which then runs to the same tolerance as from cold.

use super::coupling::{Coupled, State};
use super::gradient::{Adjoint, VictimSplines};
use super::paths::Paths;
use super::spline::Vector;
use crate::problem::inputs::Multipliers;
use crate::radio::power_control::Point;
use std::sync::Arc;

/// One row at an earlier fixed point.
#[derive(Debug)]
pub struct RowStart {
    pub point: Point,
    pub noise_floor: f32,
    pub traffic_mbps: f32,
    congestion: f32,
    transform: Vector,
}

impl RowStart {
    pub fn of_each(coupled: &Coupled) -> Vec<Self> {
        coupled.map_rows(|_, _, state| Self {
            point: state.point,
            noise_floor: state.conditions.noise_floor,
            traffic_mbps: state.conditions.traffic_mbps,
            congestion: state.congestion,
            transform: state.interference.transform,
        })
    }

    /// Starts a row from its earlier interference and congestion.
    pub fn guess(&self, state: &mut State) {
        (state.interference.transform, state.congestion) = (self.transform, self.congestion);
    }
}

/// The traffic as it was last fitted. Empty before the first fit.
#[derive(Debug, Default)]
pub struct Fit {
    pub rows: Vec<RowStart>,
    /// By scenario.
    pub mbps_per_load: Vec<f64>,
}

/// The continuous optimum, before any cell was fixed.
#[derive(Debug)]
pub struct Optimum {
    pub rows: Vec<RowStart>,
    /// By row. A cell's start has only their sum, though a limit mostly binds in one scenario alone.
    pub multipliers: Vec<Multipliers>,
}

#[derive(Debug, Default)]
pub struct WarmStart {
    pub paths: Option<Arc<Paths>>,
    pub(super) fit: Fit,
    pub(super) optimum: Option<Optimum>,
    pub(super) adjoints: Vec<Adjoint>,
    pub(super) splines: Vec<VictimSplines>,
}

impl WarmStart {
    /// The cells that needed all of their paths.
    pub fn unsampled(&self) -> Vec<usize> {
        self.paths.as_ref().map(|paths| paths.unsampled.clone()).unwrap_or_default()
    }
}
