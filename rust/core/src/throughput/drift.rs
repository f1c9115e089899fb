//! By what share a row's interference may have changed: the mean change of its interferers, weighted by their strength.
//!
//! That is far cheaper than summing the row's hits again, which it spares wherever the answer is small.

use super::hits::Hits;
use crate::measurements::graph::Graph;
use rayon::prelude::*;

/// With changes in fewer than one row of this many, they are passed on from their sources.
const FEW: usize = 6;

/// One row as it publishes its emission.
#[derive(Clone, Copy)]
pub struct Sent {
    /// In units of occupancy.
    pub change: f32,
    pub congestion: f32,
    /// Its own drift so far.
    pub drift: f32,
}

impl Sent {
    /// Within a fifth of the utilisation, and without an exponential.
    fn occupancy(&self) -> f32 {
        (self.congestion / (1.0 + 0.65 * self.congestion)).min(1.0)
    }
}

#[derive(Default)]
pub struct Drift {
    /// By row: its interferers' summed strength times occupancy, when that was last taken. Empty after a sweeping change.
    totals: Vec<f32>,
}

impl Drift {
    /// Every row's drift after these changes. It is infinite if most rows have changed by more than the share `large`.
    pub fn after(&mut self, graph: &Graph, hits: &Hits, sent: &[Sent], large: f32) -> Vec<f32> {
        let (cells, mut drifts) = (graph.cells(), sent.iter().map(|row| row.drift).collect::<Vec<_>>());
        let changes: Vec<[f32; 2]> = sent.iter().map(|row| [row.change, row.occupancy()]).collect();
        let count = |share: f32| changes.iter().filter(|&&[change, occupancy]| change > share * occupancy).count();
        if 2 * count(large) > sent.len() {
            self.totals.clear();
            drifts.fill(f32::INFINITY);
        } else if FEW * count(0.0) < sent.len() && !self.totals.is_empty() {
            for (row, &[change, _]) in changes.iter().enumerate().filter(|(_, [change, _])| *change > 0.0) {
                let first = row - row % cells;
                for (victim, pair) in graph.victims(row - first) {
                    drifts[first + victim] += hits.pair_strengths[pair] * change / self.totals[first + victim];
                }
            }
        } else if count(0.0) > 0 {
            self.totals.resize(sent.len(), 0.0);
            for ((drifts, totals), changes) in
                drifts.chunks_mut(cells).zip(self.totals.chunks_mut(cells)).zip(changes.chunks(cells))
            {
                (drifts, totals).into_par_iter().enumerate().with_min_len(512).for_each(|(cell, (drift, total))| {
                    let (pairs, mut sums) = (graph.incoming(cell), [0.0, 1e-30]);
                    for (&source, strength) in graph.source[pairs.clone()].iter().zip(&hits.pair_strengths[pairs]) {
                        let [change, occupancy] = changes[source as usize];
                        sums = [sums[0] + strength * change, sums[1] + strength * occupancy];
                    }
                    (*drift, *total) = (*drift + sums[0] / sums[1], sums[1]);
                });
            }
        }
        drifts
    }
}
