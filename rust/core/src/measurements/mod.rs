//! From measurement reports to histograms of path loss, and the graph of which cell disturbs which.

mod adder;
pub mod binning;
mod candidates;
pub mod cell_index;
pub mod delimited;
pub mod graph;
pub mod histograms;
pub mod joint_code;
mod key_table;
mod layout;
pub mod mro;
pub mod regions;
pub mod reports;
pub mod sample;
pub mod screening;
mod served;
