//! Adding statistics up, pair by pair.

use crate::error::{Result, require};
use crate::kernel::{Lanes, with_lanes};
use crate::measurements::bin_sums::Adder;
use crate::measurements::coded_sums::CodedAdder;
use crate::measurements::histograms::{Counts, Histograms, NO_CELL, covers, span};
use crate::measurements::joint::{JointScratch, MOST_COMPACT_COUNT, compact_word, fits_compact};
use crate::measurements::joint_code::decode_pair;
use crate::progress::Progress;
use rayon::prelude::*;

const CELLS_PER_TASK: usize = 16;
/// Tasks are copied into the result this many at a time, so that their own memory is used again.
const TASKS_PER_WAVE: usize = 32;

/// The joint bins of each pair.
#[derive(Clone, Copy, Debug)]
pub enum Joints<'a> {
    Plain(Histograms<'a>),
    /// As from `joint_code::encode`.
    Coded {
        start: &'a [u64],
        code: &'a [u8],
    },
}

/// Statistics to add. The arrays are as in [`Histograms`].
#[derive(Clone, Copy, Debug)]
pub struct Addend<'a> {
    pub bin_db: f64,
    pub serving_start: &'a [u64],
    pub serving_bin: &'a [u32],
    pub serving_count: &'a [u32],
    pub pair_start: &'a [u64],
    pub pair_source: &'a [u32],
    pub joints: Joints<'a>,
}

impl<'a> From<Histograms<'a>> for Addend<'a> {
    fn from(histograms: Histograms<'a>) -> Self {
        let Histograms { bin_db, serving_start, serving_bin, serving_count, pair_start, pair_source, .. } = histograms;
        let joints = Joints::Plain(histograms);
        Self { bin_db, serving_start, serving_bin, serving_count, pair_start, pair_source, joints }
    }
}

impl Addend<'_> {
    fn cells(&self) -> usize {
        self.serving_start.len().saturating_sub(1)
    }

    /// There are no more joint bins than this.
    fn most_bins(&self) -> usize {
        match self.joints {
            Joints::Plain(histograms) => histograms.joint_bin.len() + histograms.joint_compact.len(),
            Joints::Coded { code, .. } => code.len(),
        }
    }

    fn validate(&self) -> Result<()> {
        let (cells, pairs) = (self.cells(), self.pair_source.len());
        match self.joints {
            Joints::Plain(histograms) => histograms.validate(),
            Joints::Coded { start, code } => require(
                covers(self.serving_start, cells, self.serving_bin.len())
                    && covers(self.pair_start, cells, pairs)
                    && covers(start, pairs, code.len())
                    && self.serving_count.len() == self.serving_bin.len()
                    && self.pair_source.iter().all(|&source| (source as usize) < cells),
                "the histogram offsets do not match the counts",
            ),
        }
    }
}

/// `weight` times some statistics, whose cell `i` is cell `cell_of[i]` of the sum, or `NO_CELL` to leave it out.
#[derive(Clone, Copy, Debug)]
pub struct Term<'a> {
    pub addend: Addend<'a>,
    pub cell_of: &'a [u32],
    pub weight: u32,
}

/// The sum over consecutive cells.
#[derive(Debug, Default)]
pub struct Sum {
    pub counts: Counts,
    /// As in [`Histograms`].
    pub joint_compact: Vec<u32>,
    /// Whether a bin was met that has no compact form, and is therefore missing.
    too_wide: bool,
}

impl Sum {
    fn with_room(bin_db: f64, bins: usize, compact: bool) -> Self {
        let mut sum = Self::default();
        let Counts { serving_start, pair_start, joint_start, joint_bin, joint_count, .. } = &mut sum.counts;
        [*serving_start, *pair_start, *joint_start] = [vec![0], vec![0], vec![0]];
        // Pages cost nothing until they are written to, so room for the worst case is free. If the system will not
        // promise so much, the arrays grow as they are filled.
        for column in if compact { vec![&mut sum.joint_compact] } else { vec![joint_bin, joint_count] } {
            let _ = column.try_reserve_exact(bins);
        }
        sum.counts.bin_db = bin_db;
        sum
    }

    #[inline(always)]
    fn push_pair(&mut self, source: u32, (bins, counts, hits): (&[u32], &[u32], u64), compact: bool) {
        if compact {
            let words = &mut self.joint_compact;
            self.too_wide |= !fits_compact(bins.iter().fold(0, |all, bin| all | bin));
            if counts.iter().fold(0, |all, count| all | count) <= MOST_COMPACT_COUNT {
                words.extend(bins.iter().zip(counts).map(|(&bin, &count)| compact_word(bin, count)));
            } else {
                for (&bin, &count) in bins.iter().zip(counts) {
                    let left = (1..=count).rev().step_by(MOST_COMPACT_COUNT as usize);
                    words.extend(left.map(|left| compact_word(bin, left.min(MOST_COMPACT_COUNT))));
                }
            }
        } else {
            self.counts.joint_bin.extend_from_slice(bins);
            self.counts.joint_count.extend_from_slice(counts);
        }
        self.counts.pair_source.push(source);
        self.counts.pair_hits.push(hits);
        self.counts.joint_start.push((self.joint_compact.len() + self.counts.joint_bin.len()) as u64);
    }

    fn append(&mut self, next: Self) {
        let (ours, theirs) = (&mut self.counts, next.counts);
        for (starts, more) in [
            (&mut ours.serving_start, theirs.serving_start),
            (&mut ours.pair_start, theirs.pair_start),
            (&mut ours.joint_start, theirs.joint_start),
        ] {
            let end = starts[starts.len() - 1];
            starts.extend(more[1..].iter().map(|start| end + start));
        }
        ours.serving_bin.extend(theirs.serving_bin);
        ours.serving_count.extend(theirs.serving_count);
        ours.pair_source.extend(theirs.pair_source);
        ours.pair_hits.extend(theirs.pair_hits);
        ours.joint_bin.extend(theirs.joint_bin);
        ours.joint_count.extend(theirs.joint_count);
        self.joint_compact.extend(next.joint_compact);
        self.too_wide |= next.too_wide;
    }
}

/// For each cell of the sum, the terms that count anything for it, and its row in each.
fn origins(terms: &[Term], cells: usize) -> Result<Vec<Vec<(usize, usize)>>> {
    let mut origins = vec![Vec::new(); cells];
    for (index, Term { addend, cell_of, .. }) in terms.iter().enumerate() {
        require(cell_of.len() == addend.cells(), "the cell mapping has the wrong length")?;
        let mut taken = vec![false; cells];
        for (row, &cell) in cell_of.iter().enumerate().filter(|&(_, &cell)| cell != NO_CELL) {
            require(taken.get(cell as usize) == Some(&false), "the cell mapping is not one to one")?;
            taken[cell as usize] = true;
            if span(addend.serving_start, row).len() + span(addend.pair_start, row).len() > 0 {
                origins[cell as usize].push((index, row));
            }
        }
    }
    Ok(origins)
}

#[inline(always)]
fn add_cells<L: Lanes>(l: L, terms: &[Term], origins: &[Vec<(usize, usize)>], compact: bool) -> Result<Sum> {
    let (mut adder, mut coded_adder) = (Adder::default(), CodedAdder::default());
    let all_coded = terms.iter().all(|term| matches!(term.addend.joints, Joints::Coded { .. }));
    let room = origins.iter().flatten().map(|&(index, row)| {
        let Addend { pair_start, joints, .. } = terms[index].addend;
        let (Joints::Plain(Histograms { joint_start: start, .. }) | Joints::Coded { start, .. }) = joints;
        (start[pair_start[row + 1] as usize] - start[pair_start[row] as usize]) as usize
    });
    let (mut sum, mut pairs, mut scratch) = (Sum::with_room(0.0, room.sum(), compact), vec![], JointScratch::default());
    for origin in origins {
        pairs.clear();
        for &(index, row) in origin {
            let Term { addend, cell_of, weight } = &terms[index];
            let bins = span(addend.serving_start, row);
            adder.given().extend((&addend.serving_bin[bins.clone()], &addend.serving_count[bins]));
            adder.weigh(*weight)?;
            let found =
                span(addend.pair_start, row).map(|pair| (cell_of[addend.pair_source[pair] as usize], index, pair));
            pairs.extend(found.filter(|&(source, ..)| source != NO_CELL));
        }
        let (bins, counts, _) = adder.finish()?;
        sum.counts.serving_bin.extend_from_slice(bins);
        sum.counts.serving_count.extend_from_slice(counts);
        sum.counts.serving_start.push(sum.counts.serving_bin.len() as u64);
        pairs.sort_by_key(|&(source, ..)| source);
        for alike in pairs.chunk_by(|a, b| a.0 == b.0) {
            for &(_, index, pair) in alike {
                if let (true, Joints::Coded { start, code }) = (all_coded, &terms[index].addend.joints) {
                    coded_adder.give(&code[span(start, pair)], terms[index].weight)?;
                }
            }
            if coded_adder.add_up(l)? {
                sum.push_pair(alike[0].0, coded_adder.sum(), compact);
                continue;
            }
            for &(_, index, pair) in alike {
                match &terms[index].addend.joints {
                    Joints::Plain(histograms) => adder.given().extend(histograms.joint(pair).unpacked(&mut scratch)),
                    Joints::Coded { start, code } => decode_pair(&code[span(start, pair)], adder.given())?,
                }
                adder.weigh(terms[index].weight)?;
            }
            sum.push_pair(alike[0].0, adder.finish()?, compact);
        }
        sum.counts.pair_start.push(sum.counts.pair_source.len() as u64);
    }
    Ok(sum)
}

/// With `compact`, the joint bins take the compact form, if they all have one.
pub fn sum(terms: &[Term], cells: usize, compact: bool, progress: &Progress) -> Result<Sum> {
    let bin_db = terms.first().map_or(1.0, |term| term.addend.bin_db);
    require(
        terms.iter().all(|term| term.addend.bin_db == bin_db && term.weight > 0),
        "statistics need one bin size and a positive weight",
    )?;
    terms.par_iter().try_for_each(|term| term.addend.validate())?;
    let origins = origins(terms, cells)?;
    let mut total = Sum::with_room(bin_db, terms.iter().map(|term| term.addend.most_bins()).sum(), compact);
    let mut done = Vec::new();
    // Each wave is appended while the next is added up, so an empty one comes last.
    for wave in origins.chunks(CELLS_PER_TASK * TASKS_PER_WAVE).chain([&[][..]]) {
        progress.check()?;
        let tasks = wave.par_chunks(CELLS_PER_TASK).with_max_len(1);
        let tasks = tasks.map(|origins| with_lanes!(|l| add_cells(l, terms, origins, compact)));
        let append = || done.into_iter().for_each(|next| total.append(next));
        done = rayon::join(append, || tasks.collect::<Result<Vec<_>>>()).1?;
        if total.too_wide {
            drop(total);
            return sum(terms, cells, false, progress);
        }
    }
    for column in [&mut total.counts.joint_bin, &mut total.counts.joint_count, &mut total.joint_compact] {
        column.shrink_to_fit();
    }
    Histograms { joint_compact: &total.joint_compact, ..total.counts.view() }.validate()?;
    Ok(total)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::InstructionSet;
    use crate::measurements::joint_code::encode;
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    /// One cell, which disturbs itself.
    fn one_pair(joint: &BTreeMap<u32, u32>) -> Counts {
        let hits: u32 = joint.values().sum();
        Counts {
            bin_db: 1.0,
            serving_start: vec![0, 1],
            serving_bin: vec![0],
            serving_count: vec![hits],
            pair_start: vec![0, 1],
            pair_source: vec![0],
            pair_hits: vec![hits.into()],
            joint_start: vec![0, joint.len() as u64],
            joint_bin: joint.keys().copied().collect(),
            joint_count: joint.values().copied().collect(),
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn coded_terms_add_up_like_a_map(
            spread in prop::sample::select(vec![3u32, 32, 33, 200]),
            corner in prop::sample::select(vec![0u32, 0x0050_0060, 0xff00_0000, 0xff00]),
            parts in prop::collection::vec((prop::collection::vec((any::<u32>(), any::<u32>(), 1u32..7), 1..99), 1u32..300), 1..5),
        ) {
            let (mut expected, mut coded) = (BTreeMap::new(), vec![]);
            for (entries, weight) in parts {
                let bins = entries.iter().map(|&(own, cross, count)| (corner + ((own % spread) << 16) + cross % spread, count));
                let joint: BTreeMap<_, _> = bins.collect();
                joint.iter().for_each(|(&bin, count)| *expected.entry(bin).or_insert(0) += count * weight);
                let counts = one_pair(&joint);
                coded.push((encode(&counts.view(), &Progress::default()).unwrap(), counts, weight));
            }
            let terms = coded.iter().map(|((start, code), counts, weight)| {
                let addend = Addend { joints: Joints::Coded { start, code }, ..counts.view().into() };
                Term { addend, cell_of: &[0], weight: *weight }
            });
            let terms: Vec<_> = terms.collect();
            for set in InstructionSet::available() {
                let sum = with_lanes!(set, |l| add_cells(l, &terms, &origins(&terms, 1).unwrap(), false)).unwrap();
                prop_assert_eq!(Counts { bin_db: 1.0, ..sum.counts }, one_pair(&expected));
            }
        }
    }
}
