//! MRO XML from a Python source of bytes.

use crate::runner::internal_error;
use leap_core::measurements::mro;
use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use std::io::{self, BufReader, Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

/// Pulls chunks from a Python callable until it returns an empty one. What it raises is kept in `raised`.
struct Chunks {
    next: Py<PyAny>,
    chunk: Cursor<Vec<u8>>,
    raised: Arc<Mutex<Option<PyErr>>>,
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.chunk.position() == self.chunk.get_ref().len() as u64 {
            let chunk = Python::attach(|py| Ok(self.next.bind(py).call0()?.cast::<PyBytes>()?.as_bytes().to_vec()));
            self.chunk = Cursor::new(chunk.map_err(|error| {
                self.raised.lock().map(|mut raised| raised.replace(error)).ok();
                io::Error::other("the source failed")
            })?);
        }
        self.chunk.read(buffer)
    }
}

type Rows<'py> = Bound<'py, PyArray1<i32>>;

#[pyclass(module = "leap_lte._core")]
pub struct MroReader {
    inner: mro::MroReader<BufReader<Chunks>>,
    raised: Arc<Mutex<Option<PyErr>>>,
}

#[pymethods]
impl MroReader {
    #[new]
    fn new(next_chunk: Py<PyAny>) -> Self {
        let raised = Arc::new(Mutex::new(None));
        let chunks = Chunks { next: next_chunk, chunk: Cursor::default(), raised: raised.clone() };
        Self { inner: mro::MroReader::new(BufReader::with_capacity(1 << 16, chunks)), raised }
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

    /// The cells, reports and neighbours of the next batch, the last two flattened.
    #[allow(clippy::type_complexity)]
    fn next_batch<'py>(&mut self, py: Python<'py>) -> PyResult<Option<(Vec<(String, String)>, Rows<'py>, Rows<'py>)>> {
        let batch =
            py.detach(|| catch_unwind(AssertUnwindSafe(|| self.inner.next_batch()))).map_err(|_| internal_error())?;
        if let Some(error) = self.raised.lock().ok().and_then(|mut raised| raised.take()) {
            return Err(error);
        }
        // Not an InputError yet: the caller adds the file's name, which errors of the source already have.
        Ok(batch.map_err(|error| PyValueError::new_err(error.to_string()))?.map(
            |mro::Batch { cells, reports, neighbours }| {
                (cells, reports.into_flattened().into_pyarray(py), neighbours.into_flattened().into_pyarray(py))
            },
        ))
    }
}
