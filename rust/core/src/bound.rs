//! A proven bound on how far a plan is from the optimum of the convex problem.
//!
//! For any prices y >= 0 (those of the SINR floor at most its penalty), the Lagrangian L(x, y) is concave in the settings
//! x and at least the objective wherever x meets the caps. So for any x0,
//!
//! ```text
//! optimum <= max_x L(x, y) <= L(x0, y) + sum_cells max_vertex grad L(x0, y) . (vertex - x0)
//! ```
//!
//! The bound holds whatever x0 and y are, and is tight at the optimum. They come from running `exact` on from the plan.

use crate::ascent::Iterate;
use crate::control::{Control, Result};
use crate::guardrails::relax_unreachable_caps;
use crate::interference::Estimator;
use crate::problem::Problem;
use crate::region::between;
use crate::search::Search;
use crate::solver::Inputs;
use crate::units::{Point, PowerControl};

const MAX_POLISHES: usize = 30;
/// Covers the single-precision sums of utilities, per unit of weight.
const ROUNDING_ALLOWANCE: f64 = 2e-6;

/// Objectives per unit of weight: with the paper's utility, log geometric-mean rates less the SINR floor's penalty.
#[derive(Clone, Debug)]
pub struct Bound {
    /// No plan that meets the limits does better.
    pub upper: f64,
    pub plans: Vec<f64>,
    pub total_load: f64,
}

fn dual_value(problem: &Problem, Iterate { points, prices, .. }: &Iterate) -> Result<f64> {
    let estimate = problem.scene(points).estimate(Estimator::Exact, problem.control)?;
    let (mut value, mut gradients) = (0.0, vec![[0.0; 2]; points.len()]);
    for (cell, goal) in problem.goals.iter().enumerate() {
        let (point, iot, cap_price) = (points[cell], estimate.iot[cell], prices[cell].hard_cap.max(0.0));
        let (utility, floor_price) =
            (problem.utility(cell, point, iot), prices[cell].sinr_floor.clamp(0.0, goal.sinr_floor_price));
        value += goal.weight * utility.value
            + cap_price * (goal.hard_cap - iot)
            + floor_price * (goal.edge_sinr(point, iot) - goal.sinr_floor);
        gradients[cell][0] += goal.weight * utility.gradient[0] + floor_price;
        gradients[cell][1] += goal.weight * utility.gradient[1] + floor_price * goal.edge;
        let charge = goal.weight * utility.by_sinr + cap_price + floor_price;
        for pair in problem.network.incoming(cell) {
            let gradient = &mut gradients[problem.network.source[pair] as usize];
            *gradient = [0, 1].map(|k| gradient[k] - charge * f64::from(estimate.gradient[pair][k]));
        }
    }
    for cell in problem.serving_cells() {
        let rise =
            |&vertex: &Point| between(points[cell], vertex).iter().zip(gradients[cell]).map(|(d, g)| d * g).sum();
        value += problem.regions[cell].vertices().iter().map(rise).fold(f64::NEG_INFINITY, f64::max);
    }
    Ok(value / problem.total_weight() + ROUNDING_ALLOWANCE)
}

/// Bounds the problem without guardrails, starting from each cell's `start`, and scores `plans` in it.
pub fn bound(inputs: Inputs, plans: &[Vec<PowerControl>], control: &Control) -> Result<Bound> {
    let mut problem = Problem::new(inputs.histograms, inputs.network, inputs.cells, inputs.settings, control)?;
    relax_unreachable_caps(&mut problem)?;
    let total_load = problem.serving_cells().map(|cell| inputs.cells[cell].load).sum();
    let score = |plan: &Vec<PowerControl>| {
        crate::control::require(plan.len() == inputs.cells.len(), "a plan does not match the network")?;
        let points: Vec<Point> = plan.iter().enumerate().map(|(cell, &setting)| problem.point(cell, setting)).collect();
        let iot = problem.scene(&points).iot(&problem.all_cells(), Estimator::Exact, control)?;
        Ok(problem.objective(&points, &iot) / problem.total_weight())
    };
    let plans = plans.iter().map(score).collect::<Result<_>>()?;
    let mut search = Search::new(problem, &[], None, None);
    search.converge(Estimator::Fast, 1e-4)?;
    search.converge(Estimator::Exact, 1e-8)?;
    let mut upper = f64::INFINITY;
    for _ in 0..MAX_POLISHES {
        let next = dual_value(&search.problem, &search.iterate)?;
        let slowed = upper - next < 1e-5;
        upper = upper.min(next);
        if slowed {
            break;
        }
        search.polish()?;
    }
    Ok(Bound { upper, plans, total_load })
}
