//! The Laplace transform of interference at sixteen nodes, one in each lane of a vector.
//!
//! The nodes are evenly spaced in ln s, so a power's sixteen values of 1 - exp(-s x) are a window on one table, placed
//! by ln x. Powers are over the victim's noise floor.

use crate::kernel::{Lanes, WIDTH};
use std::sync::LazyLock;

/// The spacing in ln s; the trapezoid rule's own error is below 0.005 dB.
pub const STEP: f64 = 1.2;
const TOP_LOG_S: f64 = 1.3;
/// Above this ln x (63 dB over the noise floor) the lowest node is no longer in the linear tail.
pub const TOP_LOG_POWER: f64 = 14.5;
/// Table positions per node spacing: ln x is rounded to 0.08 dB.
const PHASES: usize = 64;
const SHIFTS: usize = 24;
const ROW: usize = SHIFTS + WIDTH;
/// A power of two above `PHASES * ROW`, so that a mask can stand in for the bounds check.
const CAPACITY: usize = 4096;
/// Positions run downwards from the top power.
pub const POSITIONS_PER_NAT: f64 = PHASES as f64 / STEP;

pub struct Tables {
    /// 1 - exp(-s x)
    pub value: [f32; CAPACITY + WIDTH],
    /// The same to eight bits, with its derivative by ln x in the low half of the mantissa: one load brings both.
    pub both: [f32; CAPACITY + WIDTH],
    /// E ln(1 + I) is the sum of these times 1 - E exp(-s I).
    pub weight: [f32; WIDTH],
    pub s: [f32; WIDTH],
}

pub fn node(lane: usize) -> f64 {
    (TOP_LOG_S - STEP * lane as f64).exp()
}

/// The number nearest to `value` whose low sixteen bits are the high sixteen of `slope`.
fn paired(value: f32, slope: f32) -> f32 {
    let low = (slope.to_bits() + 0x8000) >> 16;
    f32::from_bits((value.to_bits() + 0x8000 - low) & 0xffff_0000 | low)
}

pub static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let sx =
        |at: usize| (TOP_LOG_S + TOP_LOG_POWER - STEP * ((at % ROW) as f64 + (at / ROW) as f64 / PHASES as f64)).exp();
    let tail = |lane: usize| if lane == WIDTH - 1 { 1.0 / STEP.exp_m1() } else { 0.0 };
    let value = |at: usize| -(-sx(at)).exp_m1() as f32;
    // Where the value is all but 1 it must be exactly 1, and the slope is too small to matter.
    let slope = |at: usize| if sx(at) < 10.0 { (sx(at) * (-sx(at)).exp()) as f32 } else { 0.0 };
    Tables {
        value: std::array::from_fn(value),
        both: std::array::from_fn(|at| paired(value(at), slope(at))),
        s: std::array::from_fn(|lane| node(lane) as f32),
        weight: std::array::from_fn(|lane| (STEP * ((-node(lane)).exp() + tail(lane))) as f32),
    }
});

/// Where the windows of these positions start. Positions are rounded down, and must not be negative.
#[inline(always)]
pub fn window_starts<L: Lanes>(l: L, position: L::F) -> [u32; WIDTH] {
    let position = l.truncate(l.min(position, l.splat((PHASES * SHIFTS - 1) as f32)));
    let (phase, shift) = (position & l.splat_u(PHASES as u32 - 1), l.shift_right(position, PHASES.ilog2() as i32));
    l.store_u(phase * l.splat_u(ROW as u32) + shift)
}

#[inline(always)]
pub fn window(table: &[f32; CAPACITY + WIDTH], start: u32) -> &[f32; WIDTH] {
    table[start as usize % CAPACITY..].first_chunk().expect("the table is padded by one window")
}
