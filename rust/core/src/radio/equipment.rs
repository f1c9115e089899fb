//! What a cell's receiver and scheduler do with the power that its UEs send. The throughput model and the simulator both
//! read this one value.

use super::allocation::Allocation;
use super::link::{LinkModel, PUSCH};
use crate::error::{Result, require_of};
use crate::units::NATS_PER_DB;

/// The most that a block carries in bit/s/Hz, by top modulation. 4.4 is TR 36.942's figure for 64QAM (A.1). The others
/// are in step with the highest entries of the CQI tables (TS 36.213, 7.2.3), less the same overhead, roughly.
pub const MODULATIONS: [(&str, f64); 3] = [("16qam", 2.4), ("64qam", PUSCH.max_bps_hz), ("256qam", 6.0)];

/// The receive antennas that the curve of [`PUSCH`] stands for.
pub const BASE_RX_ANTENNAS: f64 = 2.0;

/// No SINR comes near this, so it stands for an open end of a window. Infinity would not survive single-precision sums.
const UNBOUNDED_SINR_DB: f64 = 400.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Equipment {
    pub rx_antennas: f64,
    pub max_bps_hz: f64,
    /// How much more SINR the receiver makes of a signal than its antennas alone explain.
    pub link_gain_db: f64,
    pub allocation: Allocation,
    /// A closed loop moves a UE's power until its SINR is between these. A cell's target, if it has one, outranks them.
    pub low_sinr_db: Option<f64>,
    pub high_sinr_db: Option<f64>,
}

impl Default for Equipment {
    fn default() -> Self {
        Self {
            rx_antennas: BASE_RX_ANTENNAS,
            max_bps_hz: PUSCH.max_bps_hz,
            link_gain_db: 0.0,
            allocation: Allocation::Spread,
            low_sinr_db: None,
            high_sinr_db: None,
        }
    }
}

impl Equipment {
    /// What the receiver adds to the SINR, in nats: the array gain 10 log10(n / 2) dB of maximum-ratio combining, and the
    /// link gain. The rate, the scheduler and a closed loop all go by the SINR with it. Interference rejection is ignored.
    pub fn sinr_gain(&self) -> f64 {
        (self.rx_antennas / BASE_RX_ANTENNAS).ln() + self.link_gain_db * NATS_PER_DB
    }

    pub fn link(&self) -> LinkModel {
        LinkModel { max_bps_hz: self.max_bps_hz, ..PUSCH }
    }

    /// The least and the greatest SINR in nats, if a closed loop bounds either.
    pub fn sinr_window(&self) -> Option<[f64; 2]> {
        let ends_db = [self.low_sinr_db.unwrap_or(-UNBOUNDED_SINR_DB), self.high_sinr_db.unwrap_or(UNBOUNDED_SINR_DB)];
        self.low_sinr_db.or(self.high_sinr_db).map(|_| ends_db.map(|end_db| end_db * NATS_PER_DB))
    }

    pub fn validate(&self, cell: usize) -> Result<()> {
        let usable = self.sinr_gain().is_finite() && self.max_bps_hz.is_finite() && self.max_bps_hz > 0.0;
        require_of(cell, usable, "its antennas, link gain or top rate are not usable")?;
        let ordered = self.sinr_window().is_none_or(|[low, high]| low <= high && (high - low).is_finite());
        require_of(cell, ordered, "its closed_loop_low_db is above its closed_loop_high_db")
    }
}
