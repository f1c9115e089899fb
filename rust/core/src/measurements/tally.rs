//! Counting one cell's keys by sorting and merging them.

use crate::error::{Error, Result};

/// The counts of one serving cell. A key is `victim << 32 | joint bin`; its own histogram has the victim `NO_CELL`.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub keys: Vec<u64>,
    pub counts: Vec<u32>,
    /// Single hits, sorted into `keys` once they would pay for the merge.
    pub pending: Vec<u64>,
}

pub fn overflow() -> Error {
    Error::Invalid("a histogram bin holds more than 4 billion reports; use a shorter window".to_owned())
}

/// A radix sort over just the bits in which the keys differ: a few of the victim's and seven or so of each bin's.
fn sort_keys(keys: &mut Vec<u64>) {
    const DIGIT_BITS: u32 = 9;
    if keys.len() < 400 {
        return keys.sort_unstable();
    }
    // Victims are few but their numbers far apart, so they are replaced by their ranks.
    let (mut victims, mut cache) = (Vec::new(), [(u64::MAX, 0); 1024]);
    let mut varying = 0;
    for key in keys.iter_mut() {
        let (victim, slot) = (*key >> 32, &mut cache[(*key >> 32) as usize % 1024]);
        if slot.0 != victim {
            let known = victims.iter().position(|&other| other == victim);
            *slot = (victim, known.unwrap_or(victims.len()) as u64);
            victims.extend(known.is_none().then_some(victim));
        }
        *key = slot.1 << 32 | *key & 0xffff_ffff;
        varying |= *key;
    }
    let (mut spare, mut places) = (vec![0; keys.len()], vec![0u32; victims.len().max(1 << DIGIT_BITS)]);
    let mut bits = varying & 0xffff_ffff;
    while bits != 0 {
        let shift = bits.trailing_zeros();
        let digit = |key: u64| ((key as u32) >> shift) as usize % (1 << DIGIT_BITS);
        scatter(keys, &mut spare, &mut places, digit, |key| key);
        bits &= u64::MAX << (shift + DIGIT_BITS);
    }
    let mut sorted = victims.clone();
    sorted.sort_unstable();
    let ranks: Vec<usize> = victims.iter().map(|victim| sorted.partition_point(|other| other < victim)).collect();
    scatter(
        keys,
        &mut spare,
        &mut places,
        |key| ranks[(key >> 32) as usize],
        |key| victims[(key >> 32) as usize] << 32 | key & 0xffff_ffff,
    );
}

/// One stable pass of a counting sort.
fn scatter(
    keys: &mut Vec<u64>,
    spare: &mut Vec<u64>,
    places: &mut [u32],
    digit: impl Fn(u64) -> usize,
    restore: impl Fn(u64) -> u64,
) {
    places.fill(0);
    keys.iter().for_each(|&key| places[digit(key)] += 1);
    places.iter_mut().fold(0, |start, place| start + std::mem::replace(place, start));
    for &key in keys.iter() {
        let place = &mut places[digit(key)];
        spare[*place as usize] = restore(key);
        *place += 1;
    }
    std::mem::swap(keys, spare);
}

impl Tally {
    /// Adds sorted, distinct keys. The loop has no branch on the data, which would be wrong half of the time.
    pub fn merge(&mut self, new_keys: Vec<u64>, new_counts: Vec<u32>) -> Result<()> {
        if new_keys.is_empty() {
            return Ok(());
        } else if self.keys.is_empty() {
            (self.keys, self.counts) = (new_keys, new_counts);
            return Ok(());
        }
        let capacity = self.keys.len() + new_keys.len();
        let (mut keys, mut counts) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        let (mut old, mut new, mut highest) = (0, 0, 0);
        while old < self.keys.len() && new < new_keys.len() {
            let (from_old, from_new) = (self.keys[old] <= new_keys[new], new_keys[new] <= self.keys[old]);
            let count =
                u64::from(self.counts[old]) * u64::from(from_old) + u64::from(new_counts[new]) * u64::from(from_new);
            keys.push(self.keys[old].min(new_keys[new]));
            counts.push(count as u32);
            (old, new, highest) = (old + usize::from(from_old), new + usize::from(from_new), highest.max(count));
        }
        u32::try_from(highest).map_err(|_| overflow())?;
        keys.extend(self.keys[old..].iter().chain(&new_keys[new..]));
        counts.extend(self.counts[old..].iter().chain(&new_counts[new..]));
        keys.shrink_to_fit();
        counts.shrink_to_fit();
        (self.keys, self.counts) = (keys, counts);
        Ok(())
    }

    pub fn settle(&mut self) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let mut keys = std::mem::take(&mut self.pending);
        sort_keys(&mut keys);
        let (mut counts, mut last) = (vec![0; keys.len()], 0);
        for at in 0..keys.len() {
            last += usize::from(keys[at] != keys[last]);
            keys[last] = keys[at];
            counts[last] += 1;
        }
        keys.truncate(last + 1);
        keys.shrink_to_fit();
        counts.truncate(last + 1);
        self.merge(keys, counts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    proptest! {
        #![proptest_config(crate::testing::seeded(40))]

        #[test]
        fn counts_match_a_map(rounds in prop::collection::vec(prop::collection::vec((0..9u64, 0..5u64, 0..5u64), 0..1500), 1..4), spread in 1..13_000u64) {
            let (mut tally, mut expected) = (Tally::default(), BTreeMap::new());
            for round in rounds {
                tally.pending = round.iter().map(|(victim, own, cross)| (victim * 512) << 32 | (own * spread) << 16 | (cross * spread)).collect();
                tally.pending.iter().for_each(|&key| *expected.entry(key).or_insert(0) += 1);
                tally.settle().unwrap();
            }
            prop_assert_eq!(tally.keys.into_iter().zip(tally.counts).collect::<Vec<_>>(), expected.into_iter().collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_full_bin_is_an_error() {
        let mut tally = Tally { keys: vec![1], counts: vec![u32::MAX], pending: vec![1] };
        assert_eq!(tally.settle(), Err(overflow()));
    }
}
