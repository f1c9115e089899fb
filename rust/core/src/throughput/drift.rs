//! Lazy updates of the fixed point: a cheap estimate of the relative change of each row's interference.
//!
//! ```text
//! drift += sum_j strength_j change_j / sum_j strength_j occupancy_j      over the row's interferers j
//! ```
//!
//! A row's interference is recomputed only once its drift passes the tolerance.

use super::paths::Paths;
use crate::measurements::graph::Graph;
use rayon::prelude::*;

/// If fewer than one row in this many has changed, it is cheaper to loop over those than over all victims.
const FEW: usize = 6;

/// The change of one row's emission since it was last propagated.
#[derive(Clone, Copy)]
pub struct RowChange {
    /// In units of occupancy.
    pub change: f32,
    pub congestion: f32,
    /// Its own drift so far.
    pub drift: f32,
}

impl RowChange {
    /// The utilisation, 1 - exp(-congestion), by a rational approximation that is good to 20%.
    fn occupancy(&self) -> f32 {
        (self.congestion / (1.0 + 0.65 * self.congestion)).min(1.0)
    }
}

#[derive(Default)]
pub struct Drift {
    /// By row: the denominator, as last computed. Empty after most rows have changed.
    totals: Vec<f32>,
}

impl Drift {
    /// Every row's drift after these changes. It is infinite if most rows have changed by more than the share `large`.
    pub fn after(&mut self, graph: &Graph, paths: &Paths, rows: &[RowChange], large: f32) -> Vec<f32> {
        let (cells, mut drifts) = (graph.cells(), rows.iter().map(|row| row.drift).collect::<Vec<_>>());
        let changes: Vec<[f32; 2]> = rows.iter().map(|row| [row.change, row.occupancy()]).collect();
        let count = |share: f32| changes.iter().filter(|&&[change, occupancy]| change > share * occupancy).count();
        if 2 * count(large) > rows.len() {
            self.totals.clear();
            drifts.fill(f32::INFINITY);
        } else if FEW * count(0.0) < rows.len() && !self.totals.is_empty() {
            for (row, &[change, _]) in changes.iter().enumerate().filter(|(_, [change, _])| *change > 0.0) {
                let first = row - row % cells;
                for (victim, pair) in graph.victims(row - first) {
                    drifts[first + victim] += paths.pair_strengths[pair] * change / self.totals[first + victim];
                }
            }
        } else if count(0.0) > 0 {
            self.totals.resize(rows.len(), 0.0);
            for ((drifts, totals), changes) in
                drifts.chunks_mut(cells).zip(self.totals.chunks_mut(cells)).zip(changes.chunks(cells))
            {
                (drifts, totals).into_par_iter().enumerate().with_min_len(512).for_each(|(cell, (drift, total))| {
                    let (pairs, mut sums) = (graph.incoming(cell), [0.0, 1e-30]);
                    for (&source, strength) in graph.source[pairs.clone()].iter().zip(&paths.pair_strengths[pairs]) {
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
