//! A synthetic network for tests and benchmarks of the core.

use leap_core::measurements::binning::Binner;
use leap_core::measurements::graph::Graph;
use leap_core::measurements::histograms::Counts;
use leap_core::measurements::reports::Reports;
use leap_core::progress::Progress;
use leap_core::radio::carrier::CellRadio;
use leap_core::radio::power_control::Point;
use leap_core::units::NATS_PER_DB;

pub struct Ring {
    pub counts: Counts,
    pub graph: Graph,
    pub radios: Vec<CellRadio>,
    pub points: Vec<Point>,
}

/// Cells on a ring. Each report hears up to eight of the forty nearest, the nearer ones more often and more strongly.
pub fn ring(cells: usize, reports_per_cell: usize, seed: u64) -> Ring {
    let (mut rng, mut binner) = (fastrand::Rng::with_seed(seed), Binner::new(vec![0; cells], 1.0, None).unwrap());
    for cell in 0..cells {
        let serving_loss_db: Vec<f32> = (0..reports_per_cell).map(|_| 70.0 + 30.0 * (rng.f32() + rng.f32())).collect();
        let (mut neighbour, mut neighbour_loss_db) = (Vec::new(), Vec::new());
        for (slot, own) in serving_loss_db.iter().flat_map(|&own| (0..8).map(move |slot| (slot, own))) {
            let distance = 1 + slot / 2 + (17.0 * rng.f32().powi(4)) as usize;
            neighbour
                .push(((if slot % 2 == 0 { cell + distance } else { cell + 40 * cells - distance }) % cells) as u32);
            neighbour_loss_db.push(own + distance as f32 + 25.0 * rng.f32());
        }
        let reports = Reports {
            serving: &vec![cell as u32; reports_per_cell],
            serving_loss_db: &serving_loss_db,
            neighbour_start: &(0..=reports_per_cell as u64).map(|report| 8 * report).collect::<Vec<_>>(),
            neighbour: &neighbour,
            neighbour_loss_db: &neighbour_loss_db,
        };
        binner.add_reports(&reports).unwrap();
    }
    let counts = binner.finish(&Progress::default()).unwrap();
    let graph = Graph::new(&counts.view(), &(0..cells as u32).collect::<Vec<_>>()).unwrap();
    let radios = vec![CellRadio { utilisation: 1.0, pmax: 136.45 * NATS_PER_DB, noise_floor: 0.0 }; cells];
    let points = (0..cells).map(|_| Point { level: 2.0 + 3.0 * rng.f64(), alpha: 0.5 + 0.5 * rng.f64() }).collect();
    Ring { counts, graph, radios, points }
}
