//! The dataclasses of `planning/core_inputs.py`, read into the core's types. NaN stands for a missing value.

use crate::radio::grid_named;
use crate::runner::InputError;
use leap_core::problem::inputs::{
    Cell, Freedom, IotAverage, Method, ModelSettings, Multipliers, Scenario, Settings, ThroughputSettings,
};
use leap_core::radio::allocation::ALLOCATIONS;
use leap_core::radio::carrier::CarrierConfig;
use leap_core::radio::equipment::Equipment;
use leap_core::radio::numerology::Numerology;
use leap_core::radio::power_control::PowerControl;
use numpy::{Element, PyReadonlyArray1 as Column};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::time::Duration;

pub fn by_cell<'a, T: Element>(column: &'a Column<'_, T>, cells: usize) -> PyResult<&'a [T]> {
    let values = column.as_slice()?;
    if values.len() == cells { Ok(values) } else { Err(PyValueError::new_err("a column needs one value per cell")) }
}

#[derive(FromPyObject)]
pub struct PowerControls<'py> {
    p0_dbm: Column<'py, f64>,
    alpha: Column<'py, f64>,
    target_db: Option<Column<'py, f64>>,
}

fn given(value: f64) -> Option<f64> {
    Some(value).filter(|value| !value.is_nan())
}

impl PowerControls<'_> {
    pub fn read(&self, cells: usize) -> PyResult<Vec<Option<PowerControl>>> {
        let (p0_dbm, alpha) = (by_cell(&self.p0_dbm, cells)?, by_cell(&self.alpha, cells)?);
        let target_db = self.target_db.as_ref().map(|column| by_cell(column, cells)).transpose()?;
        let setting = |i: usize| PowerControl {
            p0_dbm: p0_dbm[i],
            alpha: alpha[i],
            target_db: target_db.and_then(|values| given(values[i])),
        };
        Ok((0..cells).map(|i| (p0_dbm[i] + alpha[i]).is_finite().then(|| setting(i))).collect())
    }
}

#[derive(FromPyObject)]
pub struct EquipmentColumns<'py> {
    rx_antennas: Column<'py, f64>,
    max_bps_hz: Column<'py, f64>,
    link_gain_db: Column<'py, f64>,
    /// A place among the `ALLOCATIONS`.
    allocation: Column<'py, f64>,
    low_sinr_db: Column<'py, f64>,
    high_sinr_db: Column<'py, f64>,
}

impl EquipmentColumns<'_> {
    pub fn read(&self, cells: usize) -> PyResult<Vec<Equipment>> {
        let of = |column| by_cell(column, cells);
        let (rx_antennas, max_bps_hz, link_gain_db) =
            (of(&self.rx_antennas)?, of(&self.max_bps_hz)?, of(&self.link_gain_db)?);
        let (allocation, low_db, high_db) = (of(&self.allocation)?, of(&self.low_sinr_db)?, of(&self.high_sinr_db)?);
        let equipment = |i: usize| {
            let scheduler = given(allocation[i]).and_then(|place| ALLOCATIONS.get(place as usize));
            Ok(Equipment {
                rx_antennas: rx_antennas[i],
                max_bps_hz: max_bps_hz[i],
                link_gain_db: link_gain_db[i],
                allocation: scheduler.ok_or_else(|| PyValueError::new_err("a cell has no scheduler"))?.1,
                low_sinr_db: given(low_db[i]),
                high_sinr_db: given(high_db[i]),
            })
        };
        (0..cells).map(equipment).collect()
    }
}

#[derive(FromPyObject)]
struct ScenarioInputs<'py> {
    equipment: EquipmentColumns<'py>,
    upload_mbit: f64,
    linear_iot: bool,
    weight: f64,
}

#[derive(FromPyObject)]
struct MultiplierColumns<'py> {
    hard_cap: Column<'py, f64>,
    soft_cap: Column<'py, f64>,
    min_sinr: Column<'py, f64>,
    min_rate: Column<'py, f64>,
}

#[derive(FromPyObject)]
pub struct CellInputs<'py> {
    load: Column<'py, f64>,
    reports: Column<'py, f64>,
    utilisation: Column<'py, f64>,
    uplink_mbps: Column<'py, f64>,
    measured_iot_db: Column<'py, f64>,
    bandwidth_mhz: Column<'py, f64>,
    uplink_share: Column<'py, f64>,
    noise_floor_db: Column<'py, f64>,
    iot_limit_db: Column<'py, f64>,
    lowest: PowerControls<'py>,
    highest: PowerControls<'py>,
    held: Column<'py, bool>,
    imputed: Column<'py, bool>,
    peer_group: Column<'py, u32>,
    today: PowerControls<'py>,
    running: PowerControls<'py>,
    reference: PowerControls<'py>,
    start: PowerControls<'py>,
    start_multipliers: MultiplierColumns<'py>,
    scenarios: Vec<ScenarioInputs<'py>>,
}

impl CellInputs<'_> {
    fn scenarios(&self) -> PyResult<Vec<Scenario>> {
        let scenario = |inputs: &ScenarioInputs| {
            Ok(Scenario {
                equipment: inputs.equipment.read(self.load.as_slice()?.len())?,
                upload_mbit: inputs.upload_mbit,
                iot_average: if inputs.linear_iot { IotAverage::Linear } else { IotAverage::Db },
                weight: inputs.weight,
            })
        };
        self.scenarios.iter().map(scenario).collect()
    }

    pub fn read(&self, cells: usize, carrier: &CarrierConfig) -> PyResult<Vec<Cell>> {
        let (today, reference, start) = (self.today.read(cells)?, self.reference.read(cells)?, self.start.read(cells)?);
        let running = self.running.read(cells)?;
        let (lowest, highest, multipliers) = (&self.lowest, &self.highest, &self.start_multipliers);
        let cell = |i: usize| {
            let at = |column: &Column<f64>| by_cell(column, cells).map(|values| values[i]);
            let multiplier = |column| at(column).map(|value| if value.is_finite() { value.max(0.0) } else { 0.0 });
            let measured = |column| at(column).map(given);
            let channel = carrier.channel(at(&self.bandwidth_mhz)?, at(&self.uplink_share)?);
            Ok(Cell {
                load: at(&self.load)?,
                reports: at(&self.reports)?,
                utilisation: measured(&self.utilisation)?,
                uplink_mbps: measured(&self.uplink_mbps)?,
                measured_iot_db: measured(&self.measured_iot_db)?,
                channel: channel
                    .ok_or_else(|| InputError::new_err("a bandwidth_mhz is not one that its carrier can have"))?,
                noise_floor_db: at(&self.noise_floor_db)?,
                iot_limit_db: at(&self.iot_limit_db)?,
                p0_range_dbm: (at(&lowest.p0_dbm)?, at(&highest.p0_dbm)?),
                alpha_range: (at(&lowest.alpha)?, at(&highest.alpha)?),
                freedom: match (by_cell(&self.held, cells)?[i], by_cell(&self.imputed, cells)?[i]) {
                    (true, _) => Freedom::Held,
                    (false, true) => Freedom::Imputed,
                    (false, false) => Freedom::Free,
                },
                peer_group: by_cell(&self.peer_group, cells)?[i],
                today: today[i],
                running: running[i].ok_or_else(|| PyValueError::new_err("a cell runs no setting"))?,
                reference: reference[i],
                start: start[i],
                start_multipliers: Multipliers {
                    hard_cap: multiplier(&multipliers.hard_cap)?,
                    soft_cap: multiplier(&multipliers.soft_cap)?,
                    min_sinr: multiplier(&multipliers.min_sinr)?,
                    min_rate: multiplier(&multipliers.min_rate)?,
                },
            })
        };
        (0..cells).map(cell).collect()
    }
}

/// The fields of Python's `Settings` that the core reads.
#[derive(FromPyObject)]
struct UserSettings {
    model: String,
    method: String,
    seed: u64,
    threads: usize,
    noise_figure_db: f64,
    min_sinr_db: f64,
    edge_quantile: f64,
    fairness: f64,
    paper_iterations: u64,
}

/// The user's settings, and what differs from one carrier to the next.
#[derive(FromPyObject)]
pub struct CarrierSettings {
    user: UserSettings,
    technology: String,
    scs_khz: f64,
    pub pmax_dbm: f64,
    pub ue_power_dbm: f64,
}

impl CarrierSettings {
    pub fn threads(&self) -> usize {
        self.user.threads
    }

    pub fn config(&self) -> PyResult<CarrierConfig> {
        let (grid, numerology) = (grid_named(&self.technology)?, Numerology { scs_khz: self.scs_khz });
        Ok(CarrierConfig { grid, numerology, noise_figure_db: self.user.noise_figure_db })
    }
}

/// The limits in force for one carrier in one solve.
#[derive(FromPyObject)]
pub struct SolveLimits {
    iot_limit_db: f64,
    cushion_db: f64,
    iot_tolerance_db: f64,
    assumed_utilisation: Option<f64>,
    time_limit_s: Option<f64>,
    max_step_db: Option<f64>,
    max_loss: Option<f64>,
    max_total_loss: Option<f64>,
    min_gain: Option<f64>,
    max_changes: Option<usize>,
}

pub fn settings(cells: &CellInputs, carrier: &CarrierSettings, limits: &SolveLimits) -> PyResult<Settings> {
    let user = &carrier.user;
    let unknown = |name: &str| PyValueError::new_err(format!("the core does not know {name}"));
    Ok(Settings {
        model: match user.model.as_str() {
            "per-block" => ModelSettings::PerBlock { pmax_dbm: carrier.pmax_dbm },
            "throughput" => ModelSettings::Throughput(ThroughputSettings {
                scenarios: cells.scenarios()?,
                ue_power_dbm: carrier.ue_power_dbm,
                assumed_utilisation: limits.assumed_utilisation,
            }),
            other => return Err(unknown(other)),
        },
        carrier: carrier.config()?,
        method: Method::named(&user.method).ok_or_else(|| unknown(&user.method))?,
        seed: user.seed,
        iot_limit_db: limits.iot_limit_db,
        cushion_db: limits.cushion_db,
        iot_tolerance_db: limits.iot_tolerance_db,
        min_sinr_db: user.min_sinr_db,
        edge_quantile: user.edge_quantile,
        fairness: user.fairness,
        paper_iterations: user.paper_iterations,
        time_limit: limits.time_limit_s.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok()),
        max_step_db: limits.max_step_db,
        max_rate_drop: limits.max_loss,
        max_total_rate_drop: limits.max_total_loss,
        min_gain: limits.min_gain,
        max_changes: limits.max_changes,
    })
}
