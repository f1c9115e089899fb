//! An upper bound on the optimum of the convex per-block problem, by weak Lagrangian duality and the Frank-Wolfe gap.
//!
//! For any multipliers y >= 0 (those of the minimum SINR at most its penalty), the Lagrangian L(x, y) is concave in the
//! settings x and at least the objective wherever x meets the caps. So for any x0,
//!
//! ```text
//! optimum <= max_x L(x, y) <= L(x0, y) + sum_cells max_vertex grad L(x0, y) . (vertex - x0)
//! ```
//!
//! The bound holds whatever x0 and y are, and is tight at the optimum. They come from `exact`, started at the plan.
//! Objectives are mean logs of rates in bit/s/Hz.

use super::stages::start;
use crate::continuous::search::Iterate;
use crate::error::{Error, Result, require, require_of};
use crate::guardrails::caps;
use crate::interference::expectation::Estimator;
use crate::model::UplinkModel;
use crate::per_block::PerBlock;
use crate::per_block::options::PerBlockOptions;
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::between;
use crate::problem::inputs::ModelSettings;
use crate::radio::link::bps_hz;
use crate::radio::power_control::{Point, PowerControl};

/// Covers the single-precision sums of utilities, per unit of weight.
const ROUNDING_ALLOWANCE: f64 = 2e-6;

/// Objectives per unit of weight, which with the paper's utility are the logs of geometric-mean rates in bit/s/Hz, less
/// the penalty of the minimum SINR.
#[derive(Clone, Debug)]
pub struct Bound {
    /// No plan that meets the limits does better.
    pub upper: f64,
    pub plans: Vec<f64>,
    pub total_load: f64,
}

fn dual_value(
    model: &PerBlock,
    constraints: &Constraints,
    Iterate { points, multipliers, .. }: &Iterate,
) -> Result<f64> {
    let (physics, problem) = (&model.physics, &model.physics.problem);
    let estimate = physics.assumed_interference(points).estimate(Estimator::Exact, problem.progress)?;
    let (mut value, mut gradients) = (0.0, vec![[0.0; 2]; points.len()]);
    for (cell, row) in constraints.rows.iter().enumerate() {
        let (point, iot, of_cap) = (points[cell], estimate.iot[cell], multipliers[cell].hard_cap.max(0.0));
        let (utility, of_sinr) =
            (physics.utility(cell, point, iot), multipliers[cell].min_sinr.clamp(0.0, row.min_sinr_penalty));
        value += row.weight * utility.value
            + of_cap * (row.hard_cap - iot)
            + of_sinr * (row.edge_sinr(point, iot) - row.min_sinr);
        gradients[cell][0] += row.weight * utility.gradient[0] + of_sinr;
        gradients[cell][1] += row.weight * utility.gradient[1] + of_sinr * row.edge;
        let cost = row.weight * utility.by_sinr + of_cap + of_sinr;
        for pair in problem.graph.incoming(cell) {
            let gradient = &mut gradients[problem.graph.source[pair] as usize];
            *gradient = [0, 1].map(|k| gradient[k] - cost * f64::from(estimate.gradient[pair][k]));
        }
    }
    for cell in problem.serving_cells() {
        let rise =
            |&vertex: &Point| between(points[cell], vertex).iter().zip(gradients[cell]).map(|(d, g)| d * g).sum();
        value += constraints.sets[cell].vertices().iter().map(rise).fold(f64::NEG_INFINITY, f64::max);
    }
    Ok(value / constraints.total_weight() + ROUNDING_ALLOWANCE)
}

/// Bounds the problem without guardrails, starting from each cell's `start`, and scores `plans` in it.
pub fn bound(problem: Problem, plans: &[Vec<Option<PowerControl>>]) -> Result<Bound> {
    problem.validate()?;
    let ModelSettings::PerBlock { pmax_dbm } = problem.settings.model else {
        return Err(Error::Invalid("only the per-block model is convex, and has a bound".into()));
    };
    let options = PerBlockOptions::default();
    let mut model = PerBlock::new(problem, pmax_dbm, &options, &[], None);
    let constraints = Constraints::new(&problem, &model.loads(), &model.scenario_shares(), model.edge_power_limit());
    let constraints = caps::relax(&problem, &mut model, constraints)?;
    let (cells, in_bits): (Vec<usize>, _) = ((0..problem.cells.len()).collect(), bps_hz(1.0).ln());
    let score = |plan: &Vec<Option<PowerControl>>| {
        require(plan.len() == cells.len(), "a plan does not match the carrier")?;
        problem
            .serving_cells()
            .try_for_each(|cell| require_of(cell, plan[cell].is_some(), "the plan has no setting for it"))?;
        let points: Vec<Point> =
            cells.iter().map(|&cell| problem.point(cell, plan[cell].unwrap_or_default())).collect();
        let iot = model.physics.assumed_interference(&points).iot(&cells, Estimator::Exact, problem.progress)?;
        Ok(constraints.objective(&model.physics.plan(points, &iot)) / constraints.total_weight() + in_bits)
    };
    let plans = plans.iter().map(score).collect::<Result<_>>()?;
    let mut search = start(&problem, &constraints, None, None);
    model.converge(&constraints, &mut search, Estimator::Fast, options.bound_first_target)?;
    model.converge(&constraints, &mut search, Estimator::Exact, options.exact_target)?;
    let mut upper = f64::INFINITY;
    for _ in 0..options.bound_max_polishes {
        let next = dual_value(&model, &constraints, &search.iterate)?;
        let slowed = upper - next < options.bound_least_progress;
        upper = upper.min(next);
        if slowed {
            break;
        }
        model.polish(&constraints, &mut search)?;
    }
    let total_load = problem.serving_cells().map(|cell| problem.cells[cell].load).sum();
    Ok(Bound { upper: upper + in_bits, plans, total_load })
}
