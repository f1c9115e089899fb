//! MRO XML from a Python source of bytes.

use crate::runner::internal_error;
use leap_core::measurements::mro;
use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use std::io::{self, BufRead, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

/// Pulls chunks from a Python callable until it returns an empty one. What it raises is kept in `raised`.
struct Chunks {
    next: Py<PyAny>,
    chunk: Option<PyBackedBytes>,
    consumed: usize,
    raised: Arc<Mutex<Option<PyErr>>>,
}

impl Chunks {
    fn rest(&self) -> &[u8] {
        self.chunk.as_ref().map_or(&[], |chunk| &chunk[self.consumed..])
    }
}

impl BufRead for Chunks {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.rest().is_empty() {
            Python::attach(|py| {
                // Freed first, so that the next chunk can have its memory.
                (self.chunk, self.consumed) = (None, 0);
                self.chunk = Some(self.next.bind(py).call0()?.extract()?);
                Ok(())
            })
            .map_err(|error| {
                self.raised.lock().map(|mut raised| raised.replace(error)).ok();
                io::Error::other("the source failed")
            })?;
        }
        Ok(self.rest())
    }

    fn consume(&mut self, len: usize) {
        self.consumed += len;
    }
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(buffer).inspect(|&len| self.consume(len))
    }
}

type Column<'py> = Bound<'py, PyArray1<i32>>;
/// The fields of `mro::Batch` in order, with its lists of distinct cells and of connections flattened.
type Batch<'py> = (Vec<(String, String)>, Column<'py>, Column<'py>, [Column<'py>; 6], [Column<'py>; 2], Column<'py>);

#[pyclass(module = "leap_lte._core")]
pub struct MroReader {
    inner: mro::MroReader<'static>,
    raised: Arc<Mutex<Option<PyErr>>>,
}

#[pymethods]
impl MroReader {
    #[new]
    fn new(next_chunk: Py<PyAny>) -> Self {
        let raised = Arc::new(Mutex::new(None));
        let chunks = Chunks { next: next_chunk, chunk: None, consumed: 0, raised: raised.clone() };
        Self { inner: mro::MroReader::new(Box::new(chunks)), raised }
    }

    /// The header's times, the reports' times, whether a block has the serving RSRP, and another block's columns.
    fn outline(&self) -> ([String; 3], [String; 2], bool, String) {
        let mro::Outline { header_times, report_times, has_serving_rsrp, other_columns, .. } =
            self.inner.outline().clone();
        (header_times, report_times, has_serving_rsrp, other_columns)
    }

    /// By eNB id and object id: the number of interference codes, their sum and the sum of their squares.
    fn interference(&self) -> Vec<((String, String), [i64; 3])> {
        self.inner.outline().interference.clone().into_iter().collect()
    }

    fn next_batch<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Batch<'py>>> {
        let batch =
            py.detach(|| catch_unwind(AssertUnwindSafe(|| self.inner.next_batch()))).map_err(|_| internal_error())?;
        if let Some(error) = self.raised.lock().ok().and_then(|mut raised| raised.take()) {
            return Err(error);
        }
        // Not an InputError yet: the caller adds the file's name, which errors of the source already have.
        let batch = batch.map_err(|error| PyValueError::new_err(error.to_string()))?;
        let column = |values: Vec<i32>| values.into_pyarray(py);
        Ok(batch.map(|mro::Batch { objects, serving, heard, reports, neighbours, connections }| {
            let (serving, heard) = (column(serving.into_flattened()), column(heard.into_flattened()));
            (objects, serving, heard, reports.map(column), neighbours.map(column), column(connections.into_flattened()))
        }))
    }
}
