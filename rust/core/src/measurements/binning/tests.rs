use super::*;
use crate::parallel::offsets;
use proptest::prelude::*;
use std::collections::BTreeMap;

/// A serving cell with its loss, and four neighbours with theirs.
type Report = ((u32, f32), [(u32, f32); 4]);
/// By victim, source and bin. A serving bin has the victim `NO_CELL`.
type Map = BTreeMap<(u32, u32, u32), u32>;

fn drawn(rng: &mut fastrand::Rng, cells: u32, spread_db: u32) -> Vec<Report> {
    let mut draw = |empty: u32| {
        let cell = if rng.u32(..7) < empty { NO_CELL } else { cells - 1 - rng.u32(..cells.min(6)) };
        (cell, (120 + rng.u32(..spread_db)) as f32)
    };
    (0..3000).map(|_| (draw(0), [1; 4].map(&mut draw))).collect()
}

fn counted(reports: &[Report], cells: u32, bin_db: f64, bound: Option<usize>) -> (Binner, u64) {
    let mut binner = Binner::new((0..cells).collect(), bin_db, bound).unwrap();
    let repeats = reports.chunks(700).map(|reports| {
        let (serving, serving_loss_db): (Vec<_>, Vec<_>) = reports.iter().map(|report| report.0).unzip();
        let (neighbour, neighbour_loss_db): (Vec<_>, Vec<_>) = reports.iter().flat_map(|report| report.1).unzip();
        let reports = Reports {
            serving: &serving,
            serving_loss_db: &serving_loss_db,
            neighbour_start: &offsets(reports.iter().map(|_| 4)),
            neighbour: &neighbour,
            neighbour_loss_db: &neighbour_loss_db,
        };
        binner.add_reports(&reports).unwrap()
    });
    let repeats = repeats.sum();
    (binner, repeats)
}

fn finished(binner: Binner) -> Counts {
    let counts = binner.finish(&Progress::default()).unwrap();
    counts.view().validate().unwrap();
    counts
}

fn listed(counts: &Counts) -> Vec<((u32, u32, u32), u32)> {
    let (cells, mut found) = (0..counts.view().cells() as u32, vec![]);
    for victim in cells.clone() {
        for pair in span(&counts.pair_start, victim as usize) {
            let entry = |at| ((victim, counts.pair_source[pair], counts.joint_bin[at]), counts.joint_count[at]);
            found.extend(span(&counts.joint_start, pair).map(entry));
        }
    }
    for cell in cells {
        let entry = |at| ((NO_CELL, cell, counts.serving_bin[at]), counts.serving_count[at]);
        found.extend(span(&counts.serving_start, cell as usize).map(entry));
    }
    found
}

fn by_brute_force(reports: &[Report], bin_db: f64) -> (Map, u64) {
    let bin = |loss_db: f32| (f64::from(loss_db) / bin_db).round() as u32;
    let (mut counts, mut repeats) = (Map::new(), 0);
    for &((source, own_db), neighbours) in reports {
        let mut seen = vec![source];
        *counts.entry((NO_CELL, source, bin(own_db))).or_default() += 1;
        for (victim, cross_db) in neighbours.into_iter().filter(|&(cell, _)| cell != NO_CELL) {
            if seen.contains(&victim) {
                repeats += 1;
            } else {
                seen.push(victim);
                *counts.entry((victim, source, bin(own_db) << 16 | bin(cross_db))).or_default() += 1;
            }
        }
    }
    (counts, repeats)
}

proptest! {
    #![proptest_config(crate::testing::seeded(16))]

    #[test]
    fn exact_counts_match_a_map(seed: u64, cells in prop::sample::select(vec![2, 40, 3000]), fine: bool) {
        let (reports, bin_db) = (drawn(&mut fastrand::Rng::with_seed(seed), cells, 8), if fine { 0.01 } else { 1.0 });
        let ((binner, repeats), expected) = (counted(&reports, cells, bin_db, None), by_brute_force(&reports, bin_db));
        prop_assert_eq!((listed(&finished(binner)), repeats), (expected.0.into_iter().collect(), expected.1));
    }

    #[test]
    fn neither_order_nor_split_changes_the_result(seed: u64, bound in prop::option::of(1usize..900), cut in 0usize..3000) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut reports = drawn(&mut rng, 6, 30);
        let whole = finished(counted(&reports, 6, 1.0, bound).0);
        rng.shuffle(&mut reports);
        let parts = |bounds: [_; 2]| [(&reports[..cut], bounds[0]), (&reports[cut..], bounds[1])].map(|(part, bound)| counted(part, 6, 1.0, bound).0);
        let [mut first, second] = parts([bound; 2]);
        first.absorb(second).unwrap();
        prop_assert_eq!(&finished(first), &whole);
        for bounds in [[bound; 2], [None, bound], [bound, None]] {
            let mut sum = counted(&[], 6, 1.0, bound).0;
            for part in parts(bounds) {
                sum.add_histograms(&finished(part).view(), &[0, 1, 2, 3, 4, 5], 1).unwrap();
            }
            prop_assert_eq!(&finished(sum), &whole);
        }
    }

    #[test]
    fn a_sample_is_bounded_and_nearly_adds_up(seed: u64) {
        let reports = drawn(&mut fastrand::Rng::with_seed(seed), 6, 12);
        let [exact, sample] = [None, Some(300)].map(|bound| finished(counted(&reports, 6, 1.0, bound).0));
        prop_assert_eq!(&sample.serving_count, &exact.serving_count);
        for cell in 0..6 {
            let kept = listed(&sample).iter().filter(|((victim, source, _), _)| *victim != NO_CELL && *source == cell).count();
            prop_assert!((200..=300).contains(&kept), "{kept}");
        }
        let [exact, sample] = [exact, sample].map(|counts| counts.pair_hits.iter().sum::<u64>() as f64);
        prop_assert!((sample / exact - 1.0).abs() < 0.06, "{sample} for {exact}");
    }
}
