//! One carrier's problem: its data, which never changes, and the constraints that the stages narrow.

pub(crate) mod constraints;
pub mod data;
pub(crate) mod fairness;
pub(crate) mod feasible_set;
pub mod inputs;
pub mod options;
pub(crate) mod plan;
