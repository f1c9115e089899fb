//! One carrier's solution, as columns with one value per cell.

use leap_core::solver::solution as core;
use numpy::PyArray1;
use pyo3::prelude::*;

#[pyclass(frozen, module = "leap_lte._core")]
pub struct Solution {
    pub inner: core::Solution,
    pub iterations: u64,
}

fn or_nan(value: impl Into<Option<f64>>) -> f64 {
    value.into().unwrap_or(f64::NAN)
}

macro_rules! columns {
    ($($name:ident: $($field:ident).+,)*) => {
        #[pymethods]
        impl Solution {
            #[getter]
            fn status(&self) -> &'static str {
                self.inner.status.name()
            }

            #[getter]
            fn converged(&self) -> bool {
                self.inner.converged
            }

            #[getter]
            fn iterations(&self) -> u64 {
                self.iterations
            }

            #[getter]
            fn active_constraint(&self) -> Vec<&'static str> {
                self.inner.cells.iter().map(|cell| cell.active_constraint).collect()
            }

            $(
                #[getter]
                fn $name<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
                    PyArray1::from_iter(py, self.inner.cells.iter().map(|cell| or_nan(cell.$($field).+)))
                }
            )*
        }
    };
}

columns! {
    p0_dbm: setting.p0_dbm,
    alpha: setting.alpha,
    target_db: setting.target_db,
    continuous_p0_dbm: continuous.p0_dbm,
    continuous_alpha: continuous.alpha,
    continuous_target_db: continuous.target_db,
    iot_db: iot_db,
    edge_sinr_db: edge_sinr_db,
    rate_bps_hz: rate_bps_hz,
    throughput_mbps: throughput_mbps,
    edge_throughput_mbps: edge_throughput_mbps,
    traffic_mbps: traffic_mbps,
    utilisation: utilisation,
    iot_mismatch_db: iot_mismatch_db,
    today_utilisation: today_utilisation,
    today_iot_db: today_iot_db,
    unsent_power_db: unsent_power_db,
    own_gain: own_gain,
    neighbour_gain: neighbour_gain,
    hard_cap_multiplier: multipliers.hard_cap,
    soft_cap_multiplier: multipliers.soft_cap,
    min_sinr_multiplier: multipliers.min_sinr,
    min_rate_multiplier: multipliers.min_rate,
}
