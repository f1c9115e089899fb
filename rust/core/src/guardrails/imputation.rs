//! Median imputation of settings, for cells that have too few reports to be optimised, or nothing to start from.
//!
//! A cell takes its peer group's median alpha, and a quantile of their transmit power at their median path loss.

use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::{FeasibleSet, Limits, Strip};
use crate::problem::inputs::Freedom;
use crate::radio::power_control::{Point, PowerControl};
use std::collections::BTreeMap;

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    let rank = ((values.len() - 1) as f64 * share) as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The peers' median alpha, and the signallable P0 that stays within a quantile of their power at their median loss.
fn typical(problem: &Problem, peers: &[(usize, Point)], power_quantile: f64) -> PowerControl {
    let over_peers = |share: f64, of: &dyn Fn(f64, Point) -> f64| {
        quantile(peers.iter().map(|&(cell, point)| of(problem.graph.serving[cell].mean, point)).collect(), share)
    };
    let loss = over_peers(0.5, &|mean, _| mean);
    let alpha = problem.grid().nearest_alpha(over_peers(0.5, &|_, point| point.alpha));
    let level = over_peers(power_quantile, &|mean, point| point.power_at(loss - mean) + mean - loss);
    let p0_dbm = problem.settings.carrier.setting(Point { level, alpha }, loss).p0_dbm;
    PowerControl::open_loop(problem.grid().p0_at_most(p0_dbm + 1e-6), alpha)
}

/// A thin cell is most like the less loaded half of its peers, and takes a low quantile of their power, for safety.
fn quiet(problem: &Problem, constraints: &Constraints, mut peers: Vec<(usize, Point)>) -> PowerControl {
    peers.sort_by(|a, b| constraints.cell_weight(a.0).total_cmp(&constraints.cell_weight(b.0)));
    typical(problem, &peers[..peers.len().div_ceil(2)], problem.options.guardrails.imputed_power_quantile)
}

/// Fills each gap from the cell's peer group, or else from the carrier. `None` if there is no peer to fill one from.
///
/// A SINR target says nothing of a P0, so a cell that has one is not used as a peer, and its own gap takes today's.
pub fn complete(problem: &Problem, constraints: &Constraints, known: &[Option<Point>]) -> Option<Vec<Point>> {
    let open_loop = || problem.serving_cells().filter(|&cell| !problem.cells[cell].steers());
    let all: Vec<(usize, Point)> = open_loop().filter_map(|cell| Some((cell, known[cell]?))).collect();
    if all.is_empty() && open_loop().next().is_some() {
        return None;
    }
    let steered = |cell: usize| problem.cells[cell].steers().then(|| problem.running(cell));
    let mut points: Vec<Point> =
        known.iter().enumerate().map(|(cell, point)| point.or(steered(cell)).unwrap_or_default()).collect();
    let mut drawn = BTreeMap::new();
    for cell in open_loop().filter(|&cell| known[cell].is_none()) {
        let (group, thin) = (problem.cells[cell].peer_group, problem.cells[cell].freedom == Freedom::Imputed);
        let setting = drawn.entry((group, thin)).or_insert_with(|| {
            let alike: Vec<_> = all.iter().copied().filter(|peer| problem.cells[peer.0].peer_group == group).collect();
            let peers = if alike.is_empty() { all.clone() } else { alike };
            if thin { quiet(problem, constraints, peers) } else { typical(problem, &peers, 0.5) }
        });
        let point = problem.point(cell, *setting);
        points[cell] = constraints.sets[cell].limits.round(point, &problem.power_metric(cell)).unwrap_or(point);
    }
    Some(points)
}

pub fn imputed_cells(problem: &Problem) -> Vec<usize> {
    problem.serving_cells().filter(|&cell| problem.cells[cell].freedom == Freedom::Imputed).collect()
}

/// Lets an imputed cell do nothing but lower its P0 from `point`.
pub fn hold_at(problem: &Problem, constraints: &mut Constraints, cell: usize, point: Point) {
    let limits = constraints.sets[cell].limits;
    let p0 = Strip { high: point.power_at(limits.p0.offset).max(limits.p0.low), ..limits.p0 };
    constraints.sets[cell] = FeasibleSet::new(Limits { alpha: (point.alpha, point.alpha), p0, ..limits });
    let reward = problem.options.guardrails.imputed_level_reward / constraints.scenarios() as f64;
    constraints.rows_of(cell).for_each(|row| constraints.rows[row].level_reward = reward);
}

/// Moves the imputed cells to what the well-measured ones have found. Where all cells are thin, they are
/// their own peers.
pub fn follow_peers(problem: &Problem, mut constraints: Constraints, points: &mut [Point]) -> Constraints {
    let thin = imputed_cells(problem);
    if thin.is_empty() {
        return constraints;
    }
    let mut known: Vec<Option<Point>> = points.iter().copied().map(Some).collect();
    thin.iter().for_each(|&cell| known[cell] = None);
    let drawn = complete(problem, &constraints, &known).unwrap_or_else(|| {
        let setting = typical(problem, &thin.iter().map(|&cell| (cell, points[cell])).collect::<Vec<_>>(), 0.5);
        (0..points.len()).map(|cell| problem.point(cell, setting)).collect()
    });
    for cell in thin {
        let rounded = constraints.sets[cell].limits.round(drawn[cell], &problem.power_metric(cell));
        points[cell] = rounded.unwrap_or(drawn[cell]);
        hold_at(problem, &mut constraints, cell, points[cell]);
    }
    constraints
}
