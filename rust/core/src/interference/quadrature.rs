//! The trapezoid rule for the integral of [`super::exact`] in single precision, with its sixteen nodes s_k
//! in one vector.
//!
//! ```text
//! E ln(1 + I) ~ sum_k weight_k (1 - prod_e (1 - m_e(s_k)))      in nats
//! ```
//!
//! With the table look-ups of [`super::transform`], a bin costs a load and a multiply-add.

use super::transform::{POSITIONS_PER_NAT, TABLES, TOP_LOG_POWER, Tables, window, window_starts};
use super::victim::{Moments, Victim};
use crate::kernel::{Lanes, Vectors, WIDTH, prefetch};
use crate::radio::power_control::OpenLoop;
use std::ops::Range;

/// The bins of all pairs lie end to end, and are prefetched this far ahead.
const BINS_AHEAD: usize = 512;

/// Sixteen bins: their windows, their counts, the counts of those not clipped, and that times their loss less the mean.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Placed {
    at: [u32; WIDTH],
    count: [f32; WIDTH],
    free: [f32; WIDTH],
    tilt: [f32; WIDTH],
}

#[derive(Default)]
pub struct Scratch {
    placed: Vec<Placed>,
    /// Per interferer: its factor 1 - m, and its two derivatives times the weights and all earlier factors.
    interferers: Vec<[[f32; WIDTH]; 3]>,
}

#[inline(always)]
fn add_windows<L: Lanes, const GRADIENT: bool>(
    l: L,
    tables: &Tables,
    bins: &Placed,
    lanes: Range<usize>,
    sums: &mut [[L::F; 3]; 2],
) {
    for couple in lanes.start / 2..lanes.end / 2 {
        for i in [2 * couple, 2 * couple + 1] {
            // With the gradient, one set of sums hides the latency already, and two would not fit in the
            // registers of AVX2.
            let sums = &mut sums[if GRADIENT { 0 } else { i % 2 }];
            let value = l.load(window(if GRADIENT { &tables.both } else { &tables.value }, bins.at[i]));
            sums[0] = l.mul_add(l.splat(bins.count[i]), value, sums[0]);
            if GRADIENT {
                let slope = l.with_bits(l.shift_left(l.bits(value), 16));
                sums[1] = l.mul_add(l.splat(bins.free[i]), slope, sums[1]);
                sums[2] = l.mul_add(l.splat(bins.tilt[i]), slope, sums[2]);
            }
        }
    }
}

/// `None` if a bin arrives too strongly for the table.
#[inline(always)]
pub fn integrate<L: Lanes, const GRADIENT: bool>(
    l: L,
    victim: &Victim,
    scratch: &mut Scratch,
    gradient: &mut [[f32; 2]],
) -> Option<Moments> {
    let tables = &*TABLES;
    // Powers are measured in table positions from the top, and positions run downwards.
    let per_nat = POSITIONS_PER_NAT;
    let from_top = |power: f64| ((power - TOP_LOG_POWER) * per_nat - 0.5) as f32;
    let (zero, one) = (l.splat(0.0), l.splat(1.0));
    let (mut product, mut expectation, mut strongest) = (l.load(&tables.weight), zero, zero);
    let (bin_nats, positions_per_bin) = (l.splat(victim.bin_nats as f32), l.splat((victim.bin_nats * per_nat) as f32));
    let Scratch { placed, interferers } = scratch;
    interferers.clear();
    for index in 0..victim.sources.len() {
        let source = victim.interferer(index);
        let emitter = source.emitter;
        let open_loop = OpenLoop {
            p0: l.splat(from_top(emitter.open_loop.p0)),
            alpha: l.splat((emitter.open_loop.alpha * per_nat) as f32),
            pmax: l.splat(from_top(emitter.open_loop.pmax)),
        };
        let (responds_below, less_mean) =
            (l.splat(from_top(emitter.responds_below)), l.splat(-emitter.mean_loss as f32));
        // Placing all bins before reading any back keeps the loads from waiting on the stores.
        let vectors = source.bins.len().div_ceil(WIDTH);
        if placed.len() < vectors {
            placed.resize(vectors, Placed::default());
        }
        for ((bins, counts), placed) in
            source.bins.chunks(WIDTH).zip(source.counts.chunks(WIDTH)).zip(placed.iter_mut())
        {
            prefetch(bins, BINS_AHEAD);
            prefetch(counts, BINS_AHEAD);
            let (packed, count) = (l.head_u(bins), l.to_float(l.head_u(counts)));
            let (own, cross) = (l.to_float(l.shift_right(packed, 16)), l.to_float(packed & l.splat_u(0xffff)));
            let position = l.mul_add(cross, positions_per_bin, zero - open_loop.power(Vectors(l), own));
            strongest = l.min(strongest, position * count);
            (placed.at, placed.count) = (window_starts(l, position), l.store(count));
            if GRADIENT {
                let free = l.if_less(open_loop.target(Vectors(l), own), responds_below, count, zero);
                (placed.free, placed.tilt) = (l.store(free), l.store(free * l.mul_add(own, bin_nats, less_mean)));
            }
        }
        // Two sets of sums hide the latency of the multiply-add.
        let mut sums = [[zero; 3]; 2];
        let (whole, rest) = (source.bins.len() / WIDTH, source.bins.len() % WIDTH);
        for placed in &placed[..whole] {
            add_windows::<L, GRADIENT>(l, tables, placed, 0..WIDTH, &mut sums);
        }
        if rest > 0 {
            add_windows::<L, GRADIENT>(l, tables, &placed[whole], 0..WIDTH / 2, &mut sums);
        }
        if rest > WIDTH / 2 {
            add_windows::<L, GRADIENT>(l, tables, &placed[whole], WIDTH / 2..WIDTH, &mut sums);
        }
        let per_report = l.splat(emitter.per_report as f32);
        let m = (sums[0][0] + sums[1][0]) * per_report;
        if GRADIENT {
            let scale = product * per_report;
            let (by_level, by_alpha) = ((sums[0][1] + sums[1][1]) * scale, (sums[0][2] + sums[1][2]) * scale);
            interferers.push([l.store(one - m), l.store(by_level), l.store(by_alpha)]);
        }
        expectation = l.mul_add(product, m, expectation);
        product = l.max(product * (one - m), l.splat(1e-15));
    }
    if l.sum(strongest) < 0.0 {
        return None;
    }
    if GRADIENT {
        let mut later = one;
        for ([factor, by_level, by_alpha], gradient) in interferers.iter().zip(gradient).rev() {
            *gradient = [l.sum(later * l.load(by_level)), l.sum(later * l.load(by_alpha))];
            later = l.max(later * l.load(factor), l.splat(1e-15));
        }
    }
    let s = l.load(&tables.s);
    Some(Moments {
        log: l.sum(expectation).into(),
        inverse: l.sum(product * s).into(),
        inverse_square: l.sum(product * s * s).into(),
    })
}
