//! A cell's mean utility over its serving histogram, and the derivatives the optimiser needs.
//!
//! With r = ln(1 + exp(gamma)) the rate at log SINR gamma, the paper's utility is ln r. With more fairness, no UE
//! counts for more than one at -10 dB.

use crate::kernel::{Lanes, Vectors, exp, ln};
use crate::measurements::graph::ServingLoss;
use crate::problem::fairness::alpha_fair;
use crate::radio::link::{capacity, sinr};
use crate::radio::power_control::Point;

/// ln ln(1 + 0.1)
const LOWEST_FAVOURED_LOG_RATE: f32 = -2.350_618_7;

/// The gradient fades out over this many nats around Pmax. A sharp kink would keep the steps chattering across it.
const CLIPPING_WIDTH: f32 = 0.4;

#[derive(Clone, Copy, Debug, Default)]
pub struct Utility {
    pub value: f64,
    /// The gain from less interference. It exceeds the gain by level when UEs clip.
    pub by_sinr: f64,
    /// By level and by alpha.
    pub gradient: [f64; 2],
}

/// The derivative of the utility at sixteen log SINRs, and if `VALUE` is set, the utility.
#[inline(always)]
pub fn utility_at<L: Lanes, const VALUE: bool>(l: L, gamma: L::F, fairness: f64) -> (L::F, L::F) {
    let linear = exp(l, gamma);
    let rate = capacity(Vectors(l), linear);
    let slope = linear / l.mul_add(rate, linear, rate);
    if fairness == 1.0 {
        return (slope, if VALUE { ln(l, rate) } else { l.splat(0.0) });
    }
    let (marginal, utility) = alpha_fair(l, ln(l, rate), LOWEST_FAVOURED_LOG_RATE, fairness);
    (slope * marginal, utility)
}

/// `value` is left at zero unless `VALUE` is set.
#[inline(always)]
pub fn mean_utility<L: Lanes, const VALUE: bool>(
    l: L,
    serving: &ServingLoss,
    point: Point,
    pmax: f64,
    iot: f64,
    fairness: f64,
) -> Utility {
    let (zero, open_loop) = (l.splat(0.0), point.centred(pmax - serving.mean).single().splat(l));
    let (mut value, mut by_sinr, mut by_level, mut by_alpha) = (zero, zero, zero, zero);
    for bins in &serving.bins {
        let (offset, probability) = (l.load(&bins.offset), l.load(&bins.probability));
        let wanted = open_loop.target(Vectors(l), offset);
        let (slope, utility) =
            utility_at::<L, VALUE>(l, sinr(open_loop.power(Vectors(l), offset), offset, l.splat(iot as f32)), fairness);
        let slope = slope * probability;
        value = l.mul_add(probability, utility, value);
        let unclipped = l.mul_add(open_loop.pmax - wanted, l.splat(1.0 / CLIPPING_WIDTH), l.splat(0.5));
        let free = slope * l.min(l.max(unclipped, zero), l.splat(1.0));
        (by_sinr, by_level, by_alpha) = (by_sinr + slope, by_level + free, l.mul_add(free, offset, by_alpha));
    }
    Utility {
        value: if VALUE { l.sum(value).into() } else { 0.0 },
        by_sinr: l.sum(by_sinr).into(),
        gradient: [l.sum(by_level).into(), l.sum(by_alpha).into()],
    }
}
