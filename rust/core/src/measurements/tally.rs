//! The counts of a group of serving cells: made by sorting each cell's hits, and added by merging.

use crate::error::{Error, Result};
use crate::measurements::histograms::NO_CELL;
use crate::measurements::packed_reports::Hits;
use std::cmp::Ordering;
use std::ops::Range;

pub fn overflow() -> Error {
    Error::Invalid("a histogram bin holds more than 4 billion reports; use a shorter window".to_owned())
}

/// One histogram of a tally. A cell's own has the victim `NO_CELL`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Run {
    pub source: u32,
    pub victim: u32,
    pub start: u32,
    pub len: u32,
}

impl Run {
    pub fn span(&self) -> Range<usize> {
        self.start as usize..self.start as usize + self.len as usize
    }
}

/// Runs are sorted by source and then victim, and the bins of each are sorted.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub runs: Vec<Run>,
    pub bins: Vec<u32>,
    pub counts: Vec<u32>,
}

impl Tally {
    pub fn clear(&mut self) {
        self.runs.clear();
        self.bins.clear();
        self.counts.clear();
    }

    /// Makes a run of the bins from `start` on.
    fn end_run(&mut self, source: u32, victim: u32, start: usize) {
        self.runs.push(Run { source, victim, start: start as u32, len: (self.bins.len() - start) as u32 });
    }

    fn append(&mut self, other: &Self, span: Range<usize>) {
        self.bins.extend_from_slice(&other.bins[span.clone()]);
        self.counts.extend_from_slice(&other.counts[span]);
    }

    /// Adds `other`, by way of `spare`, so that no more memory is kept than the sum needs.
    pub fn add(&mut self, other: &Self, spare: &mut Self) -> Result<()> {
        if self.runs.is_empty() {
            *self = other.clone();
        } else if !other.runs.is_empty() {
            spare.set_to_sum(self, other)?;
            *self = spare.clone();
        }
        require_addressable(self.bins.len())
    }

    fn set_to_sum(&mut self, left: &Self, right: &Self) -> Result<()> {
        self.clear();
        let (mut lefts, mut rights) = (left.runs.iter().peekable(), right.runs.iter().peekable());
        let pair = |run: &&Run| (run.source, run.victim);
        while let Some((source, victim)) = lefts.peek().map(pair).into_iter().chain(rights.peek().map(pair)).min() {
            let [mut ours, mut theirs] = [&mut lefts, &mut rights]
                .map(|runs| runs.next_if(|run| pair(run) == (source, victim)).map_or(0..0, Run::span));
            let start = self.bins.len();
            // No branch on the data, which would be wrong half of the time.
            while !ours.is_empty() && !theirs.is_empty() {
                let (our_bin, their_bin) = (left.bins[ours.start], right.bins[theirs.start]);
                let order = our_bin.cmp(&their_bin);
                let (from_ours, from_theirs) = (order != Ordering::Greater, order != Ordering::Less);
                let count = (left.counts[ours.start] * u32::from(from_ours))
                    .checked_add(right.counts[theirs.start] * u32::from(from_theirs));
                self.bins.push(our_bin.min(their_bin));
                self.counts.push(count.ok_or_else(overflow)?);
                ours.start += usize::from(from_ours);
                theirs.start += usize::from(from_theirs);
            }
            self.append(left, ours);
            self.append(right, theirs);
            self.end_run(source, victim, start);
        }
        Ok(())
    }
}

fn require_addressable(len: usize) -> Result<()> {
    u32::try_from(len).map(drop).map_err(|_| overflow())
}

/// A radix sort of one cell's hits by cross bin, serving bin and victim. Its tables are all zero between cells.
#[derive(Debug)]
pub struct HitSorter {
    by_cross: Box<[u32; BINS]>,
    by_own: Box<[u32; BINS]>,
    by_victim: Vec<u32>,
    victims: Vec<u32>,
    spare: Vec<u64>,
}

const BINS: usize = 1 << 16;

/// Turns the lengths of buckets into their starts.
fn to_starts(lens: &mut [u32]) {
    lens.iter_mut().fold(0, |start, place| start + std::mem::replace(place, start));
}

/// One stable pass of a counting sort.
#[inline(always)]
fn scatter(from: &[u64], to: &mut [u64], places: &mut [u32], digit: impl Fn(u64) -> usize) {
    for &key in from {
        let place = &mut places[digit(key)];
        to[*place as usize] = key;
        *place += 1;
    }
}

impl HitSorter {
    pub fn new(cells: usize) -> Self {
        let table = || vec![0; BINS].try_into().expect("the length is that of the array");
        Self { by_cross: table(), by_own: table(), by_victim: vec![0; cells], victims: vec![], spare: vec![] }
    }

    /// Moves the hits of `source`, which must follow the cells already in `tally`, into its runs.
    pub fn count(&mut self, source: u32, hits: &mut Hits, tally: &mut Tally) -> Result<()> {
        let Some((&least, &most)) = hits.own_bins.iter().min().zip(hits.own_bins.iter().max()) else { return Ok(()) };
        require_addressable(tally.bins.len() + hits.joint.len() + hits.own_bins.len())?;
        let own_bins = usize::from(least)..usize::from(most) + 1;
        self.sort(&mut hits.joint, own_bins.clone());
        self.count_joint(source, hits.joint.len(), tally);
        hits.joint.clear();

        hits.own_bins.drain(..).for_each(|bin| self.by_own[usize::from(bin)] += 1);
        let start = tally.bins.len();
        for bin in own_bins {
            if self.by_own[bin] > 0 {
                tally.bins.push(bin as u32);
                tally.counts.push(std::mem::take(&mut self.by_own[bin]));
            }
        }
        tally.end_run(source, NO_CELL, start);
        Ok(())
    }

    /// Leaves the keys sorted in `spare`, and their victims in `victims`.
    fn sort(&mut self, keys: &mut [u64], own_bins: Range<usize>) {
        let cross = |key: u64| usize::from(key as u16);
        let own = |key: u64| usize::from((key >> 16) as u16);
        let victim = |key: u64| (key >> 32) as usize;
        let (by_cross, by_own, by_victim) = (&mut *self.by_cross, &mut *self.by_own, &mut self.by_victim[..]);
        let mut all_bits = 0;
        self.victims.clear();
        for &key in keys.iter() {
            all_bits |= key;
            by_cross[cross(key)] += 1;
            by_own[own(key)] += 1;
            if by_victim[victim(key)] == 0 {
                self.victims.push(victim(key) as u32);
            }
            by_victim[victim(key)] += 1;
        }
        self.victims.sort_unstable();
        self.victims.iter().fold(0, |start, &cell| start + std::mem::replace(&mut by_victim[cell as usize], start));
        to_starts(&mut by_cross[..=cross(all_bits)]);
        to_starts(&mut by_own[own_bins.clone()]);
        if self.spare.len() < keys.len() {
            self.spare.resize(keys.len(), 0);
        }
        let spare = &mut self.spare[..keys.len()];
        scatter(keys, spare, by_cross, cross);
        scatter(spare, keys, by_own, own);
        scatter(keys, spare, by_victim, victim);
        by_cross[..=cross(all_bits)].fill(0);
        by_own[own_bins].fill(0);
    }

    fn count_joint(&mut self, source: u32, len: usize, tally: &mut Tally) {
        let first = tally.bins.len();
        tally.bins.resize(first + len, 0);
        tally.counts.resize(first + len, 0);
        let (bins, counts) = (&mut tally.bins[first..first + len], &mut tally.counts[first..first + len]);
        let (mut sorted, mut filled) = (0, 0);
        for &victim in &self.victims {
            let end = std::mem::take(&mut self.by_victim[victim as usize]) as usize;
            let (start, mut last, mut count) = (filled, self.spare[sorted], 0);
            for &key in &self.spare[sorted..end] {
                filled += usize::from(key != last);
                count = count * u32::from(key == last) + 1;
                (bins[filled], counts[filled], last) = (key as u32, count, key);
            }
            (sorted, filled) = (end, filled + 1);
            tally.runs.push(Run { source, victim, start: (first + start) as u32, len: (filled - start) as u32 });
        }
        tally.bins.truncate(first + filled);
        tally.counts.truncate(first + filled);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_bin_is_an_error() {
        let of = |count| Tally { runs: vec![Run { len: 1, ..Run::default() }], bins: vec![1], counts: vec![count] };
        assert_eq!(of(u32::MAX - 1).add(&of(1), &mut Tally::default()), Ok(()));
        assert_eq!(of(u32::MAX).add(&of(1), &mut Tally::default()), Err(overflow()));
    }
}
