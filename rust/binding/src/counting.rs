//! Histograms to and from NumPy.

use crate::runner::{exception, run, try_run};
use leap_core::measurements::histograms::{Counts, Histograms};
use leap_core::measurements::reports::Reports;
use leap_core::measurements::{binning, joint_code, sample};
use leap_core::per_block::log_normal;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1 as Column};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::types::PyDict;

/// The attributes of Python's `Histograms`.
#[derive(FromPyObject)]
pub struct Arrays<'py> {
    bin_db: f64,
    serving_start: Column<'py, u64>,
    serving_bin: Column<'py, u32>,
    serving_count: Column<'py, u32>,
    pair_start: Column<'py, u64>,
    pair_source: Column<'py, u32>,
    pair_hits: Column<'py, u64>,
    joint_start: Column<'py, u64>,
    joint_bin: Column<'py, u32>,
    joint_count: Column<'py, u32>,
    sample_depth: Column<'py, u8>,
}

impl Arrays<'_> {
    pub fn view(&self) -> PyResult<Histograms<'_>> {
        Ok(Histograms {
            bin_db: self.bin_db,
            serving_start: self.serving_start.as_slice()?,
            serving_bin: self.serving_bin.as_slice()?,
            serving_count: self.serving_count.as_slice()?,
            pair_start: self.pair_start.as_slice()?,
            pair_source: self.pair_source.as_slice()?,
            pair_hits: self.pair_hits.as_slice()?,
            joint_start: self.joint_start.as_slice()?,
            joint_bin: self.joint_bin.as_slice()?,
            joint_count: self.joint_count.as_slice()?,
            sample_depth: self.sample_depth.as_slice()?,
        })
    }
}

/// The attributes of Python's `Reports`.
#[derive(FromPyObject)]
pub struct ReportArrays<'py> {
    serving: Column<'py, u32>,
    serving_loss_db: Column<'py, f32>,
    neighbour_start: Column<'py, u64>,
    neighbour: Column<'py, u32>,
    neighbour_loss_db: Column<'py, f32>,
}

impl ReportArrays<'_> {
    pub fn view(&self) -> PyResult<Reports<'_>> {
        Ok(Reports {
            serving: self.serving.as_slice()?,
            serving_loss_db: self.serving_loss_db.as_slice()?,
            neighbour_start: self.neighbour_start.as_slice()?,
            neighbour: self.neighbour.as_slice()?,
            neighbour_loss_db: self.neighbour_loss_db.as_slice()?,
        })
    }
}

#[pyfunction]
pub fn validate(py: Python<'_>, histograms: Arrays<'_>) -> PyResult<()> {
    let histograms = histograms.view()?;
    // Not an InputError yet: the caller adds the file's name.
    try_run(py, 1, None, |_| histograms.validate())?.map_err(|error| PyValueError::new_err(error.to_string()))
}

#[pyfunction]
pub fn power_sums<'py>(
    py: Python<'py>,
    histograms: Arrays<'py>,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let histograms = histograms.view()?;
    Ok(run(py, threads, None, |progress| log_normal::power_sums(&histograms, progress))?
        .into_flattened()
        .into_pyarray(py))
}

#[pyclass(module = "leap_lte._core")]
pub struct Binner {
    inner: Option<binning::Binner>,
    threads: usize,
}

fn finished() -> PyErr {
    PyValueError::new_err("the binner is already finished")
}

#[pymethods]
impl Binner {
    #[new]
    fn new(cell_ids: Vec<PyBackedStr>, bin_db: f64, bound: Option<usize>, threads: usize) -> PyResult<Self> {
        let seeds = cell_ids.iter().map(|cell_id| sample::seed_of(cell_id)).collect();
        Ok(Self { inner: Some(binning::Binner::new(seeds, bin_db, bound).map_err(exception)?), threads })
    }

    fn add_reports(&mut self, py: Python<'_>, reports: ReportArrays<'_>) -> PyResult<u64> {
        let reports = reports.view()?;
        let inner = self.inner.as_mut().ok_or_else(finished)?;
        run(py, self.threads, None, |_| inner.add_reports(&reports))
    }

    fn add_histograms(
        &mut self,
        py: Python<'_>,
        histograms: Arrays<'_>,
        cell_of: Column<'_, u32>,
        factor: u32,
    ) -> PyResult<()> {
        let (histograms, cell_of) = (histograms.view()?, cell_of.as_slice()?);
        let inner = self.inner.as_mut().ok_or_else(finished)?;
        run(py, self.threads, None, |_| inner.add_histograms(&histograms, cell_of, factor))
    }

    fn absorb(&mut self, py: Python<'_>, other: &mut Self) -> PyResult<()> {
        let (ours, theirs) = (self.inner.as_mut().ok_or_else(finished)?, other.inner.take().ok_or_else(finished)?);
        run(py, self.threads, None, |_| ours.absorb(theirs))
    }

    fn finish<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let inner = self.inner.take().ok_or_else(finished)?;
        hand_over(py, run(py, self.threads, None, |progress| inner.finish(progress))?)
    }
}

#[pyfunction]
pub fn decode_joint<'py>(
    py: Python<'py>,
    start: Column<'py, u64>,
    code: Column<'py, u8>,
) -> PyResult<Bound<'py, PyDict>> {
    let (start, code) = (start.as_slice()?, code.as_slice()?);
    hand_over(py, run(py, 1, None, |_| joint_code::decode(start, code))?)
}

/// As `zlib.crc32`, which is ten times slower on most systems.
#[pyfunction]
pub fn crc32(py: Python<'_>, data: Column<'_, u8>, start: u32) -> PyResult<u32> {
    let (data, mut hasher) = (data.as_slice()?, crc32fast::Hasher::new_with_initial(start));
    py.detach(|| hasher.update(data));
    Ok(hasher.finalize())
}

fn hand_over(py: Python<'_>, counts: Counts) -> PyResult<Bound<'_, PyDict>> {
    let arrays = PyDict::new(py);
    macro_rules! set {
        ($($name:ident),*) => { $(arrays.set_item(stringify!($name), counts.$name.into_pyarray(py))?;)* };
    }
    set!(serving_start, serving_bin, serving_count, pair_start, pair_source, pair_hits);
    set!(joint_start, joint_bin, joint_count, sample_depth);
    Ok(arrays)
}
