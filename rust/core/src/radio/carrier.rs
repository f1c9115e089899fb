//! What the cells of one carrier share, and what each adds to it.

use super::grid::ParameterGrid;
use super::power_control::{Point, PowerControl};
use crate::units::NATS_PER_DB;

/// kT at 290 K.
const THERMAL_NOISE_DBM_PER_HZ: f64 = -174.0;
/// Twelve subcarriers of 15 kHz (TS 36.211, 5.2.3).
pub const BLOCK_HZ: f64 = 180e3;

/// The noise in one resource block.
pub fn noise_dbm(noise_figure_db: f64) -> f64 {
    THERMAL_NOISE_DBM_PER_HZ + 10.0 * BLOCK_HZ.log10() + noise_figure_db
}

/// Channel bandwidths in MHz, and their resource blocks (TS 36.101, table 5.6-1).
pub const BANDWIDTHS: [(f64, u32); 6] = [(1.4, 6), (3.0, 15), (5.0, 25), (10.0, 50), (15.0, 75), (20.0, 100)];

/// A cell's uplink resources.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    /// The resource blocks left for data.
    pub blocks: u32,
    /// The share of subframes that are uplink: 1 for FDD.
    pub uplink_share: f64,
}

impl Channel {
    /// The PUCCH is taken to hold a pair of blocks in every 25, and at least one pair.
    pub fn new(bandwidth_mhz: f64, uplink_share: f64) -> Option<Self> {
        let &(_, blocks) = BANDWIDTHS.iter().find(|(mhz, _)| (mhz - bandwidth_mhz).abs() < 1e-6)?;
        Some(Self { blocks: blocks - 2 * (blocks / 25).max(1), uplink_share })
    }

    /// What one block carries at 1 bit/s/Hz.
    pub fn block_mbps(&self) -> f64 {
        BLOCK_HZ * self.uplink_share / 1e6
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CarrierConfig {
    pub grid: &'static ParameterGrid,
    pub noise_figure_db: f64,
}

impl CarrierConfig {
    /// A power per resource block over the noise in it, in nats.
    pub fn over_noise(&self, power_dbm: f64) -> f64 {
        (power_dbm - noise_dbm(self.noise_figure_db)) * NATS_PER_DB
    }

    pub fn point(&self, setting: PowerControl, mean_loss: f64) -> Point {
        Point::from_p0(self.over_noise(setting.p0_dbm), setting.alpha, mean_loss)
    }

    pub fn setting(&self, point: Point, mean_loss: f64) -> PowerControl {
        PowerControl { p0_dbm: point.p0(mean_loss) / NATS_PER_DB + noise_dbm(self.noise_figure_db), alpha: point.alpha }
    }
}

/// What, besides the settings, decides the interference that a cell causes and meets on one resource block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CellRadio {
    /// The share of resource blocks in use.
    pub utilisation: f64,
    /// The transmit power over noise at which the cell's UEs clip, in nats; infinite in the convex problem.
    pub pmax: f64,
    /// Noise plus unreported interference, over noise, in nats.
    pub noise_floor: f64,
}

impl CellRadio {
    /// The probability that a given block holds one of `hits` UEs, of the `reports` that stand for the cell.
    #[inline(always)]
    pub fn occupancy(&self, hits: f64, reports: f64) -> f64 {
        self.utilisation * hits / reports
    }
}
