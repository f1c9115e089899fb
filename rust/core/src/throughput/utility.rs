//! The utility of an upload: alpha-fair in its throughput, with a smoothed hinge penalty against starvation.
//!
//! With x the log throughput less the carrier's typical one, in nats:
//!
//! ```text
//! utility = alpha_fair(x) - starved_weight max(starved_below - x, 0)
//! ```

use super::options::UtilityOptions;
use crate::kernel::Lanes;
use crate::problem::fairness::alpha_fair;

#[derive(Clone, Debug)]
pub struct Utility {
    pub fairness: f64,
    pub options: UtilityOptions,
}

impl Default for Utility {
    fn default() -> Self {
        Self { fairness: 1.0, options: UtilityOptions::default() }
    }
}

impl Utility {
    /// The derivative by the log throughput, and the value. Both depend on how far that is from the `typical`.
    #[inline(always)]
    pub fn at<L: Lanes>(&self, l: L, log_mbps: L::F, typical: f32) -> (L::F, L::F) {
        let UtilityOptions { lowest_favoured, starved_below, starved_width, starved_weight } = self.options;
        let relative = log_mbps - l.splat(typical);
        let (slope, value) = alpha_fair(l, relative, lowest_favoured, self.fairness);
        let under = l.splat(starved_below) - relative;
        let ramp =
            l.min(l.max(l.mul_add(under, l.splat(0.5 / starved_width), l.splat(0.5)), l.splat(0.0)), l.splat(1.0));
        let shortfall = l.max(under, ramp * ramp * l.splat(starved_width));
        (l.mul_add(ramp, l.splat(starved_weight), slope), l.mul_add(shortfall, l.splat(-starved_weight), value))
    }
}
