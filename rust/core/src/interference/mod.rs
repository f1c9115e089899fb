//! The interference that a cell meets from UEs drawn from the histograms.

pub mod alias;
mod exact;
pub mod expectation;
mod lookups;
mod quadrature;
mod sampled;
pub(crate) mod transform;
mod victim;
