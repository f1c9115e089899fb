//! What the caller asks for. Defaults and user-facing checks live in Python's `Settings`.

use crate::error::{Result, require_of};
use crate::radio::carrier::{CarrierConfig, Channel};
use crate::radio::equipment::Equipment;
use crate::radio::grid::ParameterGrid;
use crate::radio::power_control::PowerControl;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Sl,
    SlPaper,
    Ce,
    Exact,
}

impl Method {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "sl" => Some(Self::Sl),
            "sl-paper" => Some(Self::SlPaper),
            "ce" => Some(Self::Ce),
            "exact" => Some(Self::Exact),
            _ => None,
        }
    }
}

/// The model of the uplink, with its parameters.
#[derive(Clone, Debug, PartialEq)]
pub enum ModelSettings {
    /// The paper's: one resource block, on which a UE sends at most `pmax_dbm`.
    PerBlock {
        pmax_dbm: f64,
    },
    Throughput(ThroughputSettings),
}

/// How a counter averages the interference that it measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IotAverage {
    Db,
    Linear,
}

/// One way that the carrier may really be. Its traffic is fitted to the measurements by itself.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// By cell.
    pub equipment: Vec<Equipment>,
    pub upload_mbit: f64,
    pub iot_average: IotAverage,
    /// What it counts for in the objective, in any unit.
    pub weight: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ThroughputSettings {
    pub scenarios: Vec<Scenario>,
    pub ue_power_dbm: f64,
    /// The mean utilisation of the cells that measured no traffic. Without it they follow the others, load for load.
    pub assumed_utilisation: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub model: ModelSettings,
    pub carrier: CarrierConfig,
    pub method: Method,
    pub seed: u64,
    /// The network's IoT cap less its cushion.
    pub iot_limit_db: f64,
    pub cushion_db: f64,
    /// A cell that is today at most this far over its limit is held there and not pushed down.
    pub iot_tolerance_db: f64,
    pub min_sinr_db: f64,
    pub edge_quantile: f64,
    /// 1 maximises the sum of log rates; more favours the cell edge.
    pub fairness: f64,
    pub paper_iterations: u64,
    pub time_limit: Option<Duration>,
    pub max_step_db: Option<f64>,
    /// The share of today's rate that a cell may give up: the user's `max_loss`.
    pub max_rate_drop: Option<f64>,
    /// The same from its rate under the reference settings: the user's `max_total_loss`.
    pub max_total_rate_drop: Option<f64>,
    pub min_gain: Option<f64>,
    pub max_changes: Option<usize>,
}

/// How free a cell is to change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Freedom {
    #[default]
    Free,
    /// Keeps today's setting.
    Held,
    /// Takes the typical setting of its peer group, lowered only as far as a limit demands.
    Imputed,
}

/// Lagrange multipliers of one cell's constraints, in units of the mean cell load.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Multipliers {
    pub hard_cap: f64,
    pub soft_cap: f64,
    pub min_sinr: f64,
    pub min_rate: f64,
}

impl Multipliers {
    pub(crate) fn plus(self, other: Self, times: f64) -> Self {
        Self {
            hard_cap: self.hard_cap + times * other.hard_cap,
            soft_cap: self.soft_cap + times * other.soft_cap,
            min_sinr: self.min_sinr + times * other.min_sinr,
            min_rate: self.min_rate + times * other.min_rate,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Cell {
    pub load: f64,
    /// How many reports the cell's histograms stand on.
    pub reports: f64,
    /// The share of its blocks in use today, if measured. The next two are measurements under today's settings too.
    pub utilisation: Option<f64>,
    pub uplink_mbps: Option<f64>,
    pub measured_iot_db: Option<f64>,
    pub channel: Channel,
    /// Noise plus unreported interference, over noise.
    pub noise_floor_db: f64,
    pub iot_limit_db: f64,
    pub p0_range_dbm: (f64, f64),
    pub alpha_range: (f64, f64),
    pub freedom: Freedom,
    /// Cells with the same number are alike.
    pub peer_group: u32,
    pub today: Option<PowerControl>,
    /// Today's setting, or else the one that stands in for it.
    pub running: PowerControl,
    /// The setting that `max_total_rate_drop` counts from.
    pub reference: Option<PowerControl>,
    pub start: Option<PowerControl>,
    pub start_multipliers: Multipliers,
}

impl Cell {
    /// Whether a closed loop steers its UEs to a SINR target, which is then what is planned.
    pub fn steers(&self) -> bool {
        self.running.target_db.is_some()
    }

    pub(crate) fn validate(&self, cell: usize, grid: &ParameterGrid) -> Result<()> {
        let ((p0_low, p0_high), (alpha_low, alpha_high)) = (self.p0_range_dbm, self.alpha_range);
        let require = |condition, cause| require_of(cell, condition, cause);
        require(self.load.is_finite() && self.load >= 0.0, "its load is negative or not finite")?;
        require(
            self.utilisation.is_none_or(|share| (0.0..=1.0).contains(&share)),
            "its utilisation is outside 0 to 1",
        )?;
        require(
            self.uplink_mbps.is_none_or(|mbps| mbps.is_finite() && mbps >= 0.0),
            "its uplink_mbps is negative or not finite",
        )?;
        require(
            0.0 < self.channel.uplink_share && self.channel.uplink_share <= 1.0,
            "its uplink_share is outside 0 to 1",
        )?;
        require(self.reference.is_none_or(|given| grid.contains(given)), "its reference setting cannot be signalled")?;
        require((self.noise_floor_db + self.iot_limit_db).is_finite(), "its measured IoT or its cap is not finite")?;
        require(
            grid.p0_range_dbm.0 <= p0_low && grid.p0_at_least(p0_low) <= p0_high && p0_high <= grid.p0_range_dbm.1,
            "p0_min_dbm and p0_max_dbm leave no valid P0",
        )?;
        require(
            grid.alphas.iter().any(|alpha| (alpha_low..=alpha_high).contains(alpha)),
            "alpha_min and alpha_max leave no valid alpha",
        )?;
        require(self.today.is_none_or(|today| grid.contains(today)), "its present setting cannot be signalled")?;
        let (steers, others) = (self.steers(), [self.today, self.reference, self.start]);
        require(
            others.iter().flatten().all(|other| other.target_db.is_some() == steers)
                && self.running.target_db.is_none_or(|target_db| target_db.is_finite() && self.today.is_some()),
            "only some of its settings have a SINR target",
        )?;
        require(self.start.is_none_or(|start| (start.p0_dbm + start.alpha).is_finite()), "its start is not finite")?;
        require(self.freedom != Freedom::Held || self.today.is_some(), "it has no present setting to keep")
    }
}
