//! The throughput model: a flow-level, load-coupled model of uploads that share a cell's resource blocks.
//!
//! `docs/model.md` derives it. `cell` has one cell's equations, `coupling` their fixed point over the carrier, and
//! `gradient` its adjoint. `paths` holds who disturbs whom.
//!
//! Powers and rates are natural logs ("nats"; one is 4.34 dB), and powers are relative to thermal noise on one block. A
//! *row* is one cell in one scenario of the equipment. A *source* is a cell that interferes with a *victim*.

mod cell;
mod coupling;
mod damping;
mod drift;
mod gradient;
mod groups;
mod incremental;
mod interference;
mod methods;
pub mod options;
mod paths;
mod prediction;
mod responses;
mod sampling;
pub mod scoring;
mod source;
mod spline;
mod tables;
#[cfg(test)]
mod tests;
mod traffic;
mod utility;
mod warm_start;

pub(crate) use methods::Throughput;
pub use paths::Paths;
pub use warm_start::WarmStart;
