//! The radio model, for Python's scoring. Arrays are of one length; `radio/model.py` broadcasts them.

use crate::inputs::by_cell;
use leap_core::kernel::Double;
use leap_core::radio::allocation::ALLOCATIONS;
use leap_core::radio::carrier::CellRadio;
use leap_core::radio::equipment::MODULATIONS;
use leap_core::radio::grid::ParameterGrid;
use leap_core::radio::link::{self, LINK_MODELS, LinkModel};
use leap_core::radio::noise_floor::next_noise_floor;
use leap_core::radio::numerology::{BANDWIDTHS, Numerology};
use leap_core::radio::power_control::{OpenLoop, PowerControl};
use leap_core::units::NATS_PER_DB;
use numpy::{PyArray1, PyReadonlyArray1 as Column};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

type Floats<'py> = Bound<'py, PyArray1<f64>>;

fn elementwise<'py, const N: usize>(
    columns: [Column<'py, f64>; N],
    formula: impl Fn([f64; N]) -> f64,
) -> PyResult<Floats<'py>> {
    let len = columns[0].as_slice()?.len();
    let slices = columns.iter().map(|column| by_cell(column, len)).collect::<PyResult<Vec<_>>>()?;
    Ok(PyArray1::from_iter(columns[0].py(), (0..len).map(|i| formula(std::array::from_fn(|k| slices[k][i])))))
}

pub fn grid_named(technology: &str) -> PyResult<&'static ParameterGrid> {
    ParameterGrid::named(technology).ok_or_else(|| PyValueError::new_err(format!("no grid for {technology}")))
}

/// The values of P0 and alpha that a technology can signal.
#[pyclass(frozen, module = "leap_lte._core")]
pub struct Grid(&'static ParameterGrid);

#[pymethods]
impl Grid {
    #[new]
    fn new(technology: &str) -> PyResult<Self> {
        grid_named(technology).map(Self)
    }

    #[getter]
    fn technology(&self) -> &'static str {
        self.0.technology
    }

    #[getter]
    fn p0_range_dbm(&self) -> (i32, i32) {
        (self.0.p0_range_dbm.0 as i32, self.0.p0_range_dbm.1 as i32)
    }

    #[getter]
    fn p0_step_db(&self) -> i32 {
        self.0.p0_step_db as i32
    }

    #[getter]
    fn alphas(&self) -> Vec<f64> {
        self.0.alphas.to_vec()
    }

    fn p0_at_least<'py>(&self, p0_dbm: Column<'py, f64>) -> PyResult<Floats<'py>> {
        elementwise([p0_dbm], |[p0_dbm]| self.0.p0_at_least(p0_dbm))
    }

    fn p0_at_most<'py>(&self, p0_dbm: Column<'py, f64>) -> PyResult<Floats<'py>> {
        elementwise([p0_dbm], |[p0_dbm]| self.0.p0_at_most(p0_dbm))
    }

    fn nearest_p0<'py>(&self, p0_dbm: Column<'py, f64>) -> PyResult<Floats<'py>> {
        elementwise([p0_dbm], |[p0_dbm]| self.0.snap(PowerControl::open_loop(p0_dbm, 0.0)).p0_dbm)
    }

    fn nearest_alpha<'py>(&self, alpha: Column<'py, f64>) -> PyResult<Floats<'py>> {
        elementwise([alpha], |[alpha]| self.0.nearest_alpha(alpha))
    }
}

#[pyfunction]
pub fn noise_dbm(noise_figure_db: f64, scs_khz: f64) -> f64 {
    Numerology { scs_khz }.noise_dbm(noise_figure_db)
}

#[pyfunction]
pub fn p0_offset_db(scs_khz: f64) -> f64 {
    Numerology { scs_khz }.p0_offset_db()
}

/// A technology's bandwidths in MHz, with each subcarrier spacing in kHz.
#[pyfunction]
pub fn bandwidths_mhz(technology: &str) -> Vec<(f64, Vec<f64>)> {
    let own = BANDWIDTHS.iter().filter(|(name, ..)| *name == technology);
    own.map(|&(_, scs_khz, bandwidths)| (scs_khz, bandwidths.iter().map(|&(mhz, _)| mhz).collect())).collect()
}

#[pyfunction]
pub fn allocations() -> Vec<&'static str> {
    ALLOCATIONS.iter().map(|&(name, _)| name).collect()
}

/// Each top modulation, with the most that a block then carries in bit/s/Hz.
#[pyfunction]
pub fn modulations() -> Vec<(&'static str, f64)> {
    MODULATIONS.to_vec()
}

#[pyfunction]
pub fn link_models() -> Vec<(&'static str, &'static str)> {
    LINK_MODELS.iter().map(|link| (link.name, link.description)).collect()
}

#[pyfunction]
pub fn transmit_power_dbm<'py>(
    p0_dbm: Column<'py, f64>,
    alpha: Column<'py, f64>,
    loss_db: Column<'py, f64>,
    pmax_dbm: Column<'py, f64>,
) -> PyResult<Floats<'py>> {
    elementwise([p0_dbm, alpha, loss_db, pmax_dbm], |[p0, alpha, loss, pmax]| {
        OpenLoop { p0, alpha, pmax }.power(Double, loss)
    })
}

#[pyfunction]
pub fn sinr_db<'py>(
    power_dbm: Column<'py, f64>,
    loss_db: Column<'py, f64>,
    iot_db: Column<'py, f64>,
    noise_dbm: Column<'py, f64>,
) -> PyResult<Floats<'py>> {
    elementwise([power_dbm, loss_db, iot_db, noise_dbm], |[power, loss, iot, noise]| {
        link::sinr(power - noise, loss, iot)
    })
}

#[pyfunction]
pub fn rate_bps_hz<'py>(sinr_db: Column<'py, f64>, link_model: &str) -> PyResult<Floats<'py>> {
    let link =
        LinkModel::named(link_model).ok_or_else(|| PyValueError::new_err(format!("no link model {link_model}")))?;
    elementwise([sinr_db], |[sinr_db]| link.rate_bps_hz(sinr_db))
}

#[pyfunction]
pub fn occupancy<'py>(
    utilisation: Column<'py, f64>,
    heard: Column<'py, f64>,
    reports: Column<'py, f64>,
) -> PyResult<Floats<'py>> {
    elementwise([utilisation, heard, reports], |[utilisation, heard, reports]| {
        CellRadio { utilisation, pmax: f64::INFINITY, noise_floor: 0.0 }.occupancy(heard, reports)
    })
}

#[pyfunction]
pub fn next_noise_floor_db<'py>(floor_excess_share: [Column<'py, f64>; 3]) -> PyResult<Floats<'py>> {
    elementwise(floor_excess_share, |[floor_db, excess_db, noise_share]| {
        next_noise_floor(floor_db * NATS_PER_DB, excess_db * NATS_PER_DB, noise_share) / NATS_PER_DB
    })
}
