//! The Laplace transform of a cell's interference I on one resource block, over its noise floor.
//!
//! Interfering cells are independent, and each has at most one UE on the block. So E exp(-s I) = product over the cells
//! j of (1 - S_j), where S_j sums occupancy times 1 - exp(-s x) over the paths of j, and x is a path's power as it
//! arrives. One more interferer is one more factor below 1, and can only raise the IoT.

use super::paths::OnVictim;
use super::spline::Vector;
use crate::interference::transform::{POSITIONS_PER_NAT, TABLES, TOP_LOG_POWER, window, window_starts};
use crate::kernel::{Lanes, WIDTH};

/// The vectors are by node s of the transform.
#[derive(Clone, Copy, Debug)]
pub struct Interference {
    /// 1 - E exp(-s I)
    pub transform: Vector,
    /// Its derivative by the sum of the S_j, if all of them grow in proportion.
    pub slope: Vector,
    /// One busy interferer has a far steeper slope than the rest. On a sample, that is lost in the sample's own error.
    pub dominant: Option<Dominant>,
}

/// The strongest interferer, and the derivatives of the transform by its S_j and by the sum of the others'.
#[derive(Clone, Copy, Debug)]
pub struct Dominant {
    pub cell: u32,
    pub slopes: [Vector; 2],
}

/// A product of factors 1 - S_j, as it is built up.
#[derive(Clone, Copy)]
struct Product<L: Lanes> {
    /// One less the product.
    complement: L::F,
    /// The sum of the S_j, and the derivative of `complement` by its log.
    sum: L::F,
    by_growth: L::F,
}

impl<L: Lanes> Product<L> {
    #[inline(always)]
    fn with(self, l: L, own: L::F) -> Self {
        let (added, rest) = (own * (l.splat(1.0) - self.complement), l.splat(1.0) - own);
        Self {
            complement: l.mul_add(self.complement, rest, own),
            sum: self.sum + own,
            by_growth: l.mul_add(self.by_growth, rest, added),
        }
    }

    #[inline(always)]
    fn slope(self, l: L) -> L::F {
        let tiny = l.splat(1e-20);
        (self.by_growth + tiny) / (self.sum + tiny)
    }
}

impl Default for Interference {
    fn default() -> Self {
        Self { transform: Vector::default(), slope: Vector([1.0; WIDTH]), dominant: None }
    }
}

impl Interference {
    /// E I. At the lowest node, the transform is still s times that.
    pub fn mean(&self) -> f32 {
        self.transform.0[WIDTH - 1] / TABLES.s[WIDTH - 1]
    }

    /// `emissions` holds the occupancy and the SNR of every group of every cell. `SMOOTH` is for all paths: it
    /// interpolates the table, and finds the dominant interferer.
    #[inline(always)]
    pub fn of<L: Lanes, const SMOOTH: bool>(l: L, on: OnVictim, emissions: &[f32], noise_floor: f32) -> Self {
        const AT_ONCE: usize = 4;
        let (zero, one, per_nat, table) = (l.splat(0.0), l.splat(1.0), POSITIONS_PER_NAT as f32, &TABLES.value);
        let top = l.splat((TOP_LOG_POWER as f32 + noise_floor) * per_nat + if SMOOTH { 0.0 } else { 0.5 });
        let (mut sent, mut placed) = ([(zero, zero); AT_ONCE], [[([0; WIDTH], [0.0; WIDTH]); 2]; AT_ONCE]);
        // Prefix sums over the even and the odd paths, as one chain of additions would keep the processor waiting. S_j
        // is the difference of two prefixes, so no branch depends on how many paths an interferer has.
        let (mut sums, mut prefixes) = ([zero; 2], [zero; AT_ONCE * WIDTH + 1]);
        let (mut product, mut before) = (Product::<L> { complement: zero, sum: zero, by_growth: zero }, zero);
        let (mut strongest, mut strongest_cell) = (zero, 0);
        let mut ends = on.source_ends.iter().map(|&end| end as usize).peekable();
        for (vectors, first) in on.paths.chunks(AT_ONCE).zip((0..).step_by(AT_ONCE * WIDTH)) {
            // Placing several vectors before reading any back keeps the loads from waiting on the stores.
            for (paths, sent) in vectors.iter().zip(&mut sent) {
                let emitter = l.head_u(&paths.other);
                let [occupancy, snr, ..] = l.gather_four(emissions, emitter + emitter);
                *sent = (occupancy, snr);
            }
            for ((paths, &(occupancy, snr)), placed) in vectors.iter().zip(&sent).zip(&mut placed) {
                let (share, isolation) = paths.unpack(l);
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
                let mut own = l.min(after - before, one);
                if SMOOTH && l.sum(own - strongest) > 0.0 {
                    std::mem::swap(&mut own, &mut strongest);
                    strongest_cell = on.paths[(end - 1) / WIDTH].other[(end - 1) % WIDTH] / WIDTH as u32;
                }
                (product, before) = (product.with(l, own), after);
            }
        }
        let slopes = [Vector(l.store(one - product.complement)), Vector(l.store(product.slope(l) * (one - strongest)))];
        let product = product.with(l, strongest);
        Self {
            transform: Vector(l.store(product.complement)),
            slope: Vector(l.store(product.slope(l))),
            dominant: SMOOTH.then_some(Dominant { cell: strongest_cell, slopes }),
        }
    }
}
