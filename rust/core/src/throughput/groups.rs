//! A cell's UEs, quantised into sixteen groups by serving path loss in nats: one for each SIMD lane.

use crate::kernel::{Lanes, WIDTH};
use crate::measurements::graph::{Graph, OwnBins};
use crate::measurements::histograms::{Histograms, span};

#[derive(Clone, Copy, Debug, Default)]
pub struct Groups {
    /// Each group's mean loss less the cell's, and its share of the reports.
    pub ues: OwnBins,
    first_bin: f32,
    groups_per_bin: f32,
}

impl Groups {
    /// Groups of one width between two quantiles of the loss. The outer two take what lies beyond.
    pub fn new(histograms: &Histograms, graph: &Graph, cell: usize, quantiles: [f64; 2]) -> Self {
        let serving = &graph.serving[cell];
        let [first, last] =
            quantiles.map(|q| ((graph.quantile_offset(histograms, cell, q) + serving.mean) / graph.bin_nats).round());
        let groups_per_bin = (WIDTH as f64 / (last - first + 1.0)) as f32;
        let mut groups = Self { ues: OwnBins::default(), first_bin: first as f32 - 0.5, groups_per_bin };
        let mut sums = [[0.0; 2]; WIDTH];
        for at in span(histograms.serving_start, graph.members[cell] as usize) {
            let (bin, count) = (histograms.serving_bin[at], f64::from(histograms.serving_count[at]));
            let sums = &mut sums[groups.of(bin)];
            *sums = [sums[0] + count, sums[1] + count * (f64::from(bin) * graph.bin_nats - serving.mean)];
        }
        groups.ues.probability = sums.map(|[count, _]| (count / serving.reports.max(1.0)) as f32);
        groups.ues.offset = sums.map(|[count, offsets]| (offsets / count.max(1.0)) as f32);
        groups
    }

    #[inline(always)]
    pub fn of_each<L: Lanes>(&self, l: L, serving_bins: L::F) -> L::U {
        let group = (serving_bins - l.splat(self.first_bin)) * l.splat(self.groups_per_bin);
        l.truncate(l.min(l.max(group, l.splat(0.0)), l.splat(WIDTH as f32 - 1.0)))
    }

    #[inline(always)]
    pub fn of(&self, serving_bin: u32) -> usize {
        (((serving_bin as i32 as f32 - self.first_bin) * self.groups_per_bin) as i32).clamp(0, WIDTH as i32 - 1)
            as usize
    }
}
