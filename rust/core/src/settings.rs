//! What the caller asks for. Defaults and user-facing checks live in Python's `Settings`.

use crate::control::{Result, require};
use crate::units::{ALPHAS, P0_RANGE_DBM, PowerControl};
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Sl,
    SlPaper,
    Ce,
    Exact,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub method: Method,
    pub seed: u64,
    pub noise_dbm: f64,
    pub pmax_dbm: f64,
    /// The network's IoT cap less its cushion.
    pub iot_limit_db: f64,
    /// A cell that is today at most this far over its limit is held there and not pushed down.
    pub iot_tolerance_db: f64,
    pub min_sinr_db: f64,
    pub edge_quantile: f64,
    /// 1 maximises the sum of log rates; more favours the cell edge.
    pub fairness: f64,
    pub paper_iterations: u64,
    pub time_limit: Option<Duration>,
    pub max_step_db: Option<f64>,
    pub max_loss: Option<f64>,
    pub min_gain: Option<f64>,
    pub max_changes: Option<usize>,
}

impl Settings {
    /// Whether any limit is measured from today's settings.
    pub fn guarded(&self) -> bool {
        self.max_step_db.is_some() || self.max_loss.is_some() || self.min_gain.is_some() || self.max_changes.is_some()
    }
}

/// How free a cell is to change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Freedom {
    #[default]
    Free,
    /// Keeps today's setting.
    Held,
    /// Takes the typical setting of its peer group, lowered only as far as a limit demands.
    Cautious,
}

/// Lagrange multipliers of one cell's limits, in units of the mean cell load.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Prices {
    pub hard_cap: f64,
    pub soft_cap: f64,
    pub sinr_floor: f64,
    pub rate_floor: f64,
}

#[derive(Clone, Debug)]
pub struct Cell {
    pub load: f64,
    /// How many reports the cell's histograms stand on.
    pub reports: f64,
    pub utilisation: f64,
    /// Noise plus unreported interference, over noise.
    pub floor_db: f64,
    pub iot_limit_db: f64,
    pub p0_range_dbm: (f64, f64),
    pub alpha_range: (f64, f64),
    pub freedom: Freedom,
    /// Cells with the same number are alike.
    pub peer_group: u32,
    pub today: Option<PowerControl>,
    pub start: Option<PowerControl>,
    pub start_prices: Prices,
}

impl Cell {
    pub(crate) fn validate(&self) -> Result<()> {
        let ((p0_low, p0_high), (alpha_low, alpha_high)) = (self.p0_range_dbm, self.alpha_range);
        let signallable = |setting: PowerControl| {
            ALPHAS.contains(&setting.alpha)
                && setting.p0_dbm.fract() == 0.0
                && (P0_RANGE_DBM.0..=P0_RANGE_DBM.1).contains(&setting.p0_dbm)
        };
        require(self.load.is_finite() && self.load >= 0.0, "a load is negative or not finite")?;
        require((0.0..=1.0).contains(&self.utilisation), "a utilisation is outside 0 to 1")?;
        require(self.floor_db.is_finite() && self.iot_limit_db.is_finite(), "a floor or a limit is not finite")?;
        require(
            P0_RANGE_DBM.0 <= p0_low && p0_low.ceil() <= p0_high && p0_high <= P0_RANGE_DBM.1,
            "a cell's bounds leave no valid P0",
        )?;
        require(
            ALPHAS.iter().any(|alpha| (alpha_low..=alpha_high).contains(alpha)),
            "a cell's bounds leave no valid alpha",
        )?;
        require(self.today.is_none_or(signallable), "a present setting is not valid in LTE")?;
        require(self.start.is_none_or(|start| (start.p0_dbm + start.alpha).is_finite()), "a start is not finite")?;
        require(self.freedom != Freedom::Held || self.today.is_some(), "a held cell has no present setting")
    }
}
