//! From each serving cell's entries to flat histograms by victim, in an order that depends on nothing but the counts.

use crate::measurements::adder::Entry;
use crate::measurements::histograms::Counts;
use crate::measurements::sample::Sampling;
use crate::measurements::served::Served;
use crate::parallel::{offsets, pieces};
use rayon::prelude::*;

const PAIRS_PER_TASK: usize = 1024;

/// Each cell must be summed.
pub(super) fn by_victim(served: &[Served], bin_db: f64) -> Counts {
    let pairs = served.par_iter().enumerate().flat_map_iter(|(source, served)| {
        served.joint.chunk_by(|a, b| a.victim() == b.victim()).map(move |run| (run[0].victim(), source as u32, run))
    });
    let mut pairs: Vec<(u32, u32, &[Entry])> = pairs.collect();
    pairs.par_sort_by_key(|&(victim, ..)| victim);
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
        pair_start: (0..=served.len() as u32).map(|cell| pairs.partition_point(|pair| pair.0 < cell) as u64).collect(),
        pair_source: pairs.iter().map(|&(_, source, _)| source).collect(),
        pair_hits,
        joint_start,
        joint_bin,
        joint_count,
        sample_depth: served.iter().filter(|_| is_sample).map(|served| served.depth).collect(),
    }
}
