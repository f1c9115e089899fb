//! The model of Deb and Monogioudis: one resource block, on which each cell is busy for a fixed share of the time.
//!
//! ```text
//! maximise      sum over the cells of load E ln log2(1 + SINR)
//! subject to    IoT <= cap,  edge power <= Pmax,  edge SINR >= minimum
//! ```
//!
//! `docs/per-block.md` derives it. Powers are in nats over thermal noise. IoTC-SL is in `methods`, and as the paper
//! gives it in `primal_dual`; IoTC-CE is in `log_normal`.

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
