//! The public units (dB, dBm) and the solver's (natural logs, with powers relative to thermal noise).

pub const NATS_PER_DB: f64 = std::f64::consts::LN_10 / 10.0;

/// The values of alpha that TS 36.331 can signal.
pub const ALPHAS: [f64; 8] = [0.0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0];
pub const P0_RANGE_DBM: (f64, f64) = (-126.0, 24.0);

/// A UE with path loss PL transmits `p0_dbm + alpha * PL` per resource block (TS 36.213, 5.1.1.1).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PowerControl {
    pub p0_dbm: f64,
    pub alpha: f64,
}

/// A setting as the solver sees it. Unlike P0, `level` is nearly independent of alpha at the optimum.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    /// Received power over noise of a UE at the cell's mean loss.
    pub level: f64,
    pub alpha: f64,
}

impl Point {
    pub fn new(setting: PowerControl, mean_loss: f64, noise_dbm: f64) -> Self {
        let level = (setting.p0_dbm - noise_dbm) * NATS_PER_DB + (setting.alpha - 1.0) * mean_loss;
        Self { level, alpha: setting.alpha }
    }

    pub fn setting(self, mean_loss: f64, noise_dbm: f64) -> PowerControl {
        let p0_dbm = (self.level + (1.0 - self.alpha) * mean_loss) / NATS_PER_DB + noise_dbm;
        PowerControl { p0_dbm, alpha: self.alpha }
    }

    /// Whether two signallable settings are one, whatever rounding error their levels carry.
    pub fn same_setting(self, other: Self) -> bool {
        (self.level - other.level).abs() < 1e-6 && (self.alpha - other.alpha).abs() < 1e-6
    }

    /// Transmit power, less the mean loss, of a UE whose loss is `offset` above the mean.
    #[inline(always)]
    pub fn power_at(self, offset: f64) -> f64 {
        self.level + self.alpha * offset
    }
}
