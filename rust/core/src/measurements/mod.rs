//! From measurement reports to histograms of path loss, and the graph of which cell disturbs which.

pub mod binning;
pub mod cell_index;
pub mod graph;
pub mod histograms;
pub mod merge;
pub mod mro;
mod tally;
