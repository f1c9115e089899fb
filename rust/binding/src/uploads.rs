//! The simulator of uploads.

use crate::counting::ReportArrays;
use crate::inputs::{CarrierSettings, EquipmentColumns, PowerControls, by_cell};
use crate::runner::{exception, run};
use leap_core::uploads::network::Network;
use leap_core::uploads::options::SimulatorOptions;
use leap_core::uploads::run::{Counters, Outcome, Scenario, simulate_all};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1 as Column};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub struct ScenarioInputs<'py> {
    setting: PowerControls<'py>,
    traffic_mbps: Column<'py, f64>,
    noise_floor_db: Column<'py, f64>,
    equipment: EquipmentColumns<'py>,
    upload_mbit: f64,
    seconds: f64,
    seed: u64,
}

impl ScenarioInputs<'_> {
    fn read(&self, cells: usize) -> PyResult<Scenario> {
        Ok(Scenario {
            settings: self.setting.read(cells)?,
            traffic_mbps: by_cell(&self.traffic_mbps, cells)?.to_vec(),
            noise_floor_db: by_cell(&self.noise_floor_db, cells)?.to_vec(),
            equipment: self.equipment.read(cells)?,
            upload_mbit: self.upload_mbit,
            seconds: self.seconds,
            seed: self.seed,
        })
    }
}

/// `upload_mbps` is by upload, and the rest by cell.
#[pyclass(frozen, get_all, module = "leap_lte._core")]
pub struct UploadOutcome {
    upload_mbps: Py<PyArray1<f64>>,
    utilisation: Py<PyArray1<f64>>,
    active_users: Py<PyArray1<f64>>,
    iot_db: Py<PyArray1<f64>>,
    offered_mbps: Py<PyArray1<f64>>,
    carried_mbps: Py<PyArray1<f64>>,
    throughput_mbps: Py<PyArray1<f64>>,
    linear_iot_db: Py<PyArray1<f64>>,
    sinr_db: Py<PyArray1<f64>>,
    power_limited: Py<PyArray1<f64>>,
}

impl UploadOutcome {
    fn new(py: Python<'_>, Outcome { upload_mbps, cells }: Outcome) -> Self {
        let column = |field: fn(&Counters) -> f64| PyArray1::from_iter(py, cells.iter().map(field)).unbind();
        Self {
            upload_mbps: upload_mbps.into_pyarray(py).unbind(),
            utilisation: column(|cell| cell.utilisation),
            active_users: column(|cell| cell.active_users),
            iot_db: column(|cell| cell.iot_db),
            offered_mbps: column(|cell| cell.offered_mbps),
            carried_mbps: column(|cell| cell.carried_mbps),
            throughput_mbps: column(|cell| cell.throughput_mbps),
            linear_iot_db: column(|cell| cell.linear_iot_db),
            sinr_db: column(|cell| cell.sinr_db),
            power_limited: column(|cell| cell.power_limited),
        }
    }
}

#[pyclass(frozen, module = "leap_lte._core")]
pub struct UploadSimulator {
    network: Network,
    options: SimulatorOptions,
}

#[pymethods]
impl UploadSimulator {
    #[new]
    fn new(
        reports: ReportArrays<'_>,
        bandwidth_mhz: Column<'_, f64>,
        uplink_share: Column<'_, f64>,
        carriers: Vec<CarrierSettings>,
        carrier_of_cell: Column<'_, u32>,
    ) -> PyResult<Self> {
        let bandwidth_mhz = bandwidth_mhz.as_slice()?;
        let of_cell = |&number: &u32| {
            let carrier = carriers.get(number as usize).ok_or_else(|| PyValueError::new_err("no such carrier"))?;
            Ok((carrier.config()?, carrier.ue_power_dbm))
        };
        let carriers: Vec<_> =
            by_cell(&carrier_of_cell, bandwidth_mhz.len())?.iter().map(of_cell).collect::<PyResult<_>>()?;
        let cells = carriers.iter().zip(bandwidth_mhz).zip(by_cell(&uplink_share, bandwidth_mhz.len())?);
        let channels: Option<_> = cells.map(|(((carrier, _), &mhz), &share)| carrier.channel(mhz, share)).collect();
        let channels =
            channels.ok_or_else(|| PyValueError::new_err("a bandwidth is not one that its carrier can have"))?;
        let reports = reports.view()?;
        let network = Network::new(channels, carriers, reports).map_err(exception)?;
        Ok(Self { network, options: SimulatorOptions::default() })
    }

    fn run(&self, py: Python<'_>, scenarios: Vec<ScenarioInputs<'_>>, threads: usize) -> PyResult<Vec<UploadOutcome>> {
        let scenarios =
            scenarios.iter().map(|inputs| inputs.read(self.network.cells())).collect::<PyResult<Vec<_>>>()?;
        let outcomes =
            run(py, threads, None, |progress| simulate_all(&self.network, &scenarios, &self.options, progress))?;
        Ok(outcomes.into_iter().map(|outcome| UploadOutcome::new(py, outcome)).collect())
    }
}
