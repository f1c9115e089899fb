//! The handle through which a caller watches and stops long work.

use crate::error::{Error, Result};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

#[derive(Debug, Default)]
pub struct Progress {
    cancelled: AtomicBool,
    iterations: AtomicU64,
}

impl Progress {
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub fn iterations(&self) -> u64 {
        self.iterations.load(Relaxed)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub(crate) fn count_iteration(&self) -> Result<()> {
        self.iterations.fetch_add(1, Relaxed);
        self.check()
    }
}
