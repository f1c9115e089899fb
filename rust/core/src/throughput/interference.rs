//! The Laplace transform of a cell's interference I on one resource block, over its noise floor.
//!
//! Interfering cells are independent, and each has at most one UE on the block. So
//! E exp(-s I) = product over the cells j of (1 - S_j), where S_j sums occupancy times 1 - exp(-s x) over the hits of j,
//! and x is a hit's power as it arrives. One more interferer is one more factor below 1, and can only raise the IoT.

use super::hits::OnVictim;
use super::spline::Vector;
use crate::interference::transform::{POSITIONS_PER_NAT, TABLES, TOP_LOG_POWER, window, window_starts};
use crate::kernel::{Lanes, WIDTH};

/// By node s of the transform.
#[derive(Clone, Copy, Debug)]
pub struct Interference {
    /// 1 - E exp(-s I)
    pub transform: Vector,
    /// Its derivative by the sum of the S_j, if all of them grow in proportion.
    pub slope: Vector,
}

impl Default for Interference {
    fn default() -> Self {
        Self { transform: Vector::default(), slope: Vector([1.0; WIDTH]) }
    }
}

impl Interference {
    /// E I. At the lowest node, the transform is still s times that.
    pub fn mean(&self) -> f32 {
        self.transform.0[WIDTH - 1] / TABLES.s[WIDTH - 1]
    }

    /// `emissions` holds the occupancy and the SNR of every group of every cell. With `SMOOTH`, the table is interpolated.
    #[inline(always)]
    pub fn of<L: Lanes, const SMOOTH: bool>(l: L, on: OnVictim, emissions: &[f32], noise_floor: f32) -> Self {
        const AT_ONCE: usize = 8;
        let (zero, one, per_nat, table) = (l.splat(0.0), l.splat(1.0), POSITIONS_PER_NAT as f32, &TABLES.value);
        let top = l.splat((TOP_LOG_POWER as f32 + noise_floor) * per_nat + if SMOOTH { 0.0 } else { 0.5 });
        let (mut sent, mut placed) = ([(zero, zero); AT_ONCE], [[([0; WIDTH], [0.0; WIDTH]); 2]; AT_ONCE]);
        // Prefix sums over the even and the odd hits, as one chain of additions would keep the processor waiting. S_j is
        // the difference of two prefixes, so no branch depends on how many hits an interferer has.
        let (mut sums, mut prefixes) = ([zero; 2], [zero; AT_ONCE * WIDTH + 1]);
        let (mut transform, mut by_growth, mut before) = (zero, zero, zero);
        let mut ends = on.source_ends.iter().map(|&end| end as usize).peekable();
        for (vectors, first) in on.hits.chunks(AT_ONCE).zip((0..).step_by(AT_ONCE * WIDTH)) {
            // Placing several vectors before reading any back keeps the loads from waiting on the stores.
            for (hits, sent) in vectors.iter().zip(&mut sent) {
                let emitter = l.head_u(&hits.other);
                let [occupancy, snr, ..] = l.gather_four(emissions, emitter + emitter);
                *sent = (occupancy, snr);
            }
            for ((hits, &(occupancy, snr)), placed) in vectors.iter().zip(&sent).zip(&mut placed) {
                let (share, isolation) = hits.unpack(l);
                let position = l.max(l.mul_add(isolation - snr, l.splat(per_nat), top), zero);
                let mut weight = share * occupancy;
                if SMOOTH {
                    let further = weight * (position - l.to_float(l.truncate(position)));
                    placed[1] = (window_starts(l, position + one), l.store(further));
                    weight = weight - further;
                }
                placed[0] = (window_starts(l, position), l.store(weight));
            }
            prefixes[0] = sums[1];
            for (placed, prefixes) in placed[..vectors.len()].iter().zip(prefixes[1..].as_chunks_mut::<WIDTH>().0) {
                for lane in 0..WIDTH {
                    let term = |(starts, weights): &([u32; WIDTH], [f32; WIDTH])| (weights[lane], starts[lane]);
                    let (weight, start) = term(&placed[0]);
                    let sum = &mut sums[lane % 2];
                    *sum = l.mul_add(l.splat(weight), l.load(window(table, start)), *sum);
                    if SMOOTH {
                        let (weight, start) = term(&placed[1]);
                        *sum = l.mul_add(l.splat(weight), l.load(window(table, start)), *sum);
                    }
                    prefixes[lane] = *sum;
                }
            }
            while let Some(end) = ends.next_if(|&end| end <= first + AT_ONCE * WIDTH) {
                let after = prefixes[end - first] + prefixes[end - first - 1];
                // Only a sample's weights can add up to more than all of the time.
                let own = l.min(after - before, one);
                let added = own * (one - transform);
                (by_growth, transform, before) = (l.mul_add(by_growth, one - own, added), transform + added, after);
            }
        }
        let tiny = l.splat(1e-20);
        Self { transform: Vector(l.store(transform)), slope: Vector(l.store((by_growth + tiny) / (before + tiny))) }
    }
}
