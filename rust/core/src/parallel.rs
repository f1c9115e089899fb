//! Splitting work into fixed blocks, so that results do not depend on the number of threads.

use std::ops::Range;

pub(crate) fn blocks(len: usize, block_len: usize) -> Vec<Range<usize>> {
    (0..len).step_by(block_len).map(|start| start..(start + block_len).min(len)).collect()
}

/// Cuts `values` into consecutive pieces of the given lengths.
pub(crate) fn pieces<T>(mut values: &mut [T], lens: impl Iterator<Item = usize>) -> Vec<&mut [T]> {
    lens.map(|len| {
        let (piece, rest) = std::mem::take(&mut values).split_at_mut(len);
        values = rest;
        piece
    })
    .collect()
}

/// Offsets of consecutive pieces of the given lengths, from 0 to their sum.
pub(crate) fn offsets(lens: impl Iterator<Item = usize>) -> Vec<u64> {
    let ends = lens.scan(0, |total, len| {
        *total += len as u64;
        Some(*total)
    });
    std::iter::once(0).chain(ends).collect()
}

/// An independent random stream for each (seed, iteration, task).
pub(crate) fn stream(seed: u64, iteration: u64, task: usize) -> fastrand::Rng {
    let mix = |value: u64| fastrand::Rng::with_seed(value).u64(..);
    fastrand::Rng::with_seed(mix(mix(mix(seed) ^ iteration) ^ task as u64))
}
