//! The interference on every resource block of every cell in one step, kept as a difference array and its prefix sum.

use crate::parallel::offsets;
use crate::radio::carrier::Channel;
use std::ops::Range;

/// A grant's blocks. It may wrap round the edge of the band, which gives every block the same chance of use.
pub(super) fn spans(first: u32, count: u32, blocks: u32) -> [Range<usize>; 2] {
    let end = first + count;
    [first as usize..end.min(blocks) as usize, 0..end.saturating_sub(blocks) as usize]
}

/// Powers are linear, over thermal noise. Until `settle`, each block holds its difference from the one before, so that
/// a wide grant costs no more than a narrow one.
pub(super) struct Air {
    power: Vec<f64>,
    /// Each cell has one entry more than it has blocks.
    start: Vec<u64>,
}

impl Air {
    pub fn new(channels: &[Channel]) -> Self {
        let start = offsets(channels.iter().map(|channel| channel.blocks as usize + 1));
        Self { power: vec![0.0; start[channels.len()] as usize], start }
    }

    pub fn clear(&mut self) {
        self.power.fill(0.0);
    }

    fn band(&mut self, cell: usize) -> &mut [f64] {
        &mut self.power[self.start[cell] as usize..self.start[cell + 1] as usize]
    }

    /// Adds `power` on `span` of a band of `source_blocks`. Bands of different widths share their centre.
    /// Returns what that adds to the mean over the victim's blocks.
    pub fn add(&mut self, victim: usize, span: &Range<usize>, source_blocks: u32, power: f64) -> f64 {
        let band = self.band(victim);
        let blocks = band.len() as isize - 1;
        let shift = (blocks - source_blocks as isize) / 2;
        let [from, to] = [span.start, span.end].map(|block| (block as isize + shift).clamp(0, blocks) as usize);
        band[from] += power;
        band[to] -= power;
        power * (to - from) as f64 / blocks as f64
    }

    /// Noise plus interference by block. Call it at most once for a cell in a step.
    pub fn settle(&mut self, cell: usize, floor: f64) -> &[f64] {
        let (band, mut sum) = (self.band(cell), 0.0);
        for power in band.iter_mut() {
            sum += *power;
            *power = floor + sum.max(0.0);
        }
        &band[..band.len() - 1]
    }
}
