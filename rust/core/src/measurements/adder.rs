//! The one routine that adds counts up: a radix sort of one serving cell's entries, and a sum of those that are equal.

use crate::error::{Error, Result};

/// An entry has room for the victims of a table with so many cells.
pub const MOST_CELLS: usize = 1 << 24;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Entry {
    /// The victim, and in the low byte the lowest depth of a sample that does not keep the bin.
    tag: u32,
    /// The serving bin in the high 16 bits, the cross bin in the low 16.
    pub bin: u32,
    pub count: u32,
}

impl Entry {
    #[inline(always)]
    pub fn new(victim: u32, dropped_at: u32, bin: u32, count: u32) -> Self {
        Self { tag: victim << 8 | dropped_at, bin, count }
    }

    #[inline(always)]
    pub fn victim(&self) -> u32 {
        self.tag >> 8
    }

    #[inline(always)]
    pub fn dropped_at(&self) -> u8 {
        self.tag as u8
    }
}

pub fn overflow() -> Error {
    Error::Invalid("a histogram bin holds more than 4 billion reports; use a shorter window".to_owned())
}

/// Tables for the sort, which are all zero between cells.
#[derive(Debug)]
pub struct Adder {
    by_cross: Vec<u32>,
    by_own: Vec<u32>,
    by_victim: Vec<u32>,
    victims: Vec<u32>,
    spare: Vec<Entry>,
}

/// Turns the lengths of buckets into their starts.
fn to_starts(lens: &mut [u32]) {
    lens.iter_mut().fold(0, |start, place| start + std::mem::replace(place, start));
}

/// One stable pass of a counting sort.
#[inline(always)]
fn scatter(from: &[Entry], to: &mut [Entry], places: &mut [u32], digit: impl Fn(&Entry) -> usize) {
    for entry in from {
        let place = &mut places[digit(entry)];
        to[*place as usize] = *entry;
        *place += 1;
    }
}

impl Adder {
    pub fn new(cells: usize) -> Self {
        Self { by_cross: vec![], by_own: vec![], by_victim: vec![0; cells], victims: vec![], spare: vec![] }
    }

    /// Sorts by victim and bin, and sums the counts of equal ones.
    pub fn sum(&mut self, entries: &mut Vec<Entry>) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        let (mut last, mut overflows) = (0, false);
        let sorted = self.sorted(entries);
        let mut before = Entry { count: 0, ..sorted[0] };
        // No branch on the data, which would often be wrong.
        for entry in sorted {
            let is_new = (entry.tag != before.tag) | (entry.bin != before.bin);
            let (count, wrapped) = entry.count.overflowing_add(before.count * u32::from(!is_new));
            (last, before, overflows) = (last + usize::from(is_new), Entry { count, ..*entry }, overflows | wrapped);
            entries[last] = before;
        }
        entries.truncate(last + 1);
        if overflows { Err(overflow()) } else { Ok(()) }
    }

    /// Overwrites `entries`.
    fn sorted(&mut self, entries: &mut [Entry]) -> &[Entry] {
        let cross = |entry: &Entry| (entry.bin & 0xffff) as usize;
        let own = |entry: &Entry| (entry.bin >> 16) as usize;
        let victim = |entry: &Entry| entry.victim() as usize;
        let widest = Entry { bin: entries.iter().fold(0, |bits, entry| bits | entry.bin), ..Entry::default() };
        let Self { by_cross, by_own, by_victim, victims, spare } = self;
        by_cross.resize(cross(&widest) + 1, 0);
        by_own.resize(own(&widest) + 1, 0);
        for entry in entries.iter() {
            by_cross[cross(entry)] += 1;
            by_own[own(entry)] += 1;
            if by_victim[victim(entry)] == 0 {
                victims.push(entry.victim());
            }
            by_victim[victim(entry)] += 1;
        }
        victims.sort_unstable();
        victims.iter().fold(0, |start, &cell| start + std::mem::replace(&mut by_victim[cell as usize], start));
        to_starts(by_cross);
        to_starts(by_own);
        spare.resize(spare.len().max(entries.len()), Entry::default());
        let spare = &mut spare[..entries.len()];
        scatter(entries, spare, by_cross, cross);
        scatter(spare, entries, by_own, own);
        scatter(entries, spare, by_victim, victim);
        by_cross.clear();
        by_own.clear();
        victims.drain(..).for_each(|cell| by_victim[cell as usize] = 0);
        spare
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_bin_is_an_error() {
        let of = |counts: [u32; 2]| counts.map(|count| Entry::new(0, 1, 1, count)).to_vec();
        assert_eq!(Adder::new(1).sum(&mut of([u32::MAX - 1, 1])), Ok(()));
        assert_eq!(Adder::new(1).sum(&mut of([u32::MAX, 1])), Err(overflow()));
    }
}
