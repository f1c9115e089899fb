//! Projected gradient ascent on an augmented Lagrangian, with Nesterov momentum and a block-diagonal preconditioner.
//!
//! A cell's setting x is its level (nats) and alpha. With the gradient g and a 2 x 2 bound H on the
//! curvature, both at y:
//!
//! ```text
//! x_next = project(y + H^-1 g)      onto the cell's feasible set, in the metric H
//! y_next = x_next + momentum (x_next - x)
//! ```
//!
//! A trust region limits the step. All cells step at once, until the predicted rise, step' H step, is small.

use super::augmented_lagrangian::Dual;
use super::search::Search;
use crate::error::Result;
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::feasible_set::{Metric, between, moved};
use crate::radio::power_control::Point;
use rayon::prelude::*;
use std::time::Instant;

/// The cells in one parallel task.
pub const BLOCK: usize = 128;

/// The augmented Lagrangian near one cell's trial setting, by level and alpha.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quadratic {
    pub gradient: [f64; 2],
    pub curvature: Metric,
}

pub trait Differentiable {
    /// Updates every row's dual at `trials`, and fills in the quadratic of every serving cell that is free to move.
    fn differentiate(&mut self, trials: &[Point], duals: &mut [Dual], quadratics: &mut [Quadratic]);
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    /// Stop once a step's predicted rise of the Lagrangian is less than this per unit of weight,
    pub tolerance: f64,
    /// or less than this share of the first step's.
    pub reduction: f64,
    pub iterations: u64,
}

/// Returns whether the steps settled within the budget.
pub(crate) fn ascend(
    problem: &Problem,
    constraints: &Constraints,
    function: &mut impl Differentiable,
    search: &mut Search,
    budget: Budget,
) -> Result<bool> {
    let (options, total_weight, iterate) = (&problem.options.ascent, constraints.total_weight(), &mut search.iterate);
    let mut duals: Vec<Dual> =
        iterate.multipliers.iter().map(|&multipliers| Dual { multipliers, residual: 0.0 }).collect();
    // The points plus momentum, where gradients are taken.
    let mut trials = iterate.points.clone();
    let (mut quadratics, mut promised) = (vec![Quadratic::default(); trials.len()], vec![0.0; trials.len()]);
    let (mut tolerance, mut converged) = (budget.tolerance, false);
    let (mut lowest, mut lowest_at) = (f64::INFINITY, 0);
    iterate.steps.fill(None);
    for iteration in 0..budget.iterations {
        if converged || search.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            break;
        }
        function.differentiate(&trials, &mut duals, &mut quadratics);
        let cells = (&mut iterate.points, &mut trials, &mut iterate.steps, &mut promised, &quadratics);
        cells.into_par_iter().enumerate().with_min_len(4 * BLOCK).for_each(
            |(cell, (point, trial, last_step, promised, Quadratic { gradient, curvature }))| {
                let set = &constraints.sets[cell];
                *promised = constraints.rows_of(cell).map(|row| duals[row].residual).sum();
                if !problem.graph.serving[cell].serves() || set.is_fixed() {
                    return;
                }
                let step = curvature.solve(*gradient);
                let damping = (options.trust_radius / problem.power_metric(cell).product(step, step).sqrt()).min(1.0);
                let next = set.project(moved(*trial, step, damping), curvature);
                let (taken, velocity) = (between(*trial, next), between(*point, next));
                (*point, *trial) = (next, moved(next, velocity, options.momentum));
                *last_step = Some((step.map(|part| part * damping), *curvature));
                *promised += curvature.product(taken, taken) / damping;
            },
        );
        problem.progress.count_iteration()?;
        // Summed in order, so that the thread count cannot change the result.
        let residual = promised.iter().sum::<f64>() / total_weight;
        if iteration == 0 {
            tolerance = tolerance.max(budget.reduction * residual);
        }
        if residual < 0.9 * lowest {
            (lowest, lowest_at) = (residual, iteration);
        }
        let stalled = lowest < options.stalled_residual && iteration > lowest_at + options.stalled_iterations;
        converged = residual < tolerance || stalled;
    }
    iterate.multipliers = duals.iter().map(|dual| dual.multipliers).collect();
    Ok(converged)
}
