//! Rounding to the grid: each cell takes the signallable setting x that minimises (x - aim)' H (x - aim).
//!
//! H is the curvature of the Lagrangian by level (nats) and alpha, and the aim is the cell's last step
//! before projection.

use crate::continuous::search::Iterate;
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::moved;
use crate::problem::plan::EvaluatedPlan;
use crate::radio::power_control::Point;
use rayon::prelude::*;

pub fn nearest(
    problem: &Problem,
    constraints: &Constraints,
    iterate: &Iterate,
    fallback: Option<&EvaluatedPlan>,
) -> Vec<Point> {
    let points = iterate.points.par_iter().enumerate().with_min_len(256).map(|(cell, &point)| {
        // A cell pressed against a limit loses to first order by rounding away from it; aiming past it
        // accounts for that.
        let (aim, metric) = iterate.steps[cell]
            .map_or((point, problem.power_metric(cell)), |(step, metric)| (moved(point, step, 1.0), metric));
        let nearest = constraints.sets[cell].limits.round(aim, &metric).unwrap_or(point);
        fallback.map(|fallback| fallback.points[cell]).filter(|kept| kept.same_setting(nearest)).unwrap_or(nearest)
    });
    points.collect()
}
