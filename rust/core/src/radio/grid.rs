//! The values of P0 and alpha that a cell can signal.

use super::power_control::PowerControl;
use crate::units::NATS_PER_DB;

#[derive(Debug, PartialEq)]
pub struct ParameterGrid {
    pub technology: &'static str,
    pub p0_range_dbm: (f64, f64),
    pub p0_step_db: f64,
    /// In rising order.
    pub alphas: &'static [f64],
}

/// TS 36.331, `UplinkPowerControlCommon`: `p0-NominalPUSCH` and `alpha`.
pub static LTE: ParameterGrid = ParameterGrid {
    technology: "lte",
    p0_range_dbm: (-126.0, 24.0),
    p0_step_db: 1.0,
    alphas: &[0.0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0],
};

/// TS 38.331: `p0-NominalWithGrant` in `PUSCH-ConfigCommon`, which must be even, and `Alpha`.
pub static NR: ParameterGrid = ParameterGrid { technology: "nr", p0_range_dbm: (-202.0, 24.0), p0_step_db: 2.0, ..LTE };

/// SINR targets in dB, in the place of P0. No standard has them, and vendors' usual values are 10 to 25 dB. Whole steps
/// suit every known parameter.
pub static TARGETS: ParameterGrid =
    ParameterGrid { technology: "any", p0_range_dbm: (0.0, 30.0), p0_step_db: 1.0, alphas: &[1.0] };

pub static GRIDS: [&ParameterGrid; 2] = [&LTE, &NR];

impl ParameterGrid {
    pub fn named(technology: &str) -> Option<&'static Self> {
        GRIDS.into_iter().find(|grid| grid.technology == technology)
    }

    #[inline(always)]
    pub fn p0_step_nats(&self) -> f64 {
        self.p0_step_db * NATS_PER_DB
    }

    /// The highest multiple of the step that is at most `p0_dbm`. It may be outside the range.
    pub fn p0_at_most(&self, p0_dbm: f64) -> f64 {
        (p0_dbm / self.p0_step_db).floor() * self.p0_step_db
    }

    pub fn p0_at_least(&self, p0_dbm: f64) -> f64 {
        -self.p0_at_most(-p0_dbm)
    }

    pub fn nearest_alpha(&self, alpha: f64) -> f64 {
        self.alphas.iter().copied().min_by(|a, b| (a - alpha).abs().total_cmp(&(b - alpha).abs())).unwrap_or(alpha)
    }

    /// Rounds P0 and alpha each by itself, which suits a setting that is on the grid but for arithmetic error.
    pub fn snap(&self, setting: PowerControl) -> PowerControl {
        let p0_dbm = self.p0_at_most(setting.p0_dbm + 0.5 * self.p0_step_db);
        PowerControl {
            p0_dbm: p0_dbm.clamp(self.p0_range_dbm.0, self.p0_range_dbm.1),
            alpha: self.nearest_alpha(setting.alpha),
            ..setting
        }
    }

    pub fn contains(&self, setting: PowerControl) -> bool {
        self.snap(setting) == setting
    }
}
