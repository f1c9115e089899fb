//! Settings for cells that have too few reports to be optimised, or nothing to start from: those of similar cells.

use crate::problem::Problem;
use crate::region::{Limits, Region, Strip};
use crate::settings::Freedom;
use crate::units::{ALPHAS, Point, PowerControl};
use std::collections::BTreeMap;

/// A cautious cell resists being turned down like a cell with this many times the mean load.
const PULL: f64 = 10.0;

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    let rank = ((values.len() - 1) as f64 * share) as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The peers' median alpha, and the whole P0 that stays within a quantile of their power at their median loss.
fn typical(problem: &Problem, peers: &[(usize, Point)], power_quantile: f64) -> PowerControl {
    let over_peers = |share: f64, of: &dyn Fn(f64, Point) -> f64| {
        quantile(peers.iter().map(|&(cell, point)| of(problem.network.serving[cell].mean, point)).collect(), share)
    };
    let (loss, wanted) = (over_peers(0.5, &|mean, _| mean), over_peers(0.5, &|_, point| point.alpha));
    let alpha = ALPHAS.into_iter().min_by(|a, b| (a - wanted).abs().total_cmp(&(b - wanted).abs())).unwrap_or(wanted);
    let level = over_peers(power_quantile, &|mean, point| point.power_at(loss - mean) + mean - loss);
    let p0_dbm = Point { level, alpha }.setting(loss, problem.settings.noise_dbm).p0_dbm;
    PowerControl { p0_dbm: (p0_dbm + 1e-6).floor(), alpha }
}

/// A thin cell is most like the less loaded half of its peers, and errs on the quiet side of those.
fn quiet(problem: &Problem, mut peers: Vec<(usize, Point)>) -> PowerControl {
    peers.sort_by(|a, b| problem.goals[a.0].weight.total_cmp(&problem.goals[b.0].weight));
    typical(problem, &peers[..peers.len().div_ceil(2)], 0.25)
}

/// Fills each gap from the cell's peer group, or else from the carrier. `None` if all are gaps.
pub fn complete(problem: &Problem, known: &[Option<Point>]) -> Option<Vec<Point>> {
    let all: Vec<(usize, Point)> = problem.serving_cells().filter_map(|cell| Some((cell, known[cell]?))).collect();
    if all.is_empty() {
        return None;
    }
    let mut points: Vec<Point> = known.iter().map(|point| point.unwrap_or_default()).collect();
    let mut drawn = BTreeMap::new();
    for cell in problem.serving_cells().filter(|&cell| known[cell].is_none()) {
        let (group, thin) = (problem.cells[cell].peer_group, problem.cells[cell].freedom == Freedom::Cautious);
        let setting = drawn.entry((group, thin)).or_insert_with(|| {
            let alike: Vec<_> = all.iter().copied().filter(|peer| problem.cells[peer.0].peer_group == group).collect();
            let peers = if alike.is_empty() { all.clone() } else { alike };
            if thin { quiet(problem, peers) } else { typical(problem, &peers, 0.5) }
        });
        let point = problem.point(cell, *setting);
        points[cell] = problem.regions[cell].limits.round(point, &problem.spread(cell)).unwrap_or(point);
    }
    Some(points)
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
        let setting = typical(problem, &thin.iter().map(|&cell| (cell, points[cell])).collect::<Vec<_>>(), 0.5);
        (0..points.len()).map(|cell| problem.point(cell, setting)).collect()
    });
    for cell in thin {
        points[cell] = problem.regions[cell].limits.round(drawn[cell], &problem.spread(cell)).unwrap_or(drawn[cell]);
        hold_at(problem, cell, points[cell]);
    }
}
