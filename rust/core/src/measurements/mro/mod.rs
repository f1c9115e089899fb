//! Streaming the reports out of China-style MRO XML: `eNB` or `gNB` > `measurement` > one `smr`, many `object` > `v`.
//!
//! `smr` names the columns and each `v` holds their values. An `object` is one report, and each `v` one neighbour.

mod batch;
mod collector;
mod connections;
mod reader;
mod repeats;
#[cfg(test)]
mod tests;
mod values;

pub use batch::Batch;
pub use collector::Outline;
pub use reader::MroReader;
