//! The alpha-fair utility of a rate r: (r^(1 - f) - 1) / (1 - f) at a fairness f above 1.

use crate::kernel::{Lanes, exp};

/// The utility's derivative by the log rate, and the utility. Under `lowest` it goes on linearly in the log rate, so
/// that no outlier dominates.
#[inline(always)]
pub fn alpha_fair<L: Lanes>(l: L, log_rate: L::F, lowest: f32, fairness: f64) -> (L::F, L::F) {
    if fairness == 1.0 {
        return (l.splat(1.0), log_rate);
    }
    let (bend, favoured) = (l.splat((1.0 - fairness) as f32), l.max(log_rate, l.splat(lowest)));
    let marginal = exp(l, bend * favoured);
    (marginal, l.mul_add(marginal, log_rate - favoured, (marginal - l.splat(1.0)) / bend))
}
