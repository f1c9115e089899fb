//! One carrier's network: its interference, its plan and the bound on its optimum.

use crate::counting::Arrays;
use crate::runner::run;
use leap_core::control::Error;
use leap_core::interference::{Ambient, Estimator, Scene};
use leap_core::network::Network;
use leap_core::settings::{Cell, Freedom, Method, Prices, Settings};
use leap_core::solver::{self, CellOutcome, Inputs, Memory};
use leap_core::units::{NATS_PER_DB, Point, PowerControl};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1 as Column};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

type Floats<'py> = Bound<'py, PyArray1<f64>>;

/// Named columns with one value per cell. NaN stands for a missing value.
#[derive(FromPyObject)]
struct Table<'py>(HashMap<String, Column<'py, f64>>);

impl Table<'_> {
    fn columns<const N: usize>(&self, names: [&str; N], len: usize) -> PyResult<[&[f64]; N]> {
        let mut columns: [&[f64]; N] = [&[]; N];
        for (column, name) in columns.iter_mut().zip(names) {
            let found = self.0.get(name).and_then(|column| column.as_slice().ok()).filter(|column| column.len() == len);
            *column = found.ok_or_else(|| PyValueError::new_err(format!("{name} needs one value per cell")))?;
        }
        Ok(columns)
    }

    fn settings(&self, prefix: &str, len: usize) -> PyResult<Vec<Option<PowerControl>>> {
        let [p0_dbm, alpha] = self.columns([&format!("{prefix}p0_dbm"), &format!("{prefix}alpha")], len)?;
        Ok(p0_dbm
            .iter()
            .zip(alpha)
            .map(|(&p0_dbm, &alpha)| (p0_dbm + alpha).is_finite().then_some(PowerControl { p0_dbm, alpha }))
            .collect())
    }

    fn cells(&self, len: usize) -> PyResult<Vec<Cell>> {
        let [load, utilisation, floor_db, limit_db] =
            self.columns(["load", "utilisation", "floor_db", "iot_limit_db"], len)?;
        let [p0_min, p0_max, alpha_min, alpha_max] =
            self.columns(["p0_min_dbm", "p0_max_dbm", "alpha_min", "alpha_max"], len)?;
        let [reports, held, cautious, peer_group] = self.columns(["reports", "held", "cautious", "peer_group"], len)?;
        let prices = self.columns(["hard_cap_price", "soft_cap_price", "sinr_floor_price", "rate_floor_price"], len)?;
        let (today, start) = (self.settings("today_", len)?, self.settings("start_", len)?);
        let cell = |i: usize| {
            let [hard_cap, soft_cap, sinr_floor, rate_floor] =
                prices.map(|price| if price[i].is_finite() { price[i].max(0.0) } else { 0.0 });
            Cell {
                load: load[i],
                reports: reports[i],
                utilisation: utilisation[i],
                floor_db: floor_db[i],
                iot_limit_db: limit_db[i],
                p0_range_dbm: (p0_min[i], p0_max[i]),
                alpha_range: (alpha_min[i], alpha_max[i]),
                freedom: match (held[i] > 0.0, cautious[i] > 0.0) {
                    (true, _) => Freedom::Held,
                    (false, true) => Freedom::Cautious,
                    (false, false) => Freedom::Free,
                },
                peer_group: peer_group[i] as u32,
                today: today[i],
                start: start[i],
                start_prices: Prices { hard_cap, soft_cap, sinr_floor, rate_floor },
            }
        };
        Ok((0..len).map(cell).collect())
    }
}

fn settings(options: &Bound<'_, PyDict>) -> PyResult<Settings> {
    macro_rules! option {
        ($name:literal) => {
            options.as_any().get_item($name)?.extract()?
        };
    }
    let (method, time_limit_s): (String, Option<f64>) = (option!("method"), option!("time_limit_s"));
    Ok(Settings {
        method: match method.as_str() {
            "sl" => Method::Sl,
            "sl-paper" => Method::SlPaper,
            "ce" => Method::Ce,
            "exact" => Method::Exact,
            other => return Err(PyValueError::new_err(format!("unknown method {other}"))),
        },
        seed: option!("seed"),
        noise_dbm: option!("noise_dbm"),
        pmax_dbm: option!("pmax_dbm"),
        iot_limit_db: option!("iot_limit_db"),
        iot_tolerance_db: option!("iot_tolerance_db"),
        min_sinr_db: option!("min_sinr_db"),
        edge_quantile: option!("edge_quantile"),
        fairness: option!("fairness"),
        paper_iterations: option!("paper_iterations"),
        time_limit: time_limit_s.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok()),
        max_step_db: option!("max_step_db"),
        max_loss: option!("max_loss"),
        min_gain: option!("min_gain"),
        max_changes: option!("max_changes"),
    })
}

type Getter = fn(&CellOutcome) -> f64;

const OUTCOME_COLUMNS: [(&str, Getter); 15] = [
    ("p0_dbm", |cell| cell.setting.p0_dbm),
    ("alpha", |cell| cell.setting.alpha),
    ("continuous_p0_dbm", |cell| cell.continuous.p0_dbm),
    ("continuous_alpha", |cell| cell.continuous.alpha),
    ("iot_db", |cell| cell.iot_db),
    ("edge_sinr_db", |cell| cell.edge_sinr_db),
    ("rate_bps_hz", |cell| cell.rate_bps_hz),
    ("today_iot_db", |cell| cell.today_iot_db),
    ("today_rate_bps_hz", |cell| cell.today_rate_bps_hz),
    ("neighbour_effect", |cell| cell.neighbour_effect),
    ("binding", |cell| f64::from(cell.binding as u8)),
    ("hard_cap_price", |cell| cell.prices.hard_cap),
    ("soft_cap_price", |cell| cell.prices.soft_cap),
    ("sinr_floor_price", |cell| cell.prices.sinr_floor),
    ("rate_floor_price", |cell| cell.prices.rate_floor),
];

#[pyclass(frozen, module = "leap_lte._core")]
pub struct Carrier {
    histograms: Py<PyAny>,
    network: Network,
    memory: Mutex<Option<Memory>>,
}

#[pymethods]
impl Carrier {
    #[new]
    fn new(py: Python<'_>, histograms: Bound<'_, PyAny>, members: Column<'_, u32>, threads: usize) -> PyResult<Self> {
        let arrays: Arrays = histograms.extract()?;
        let (view, members) = (arrays.view()?, members.as_slice()?);
        let network = run(py, threads, None, |_| Network::new(&view, members))?;
        Ok(Self { histograms: histograms.unbind(), network, memory: Mutex::new(None) })
    }

    /// The IoT in dB of `victims`, or of all cells together with its derivatives by P0 and alpha, pair by pair.
    #[pyo3(signature = (cells, noise_dbm, pmax_dbm, precise, victims, threads))]
    fn interference<'py>(
        &self,
        cells: Bound<'py, PyAny>,
        noise_dbm: f64,
        pmax_dbm: f64,
        precise: bool,
        victims: Option<Vec<usize>>,
        threads: usize,
    ) -> PyResult<(Floats<'py>, Floats<'py>)> {
        let (py, network, table): (_, _, Table) = (cells.py(), &self.network, cells.extract()?);
        let arrays: Arrays = self.histograms.extract(py)?;
        let [utilisation, floor_db] = table.columns(["utilisation", "floor_db"], network.cells())?;
        let (histograms, ceiling) = (arrays.view()?, (pmax_dbm - noise_dbm) * NATS_PER_DB);
        let ambient = utilisation.iter().zip(floor_db).map(|(&utilisation, floor_db)| Ambient {
            utilisation,
            ceiling,
            floor: floor_db * NATS_PER_DB,
        });
        let settings = table.settings("", network.cells())?.into_iter().zip(&network.serving);
        let points =
            settings.map(|(setting, serving)| Point::new(setting.unwrap_or_default(), serving.mean, noise_dbm));
        let (ambient, points): (Vec<_>, Vec<_>) = (ambient.collect(), points.collect());
        let (iot, gradient) = run(py, threads, None, |control| {
            let scene = Scene::new(&histograms, network, &ambient, &points);
            let estimator = if precise { Estimator::Exact } else { Estimator::Fast };
            match victims {
                Some(victims) if victims.iter().any(|&cell| cell >= network.cells()) => {
                    Err(Error::Invalid("no such cell".into()))
                }
                Some(victims) => Ok((scene.iot(&victims, estimator, control)?, vec![])),
                None => scene.estimate(estimator, control).map(|estimate| (estimate.iot, estimate.gradient)),
            }
        })?;
        let in_db = gradient.iter().zip(&network.source).flat_map(|(&[by_level, by_alpha], &source)| {
            let (by_p0, mean_loss) = (f64::from(by_level), network.serving[source as usize].mean);
            [by_p0, (f64::from(by_alpha) + by_p0 * mean_loss) / NATS_PER_DB]
        });
        Ok((
            PyArray1::from_iter(py, iot.iter().map(|iot| iot / NATS_PER_DB)),
            in_db.collect::<Vec<_>>().into_pyarray(py),
        ))
    }

    /// The status, the number of iterations and the outcome columns.
    #[pyo3(signature = (cells, options, fits, threads, progress))]
    fn solve<'py>(
        &self,
        cells: Table<'py>,
        options: &Bound<'py, PyDict>,
        fits: Column<'py, f64>,
        threads: usize,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<(u8, u64, HashMap<&'static str, Floats<'py>>)> {
        let py = options.py();
        let arrays: Arrays = self.histograms.extract(py)?;
        let (histograms, cells, settings) = (&arrays.view()?, &cells.cells(self.network.cells())?, &settings(options)?);
        let inputs =
            Inputs { histograms, network: &self.network, cells, settings, fits: fits.as_slice()?.as_chunks().0 };
        let memory = self.memory.lock().ok().and_then(|mut memory| memory.take());
        let (solution, iterations) = run(py, threads, progress.as_ref(), |control| {
            Ok((solver::solve(inputs, memory, control)?, control.iterations()))
        })?;
        if let Ok(mut memory) = self.memory.lock() {
            *memory = solution.memory;
        }
        let columns =
            OUTCOME_COLUMNS.map(|(name, get)| (name, PyArray1::from_iter(py, solution.cells.iter().map(get))));
        Ok((solution.status as u8, iterations, columns.into()))
    }

    /// The upper bound, the objective of each plan, and the carrier's total load.
    fn bound(
        &self,
        cells: Table<'_>,
        options: &Bound<'_, PyDict>,
        plans: Vec<Table<'_>>,
        threads: usize,
    ) -> PyResult<(f64, Vec<f64>, f64)> {
        let (py, len) = (options.py(), self.network.cells());
        let arrays: Arrays = self.histograms.extract(py)?;
        let (histograms, cells, settings) = (&arrays.view()?, &cells.cells(len)?, &settings(options)?);
        let complete = |plan: &Table| Ok(plan.settings("", len)?.into_iter().map(Option::unwrap_or_default).collect());
        let plans = plans.iter().map(complete).collect::<PyResult<Vec<_>>>()?;
        let inputs = Inputs { histograms, network: &self.network, cells, settings, fits: &[] };
        let bound = run(py, threads, None, |control| leap_core::bound::bound(inputs, &plans, control))?;
        Ok((bound.upper, bound.plans, bound.total_load))
    }
}
