//! A batch of reports as bins, sorted by group of serving cells, in about four bytes a measurement.

use crate::error::{Result, require};
use crate::kernel::prefetch;
use crate::measurements::histograms::NO_CELL;
use std::ops::Range;

/// The hits of so many cells in one period fit a core's cache.
pub const CELLS_PER_GROUP: usize = 1 << MEMBER_BITS;
const MEMBER_BITS: u32 = 4;
const BIN_BITS: u32 = 16;
/// Reports are written out of order, so their memory is asked for this many ahead.
const AHEAD: usize = 8;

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
        // The nudge sends a loss exactly between two bins upwards, whichever way its f32 was rounded.
        let per_db = 1.0 / bin_db;
        let bin = |loss_db: f32| ((f64::from(loss_db) + 1e-4) * per_db + 0.5) as u16;
        let (mut lens, mut most_heard) = (vec![0; cells.div_ceil(CELLS_PER_GROUP)], 0);
        for (report, &serving) in reports.serving.iter().enumerate() {
            let heard = reports.neighbour[reports.slots(report)].iter().filter(|&&cell| cell != NO_CELL).count();
            lens[serving as usize / CELLS_PER_GROUP] += 1 + heard;
            most_heard = most_heard.max(heard);
        }
        let cross_bits = (cells as u32).leading_zeros().min(BIN_BITS);
        let fits = |(&cell, &loss_db)| cell == NO_CELL || u32::from(bin(loss_db)) >> cross_bits == 0;
        let bins_fit = cross_bits == BIN_BITS || reports.neighbour.iter().zip(reports.neighbour_loss_db).all(fits);
        Ok(if bins_fit && most_heard >> (u32::BITS - MEMBER_BITS - BIN_BITS) == 0 {
            Self::pack(reports, cells, &lens, bin, cross_bits, Words::Narrow)
        } else {
            Self::pack(reports, cells, &lens, bin, BIN_BITS, Words::Wide)
        })
    }

    fn pack<W: Word>(
        reports: &Reports,
        cells: usize,
        lens: &[usize],
        bin: impl Fn(f32) -> u16,
        cross_bits: u32,
        wrap: fn(Vec<W>) -> Words,
    ) -> Self {
        let starts: Vec<usize> = lens.iter().scan(0, |end, len| Some(std::mem::replace(end, *end + len))).collect();
        let (mut words, mut ends) = (vec![W::default(); lens.iter().sum()], starts.clone());
        let (mut last_heard_in, mut repeats) = (vec![u32::MAX; cells], 0);
        for (report, (&serving, &own_loss_db)) in reports.serving.iter().zip(reports.serving_loss_db).enumerate() {
            if let Some(&next) = reports.serving.get(report + AHEAD) {
                prefetch(&words, ends[next as usize / CELLS_PER_GROUP] + 8);
            }
            let (group, member) = (serving as usize / CELLS_PER_GROUP, serving as usize % CELLS_PER_GROUP);
            let (head, slots) = (ends[group], reports.slots(report));
            let mut end = head + 1;
            last_heard_in[serving as usize] = report as u32;
            for (&cell, &loss_db) in reports.neighbour[slots.clone()].iter().zip(&reports.neighbour_loss_db[slots]) {
                let Some(last) = last_heard_in.get_mut(cell as usize) else { continue };
                if std::mem::replace(last, report as u32) == report as u32 {
                    repeats += 1;
                } else {
                    words[end] = W::low_bits_of(u64::from(cell) << cross_bits | u64::from(bin(loss_db)));
                    end += 1;
                }
            }
            let heard_and_member = ((end - head - 1) << MEMBER_BITS | member) as u64;
            words[head] = W::low_bits_of(heard_and_member << BIN_BITS | u64::from(bin(own_loss_db)));
            ends[group] = end;
        }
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
