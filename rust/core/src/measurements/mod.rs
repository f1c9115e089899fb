//! From measurement reports to histograms of path loss, and the graph of which cell disturbs which.

mod bin_sums;
pub mod binning;
pub mod cell_index;
mod coded_sums;
pub mod delimited;
pub mod graph;
pub mod histograms;
pub mod joint;
pub mod joint_code;
mod key_table;
pub mod merge;
pub mod mro;
mod packed_reports;
pub mod regions;
pub mod screening;
mod tally;
