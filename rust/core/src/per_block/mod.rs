//! The paper's model: one resource block, on which each cell is busy for a fixed share of the time.

mod gradient;
mod incremental;
pub mod log_normal;
mod methods;
pub mod options;
mod physics;
mod primal_dual;
mod surrogate;
mod utility;

pub(crate) use methods::PerBlock;
pub use methods::WarmStart;
