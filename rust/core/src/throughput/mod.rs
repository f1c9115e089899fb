//! The throughput model: uploads that share a cell's blocks, with total UE power and load coupling.
//!
//! `docs/model.md` derives it. `cell` has one cell's equations, `coupling` their fixed point over the carrier, and
//! `gradient` its adjoint.

mod cell;
mod coupling;
mod damping;
mod drift;
mod gradient;
mod groups;
mod hits;
mod incremental;
mod interference;
mod methods;
pub mod options;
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

pub use hits::Hits;
pub(crate) use methods::Throughput;
pub use warm_start::WarmStart;
