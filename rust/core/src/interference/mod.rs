//! The expected interference over thermal at a cell, E ln(1 + I / N) in nats, with UEs drawn from the histograms.
//!
//! `sampled` estimates it by stratified Monte Carlo on `alias` tables. `exact` and `quadrature` integrate its Laplace
//! transform (Hamdi's lemma) by the trapezoid rule, in double and in single precision.

pub mod alias;
mod exact;
pub mod expectation;
mod lookups;
mod quadrature;
mod sampled;
pub(crate) mod transform;
mod victim;
