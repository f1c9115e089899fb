//! The noise floor: noise plus the interference that reports do not show, in nats over noise.

/// Far from the solution Newton's steps overshoot, so they are limited: down to 0.3 times the floor, or up 13 dB.
const LEAST_RATIO: f64 = 0.3;
const MOST_NATS: f64 = 3.0;
const LEAST_NOISE_SHARE: f64 = 0.01;

/// One step of Newton's method towards the floor at which a model gives the measured IoT.
///
/// `excess` is the measurement less the model under `floor`, and `noise_share` the model's rise for a nat more of floor.
/// The step is taken in linear units, in which either mean of floor + I is nearly straight.
pub fn next_noise_floor(floor: f64, excess: f64, noise_share: f64) -> f64 {
    let ratio = 1.0 + excess.exp_m1() / noise_share.max(LEAST_NOISE_SHARE);
    (floor + ratio.max(LEAST_RATIO).ln().min(MOST_NATS)).max(0.0)
}
