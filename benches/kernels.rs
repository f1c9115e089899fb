//! The sampling kernel beside its scalar twin, on one and two threads, and the memory bandwidth that bounds it.

#[path = "../rust/core/tests/common/mod.rs"]
mod common;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use leap_core::interference::alias::AliasTables;
use leap_core::interference::expectation::{Estimator, InterferenceModel};
use leap_core::kernel::InstructionSet;
use leap_core::progress::Progress;
use rayon::prelude::*;
use std::time::Duration;

fn kernels(criterion: &mut Criterion) {
    let progress = Progress::default();
    let pools = [1, 2].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    for cells in [125, 10_000] {
        let ring = common::ring(cells, 500, 0);
        let histograms = ring.counts.view();
        let tables = AliasTables::new(&histograms, &ring.graph, &progress).unwrap();
        let interference = InterferenceModel::new(&histograms, &ring.graph, &ring.radios, &ring.points);
        let (bins, hits_per_draw) = (histograms.joint_bin.len() as u64, histograms.pair_hits.iter().sum::<u64>() / 500);
        let mut group = criterion.benchmark_group(format!("{cells}-cells"));
        group.sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_millis(1500));
        for pool in &pools {
            let threads = pool.current_num_threads();
            for draws in [64, 512] {
                group.throughput(Throughput::Elements(hits_per_draw * draws as u64));
                for simd in [Some(InstructionSet::chosen()), None].into_iter().take(3 - threads) {
                    let estimator = Estimator::Sampled { tables: &tables, draws, seed: 0, iteration: 0, simd };
                    let name = format!("{}-{draws}-{threads}", if simd.is_some() { "simd" } else { "scalar" });
                    group.bench_function(name, |bencher| {
                        pool.install(|| bencher.iter(|| interference.estimate(estimator, &progress)))
                    });
                }
            }
            group.throughput(Throughput::Elements(bins));
            group.bench_function(format!("integral-{threads}"), |bencher| {
                pool.install(|| bencher.iter(|| interference.estimate(Estimator::Fast, &progress)))
            });
            let read = |values: &[u32]| {
                values.par_chunks(1 << 16).map(|chunk| chunk.iter().fold(0, |all, value| all | value)).max()
            };
            group.bench_function(format!("read-{threads}"), |bencher| {
                pool.install(|| bencher.iter(|| (read(histograms.joint_bin), read(histograms.joint_count))))
            });
        }
        group.finish();
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
