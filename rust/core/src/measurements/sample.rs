//! Which joint bins a sample keeps: distinct sampling (Gibbons 2001) with unequal probabilities.
//!
//! Each joint bin has a fixed pseudo-random number u in (0, 1], made from its two cells' ids and its two losses. Each
//! serving cell has a *depth*, the least at which its bins fit the bound. A bin is kept, with all its reports, if
//!
//! ```text
//! u w <= 1,   where   w = max(1, ceil(2^((depth + rank - MOST_RANK) / 4)))
//! ```
//!
//! and its count is multiplied by the weight w, which keeps every sum unbiased (Horvitz and Thompson 1952). The *rank*
//! rises with the isolation, the cross loss less the serving loss, so UEs that interfere strongly are favoured.
//!
//! A bin that is kept at one depth is kept at all lower ones. So the sum of samples, thinned again, is the sample of the
//! sum, whatever the order of the reports. Stored samples depend on all of this: a change needs a new format version.

use crate::kernel::with_lanes;

/// From this isolation on, the rank rises by one for each `DB_PER_RANK`, so the weight doubles every 8 dB. Steeper slopes
/// estimate mean interference better, but gave worse plans on a ray-traced city (`python -m benches.sample`).
const STRONGEST_DB: i32 = -6;
const DB_PER_RANK: i32 = 2;
/// Isolations are in fixed point, with so many steps in a dB.
const STEPS_PER_DB: i32 = 1 << 16;
/// At depth 0 even this rank has the weight 1, so nothing is left out.
const MOST_RANK: i32 = 18;
/// No bin is left at the last depth, since u is at least `2^-UNIFORM_BITS`.
pub(super) const DEPTHS: usize = 116;
const UNIFORM_BITS: u32 = 24;
/// The power of two is interpolated between octaves as a float's bits do it, which is the same on every processor.
const STEP_SHIFT: u32 = f32::MANTISSA_DIGITS - 3;

/// A cell's part in the pseudo-random numbers: the FNV-1a hash of its id, so that it does not depend on the cell table.
pub fn seed_of(cell_id: &str) -> u32 {
    cell_id.bytes().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

/// Of a pair of cells. `Sampling::dropped_at` mixes it further.
#[inline(always)]
pub(super) fn pair_seed(source_seed: u32, victim_seed: u32) -> u32 {
    source_seed.wrapping_mul(0x9e37_79b9) ^ victim_seed
}

/// The rule above for one size of bin.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sampling {
    steps_per_bin: i32,
}

impl Sampling {
    pub fn new(bin_db: f64) -> Self {
        Self { steps_per_bin: (bin_db * f64::from(STEPS_PER_DB)).round() as i32 }
    }

    #[inline(always)]
    fn rank(self, bin: u32) -> i32 {
        let isolation = ((bin & 0xffff) as i32 - (bin >> 16) as i32).wrapping_mul(self.steps_per_bin);
        (isolation.wrapping_sub(STRONGEST_DB * STEPS_PER_DB) / (DB_PER_RANK * STEPS_PER_DB)).clamp(0, MOST_RANK)
    }

    /// The w above.
    #[inline(always)]
    pub fn weight(self, bin: u32, depth: u8) -> u32 {
        let steps = (i32::from(depth) + self.rank(bin) - MOST_RANK).max(0) as u32;
        let exact = f32::from_bits(1f32.to_bits() + (steps << STEP_SHIFT));
        exact as u32 + u32::from((exact as u32 as f32) < exact)
    }

    /// The lowest depth that does not keep a bin. It is at least 1.
    #[inline(always)]
    fn dropped_at(self, pair_seed: u32, bin: u32) -> u32 {
        // MurmurHash3's finaliser.
        let mixed = (pair_seed ^ pair_seed >> 16).wrapping_mul(0x85eb_ca6b);
        let mixed = (mixed ^ mixed >> 13).wrapping_mul(0xc2b2_ae35);
        // A rank-1 lattice on the plastic number (the R2 sequence) spreads the kept bins evenly over a pair's histogram.
        let lattice = (bin >> 16).wrapping_mul(0xc13f_a9a9).wrapping_add((bin & 0xffff).wrapping_mul(0x91e1_0da5));
        let scaled_u = (mixed.wrapping_add(lattice) >> (u32::BITS - UNIFORM_BITS)) as i32 + 1;
        let most_weight = ((1 << UNIFORM_BITS) as f32 / scaled_u as f32).floor();
        ((most_weight.to_bits() - 1f32.to_bits()) >> STEP_SHIFT) + (MOST_RANK + 1 - self.rank(bin)) as u32
    }

    /// Replaces the seed of each bin's pair with the lowest depth that does not keep the bin.
    pub fn drop_depths(self, pair_seeds: &mut [u32], bins: &[u32]) {
        with_lanes!(|_lanes| for (seed, &bin) in pair_seeds.iter_mut().zip(bins) {
            *seed = self.dropped_at(*seed, bin);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RULE: Sampling = Sampling { steps_per_bin: STEPS_PER_DB };

    #[test]
    fn a_bin_is_kept_once_in_as_many_pairs_as_it_weighs() {
        for (isolation, depth) in [(-9, 0), (40, 0), (0, 15), (0, 16), (9, 18), (17, 25), (60, 20)] {
            let (bin, pairs) = (100 << 16 | (100 + isolation) as u32, 200_000);
            let kept = (0..pairs).filter(|&victim| RULE.dropped_at(pair_seed(7, victim), bin) > depth.into()).count();
            let ratio = kept as f64 * f64::from(RULE.weight(bin, depth)) / f64::from(pairs);
            assert!((ratio - 1.0).abs() < 0.04, "{isolation} dB at depth {depth}: {ratio}");
        }
    }

    #[test]
    fn stored_samples_keep_their_meaning() {
        assert_eq!(seed_of("a"), 0xe40c_292c);
        assert_eq!([15, 16, 19, 20, 22, 24, 28].map(|depth| RULE.weight(0, depth)), [1, 2, 2, 3, 4, 5, 10]);
        let depths = [100, 103, 112, 140].map(|cross| RULE.dropped_at(pair_seed(1, 2), 100 << 16 | cross));
        assert_eq!(depths, [25, 15, 34, 1]);
    }
}
