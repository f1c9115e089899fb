mod common;

use common::{Ring, ring};
use leap_core::error::Error;
use leap_core::interference::alias::AliasTables;
use leap_core::interference::expectation::{Estimate, Estimator, InterferenceModel};
use leap_core::kernel::InstructionSet;
use leap_core::progress::Progress;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn estimate(ring: &Ring, estimator: Estimator) -> Estimate {
    InterferenceModel::new(&ring.counts.view(), &ring.graph, &ring.radios, &ring.points)
        .estimate(estimator, &Progress::default())
        .unwrap()
}

fn tables(ring: &Ring) -> AliasTables {
    AliasTables::new(&ring.counts.view(), &ring.graph, &Progress::default()).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_instruction_set_draws_what_the_scalar_twin_draws(cells in 2..12usize, reports in 1..90usize, seed: u64, doublings in 0..4) {
        let ring = ring(cells, reports, seed);
        let tables = tables(&ring);
        let sampled = |simd| estimate(&ring, Estimator::Sampled { tables: &tables, draws: 16usize << doublings, seed, iteration: 0, simd });
        let twin = sampled(None);
        for found in InstructionSet::available().into_iter().map(|set| sampled(Some(set))) {
            prop_assert!(found.iot.iter().zip(&twin.iot).all(|(a, b)| (a - b).abs() < 1e-4));
            prop_assert!(found.gradient.as_flattened().iter().zip(twin.gradient.as_flattened()).all(|(a, b)| (a - b).abs() < 1e-4));
        }
    }
}

#[test]
fn sampling_is_unbiased() {
    const ITERATIONS: u64 = 4000;
    let mut ring = ring(9, 40, 1);
    ring.radios.iter_mut().for_each(|radio| radio.utilisation = 0.6);
    let (tables, exact) = (tables(&ring), estimate(&ring, Estimator::Exact));
    let (mut iot_error, mut gradient_error) = (exact.iot, exact.gradient.into_flattened());
    for iteration in 0..ITERATIONS {
        let found = estimate(
            &ring,
            Estimator::Sampled { tables: &tables, draws: 32, seed: 7, iteration, simd: Some(InstructionSet::chosen()) },
        );
        iot_error.iter_mut().zip(found.iot).for_each(|(error, iot)| *error -= iot / ITERATIONS as f64);
        gradient_error
            .iter_mut()
            .zip(found.gradient.into_flattened())
            .for_each(|(error, part)| *error -= part / ITERATIONS as f32);
    }
    assert!(iot_error.iter().all(|error| error.abs() < 0.015), "{iot_error:?}");
    assert!(gradient_error.iter().all(|error| error.abs() < 0.008), "{gradient_error:?}");
}

#[test]
fn cancelled_work_says_so() {
    let (ring, progress) = (ring(4, 5, 0), Progress::default());
    progress.cancel();
    assert_eq!(AliasTables::new(&ring.counts.view(), &ring.graph, &progress).unwrap_err(), Error::Cancelled);
}

#[test]
fn inconsistent_histograms_are_refused() {
    let mut counts = ring(4, 5, 0).counts;
    assert!(counts.view().validate().is_ok());
    counts.pair_source[0] = 99;
    assert!(counts.view().validate().is_err());
}
