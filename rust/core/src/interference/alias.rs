//! Walker alias tables: one draw from a joint histogram in constant time.
//!
//! Each bin has one 32-bit column. Its low bits name the alias and its high bits hold the threshold, so comparing a
//! random word with the whole column tosses the coin.

use crate::error::Result;
use crate::measurements::graph::Graph;
use crate::measurements::histograms::Histograms;
use crate::progress::Progress;
use rayon::prelude::*;

/// The bits of a column that name its alias, in a table of `len` columns.
#[inline(always)]
fn alias_mask(len: usize) -> u32 {
    (len.next_power_of_two() - 1) as u32
}

/// The bin that a uniform word selects. The integer part of `word * len` is the column, its fraction the coin.
#[inline(always)]
pub fn draw(table: &[u32], word: u32) -> usize {
    let scaled = u64::from(word) * table.len() as u64;
    let (column, coin) = ((scaled >> 32) as usize, scaled as u32);
    if coin < table[column] { column } else { (table[column] & alias_mask(table.len())) as usize }
}

/// Fills `table` for the given counts, which sum to `total`. `order` is scratch space.
#[inline(always)]
pub fn fill(table: &mut [u32], counts: &[u32], total: u64, order: &mut Vec<u32>) {
    let (len, mask) = (counts.len(), alias_mask(counts.len()));
    // In units of 1 / (len * total), a column holds `total` and a bin weighs `count * len`, so the sweep is exact.
    let (total, weight) = (total as i64, |count: u32| i64::from(count) * len as i64);
    if order.len() < 2 * len + 2 {
        order.resize(2 * len + 2, 0);
    }
    let (lights, heavies) = order.split_at_mut(len + 1);
    let (mut light_count, mut heavy_count) = (0, 0);
    for (bin, &count) in counts.iter().enumerate() {
        // A column that is its own alias yields its bin whatever the coin.
        table[bin] = bin as u32;
        (lights[light_count], heavies[heavy_count]) = (bin as u32, bin as u32);
        light_count += usize::from(weight(count) < total);
        heavy_count += usize::from(weight(count) > total);
    }
    if heavy_count == 0 {
        return;
    }
    let per_unit = (u64::MAX >> 1) / total as u64;
    let threshold = |kept: i64| ((kept as u64).wrapping_mul(per_unit) >> 31) as u32 & !mask;
    let (mut next_heavy, mut donor) = (1, heavies[0]);
    let mut left = weight(counts[donor as usize]);
    for &light in &lights[..light_count] {
        let kept = weight(counts[light as usize]);
        table[light as usize] = threshold(kept) | donor;
        left -= total - kept;
        while left < total && next_heavy < heavy_count {
            let successor = heavies[next_heavy];
            table[donor as usize] = threshold(left) | successor;
            left += weight(counts[successor as usize]) - total;
            (donor, next_heavy) = (successor, next_heavy + 1);
        }
    }
}

/// For each victim, the tables of its pairs end to end, laid out like its joint bins.
#[derive(Debug)]
pub struct AliasTables(Vec<Vec<u32>>);

impl AliasTables {
    pub fn new(histograms: &Histograms, graph: &Graph, progress: &Progress) -> Result<Self> {
        let tables = (0..graph.cells()).into_par_iter().with_min_len(8).map_init(Vec::new, |order, victim| {
            progress.check()?;
            let pairs = graph.stored_pairs(histograms, victim);
            let len = histograms.joint_start[pairs.end] - histograms.joint_start[pairs.start];
            let (mut columns, mut at) = (vec![0; len as usize], 0);
            for pair in pairs {
                let counts = histograms.joint(pair).counts;
                fill(&mut columns[at..at + counts.len()], counts, histograms.pair_hits[pair], order);
                at += counts.len();
            }
            Ok(columns)
        });
        Ok(Self(tables.collect::<Result<_>>()?))
    }

    #[inline(always)]
    pub fn of(&self, victim: usize) -> &[u32] {
        &self.0[victim]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn evenly_spaced_words_reproduce_the_counts(counts in prop::collection::vec(prop_oneof![1u32..4, 1u32..9999], 1..60)) {
            let (total, mut table) = (counts.iter().map(|&count| u64::from(count)).sum(), vec![0; counts.len()]);
            fill(&mut table, &counts, total, &mut Vec::new());
            let mut drawn = vec![0.0; counts.len()];
            (0..1u32 << 18).for_each(|i| drawn[draw(&table, i << 14)] += 1.0 / f64::from(1 << 18));
            for (share, count) in drawn.into_iter().zip(counts) {
                prop_assert!((share - f64::from(count) / total as f64).abs() < 3e-4);
            }
        }
    }
}
