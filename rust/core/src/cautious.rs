//! Settings for cells that have too few reports to be optimised, or nothing to start from: those of similar cells.

use crate::problem::Problem;
use crate::region::{Limits, Region, Strip};
use crate::settings::Freedom;
use crate::units::{ALPHAS, Point, PowerControl};
use std::collections::BTreeMap;

/// A cautious cell resists being turned down like a cell with this many times the mean load.
const PULL: f64 = 10.0;

fn lower_median(mut values: Vec<f64>) -> f64 {
    let middle = (values.len() - 1) / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// The peers' median alpha, and the whole P0 that stays within their median power at their median loss.
fn typical(problem: &Problem, peers: &[(usize, Point)]) -> PowerControl {
    let median = |of: &dyn Fn(f64, Point) -> f64| {
        lower_median(peers.iter().map(|&(cell, point)| of(problem.network.serving[cell].mean, point)).collect())
    };
    let (loss, wanted) = (median(&|mean, _| mean), median(&|_, point| point.alpha));
    let alpha = ALPHAS.into_iter().min_by(|a, b| (a - wanted).abs().total_cmp(&(b - wanted).abs())).unwrap_or(wanted);
    let level = median(&|mean, point| point.power_at(loss - mean) + mean - loss);
    let p0_dbm = Point { level, alpha }.setting(loss, problem.settings.noise_dbm).p0_dbm;
    PowerControl { p0_dbm: (p0_dbm + 1e-6).floor(), alpha }
}

/// Fills each gap with the typical setting of the cell's peer group, or else of the carrier. `None` if all are gaps.
pub fn complete(problem: &Problem, known: &[Option<Point>]) -> Option<Vec<Point>> {
    let all: Vec<(usize, Point)> = problem.serving_cells().filter_map(|cell| Some((cell, known[cell]?))).collect();
    if all.len() == problem.serving_cells().count() || all.is_empty() {
        return (!all.is_empty()).then(|| known.iter().map(|point| point.unwrap_or_default()).collect());
    }
    let mut groups: BTreeMap<u32, Vec<(usize, Point)>> = BTreeMap::new();
    all.iter().for_each(|&peer| groups.entry(problem.cells[peer.0].peer_group).or_default().push(peer));
    let by_group: BTreeMap<u32, PowerControl> =
        groups.iter().map(|(&group, peers)| (group, typical(problem, peers))).collect();
    let overall = typical(problem, &all);
    let drawn = |cell: usize| {
        let point = problem.point(cell, *by_group.get(&problem.cells[cell].peer_group).unwrap_or(&overall));
        problem.regions[cell].limits.round(point, &problem.spread(cell)).unwrap_or(point)
    };
    Some((0..known.len()).map(|cell| known[cell].unwrap_or_else(|| drawn(cell))).collect())
}

pub fn cautious_cells(problem: &Problem) -> Vec<usize> {
    problem.serving_cells().filter(|&cell| problem.cells[cell].freedom == Freedom::Cautious).collect()
}

/// Lets a cautious cell do nothing but lower its P0 from `point`.
pub fn hold_at(problem: &mut Problem, cell: usize, point: Point) {
    let limits = problem.regions[cell].limits;
    let p0 = Strip { high: point.power_at(limits.p0.offset).max(limits.p0.low), ..limits.p0 };
    problem.regions[cell] = Region::new(Limits { alpha: (point.alpha, point.alpha), p0, ..limits });
    problem.goals[cell].pull = PULL;
}

/// Moves the cautious cells to what the well-measured ones have found. Where all cells are thin, they are their own peers.
pub fn follow_peers(problem: &mut Problem, points: &mut [Point]) {
    let thin = cautious_cells(problem);
    if thin.is_empty() {
        return;
    }
    let mut known: Vec<Option<Point>> = points.iter().copied().map(Some).collect();
    thin.iter().for_each(|&cell| known[cell] = None);
    let drawn = complete(problem, &known).unwrap_or_else(|| {
        let setting = typical(problem, &thin.iter().map(|&cell| (cell, points[cell])).collect::<Vec<_>>());
        (0..points.len()).map(|cell| problem.point(cell, setting)).collect()
    });
    for cell in thin {
        points[cell] = problem.regions[cell].limits.round(drawn[cell], &problem.spread(cell)).unwrap_or(drawn[cell]);
        hold_at(problem, cell, points[cell]);
    }
}
