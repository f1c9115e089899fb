//! A simulator of uploads, which checks the optimiser's predictions. It steps single UEs through time and resource
//! blocks, and shares only the formulas of `radio` with the models.

mod air;
pub mod network;
pub mod options;
pub mod run;
mod scheduler;
