//! What the cells of one carrier share, and what each adds to it.

use super::grid::ParameterGrid;
use super::numerology::Numerology;
use super::power_control::{Point, PowerControl};
use crate::units::NATS_PER_DB;

/// A cell's uplink resources.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    /// The resource blocks left for data.
    pub blocks: u32,
    /// The share of slots that are uplink: 1 for FDD.
    pub uplink_share: f64,
    block_hz: f64,
}

impl Channel {
    /// What one block carries at 1 bit/s/Hz.
    pub fn block_mbps(&self) -> f64 {
        self.block_hz * self.uplink_share / 1e6
    }

    /// The share of this channel's blocks that those of `other` cover. Channels of one carrier share their centre.
    pub fn overlap(&self, other: &Self) -> f64 {
        (f64::from(other.blocks) / f64::from(self.blocks)).min(1.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CarrierConfig {
    pub grid: &'static ParameterGrid,
    pub numerology: Numerology,
    pub noise_figure_db: f64,
}

impl CarrierConfig {
    /// The PUCCH is taken to hold a pair of blocks in every 25, and at least one pair.
    pub fn channel(&self, bandwidth_mhz: f64, uplink_share: f64) -> Option<Channel> {
        let blocks = self.numerology.blocks(self.grid.technology, bandwidth_mhz)?;
        Some(Channel { blocks: blocks - 2 * (blocks / 25).max(1), uplink_share, block_hz: self.numerology.block_hz() })
    }

    /// In one resource block.
    pub fn noise_dbm(&self) -> f64 {
        self.numerology.noise_dbm(self.noise_figure_db)
    }

    /// A power over the noise in one resource block, in nats.
    pub fn over_noise(&self, power_dbm: f64) -> f64 {
        (power_dbm - self.noise_dbm()) * NATS_PER_DB
    }

    /// The same for the power per resource block that a P0 stands for.
    pub fn p0_over_noise(&self, p0_dbm: f64) -> f64 {
        self.over_noise(p0_dbm + self.numerology.p0_offset_db())
    }

    pub fn point(&self, setting: PowerControl, mean_loss: f64) -> Point {
        match setting.target_db {
            Some(target_db) => Point { level: target_db * NATS_PER_DB, alpha: 1.0 },
            None => Point::from_p0(self.p0_over_noise(setting.p0_dbm), setting.alpha, mean_loss),
        }
    }

    /// Of an open-loop cell.
    pub fn setting(&self, point: Point, mean_loss: f64) -> PowerControl {
        let p0_dbm = point.p0(mean_loss) / NATS_PER_DB + self.noise_dbm() - self.numerology.p0_offset_db();
        PowerControl::open_loop(p0_dbm, point.alpha)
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
    /// The probability that a given block holds one of `heard` UEs, of the `reports` that stand for the cell.
    #[inline(always)]
    pub fn occupancy(&self, heard: f64, reports: f64) -> f64 {
        // A sample's estimate of those UEs may exceed the reports.
        (self.utilisation * heard / reports).min(1.0)
    }
}
