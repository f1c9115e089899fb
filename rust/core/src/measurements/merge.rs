//! Adding statistics up, pair by pair, in the layout that they already have.

use crate::error::{Result, require};
use crate::measurements::histograms::NO_CELL;
use crate::measurements::histograms::{Counts, Histograms, span};
use crate::measurements::tally::overflow;
use crate::parallel::{blocks, offsets, pieces};
use crate::progress::Progress;
use rayon::prelude::*;

const CELLS_PER_TASK: usize = 16;
/// Tasks are copied into the result this many at a time, so that their own memory is used again.
const TASKS_PER_WAVE: usize = 32;

/// `weight` times some statistics, whose cell `i` is cell `cell_of[i]` of the sum, or `NO_CELL` to leave it out.
#[derive(Clone, Copy, Debug)]
pub struct Term<'a> {
    pub histograms: Histograms<'a>,
    pub cell_of: &'a [u32],
    pub weight: u32,
}

/// Sorted bins, their counts, and the weight of those.
type Run<'a> = (&'a [u32], &'a [u32], u32);

/// Histograms end to end.
#[derive(Default)]
struct Sums {
    bins: Vec<u32>,
    counts: Vec<u32>,
    lens: Vec<usize>,
    totals: Vec<u64>,
}

/// Scratch space: a bin in the high half of each entry and its count in the low, so that one load brings both.
#[derive(Default)]
struct Adder([Vec<u64>; 3]);

impl Adder {
    fn add<'a>(&mut self, runs: impl Iterator<Item = Run<'a>>, sums: &mut Sums) -> Result<()> {
        const COUNT: u64 = u32::MAX as u64;
        let ([sum, next, merged], mut highest) = (&mut self.0, 0);
        sum.clear();
        for (bins, counts, weight) in runs {
            next.clear();
            next.extend(bins.iter().zip(counts).map(|(&bin, &count)| {
                let count = u64::from(count) * u64::from(weight);
                highest |= count;
                u64::from(bin) << 32 | count
            }));
            if sum.is_empty() {
                std::mem::swap(sum, next);
                continue;
            }
            merged.resize(sum.len() + next.len(), 0);
            let (mut old, mut new, mut len) = (0, 0, 0);
            // No branch on the data, which would be wrong half of the time.
            while old < sum.len() && new < next.len() {
                let (ours, theirs) = (sum[old], next[new]);
                let (from_old, from_new) = (ours <= theirs | COUNT, theirs <= ours | COUNT);
                let count = (ours & COUNT) * u64::from(from_old) + (theirs & COUNT) * u64::from(from_new);
                merged[len] = ours.min(theirs) & !COUNT | count;
                (old, new, len) = (old + usize::from(from_old), new + usize::from(from_new), len + 1);
                highest |= count;
            }
            merged.truncate(len);
            merged.extend_from_slice(&sum[old..]);
            merged.extend_from_slice(&next[new..]);
            std::mem::swap(sum, merged);
        }
        sums.bins.extend(sum.iter().map(|&entry| (entry >> 32) as u32));
        sums.counts.extend(sum.iter().map(|&entry| entry as u32));
        sums.lens.push(sum.len());
        sums.totals.push(sum.iter().map(|&entry| entry & COUNT).sum());
        u32::try_from(highest).map(drop).map_err(|_| overflow())
    }
}

/// The sum over a few cells.
#[derive(Default)]
struct Piece {
    serving: Sums,
    joint: Sums,
    pairs_per_cell: Vec<usize>,
    sources: Vec<u32>,
}

/// For each cell of the sum, the terms that count anything for it, and its row in each.
fn origins(terms: &[Term], cells: usize) -> Result<Vec<Vec<(usize, usize)>>> {
    let mut origins = vec![Vec::new(); cells];
    for (index, Term { histograms, cell_of, .. }) in terms.iter().enumerate() {
        require(cell_of.len() == histograms.cells(), "the cell mapping has the wrong length")?;
        let mut taken = vec![false; cells];
        for (row, &cell) in cell_of.iter().enumerate().filter(|&(_, &cell)| cell != NO_CELL) {
            require(taken.get(cell as usize) == Some(&false), "the cell mapping is not one to one")?;
            taken[cell as usize] = true;
            if span(histograms.serving_start, row).len() + span(histograms.pair_start, row).len() > 0 {
                origins[cell as usize].push((index, row));
            }
        }
    }
    Ok(origins)
}

fn add_cells(terms: &[Term], origins: &[Vec<(usize, usize)>]) -> Result<Piece> {
    let (mut piece, mut adder, mut pairs) = (Piece::default(), Adder::default(), Vec::new());
    for origin in origins {
        let serving = origin.iter().map(|&(index, row)| {
            let Term { histograms, weight, .. } = terms[index];
            let bins = span(histograms.serving_start, row);
            (&histograms.serving_bin[bins.clone()], &histograms.serving_count[bins], weight)
        });
        adder.add(serving, &mut piece.serving)?;
        pairs.clear();
        for &(index, row) in origin {
            let Term { histograms, cell_of, .. } = &terms[index];
            let found = span(histograms.pair_start, row)
                .map(|pair| (cell_of[histograms.pair_source[pair] as usize], index, pair));
            pairs.extend(found.filter(|&(source, ..)| source != NO_CELL));
        }
        pairs.sort_by_key(|&(source, ..)| source);
        let pairs_before = piece.sources.len();
        for alike in pairs.chunk_by(|a, b| a.0 == b.0) {
            let runs = alike.iter().map(|&(_, index, pair)| {
                let (bins, counts) = terms[index].histograms.joint(pair);
                (bins, counts, terms[index].weight)
            });
            adder.add(runs, &mut piece.joint)?;
            piece.sources.push(alike[0].0);
        }
        piece.pairs_per_cell.push(piece.sources.len() - pairs_before);
    }
    Ok(piece)
}

pub fn sum(terms: &[Term], cells: usize, progress: &Progress) -> Result<Counts> {
    let bin_db = terms.first().map_or(1.0, |term| term.histograms.bin_db);
    require(
        terms.iter().all(|term| term.histograms.bin_db == bin_db && term.weight > 0),
        "statistics need one bin size and a positive weight",
    )?;
    terms.par_iter().try_for_each(|term| term.histograms.validate())?;
    let origins = origins(terms, cells)?;
    // Zeroed pages cost nothing until they are written to, so room for the worst case is free.
    let room = terms.iter().map(|term| term.histograms.joint_bin.len()).sum();
    let mut total = Counts { bin_db, joint_bin: vec![0; room], joint_count: vec![0; room], ..Counts::default() };
    let (mut serving_lens, mut pairs_per_cell, mut joint_lens, mut filled) = (vec![], vec![], vec![], 0);
    for wave in blocks(cells, CELLS_PER_TASK * TASKS_PER_WAVE) {
        progress.check()?;
        let done: Vec<Piece> =
            origins[wave].par_chunks(CELLS_PER_TASK).map(|origins| add_cells(terms, origins)).collect::<Result<_>>()?;
        let lens = || done.iter().map(|piece| piece.joint.bins.len());
        (&done, pieces(&mut total.joint_bin[filled..], lens()), pieces(&mut total.joint_count[filled..], lens()))
            .into_par_iter()
            .for_each(|(piece, bins, counts)| {
                bins.copy_from_slice(&piece.joint.bins);
                counts.copy_from_slice(&piece.joint.counts);
            });
        for piece in done {
            filled += piece.joint.bins.len();
            total.serving_bin.extend(piece.serving.bins);
            total.serving_count.extend(piece.serving.counts);
            total.pair_source.extend(piece.sources);
            total.pair_hits.extend(piece.joint.totals);
            serving_lens.extend(piece.serving.lens);
            pairs_per_cell.extend(piece.pairs_per_cell);
            joint_lens.extend(piece.joint.lens);
        }
    }
    for column in [&mut total.joint_bin, &mut total.joint_count] {
        column.truncate(filled);
        column.shrink_to_fit();
    }
    [total.serving_start, total.pair_start, total.joint_start] =
        [serving_lens, pairs_per_cell, joint_lens].map(|lens| offsets(lens.into_iter()));
    Ok(total)
}
