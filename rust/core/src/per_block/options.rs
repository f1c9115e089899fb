//! The tuned constants of the per-block methods.
//!
//! Unless a field says otherwise, its default was found by trial on the simulated cities of `leap simulate`, for the
//! least time to within 0.1% of `exact` (`make bench`).

use crate::continuous::ascent::Budget;
use crate::problem::options::options;

options!(PerBlockOptions {
    /// The draws per cell in each sampled iteration, and the weight of the earlier one in their average.
    draws: [usize; 2] = [32, 64],
    earlier_weight: f64 = 0.2,
    /// Steps on sampled interference stop at this over the number of draws: smaller ones would only fit the noise.
    sampled: Budget = Budget { tolerance: 0.01, reduction: 0.0, iterations: 50 },
    /// Steps on a surrogate of the integral stop at this times the target.
    inner: Budget = Budget { tolerance: 0.04, reduction: 1e-3, iterations: 200 },
    /// Steps to the limit of single precision.
    polish: Budget = Budget { tolerance: 1e-13, reduction: 1e-4, iterations: 300 },
    /// The tolerances of `ce`: on the way, under guardrails, and without.
    ce_tolerances: [f64; 3] = [1e-3, 1e-5, 5e-8],
    ce_iterations: u64 = 5000,
    /// The share of the rate that `sl` may leave, on a network of `sl_target_cells` or more.
    sl_target: f64 = 5e-4,
    sl_target_cells: f64 = 1000.0,
    /// Smaller networks get down to this share of that, as errors average out less.
    least_target_share: f64 = 0.2,
    exact_target: f64 = 1e-8,
    /// With clipping modelled, the objective has kinks that iterations cannot settle on so finely.
    guarded_exact_target: f64 = 1e-5,
    /// Below this, gains are the rounding error of single precision.
    resolution: f64 = 5e-8,
    /// What an outer iteration leaves to gain, as a share of what it gained, with steady interference and
    /// no active cap,
    left_after_iteration: f64 = 0.06,
    /// and how much more for each unit of multiplier.
    left_per_multiplier: f64 = 10.0,
    /// Gains that shrink less than this come from iterations that undo each other; curvature is then raised
    /// by a factor.
    slowest_shrinkage: f64 = 0.9,
    damping_growth: f64 = 1.3,
    max_outer_iterations: usize = 100,
    /// The range of the surrogate's t. By Jensen's inequality 1 never understates the curvature, but steps
    /// on it fall short.
    inverse_temperature: (f64, f64) = (0.2, 0.7),
    /// From this size, a warm solve checks only the cells that might be near their caps: checking all would
    /// double its time.
    least_cells_screened: usize = 2000,
    /// Costs per joint bin and core on a 2 GHz Xeon, which keep work that cannot be cut short inside a time limit.
    rounding_seconds_per_bin: f64 = 12e-9,
    sampling_seconds_per_bin: f64 = 30e-9,
    /// The bound approaches on the fast integral to this target, and polishes while that tightens it by this much.
    bound_first_target: f64 = 1e-4,
    bound_least_progress: f64 = 1e-5,
    bound_max_polishes: usize = 30,
    /// `sl-paper` steps by (n + paper_first_iteration)^-paper_step_exponent. Earlier terms are too long to be stable.
    paper_step_exponent: f64 = 0.6,
    paper_first_iteration: f64 = 2000.0,
    /// It scales the mean load to this many UEs per serving bin, which it converges fastest with.
    paper_load_per_bin: f64 = 0.3,
});
