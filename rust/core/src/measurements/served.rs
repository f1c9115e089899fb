//! What one cell's reports measured. Entries pile up in any order, and are thinned and summed when they fill their room.

use crate::error::Result;
use crate::measurements::adder::{Adder, Entry, overflow};
use crate::measurements::sample::DEPTHS;
use std::collections::VecDeque;

/// Exact counts are not summed under this many entries, which is more than most cells get in a period.
const LEAST_SUMMED: usize = 4000;
/// Distinct bins are told apart by so many bits of a hash.
const HASH_BITS: u32 = 13;

/// Counts are not yet multiplied by the sample's weights.
#[derive(Clone, Debug, Default)]
pub struct Served {
    /// The reports in each serving bin, from `first_bin` on.
    serving: VecDeque<u32>,
    first_bin: u32,
    pub joint: Vec<Entry>,
    pub depth: u8,
}

impl Served {
    #[inline(always)]
    pub fn add_serving(&mut self, bin: u32, reports: u32) -> Result<()> {
        if bin.wrapping_sub(self.first_bin) as usize >= self.serving.len() {
            self.widen_to(bin);
        }
        let count = &mut self.serving[(bin - self.first_bin) as usize];
        *count = count.checked_add(reports).ok_or_else(overflow)?;
        Ok(())
    }

    #[cold]
    fn widen_to(&mut self, bin: u32) {
        let first_bin = if self.serving.is_empty() { bin } else { self.first_bin };
        (bin..first_bin).for_each(|_| self.serving.push_front(0));
        self.first_bin = first_bin.min(bin);
        self.serving.resize(self.serving.len().max((bin - self.first_bin) as usize + 1), 0);
    }

    /// The bins that have reports, with their counts.
    pub fn serving(&self) -> impl Iterator<Item = (u32, u32)> {
        (self.first_bin..).zip(self.serving.iter().copied()).filter(|&(_, count)| count > 0)
    }

    /// `joint` must be entries that the cell's depth keeps.
    #[inline(always)]
    pub fn add_joint(&mut self, joint: &[Entry], bound: usize, adder: &mut Adder) -> Result<()> {
        if self.joint.len() + joint.len() > self.joint.capacity() {
            return self.add_when_full(joint, bound, adder);
        }
        self.joint.extend_from_slice(joint);
        Ok(())
    }

    #[cold]
    fn add_when_full(&mut self, joint: &[Entry], bound: usize, adder: &mut Adder) -> Result<()> {
        let full = self.joint.len() + joint.len();
        if full > bound {
            self.raise_to(self.least_depth(joint, bound));
        }
        let depth = self.depth;
        let kept = || joint.iter().filter(|entry| entry.dropped_at() > depth);
        let more = kept().count();
        // Thinning is quicker than summing, and is enough unless many entries are of the same bins.
        if self.joint.len() + more > LEAST_SUMMED.min(bound.saturating_add(bound / 8)) {
            adder.sum(&mut self.joint)?;
        }
        // Without room to spare, this would come round again soon.
        let len = self.joint.len();
        if len + more + len / 4 > self.joint.capacity() {
            // Growing in small steps leaves holes in the heap, while room that is never used costs nothing.
            let usual_room = bound.min(LEAST_SUMMED) * 3 / 2;
            self.joint.reserve_exact((len + more).max(usual_room.saturating_sub(len)));
        }
        self.joint.extend(kept());
        Ok(())
    }

    /// No lower depth would fit our entries and `more` into the bound. Bins whose hashes collide count once, so the depth
    /// is never too high, though it may be too low.
    fn least_depth(&self, more: &[Entry], bound: usize) -> u8 {
        let (mut seen, mut distinct) = ([false; 1 << HASH_BITS], [0; 256]);
        for entry in self.joint.iter().chain(more) {
            let hash =
                (entry.victim().wrapping_mul(0x85eb_ca6b) ^ entry.bin).wrapping_mul(0x9e37_79b9) >> (32 - HASH_BITS);
            distinct[usize::from(entry.dropped_at())] +=
                usize::from(!std::mem::replace(&mut seen[hash as usize], true));
        }
        depth_within(&distinct, bound)
    }

    pub fn raise_to(&mut self, depth: u8) {
        if depth > self.depth {
            let mut kept = 0;
            // No branch on the data, which would be wrong half of the time.
            for at in 0..self.joint.len() {
                let entry = self.joint[at];
                self.joint[kept] = entry;
                kept += usize::from(entry.dropped_at() > depth);
            }
            self.joint.truncate(kept);
            self.depth = depth;
        }
    }

    /// Leaves the entries sorted and distinct, at the lowest depth that fits the bound.
    pub fn finish(&mut self, bound: usize, adder: &mut Adder) -> Result<()> {
        if self.joint.len() > bound {
            self.raise_to(self.least_depth(&[], bound));
        }
        adder.sum(&mut self.joint)?;
        if self.joint.len() > bound {
            let mut distinct = [0; 256];
            self.joint.iter().for_each(|entry| distinct[usize::from(entry.dropped_at())] += 1);
            self.raise_to(depth_within(&distinct, bound));
        }
        Ok(())
    }
}

/// The lowest depth that keeps at most `bound` bins, given how many each depth is the first to drop.
fn depth_within(distinct: &[usize; 256], bound: usize) -> u8 {
    let (mut depth, mut kept) = (DEPTHS - 1, 0);
    while depth > 0 && kept + distinct[depth] <= bound {
        (depth, kept) = (depth - 1, kept + distinct[depth]);
    }
    depth as u8
}
