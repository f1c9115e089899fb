//! Adding histograms up, and the forms in which they are kept.

use crate::counting::{Arrays, hand_over};
use crate::runner::run;
use leap_core::measurements::joint_code;
use leap_core::measurements::merge::{self, Addend, Joints, Term};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1 as Column};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// The attributes of Python's `CodedHistograms`.
#[derive(FromPyObject)]
pub struct CodedArrays<'py> {
    bin_db: f64,
    serving_start: Column<'py, u64>,
    serving_bin: Column<'py, u32>,
    serving_count: Column<'py, u32>,
    pair_start: Column<'py, u64>,
    pair_source: Column<'py, u32>,
    code_start: Column<'py, u64>,
    code: Column<'py, u8>,
}

#[derive(FromPyObject)]
pub enum AnyArrays<'py> {
    Plain(Arrays<'py>),
    Coded(CodedArrays<'py>),
}

impl AnyArrays<'_> {
    fn view(&self) -> PyResult<Addend<'_>> {
        Ok(match self {
            Self::Plain(arrays) => arrays.view()?.into(),
            Self::Coded(arrays) => Addend {
                bin_db: arrays.bin_db,
                serving_start: arrays.serving_start.as_slice()?,
                serving_bin: arrays.serving_bin.as_slice()?,
                serving_count: arrays.serving_count.as_slice()?,
                pair_start: arrays.pair_start.as_slice()?,
                pair_source: arrays.pair_source.as_slice()?,
                joints: Joints::Coded { start: arrays.code_start.as_slice()?, code: arrays.code.as_slice()? },
            },
        })
    }
}

#[pyfunction]
pub fn add_histograms<'py>(
    py: Python<'py>,
    terms: Vec<(AnyArrays<'py>, Column<'py, u32>, u32)>,
    cells: usize,
    threads: usize,
    compact: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let terms = terms.iter().map(|(arrays, cell_of, weight)| {
        Ok(Term { addend: arrays.view()?, cell_of: cell_of.as_slice()?, weight: *weight })
    });
    let terms = terms.collect::<PyResult<Vec<_>>>()?;
    let sum = run(py, threads, None, |progress| merge::sum(&terms, cells, compact, progress))?;
    let arrays = hand_over(py, sum.counts)?;
    arrays.set_item("joint_compact", sum.joint_compact.into_pyarray(py))?;
    Ok(arrays)
}

type Array<'py, T> = Bound<'py, PyArray1<T>>;

#[pyfunction]
pub fn encode_joint<'py>(
    py: Python<'py>,
    histograms: Arrays<'py>,
    threads: usize,
) -> PyResult<(Array<'py, u64>, Array<'py, u8>)> {
    let histograms = histograms.view()?;
    let (start, code) = run(py, threads, None, |progress| joint_code::encode(&histograms, progress))?;
    Ok((start.into_pyarray(py), code.into_pyarray(py)))
}

/// As `zlib.crc32`, which is ten times slower on most systems.
#[pyfunction]
pub fn crc32(py: Python<'_>, data: Column<'_, u8>, start: u32) -> PyResult<u32> {
    let (data, mut hasher) = (data.as_slice()?, crc32fast::Hasher::new_with_initial(start));
    py.detach(|| hasher.update(data));
    Ok(hasher.finalize())
}
