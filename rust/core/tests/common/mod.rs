//! A synthetic network for tests and benchmarks of the core.

use leap_core::binning::{Binner, Reports};
use leap_core::control::Control;
use leap_core::histograms::Counts;
use leap_core::interference::Ambient;
use leap_core::network::Network;
use leap_core::units::{NATS_PER_DB, Point};

pub struct Ring {
    pub counts: Counts,
    pub network: Network,
    pub ambient: Vec<Ambient>,
    pub points: Vec<Point>,
}

/// Cells on a ring. Each report hears up to eight of the forty nearest, the nearer ones more often and more strongly.
pub fn ring(cells: usize, reports_per_cell: usize, seed: u64) -> Ring {
    let (mut rng, mut binner) = (fastrand::Rng::with_seed(seed), Binner::new(cells, 1.0).unwrap());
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
    let counts = binner.finish(&Control::default()).unwrap();
    let network = Network::new(&counts.view(), &(0..cells as u32).collect::<Vec<_>>()).unwrap();
    let ambient = vec![Ambient { utilisation: 1.0, ceiling: 136.45 * NATS_PER_DB, floor: 0.0 }; cells];
    let points = (0..cells).map(|_| Point { level: 2.0 + 3.0 * rng.f64(), alpha: 0.5 + 0.5 * rng.f64() }).collect();
    Ring { counts, network, ambient, points }
}
