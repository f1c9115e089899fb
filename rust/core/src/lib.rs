//! Uplink power control for LTE from path-loss histograms, after Deb and Monogioudis (LeAP, arXiv 1309.2543).
//!
//! [`binning`] turns reports into [`histograms`]; [`solver::solve`] turns one carrier of them into a plan. The model and
//! the methods are described in `docs/model.md`.

pub mod addition;
pub mod alias;
mod ascent;
pub mod binning;
pub mod bound;
mod cautious;
pub mod control;
pub mod directory;
mod guardrails;
pub mod histograms;
pub mod interference;
pub mod kernel;
mod ledger;
mod local_model;
pub mod log_normal;
mod mending;
pub mod mro;
pub mod network;
mod outcome;
mod paper;
mod parallel;
mod problem;
mod region;
mod rounding;
mod search;
mod selection;
pub mod settings;
pub mod solver;
mod tally;
pub mod units;
mod utility;

#[cfg(test)]
mod testing {
    use proptest::test_runner::{Config, RngSeed};

    pub fn seeded(cases: u32) -> Config {
        Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
    }
}
