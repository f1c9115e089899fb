//! The tuned constants of the stages that every model shares.
//!
//! Unless a field says otherwise, its default was found by trial on the simulated cities of `leap simulate`, for the
//! fewest iterations or the best rate on held-out reports (`make bench`, `make guardrails`).

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub objective: ObjectiveOptions,
    pub guardrails: GuardrailOptions,
    pub ascent: AscentOptions,
    pub selection: SelectionOptions,
    pub rounding: RoundingOptions,
    pub repair: RepairOptions,
}

/// Declares an options struct with each field's default beside it.
macro_rules! options {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $kind:ty = $default:expr,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $name {
            $($(#[$doc])* pub $field: $kind,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }
    };
}
pub(crate) use options;

options!(ObjectiveOptions {
    /// An idle cell keeps this share of the mean weight, so that its setting stays defined.
    least_weight: f64 = 1e-3,
    /// The penalty per nat by which a cell's edge misses the minimum SINR, per unit of weight.
    min_sinr_penalty: f64 = 1.0,
    /// The minimum SINR of a lightly loaded cell is defended as if it had this weight.
    least_min_sinr_weight: f64 = 0.1,
    /// Keeps steps in alpha bounded for a cell whose UEs all have nearly one loss (2 dB, squared, in nats).
    least_variance: f64 = 0.2,
    /// A neighbour's constraint is named as active once it makes up this share of what the cell's interference costs.
    notable_share: f64 = 0.1,
    /// A cell this near one of its own limits is at it.
    active_within_db: f64 = 0.05,
});

options!(GuardrailOptions {
    /// The step limit holds between these quantiles of a cell's loss. This is the documented meaning of `max_step_db`.
    step_quantiles: [f64; 2] = [0.05, 0.95],
    /// The penalty per nat over a cap that is exceeded today, in units of the mean load.
    soft_cap_penalty: f64 = 6.0,
    /// An edge this close under the minimum SINR today is held there, so that sampling noise does not move settings.
    min_sinr_tolerance_db: f64 = 1.5,
    /// A cap is lifted to at least this much above the least IoT that the cell can have: as much interference again.
    cap_allowance_db: f64 = 3.0,
    /// A cell that cannot go under this level (nats; 43 dB under noise) may keep a neighbour from its cap.
    audible_level: f64 = -10.0,
    /// An imputed cell resists being turned down like a cell with this many times the mean load.
    imputed_level_reward: f64 = 10.0,
    /// A thin cell takes this quantile of its peers' power, to err on the quiet side.
    imputed_power_quantile: f64 = 0.25,
});

options!(AscentOptions {
    /// A cold start receives a typical UE this far over noise, with this alpha: a usual setting.
    cold_level_db: f64 = 15.0,
    cold_alpha: f64 = 0.8,
    momentum: f64 = 0.6,
    /// The curvature of a constraint's penalty, relative to the weight of the cells that must give way to it.
    penalty: f64 = 2.0,
    /// The share of the penalty's slope that moves into the multiplier each iteration. Above 1 - momentum
    /// it oscillates.
    multiplier_step: f64 = 0.3,
    /// A constraint without a multiplier is ignored while it is this many nats of power away.
    inactive_margin: f64 = 0.3,
    /// A constraint's excess counts for at most this many nats of power in one iteration.
    largest_excess: f64 = 2.0,
    /// No step changes a cell's powers by more than this many nats, root mean square.
    trust_radius: f64 = 1.0,
    /// Steps this small that have not shrunk by a tenth for this long are as settled as they will get.
    stalled_residual: f64 = 1e-4,
    stalled_iterations: u64 = 60,
    /// Stands in for infinity as the multiplier of a hard cap.
    highest_cap_multiplier: f64 = 1e6,
    /// The highest multiplier of a minimum rate, per unit of weight. Repair enforces whatever that leaves.
    highest_rate_multiplier: f64 = 5.0,
    /// A minimum rate is defended as if the cell had at least this share of its interferers' weight.
    least_rate_weight: f64 = 0.3,
});

options!(SelectionOptions {
    /// A lightly loaded cell's change must gain as much as if it had this share of the mean load.
    least_weight: f64 = 0.25,
    /// A gain is significant at this many standard errors: the usual level where many tests are made at once.
    standard_errors: f64 = 3.0,
    /// Changes are tested against noise together in regions of about this many cells: a town, or part of a city.
    region_cells: usize = 400,
    /// The errors of the regions' gains are estimated from about this many cells in all, evenly spread, and from at least
    /// the next in each region.
    cells_for_total_error: usize = 200,
    cells_for_region_error: usize = 8,
    /// Where the model itself is sampled, an error is taken from about this many joint bins, and this many of a pair.
    bins_for_error: f64 = 400.0,
    least_bins_for_error: f64 = 6.0,
    /// A measured utilisation u stands for its traffic to within this over sqrt(u), as a count of uploads would: to 10%
    /// in a cell that is a quarter full. An assumption, as the counter does not say how many uploads it saw.
    utilisation_error: f64 = 0.05,
    /// At most this share of the changes is dropped at once to meet `max_changes`, since each alters what the rest gain.
    dropped_at_once: f64 = 0.25,
    /// The same in a model that reads a sample, where smaller steps gain at most 0.03%.
    dropped_at_once_sampled: f64 = 0.6,
    /// A cell must change if staying would put it this far under its minimum log rate.
    needed_shortfall: f64 = 0.02,
    /// Fixing fewer than this share of the cells leaves the surrogate as good as it was.
    few_dropped: f64 = 0.02,
    max_passes: usize = 40,
});

options!(RoundingOptions {
    /// Rounding is tried again with this much room above the minimum rates, in steps of P0,
    margin_steps: [f64; 3] = [0.2, 0.4, 0.65],
    /// until it keeps this share of the gain,
    kept_share: f64 = 0.85,
    /// or costs no more than this share of the rate, which is what rounding costs without guardrails.
    usual_cost: f64 = 0.015,
    /// A fixed cell suffers only from its neighbours' rounding, and gets this share of the room.
    fixed_margin_share: f64 = 0.3,
    /// After this many local searches, only changes that cannot cycle are made.
    local_searches: usize = 4,
    /// The sweeps that win back what reverting cost.
    recovery_sweeps: usize = 3,
});

options!(RepairOptions {
    /// Repair aims this far inside a limit, so that the surrogate's error rarely calls for another check.
    margin_db: f64 = 0.02,
    /// The log rate that stands for a nat of that margin: the slope of the log rate at a typical SINR.
    rate_per_nat: f64 = 0.25,
    /// A cell is checked again if changes have moved its interference by this much, or at all near a limit.
    tolerated_drift_db: f64 = 0.1,
    /// How many of a victim's interferers are tried.
    dominant_interferers: usize = 4,
    max_sweeps: usize = 40,
    /// The search ends after this many sweeps that do not reduce the number of violations.
    patience: usize = 8,
    /// The minimum SINR is repaired in this many sweeps only, as it is not a hard limit.
    min_sinr_sweeps: usize = 3,
    /// Rounding alone should not cost a cell its minimum SINR: the penalty is this many times higher for such a miss.
    rounded_min_sinr_factor: f64 = 10.0,
    /// A violation's penalty weight starts at the first plus the second times its multiplier,
    first_penalty_weight: [f64; 2] = [2.0, 4.0],
    /// and grows by this factor whenever it outlasts a sweep.
    penalty_growth: f64 = 3.0,
    /// The surrogate is trusted for this many reverts for one cell; the next check brings the rest.
    reverts_between_checks: usize = 8,
});
