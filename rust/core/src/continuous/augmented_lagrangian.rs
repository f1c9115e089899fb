//! The augmented Lagrangian method (Hestenes, Powell, Rockafellar) for the constraints that couple cells.
//!
//! For a constraint excess <= 0, in nats, with multiplier y and penalty parameter rho:
//!
//! ```text
//! slope = clamp(y + rho excess, 0, y_max)      what the settings' gradient sees
//! y_next = clamp(y + multiplier_step rho excess, 0, y_max)
//! ```
//!
//! Multipliers are updated in every iteration. A finite y_max turns the constraint into an L1 penalty.

use crate::problem::constraints::Row;
use crate::problem::inputs::Multipliers;
use crate::problem::options::AscentOptions;
use crate::radio::power_control::Point;

/// What a model sees of one row at the trial settings.
#[derive(Clone, Copy, Debug, Default)]
pub struct Observation {
    pub point: Point,
    pub iot: f64,
    /// The rise in IoT if all interferers rise by a nat.
    pub iot_elasticity: f64,
    /// The mean weight of those interferers.
    pub interferer_weight: f64,
    /// Read only where the row has a minimum rate, as is its derivative.
    pub log_rate: f64,
    pub log_rate_by_sinr: f64,
}

/// One constraint's penalty near the trial settings.
#[derive(Clone, Copy, Debug, Default)]
pub struct Penalty {
    /// Per unit of excess.
    pub slope: f64,
    /// Per squared nat of power.
    pub curvature: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Penalties {
    /// The hard and the soft cap together.
    pub cap: Penalty,
    pub min_rate: Penalty,
    pub min_sinr: Penalty,
}

/// One row's multipliers, and their residual in the test of convergence: the scaled, squared size of the last update.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dual {
    pub multipliers: Multipliers,
    pub residual: f64,
}

struct Constraint {
    /// Positive when violated.
    excess: f64,
    /// The change in `excess` for a nat of power.
    sensitivity: f64,
    /// The weight of the cells whose power must change to meet it. It scales rho.
    weight: f64,
    highest_multiplier: f64,
}

impl Constraint {
    #[inline(always)]
    fn update(&self, options: &AscentOptions, multiplier: &mut f64, residual: &mut f64) -> Penalty {
        let far = self.excess < -options.inactive_margin * self.sensitivity;
        if *multiplier == 0.0 && far || self.highest_multiplier == 0.0 {
            *multiplier = 0.0;
            return Penalty::default();
        }
        let curvature = options.penalty * (self.weight + *multiplier * self.sensitivity);
        let excess_power = (self.excess / self.sensitivity).clamp(-options.largest_excess, options.largest_excess);
        let push = curvature * excess_power / self.sensitivity;
        let slope = (*multiplier + push).clamp(0.0, self.highest_multiplier);
        *residual += ((slope - *multiplier) * self.sensitivity).powi(2) / curvature;
        *multiplier = (*multiplier + options.multiplier_step * push).clamp(0.0, self.highest_multiplier);
        Penalty { slope, curvature }
    }
}

impl Dual {
    /// Updates the multipliers, and returns the penalties that this iteration's step is to see.
    #[inline(always)]
    pub fn update(&mut self, options: &AscentOptions, row: &Row, seen: &Observation) -> Penalties {
        let Self { multipliers, residual } = self;
        *residual = 0.0;
        let hard = Constraint {
            excess: seen.iot - row.hard_cap,
            sensitivity: seen.iot_elasticity,
            weight: seen.interferer_weight,
            highest_multiplier: options.highest_cap_multiplier,
        };
        let soft = Constraint { excess: seen.iot - row.soft_cap, highest_multiplier: row.soft_cap_penalty, ..hard };
        let hard = hard.update(options, &mut multipliers.hard_cap, residual);
        let soft = soft.update(options, &mut multipliers.soft_cap, residual);
        let cap = Penalty { slope: hard.slope + soft.slope, curvature: hard.curvature + soft.curvature };
        let mut penalties = Penalties { cap, ..Penalties::default() };
        if row.min_log_rate.is_finite() {
            let min_rate = Constraint {
                excess: row.min_log_rate + row.rounding_margin * seen.log_rate_by_sinr - seen.log_rate,
                sensitivity: seen.log_rate_by_sinr,
                weight: row.weight.max(options.least_rate_weight * seen.interferer_weight),
                // Room for rounding may be more than can be had, and a limit without slack has no finite multiplier.
                highest_multiplier: options.highest_rate_multiplier * (row.weight + seen.interferer_weight),
            };
            penalties.min_rate = min_rate.update(options, &mut multipliers.min_rate, residual);
        }
        let min_sinr = Constraint {
            excess: row.min_sinr - row.edge_sinr(seen.point, seen.iot),
            sensitivity: 1.0,
            weight: row.weight,
            highest_multiplier: row.min_sinr_penalty,
        };
        penalties.min_sinr = min_sinr.update(options, &mut multipliers.min_sinr, residual);
        penalties
    }
}
