//! Adaptive damping of each cell's step, in the manner of Levenberg and Marquardt.
//!
//! The model's corners have no useful bound on their curvature. So where the slope changes sign along a step d, the
//! cell's metric H is scaled towards the secant's curvature, by (g_before - g_after) . d / (d' H d).

use super::options::ThroughputOptions;
use crate::continuous::ascent::Quadratic;
use crate::problem::feasible_set::{Metric, between};
use crate::radio::power_control::Point;

#[derive(Clone, Copy, Debug, Default)]
pub struct Damping {
    last: Option<(Point, [f64; 2])>,
    factor: f64,
}

impl Damping {
    /// If the slope along the last step has changed its sign, the curvature rises towards that of the secant.
    pub fn apply(
        &mut self,
        options: &ThroughputOptions,
        trial: Point,
        Quadratic { gradient, curvature }: &mut Quadratic,
    ) {
        self.factor = (self.factor * options.damping_decay).max(1.0);
        if let Some((from, earlier)) = self.last.replace((trial, *gradient)) {
            let step = between(from, trial);
            let [before, after] = [earlier, *gradient].map(|slope| slope[0] * step[0] + slope[1] * step[1]);
            if before > 0.0 && after < 0.0 {
                let secant = (before - after) / curvature.product(step, step);
                self.factor = secant.max(self.factor).min(options.damping_growth * self.factor);
            }
        }
        let Metric { level, mixed, alpha } = *curvature;
        *curvature = Metric { level: level * self.factor, mixed: mixed * self.factor, alpha: alpha * self.factor };
    }
}
