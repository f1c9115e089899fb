//! A batch of reports as bins, sorted by group of serving cells, in about four bytes a measurement.

use crate::error::{Result, require};
use crate::kernel::{InstructionSet, prefetch, with_lanes};
use crate::measurements::histograms::NO_CELL;
use crate::parallel::blocks;
use std::ops::Range;

/// The hits of so many cells in one period fit a core's cache.
pub const CELLS_PER_GROUP: usize = 1 << MEMBER_BITS;
const MEMBER_BITS: u32 = 4;
const BIN_BITS: u32 = 16;
/// Reports are written out of order, so their memory is asked for this many ahead.
const AHEAD: usize = 8;
/// The losses of so many reports are turned into bins at a time.
const TILE: usize = 256;

/// Reports in columns. Neighbours of report `r` are at `neighbour_start[r]..neighbour_start[r + 1]`.
#[derive(Clone, Copy, Debug)]
pub struct Reports<'a> {
    pub serving: &'a [u32],
    pub serving_loss_db: &'a [f32],
    pub neighbour_start: &'a [u64],
    pub neighbour: &'a [u32],
    pub neighbour_loss_db: &'a [f32],
}

impl Reports<'_> {
    fn check(&self, cells: usize) -> Result<()> {
        let len = self.serving.len();
        require(
            self.serving_loss_db.len() == len
                && self.neighbour_start.len() == len + 1
                && self.neighbour_start.is_sorted()
                && self.neighbour_start[len] == self.neighbour.len() as u64
                && self.neighbour_loss_db.len() == self.neighbour.len(),
            "the report columns differ in length",
        )?;
        require(len + self.neighbour.len() < u32::MAX as usize, "a batch of reports has over 4 billion neighbours")?;
        // Adding one wraps `NO_CELL` to zero, and a fold vectorises.
        let outside = |found, &cell: &u32| found | (cell.wrapping_add(1) > cells as u32);
        require(
            self.serving.iter().all(|&cell| (cell as usize) < cells) && !self.neighbour.iter().fold(false, outside),
            "a report names a cell outside the table",
        )
    }

    fn slots(&self, report: usize) -> Range<usize> {
        self.neighbour_start[report] as usize..self.neighbour_start[report + 1] as usize
    }
}

#[derive(Clone, Copy)]
struct Scale {
    bins_per_db: f64,
}

impl Scale {
    /// At most 65,535. The nudge sends a loss exactly between two bins upwards, whichever way its f32 was rounded.
    #[inline(always)]
    fn bin(self, loss_db: f32) -> u32 {
        // Adding this leaves the nearest whole number in the low bits. Unlike a cast, that vectorises.
        const SHIFT: f64 = (1u64 << 52) as f64;
        let exact = (f64::from(loss_db) + 1e-4) * self.bins_per_db + 0.5;
        let exact = if exact > 0.0 { exact.min(f64::from(u16::MAX)) } else { 0.0 };
        ((exact + SHIFT).to_bits() - u64::from(exact + SHIFT - SHIFT > exact)) as u32
    }

    fn bin_all(self, losses_db: &[f32], bins: &mut [u32]) {
        with_lanes!(InstructionSet::chosen(), |_lanes| {
            for (bin, &loss_db) in bins.iter_mut().zip(losses_db) {
                *bin = self.bin(loss_db);
            }
        });
    }
}

trait Word: Copy + Default + Into<u64> {
    fn low_bits_of(value: u64) -> Self;
}

impl Word for u32 {
    fn low_bits_of(value: u64) -> Self {
        value as u32
    }
}

impl Word for u64 {
    fn low_bits_of(value: u64) -> Self {
        value
    }
}

/// Each report is one word of its number of neighbours, its cell's place in the group and its bin, and then one word
/// of cell and bin for each neighbour.
#[derive(Debug)]
enum Words {
    Narrow(Vec<u32>),
    /// For very many cells in very fine bins, or a report of thousands of neighbours.
    Wide(Vec<u64>),
}

/// The words of one group.
#[derive(Debug)]
pub struct Piece {
    pub group: u32,
    words: Range<u32>,
}

impl Piece {
    fn words(&self) -> Range<usize> {
        self.words.start as usize..self.words.end as usize
    }
}

#[derive(Debug)]
pub struct PackedReports {
    words: Words,
    cross_bits: u32,
    /// One for each group that served a report, in their order.
    pub pieces: Vec<Piece>,
    /// The neighbours that were skipped for repeating an earlier cell of their report.
    pub repeats: u64,
}

impl PackedReports {
    pub fn new(reports: &Reports, cells: usize, bin_db: f64) -> Result<Self> {
        reports.check(cells)?;
        let scale = Scale { bins_per_db: 1.0 / bin_db };
        let (mut lens, mut most_heard) = (vec![0; cells.div_ceil(CELLS_PER_GROUP)], 0);
        for (report, &serving) in reports.serving.iter().enumerate() {
            let heard = reports.neighbour[reports.slots(report)].iter().filter(|&&cell| cell != NO_CELL).count();
            lens[serving as usize / CELLS_PER_GROUP] += 1 + heard;
            most_heard = most_heard.max(heard);
        }
        let cross_bits = (cells as u32).leading_zeros().min(BIN_BITS);
        let fits = |(&cell, &loss_db)| cell == NO_CELL || scale.bin(loss_db) >> cross_bits == 0;
        let bins_fit = cross_bits == BIN_BITS || reports.neighbour.iter().zip(reports.neighbour_loss_db).all(fits);
        Ok(if bins_fit && most_heard >> (u32::BITS - MEMBER_BITS - BIN_BITS) == 0 {
            Self::pack(reports, cells, &lens, scale, cross_bits, Words::Narrow)
        } else {
            Self::pack(reports, cells, &lens, scale, BIN_BITS, Words::Wide)
        })
    }

    #[inline(never)]
    fn pack<W: Word>(
        reports: &Reports,
        cells: usize,
        lens: &[usize],
        scale: Scale,
        cross_bits: u32,
        wrap: fn(Vec<W>) -> Words,
    ) -> Self {
        let starts: Vec<usize> = lens.iter().scan(0, |end, len| Some(std::mem::replace(end, *end + len))).collect();
        let (mut words, mut ends) = (vec![W::default(); lens.iter().sum()], starts.clone());
        let (mut last_heard_in, mut bins) = (vec![u32::MAX; cells], Vec::new());
        for tile in blocks(reports.serving.len(), TILE) {
            let first_slot = reports.neighbour_start[tile.start] as usize;
            let losses_db = &reports.neighbour_loss_db[first_slot..reports.neighbour_start[tile.end] as usize];
            bins.resize(losses_db.len(), 0);
            scale.bin_all(losses_db, &mut bins);
            for report in tile {
                if let Some(&next) = reports.serving.get(report + AHEAD) {
                    prefetch(&words, ends[next as usize / CELLS_PER_GROUP] + 8);
                }
                let (serving, slots) = (reports.serving[report] as usize, reports.slots(report));
                let (head, rest) = words[ends[serving / CELLS_PER_GROUP]..].split_at_mut(1);
                let mut heard = 0;
                last_heard_in[serving] = report as u32;
                for (&cell, &bin) in reports.neighbour[slots.clone()].iter().zip(&bins[slots.start - first_slot..]) {
                    let last = last_heard_in.get_mut(cell as usize);
                    if last.is_some_and(|last| std::mem::replace(last, report as u32) != report as u32) {
                        rest[heard] = W::low_bits_of(u64::from(cell) * (1 << cross_bits) + u64::from(bin));
                        heard += 1;
                    }
                }
                let heard_and_member = ((heard << MEMBER_BITS) | (serving % CELLS_PER_GROUP)) as u64;
                let own = scale.bin(reports.serving_loss_db[report]);
                head[0] = W::low_bits_of(heard_and_member << BIN_BITS | u64::from(own));
                ends[serving / CELLS_PER_GROUP] += 1 + heard;
            }
        }
        let repeats = (words.len() + starts.iter().sum::<usize>() - ends.iter().sum::<usize>()) as u64;
        let pieces = starts.into_iter().zip(ends).zip(0..).filter(|((start, end), _)| start < end);
        let pieces = pieces.map(|((start, end), group)| Piece { group, words: start as u32..end as u32 }).collect();
        Self { words: wrap(words), cross_bits, pieces, repeats }
    }

    /// The number of measurements, serving cells' included.
    pub fn hits(&self) -> usize {
        self.pieces.iter().map(|piece| piece.words.len()).sum()
    }

    pub fn pieces_from(&self, group: usize) -> impl Iterator<Item = &Piece> {
        self.pieces[self.pieces.partition_point(|piece| (piece.group as usize) < group)..].iter()
    }

    pub fn prefetch(&self, piece: &Piece) {
        if let Words::Narrow(words) = &self.words {
            piece.words().step_by(16).take(4).for_each(|at| prefetch(words, at));
        }
    }

    /// Adds the reports of one piece to the hits of its group's cells.
    pub fn unpack(&self, piece: &Piece, members: &mut [Hits; CELLS_PER_GROUP]) {
        match &self.words {
            Words::Narrow(words) => unpack(&words[piece.words()], self.cross_bits, members),
            Words::Wide(words) => unpack(&words[piece.words()], self.cross_bits, members),
        }
    }
}

/// What one cell's reports measured.
#[derive(Debug, Default)]
pub struct Hits {
    pub own_bins: Vec<u16>,
    /// `victim << 32 | serving bin << 16 | cross bin`.
    pub joint: Vec<u64>,
}

fn unpack<W: Word>(mut words: &[W], cross_bits: u32, members: &mut [Hits; CELLS_PER_GROUP]) {
    while let Some((&head, rest)) = words.split_first() {
        let head: u64 = head.into();
        let (hits, own) = (&mut members[(head >> BIN_BITS) as usize % CELLS_PER_GROUP], head as u16);
        let heard;
        (heard, words) = rest.split_at((head >> (BIN_BITS + MEMBER_BITS)) as usize);
        hits.own_bins.push(own);
        hits.joint.extend(heard.iter().map(|&word| {
            let word: u64 = word.into();
            word >> cross_bits << 32 | u64::from(own) << 16 | word & ((1 << cross_bits) - 1)
        }));
    }
}
