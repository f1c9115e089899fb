//! From each serving cell's entries to flat histograms by victim, in an order that depends on nothing but the counts.

use crate::measurements::adder::Entry;
use crate::measurements::histograms::{Counts, NO_CELL};
use crate::measurements::sample::Sampling;
use crate::measurements::served::Served;
use crate::parallel::{offsets, pieces};
use rayon::prelude::*;

const PAIRS_PER_TASK: usize = 1024;

/// A counting sort: where each cell's items start, and the items. Those of `NO_CELL` are left out.
pub(super) fn by_cell<T: Copy + Default>(
    cell_of_item: &[u32],
    items: impl Iterator<Item = T>,
    cells: usize,
) -> (Vec<u64>, Vec<T>) {
    let mut lens = vec![0; cells];
    cell_of_item.iter().filter(|&&cell| cell != NO_CELL).for_each(|&cell| lens[cell as usize] += 1);
    let starts = offsets(lens.into_iter());
    let (mut next, mut sorted) = (starts.clone(), vec![T::default(); starts[cells] as usize]);
    for (&cell, item) in cell_of_item.iter().zip(items).filter(|&(&cell, _)| cell != NO_CELL) {
        sorted[next[cell as usize] as usize] = item;
        next[cell as usize] += 1;
    }
    (starts, sorted)
}

/// Each cell must be summed.
pub(super) fn by_victim(served: &[Served], bin_db: f64) -> Counts {
    let pairs = served.par_iter().enumerate().flat_map_iter(|(source, served)| {
        served.joint.chunk_by(|a, b| a.victim() == b.victim()).map(move |run| (run[0].victim(), source as u32, run))
    });
    let by_source: Vec<(u32, u32, &[Entry])> = pairs.collect();
    let victims: Vec<u32> = by_source.iter().map(|&(victim, ..)| victim).collect();
    let (pair_start, pairs) = by_cell(&victims, by_source.into_iter(), served.len());
    let sampling = Sampling::new(bin_db);
    let joint_start = offsets(pairs.iter().map(|(.., entries)| entries.len()));
    let bins = joint_start[pairs.len()] as usize;
    let (mut joint_bin, mut joint_count, mut pair_hits) = (vec![0; bins], vec![0; bins], vec![0; pairs.len()]);
    let lens = || pairs.chunks(PAIRS_PER_TASK).map(|pairs| pairs.iter().map(|(.., entries)| entries.len()).sum());
    let room =
        (pieces(&mut joint_bin, lens()), pieces(&mut joint_count, lens()), pair_hits.par_chunks_mut(PAIRS_PER_TASK));
    pairs.par_chunks(PAIRS_PER_TASK).zip(room).for_each(|(pairs, (bins, counts, heard))| {
        let mut room = bins.iter_mut().zip(counts);
        for (&(_, source, entries), heard) in pairs.iter().zip(heard) {
            let depth = served[source as usize].depth;
            for (entry, (bin, count)) in entries.iter().zip(&mut room) {
                let weight = if depth == 0 { 1 } else { sampling.weight(entry.bin, depth) };
                (*bin, *count) = (entry.bin, entry.count.saturating_mul(weight));
                *heard += u64::from(*count);
            }
        }
    });
    let serving = || served.iter().flat_map(Served::serving);
    let is_sample = served.iter().any(|served| served.depth > 0);
    Counts {
        bin_db,
        serving_start: offsets(served.iter().map(|served| served.serving().count())),
        serving_bin: serving().map(|(bin, _)| bin).collect(),
        serving_count: serving().map(|(_, count)| count).collect(),
        pair_start,
        pair_source: pairs.iter().map(|&(_, source, _)| source).collect(),
        pair_hits,
        joint_start,
        joint_bin,
        joint_count,
        sample_depth: served.iter().filter(|_| is_sample).map(|served| served.depth).collect(),
    }
}
