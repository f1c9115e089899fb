//! The dataclasses of `planning/core_inputs.py`, read into the core's types. NaN stands for a missing value.

use crate::radio::grid_named;
use crate::runner::InputError;
use leap_core::problem::inputs::{Cell, Freedom, Method, ModelSettings, Multipliers, Settings, ThroughputSettings};
use leap_core::radio::allocation::Allocation;
use leap_core::radio::carrier::CarrierConfig;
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
}

impl PowerControls<'_> {
    pub fn read(&self, cells: usize) -> PyResult<Vec<Option<PowerControl>>> {
        let pairs = by_cell(&self.p0_dbm, cells)?.iter().zip(by_cell(&self.alpha, cells)?);
        Ok(pairs
            .map(|(&p0_dbm, &alpha)| (p0_dbm + alpha).is_finite().then_some(PowerControl { p0_dbm, alpha }))
            .collect())
    }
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
    reference: PowerControls<'py>,
    start: PowerControls<'py>,
    start_multipliers: MultiplierColumns<'py>,
}

impl CellInputs<'_> {
    pub fn read(&self, cells: usize, carrier: &CarrierConfig) -> PyResult<Vec<Cell>> {
        let (today, reference, start) = (self.today.read(cells)?, self.reference.read(cells)?, self.start.read(cells)?);
        let (lowest, highest, multipliers) = (&self.lowest, &self.highest, &self.start_multipliers);
        let cell = |i: usize| {
            let at = |column: &Column<f64>| by_cell(column, cells).map(|values| values[i]);
            let multiplier = |column| at(column).map(|value| if value.is_finite() { value.max(0.0) } else { 0.0 });
            let measured = |column| at(column).map(|value| Some(value).filter(|value| !value.is_nan()));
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
    allocation: String,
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
    iot_tolerance_db: f64,
    assumed_utilisation: Option<f64>,
    time_limit_s: Option<f64>,
    max_step_db: Option<f64>,
    max_loss: Option<f64>,
    max_total_loss: Option<f64>,
    min_gain: Option<f64>,
    max_changes: Option<usize>,
}

pub fn settings(carrier: &CarrierSettings, limits: &SolveLimits) -> PyResult<Settings> {
    let user = &carrier.user;
    let unknown = |name: &str| PyValueError::new_err(format!("the core does not know {name}"));
    Ok(Settings {
        model: match user.model.as_str() {
            "per-block" => ModelSettings::PerBlock { pmax_dbm: carrier.pmax_dbm },
            "throughput" => ModelSettings::Throughput(ThroughputSettings {
                allocations: Allocation::named(&user.allocation).ok_or_else(|| unknown(&user.allocation))?,
                ue_power_dbm: carrier.ue_power_dbm,
                assumed_utilisation: limits.assumed_utilisation,
            }),
            other => return Err(unknown(other)),
        },
        carrier: carrier.config()?,
        method: Method::named(&user.method).ok_or_else(|| unknown(&user.method))?,
        seed: user.seed,
        iot_limit_db: limits.iot_limit_db,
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
