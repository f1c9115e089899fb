//! The passes over every row of a table of reports: splitting its text, finding its ids and screening it.

use crate::runner::exception;
use leap_core::measurements::{cell_index, delimited, screening};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1 as Column, PyReadwriteArray1 as MutableColumn};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Found<'py> = (Array<'py, u32>, Array<'py, u8>, Array<'py, u32>);
type Split<'py> = (Vec<Array<'py, u32>>, Vec<Bound<'py, PyBytes>>);

#[pyfunction]
pub fn split_lines<'py>(
    py: Python<'py>,
    text: &[u8],
    separator: u8,
    wanted: Vec<(usize, usize)>,
) -> PyResult<Option<Split<'py>>> {
    let wanted: Vec<_> =
        wanted.into_iter().map(|(position, dictionary)| delimited::Wanted { position, dictionary }).collect();
    Ok(py.detach(|| delimited::split(text, separator, &wanted)).map_err(exception)?.map(|columns| {
        let codes = columns.codes.into_iter().map(|codes| codes.into_pyarray(py));
        (codes.collect(), columns.dictionaries.iter().map(|values| PyBytes::new(py, values)).collect())
    }))
}

#[pyfunction]
pub fn count_lines(py: Python<'_>, text: &[u8]) -> usize {
    py.detach(|| leap_core::kernel::count_of(text, b'\n'))
}

#[pyfunction]
pub fn with_line_feeds<'py>(py: Python<'py>, text: &[u8]) -> Bound<'py, PyBytes> {
    PyBytes::new(py, &py.detach(|| delimited::with_line_feeds(text)))
}

#[pyfunction]
pub fn decode_cells<'py>(
    py: Python<'py>,
    cell: Column<'py, u32>,
    fault: Column<'py, u8>,
    codes: Column<'py, u32>,
) -> PyResult<(Array<'py, u32>, Array<'py, u8>)> {
    let (cell, fault, codes) = (cell.as_slice()?, fault.as_slice()?, codes.as_slice()?);
    let (cell, fault) = py.detach(|| cell_index::decode(cell, fault, codes)).map_err(exception)?;
    Ok((cell.into_pyarray(py), fault.into_pyarray(py)))
}

#[pyclass(module = "leap_lte._core")]
pub struct CellIndex(cell_index::CellIndex);

#[pymethods]
impl CellIndex {
    #[new]
    fn new() -> Self {
        Self(cell_index::CellIndex::default())
    }

    fn __len__(&self) -> usize {
        self.0.held()
    }

    fn add(&mut self, hashes: Column<'_, u64>, cell: Column<'_, u32>, fault: Column<'_, u8>) -> PyResult<()> {
        self.0.add(hashes.as_slice()?, cell.as_slice()?, fault.as_slice()?).map_err(exception)
    }

    fn find<'py>(&self, py: Python<'py>, hashes: Column<'py, u64>) -> PyResult<Found<'py>> {
        let hashes = hashes.as_slice()?;
        let found = py.detach(|| self.0.find(hashes));
        Ok((found.cell.into_pyarray(py), found.fault.into_pyarray(py), found.unseen.into_pyarray(py)))
    }
}

/// The attributes of Python's `Cells`.
#[derive(FromPyObject)]
pub struct CellArrays<'py> {
    rs_power_dbm: Column<'py, f64>,
    carrier: Column<'py, i64>,
}

impl CellArrays<'_> {
    fn screen(&self, rsrp_range_dbm: (f64, f64)) -> PyResult<screening::Screen<'_>> {
        let (rs_power_dbm, carrier) = (self.rs_power_dbm.as_slice()?, self.carrier.as_slice()?);
        Ok(screening::Screen { rs_power_dbm, carrier, rsrp_range_dbm })
    }
}

#[pyfunction]
pub fn measure<'py>(
    py: Python<'py>,
    cells: CellArrays<'py>,
    rsrp_range_dbm: (f64, f64),
    mut cell: MutableColumn<'py, u32>,
    mut fault: MutableColumn<'py, u8>,
    rsrp_dbm: Column<'py, f64>,
    unreadable: Column<'py, bool>,
) -> PyResult<Array<'py, f32>> {
    let (screen, cell, fault) = (cells.screen(rsrp_range_dbm)?, cell.as_slice_mut()?, fault.as_slice_mut()?);
    let (rsrp_dbm, unreadable) = (rsrp_dbm.as_slice()?, unreadable.as_slice()?);
    Ok(py.detach(|| screen.measure_all(cell, fault, rsrp_dbm, unreadable)).map_err(exception)?.into_pyarray(py))
}

/// The fields of `screening::Slot`, in their order.
type SlotArrays<'py> =
    (Column<'py, u32>, Column<'py, u8>, Column<'py, u32>, Column<'py, f64>, Column<'py, bool>, Column<'py, bool>);
type Screened<'py> =
    (Array<'py, u32>, Array<'py, f32>, Vec<[(u64, usize); screening::fault::LIMIT]>, Array<'py, usize>);

#[pyfunction]
pub fn screen_slots<'py>(
    py: Python<'py>,
    cells: CellArrays<'py>,
    rsrp_range_dbm: (f64, f64),
    serving: Column<'py, u32>,
    slots: Vec<SlotArrays<'py>>,
) -> PyResult<Screened<'py>> {
    let slots = slots.iter().map(|(cell, fault, code, rsrp_dbm, unreadable, padded)| {
        Ok(screening::Slot {
            cell: cell.as_slice()?,
            fault: fault.as_slice()?,
            code: code.as_slice()?,
            rsrp_dbm: rsrp_dbm.as_slice()?,
            unreadable: unreadable.as_slice()?,
            padded: padded.as_slice()?,
        })
    });
    let slots = slots.collect::<PyResult<Vec<_>>>()?;
    let (screen, serving) = (cells.screen(rsrp_range_dbm)?, serving.as_slice()?);
    let found = py.detach(|| screen.neighbours(serving, &slots)).map_err(exception)?;
    Ok((found.cell.into_pyarray(py), found.loss_db.into_pyarray(py), found.faults, found.filled_rows.into_pyarray(py)))
}
