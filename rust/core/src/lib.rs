//! Uplink power control for LTE from path-loss histograms, after Deb and Monogioudis (LeAP, arXiv 1309.2543).
//!
//! [`measurements`] turns reports into histograms; [`solver`] turns one carrier of them into a plan. The modules are
//! listed by stage, and each imports only those before it. `docs/architecture.md` describes them.

pub mod error;

pub mod progress;

pub mod units;

mod parallel;

pub mod kernel;

pub mod measurements;

pub mod radio;

pub mod uploads;

pub mod interference;

pub mod problem;

pub mod continuous;

mod model;

pub mod guardrails;

pub mod discrete;

pub mod per_block;

pub mod throughput;

pub mod solver;

#[cfg(test)]
mod testing {
    use proptest::test_runner::{Config, RngSeed};

    pub fn seeded(cases: u32) -> Config {
        Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
    }
}
