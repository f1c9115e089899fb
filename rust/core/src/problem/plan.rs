//! Settings for a whole carrier, with what a model predicts for them.

use crate::radio::power_control::Point;

/// What a model predicts for one row, in nats.
#[derive(Clone, Copy, Debug, Default)]
pub struct Prediction {
    pub iot: f64,
    /// The mean over the cell's UEs of the log of their rate, in the model's own unit.
    pub log_rate: f64,
    /// The mean of their utility, which is the log rate at a fairness of 1.
    pub utility: f64,
    /// The share of the cell's blocks in use; NaN where the model does not predict it.
    pub utilisation: f64,
}

#[derive(Clone, Debug)]
pub struct EvaluatedPlan {
    /// By cell.
    pub points: Vec<Point>,
    /// By row.
    pub predictions: Vec<Prediction>,
}
