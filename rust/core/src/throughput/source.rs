//! One cell as an interferer, and the packed form of its interference paths.
//!
//! A *path* leads from a share of one group of the cell's UEs to a victim cell. Its isolation is the loss to the victim
//! less the loss to the serving cell, so in nats over noise: arriving power = the group's SNR - isolation.

use super::groups::Groups;
use crate::kernel::{Lanes, WIDTH};
use crate::units::NATS_PER_DB;

/// A path's isolation lives in the low bits of its share, in steps of a sixteenth of a dB from -64 dB.
const ISOLATION_MASK: u32 = 0xfff;
const STEPS_PER_DB: f32 = 16.0;
const LEAST_ISOLATION_DB: f32 = -64.0;

/// The quantised isolation of a joint bin, which has the serving bin in its high half and the cross bin in its low.
#[inline(always)]
pub fn isolation_steps(bin: u32, bin_db: f64) -> u32 {
    let isolation_db = ((bin & 0xffff) as i32 - (bin >> 16) as i32) as f32 * bin_db as f32;
    (((isolation_db - LEAST_ISOLATION_DB) * STEPS_PER_DB + 0.5) as u32).min(ISOLATION_MASK)
}

/// Sixteen paths; those of share zero are padding.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub struct PathVector {
    /// Listed by source, the victim. Listed by victim, sixteen times the source plus the group.
    pub other: [u32; WIDTH],
    pub packed: [u32; WIDTH],
}

impl PathVector {
    #[inline(always)]
    pub fn pack(share: f32, isolation_steps: u32) -> u32 {
        share.to_bits().wrapping_add(ISOLATION_MASK / 2) & !ISOLATION_MASK | isolation_steps
    }

    pub fn is_padding(&self, lane: usize) -> bool {
        self.packed[lane] <= ISOLATION_MASK
    }

    /// The shares, and the isolations in nats.
    #[inline(always)]
    pub fn unpack<L: Lanes>(&self, l: L) -> (L::F, L::F) {
        let (packed, nats_per_db) = (l.head_u(&self.packed), NATS_PER_DB as f32);
        let steps = l.to_float(packed & l.splat_u(ISOLATION_MASK));
        let isolation =
            l.mul_add(steps, l.splat(nats_per_db / STEPS_PER_DB), l.splat(LEAST_ISOLATION_DB * nats_per_db));
        (l.with_bits(packed & l.splat_u(!ISOLATION_MASK)), isolation)
    }
}

/// Lane g of every vector belongs to group g.
#[derive(Debug, Default)]
pub struct Source {
    pub groups: Groups,
    pub paths: Vec<PathVector>,
    /// Each path's place among the cell's victims.
    pub slots: Vec<[u32; WIDTH]>,
    /// By victim: the summed importance of all reports.
    pub strengths: Vec<f32>,
}
