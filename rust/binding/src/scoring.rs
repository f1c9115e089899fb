//! Scoring settings in the throughput model.

use crate::carrier::Carrier;
use crate::inputs::{CarrierSettings, CellInputs, PowerControls, SolveLimits};
use crate::runner::{run, try_run};
use leap_core::throughput::options::TrafficOptions;
use leap_core::throughput::scoring::{self, Scorer};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

type Floats<'py> = Bound<'py, PyArray1<f64>>;

/// Declares a Python class of columns. `$column` makes each from `$found` and the name of a field.
macro_rules! columns {
    ($name:ident, $found:ty, $column:ident: $($field:ident),*) => {
        #[pyclass(frozen, get_all, module = "leap_lte._core")]
        pub struct $name {
            $($field: Py<PyArray1<f64>>,)*
        }

        impl $name {
            fn new(py: Python<'_>, found: $found) -> Self {
                Self { $($field: $column!(found, $field).into_pyarray(py).unbind(),)* }
            }
        }
    };
}
macro_rules! of_rows {
    ($rows:ident, $field:ident) => {
        $rows.iter().map(|row| row.$field).collect::<Vec<_>>()
    };
}
macro_rules! of_columns {
    ($columns:ident, $field:ident) => {
        $columns.$field
    };
}
columns!(CellScores, &[scoring::CellScore], of_rows: iot_db, linear_iot_db, utilisation, throughput_mbps, traffic_mbps, noise_floor_db);
columns!(CellCounters, &[scoring::CellCounters], of_rows: throughput_mbps, sinr_db);
columns!(BinScores, scoring::BinScores, of_columns: transmit_power_dbm, sinr_db, blocks, rate_bps_hz, throughput_mbps, power_limited);

/// The utilisation from which a cell is overloaded.
#[pyfunction]
pub fn full_utilisation() -> f64 {
    TrafficOptions::default().full_utilisation
}

/// A carrier with its traffic fitted. It stands under today's settings until others are applied.
#[pyclass(module = "leap_lte._core")]
pub struct ThroughputScorer {
    carrier: Py<Carrier>,
    /// Boxed, as Python's allocator does not align objects for vectors.
    inner: Box<Scorer>,
    threads: usize,
}

#[pymethods]
impl ThroughputScorer {
    #[new]
    fn new(
        carrier: Bound<'_, Carrier>,
        cells: CellInputs<'_>,
        settings: CarrierSettings,
        limits: SolveLimits,
        rough: bool,
    ) -> PyResult<Self> {
        let warm_start = &carrier.get().warm_start;
        let kept = warm_start.lock().ok().and_then(|kept| kept.throughput.paths.clone());
        let inner = carrier.get().with_problem(carrier.py(), (&cells, &settings, &limits), None, |problem| {
            Scorer::new(problem, rough, kept)
        })?;
        if rough && let Ok(mut kept) = warm_start.lock() {
            kept.throughput.paths.get_or_insert(inner.paths());
        }
        Ok(Self { carrier: carrier.unbind(), inner: Box::new(inner), threads: settings.threads() })
    }

    fn apply(&mut self, py: Python<'_>, setting: PowerControls<'_>) -> PyResult<()> {
        let (carrier, inner) = (self.carrier.get(), &mut self.inner);
        let settings = setting.read(carrier.graph.cells())?;
        carrier.named(py, try_run(py, self.threads, None, |progress| inner.apply(&carrier.graph, &settings, progress))?)
    }

    #[getter]
    fn converged(&self) -> bool {
        self.inner.converged()
    }

    /// Scenario after scenario.
    fn cells(&self, py: Python<'_>) -> PyResult<CellScores> {
        run(py, self.threads, None, |_| Ok(self.inner.cells())).map(|rows| CellScores::new(py, &rows))
    }

    /// Scenario after scenario.
    fn counters(&self, py: Python<'_>) -> PyResult<CellCounters> {
        run(py, self.threads, None, |_| Ok(self.inner.counters())).map(|rows| CellCounters::new(py, &rows))
    }

    fn bins(&self, py: Python<'_>) -> PyResult<BinScores> {
        run(py, self.threads, None, |_| Ok(self.inner.bins(&self.carrier.get().graph)))
            .map(|columns| BinScores::new(py, columns))
    }

    fn interference_shares<'py>(&self, py: Python<'py>) -> PyResult<(Floats<'py>, Floats<'py>)> {
        let (lost, shares) =
            run(py, self.threads, None, |_| Ok(self.inner.interference_shares(&self.carrier.get().graph)))?;
        Ok((lost.into_pyarray(py), shares.into_pyarray(py)))
    }
}
