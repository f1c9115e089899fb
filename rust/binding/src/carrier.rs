//! One carrier's cells: their interference, their plan and the bound on its optimum.

use crate::counting::Arrays;
use crate::inputs::{CarrierSettings, CellInputs, PowerControls, SolveLimits, by_cell, settings};
use crate::runner::{InputError, exception, run, try_run};
use crate::solution::Solution;
use leap_core::error::{Error, Result};
use leap_core::interference::expectation::{Estimator, InterferenceModel};
use leap_core::measurements::graph::Graph;
use leap_core::measurements::regions::regions;
use leap_core::problem::data::Problem;
use leap_core::problem::options::Options;
use leap_core::progress::Progress;
use leap_core::radio::carrier::CellRadio;
use leap_core::radio::power_control::Point;
use leap_core::solver::dual_bound;
use leap_core::solver::stages::{self, WarmStart};
use leap_core::units::NATS_PER_DB;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1 as Column};
use pyo3::prelude::*;
use std::sync::Mutex;

type Floats<'py> = Bound<'py, PyArray1<f64>>;

/// Python's `Transmitters`: what decides the interference on one resource block.
#[derive(FromPyObject)]
struct Transmitters<'py> {
    setting: PowerControls<'py>,
    utilisation: Column<'py, f64>,
    noise_floor_db: Column<'py, f64>,
    clip: bool,
}

#[pyclass(frozen, module = "leap_lte._core")]
pub struct Carrier {
    histograms: Py<PyAny>,
    pub graph: Graph,
    /// Turns a cell's number within the carrier into words for a message.
    describe_cell: Py<PyAny>,
    pub warm_start: Mutex<WarmStart>,
}

impl Carrier {
    pub fn named<T>(&self, py: Python<'_>, result: Result<T>) -> PyResult<T> {
        match result {
            Err(Error::InvalidCell { cell, cause }) => {
                Err(InputError::new_err(format!("{}: {cause}", self.describe_cell.bind(py).call1((cell,))?)))
            }
            other => other.map_err(exception),
        }
    }

    /// Runs `work` on the interference that `victims` meet. Each of their interferers must have a setting.
    fn with_interference<T: Send>(
        &self,
        transmitters: &Transmitters,
        user: &CarrierSettings,
        victims: &[usize],
        work: impl FnOnce(InterferenceModel, &Progress) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (py, graph, carrier) = (transmitters.utilisation.py(), &self.graph, user.config()?);
        let (arrays, given): (Arrays, _) = (self.histograms.extract(py)?, transmitters.setting.read(graph.cells())?);
        if victims.iter().any(|&cell| cell >= graph.cells()) {
            return Err(exception(Error::Invalid("no such cell".into())));
        }
        let mut sources = victims.iter().flat_map(|&victim| &graph.source[graph.incoming(victim)]);
        if let Some(&cell) = sources.find(|&&source| given[source as usize].is_none()) {
            return self.named(py, Err(Error::InvalidCell { cell: cell as usize, cause: "it has no P0 and alpha" }));
        }
        let pmax = if transmitters.clip { carrier.over_noise(user.pmax_dbm) } else { f64::INFINITY };
        let radios = by_cell(&transmitters.utilisation, graph.cells())?.iter();
        let radios = radios.zip(by_cell(&transmitters.noise_floor_db, graph.cells())?);
        let radios: Vec<_> =
            radios.map(|(&utilisation, db)| CellRadio { utilisation, pmax, noise_floor: db * NATS_PER_DB }).collect();
        let points = given.iter().zip(&graph.serving);
        let points: Vec<Point> = points
            .map(|(given, serving)| given.map(|given| carrier.point(given, serving.mean)).unwrap_or_default())
            .collect();
        let histograms = arrays.view()?;
        run(py, user.threads(), None, |progress| {
            work(InterferenceModel::new(&histograms, graph, &radios, &points), progress)
        })
    }

    pub fn with_problem<T: Send>(
        &self,
        py: Python<'_>,
        (cells, user, limits): (&CellInputs, &CarrierSettings, &SolveLimits),
        callback: Option<&Py<PyAny>>,
        work: impl FnOnce(Problem) -> Result<T> + Send,
    ) -> PyResult<T> {
        let arrays: Arrays = self.histograms.extract(py)?;
        let (histograms, graph, options) = (&arrays.view()?, &self.graph, &Options::default());
        let (cells, settings) = (&cells.read(graph.cells(), &user.config()?)?, &settings(cells, user, limits)?);
        let result = try_run(py, user.threads(), callback, |progress| {
            work(Problem { histograms, graph, cells, settings, options, progress })
        })?;
        self.named(py, result)
    }
}

fn estimator(precise: bool) -> Estimator<'static> {
    if precise { Estimator::Exact } else { Estimator::Fast }
}

#[pymethods]
impl Carrier {
    #[new]
    fn new(
        histograms: Bound<'_, PyAny>,
        members: Column<'_, u32>,
        describe_cell: Py<PyAny>,
        threads: usize,
    ) -> PyResult<Self> {
        let arrays: Arrays = histograms.extract()?;
        let (view, members) = (arrays.view()?, members.as_slice()?);
        let graph = run(histograms.py(), threads, None, |_| Graph::new(&view, members))?;
        Ok(Self { histograms: histograms.unbind(), graph, describe_cell, warm_start: Mutex::default() })
    }

    /// The groups of cells that disturb each other, directly or through others.
    fn components(&self, py: Python<'_>) -> PyResult<Vec<Vec<usize>>> {
        let arrays: Arrays = self.histograms.extract(py)?;
        let histograms = arrays.view()?;
        run(py, 1, None, |_| Ok(regions(&self.graph, &histograms, usize::MAX)))
    }

    /// The IoT in dB of `victims`.
    fn iot_db<'py>(
        &self,
        transmitters: Transmitters<'py>,
        settings: CarrierSettings,
        victims: Vec<usize>,
        precise: bool,
    ) -> PyResult<Floats<'py>> {
        let iot = self.with_interference(&transmitters, &settings, &victims, |model, progress| {
            model.iot(&victims, estimator(precise), progress)
        })?;
        Ok(PyArray1::from_iter(transmitters.utilisation.py(), iot.iter().map(|iot| iot / NATS_PER_DB)))
    }

    /// The IoT in dB of all cells, and its derivatives by P0 and by alpha, pair by pair.
    fn interference<'py>(
        &self,
        transmitters: Transmitters<'py>,
        settings: CarrierSettings,
        precise: bool,
        clipped_shares: bool,
    ) -> PyResult<(Floats<'py>, Floats<'py>, Floats<'py>)> {
        let (py, all): (_, Vec<usize>) = (transmitters.utilisation.py(), (0..self.graph.cells()).collect());
        let estimate = self.with_interference(&transmitters, &settings, &all, |model, progress| {
            if clipped_shares { model.with_clipped_shares() } else { model }.estimate(estimator(precise), progress)
        })?;
        let pairs = estimate.gradient.iter().zip(&self.graph.source);
        let (by_p0, by_alpha_db): (Vec<f64>, Vec<f64>) = pairs
            .map(|(&[by_level, by_alpha], &source)| {
                let (by_p0, mean_loss) = (f64::from(by_level), self.graph.serving[source as usize].mean);
                (by_p0, (f64::from(by_alpha) + by_p0 * mean_loss) / NATS_PER_DB)
            })
            .unzip();
        let iot_db = PyArray1::from_iter(py, estimate.iot.iter().map(|iot| iot / NATS_PER_DB));
        Ok((iot_db, by_p0.into_pyarray(py), by_alpha_db.into_pyarray(py)))
    }

    #[pyo3(signature = (cells, settings, limits, fits, progress))]
    fn solve(
        &self,
        cells: CellInputs<'_>,
        settings: CarrierSettings,
        limits: SolveLimits,
        fits: Column<'_, f64>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Solution> {
        let (py, fits) = (fits.py(), fits.as_slice()?.as_chunks().0);
        let mut warm_start = self.warm_start.lock().map(|mut kept| std::mem::take(&mut *kept)).unwrap_or_default();
        let solution = self.with_problem(py, (&cells, &settings, &limits), progress.as_ref(), |problem| {
            let inner = stages::solve(problem, fits, &mut warm_start)?;
            Ok(Solution { inner, iterations: problem.progress.iterations() })
        })?;
        if let Ok(mut kept) = self.warm_start.lock() {
            *kept = warm_start;
        }
        Ok(solution)
    }

    /// The upper bound, the objective of each plan, and the carrier's total load.
    fn bound(
        &self,
        py: Python<'_>,
        cells: CellInputs<'_>,
        settings: CarrierSettings,
        limits: SolveLimits,
        plans: Vec<PowerControls<'_>>,
    ) -> PyResult<(f64, Vec<f64>, f64)> {
        let plans = plans.iter().map(|plan| plan.read(self.graph.cells())).collect::<PyResult<Vec<_>>>()?;
        let bound =
            self.with_problem(py, (&cells, &settings, &limits), None, |problem| dual_bound::bound(problem, &plans))?;
        Ok((bound.upper, bound.plans, bound.total_load))
    }
}
