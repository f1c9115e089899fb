//! Times the kernels of the per-block model on a synthetic ring, for `benches/kernels.py`.
//!
//! The last release is built with this file too, so it uses only names that both have. The argument is the number of
//! cells. Each line of input is answered with every case's name and its CPU nanoseconds per element, on one thread.

#[path = "../rust/core/tests/common/mod.rs"]
mod common;

use leap_core::interference::alias::AliasTables;
use leap_core::interference::expectation::{Estimator, InterferenceModel};
use leap_core::kernel::InstructionSet;
use leap_core::progress::Progress;
use rustix::time::{ClockId, clock_gettime};
use std::hint::black_box;

const REPORTS_PER_CELL: usize = 500;

fn cpu_ns() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 * 1e9 + time.tv_nsec as f64
}

fn timed<T>(name: &str, elements: usize, work: impl FnOnce() -> T) -> String {
    let began = cpu_ns();
    black_box(work());
    format!("[{name:?}, {}]", (cpu_ns() - began) / elements as f64)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let cells = std::env::args().nth(1).ok_or("the number of cells is missing")?.parse()?;
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global()?;
    let (ring, progress) = (common::ring(cells, REPORTS_PER_CELL, 0), Progress::default());
    let histograms = ring.counts.view();
    let new_tables = || AliasTables::new(&histograms, &ring.graph, &progress);
    let (tables, bins) = (new_tables()?, ring.graph.joint_bins(&histograms) as usize);
    let interference = InterferenceModel::new(&histograms, &ring.graph, &ring.radios, &ring.points);
    let estimate = |estimator| interference.estimate(estimator, &progress).expect("nothing cancels it");
    let samples_per_draw = histograms.pair_hits.iter().sum::<u64>() as usize / REPORTS_PER_CELL;
    let sampling = |name, draws, simd| {
        let estimator = Estimator::Sampled { tables: &tables, draws, seed: 0, iteration: 0, simd };
        timed(name, samples_per_draw * draws, || estimate(estimator))
    };
    for _ in std::io::stdin().lines() {
        let cases = [
            sampling("Alias sampling, 64 draws, per sample", 64, Some(InstructionSet::chosen())),
            sampling("Alias sampling, 512 draws, per sample", 512, Some(InstructionSet::chosen())),
            sampling("Its scalar twin, 64 draws, per sample", 64, None),
            timed("Building the alias tables, per bin", bins, new_tables),
            timed("The integral, per bin", bins, || estimate(Estimator::Fast)),
        ];
        println!("[{}]", cases.join(", "));
    }
    Ok(())
}
