//! The assumptions and tuned constants of the throughput model.
//!
//! Unless a field says otherwise, its default was found by trial on the simulated cities of `leap simulate`. Those for
//! overload were also tried on the Shanghai rows of `make throughput`.

use crate::continuous::ascent::Budget;
use crate::problem::options::options;

options!(
    /// How uploads behave.
    UploadOptions {
        /// An upload is given up after this long, as in FTP model 1 (TR 36.814). This keeps an overloaded cell finite.
        cut_off_s: f64 = 8.0,
        /// A burst waits half of this for its first grant, and holds its blocks for a whole number of these. It stands
        /// for scheduling requests and padding. One radio frame; an assumption.
        grant_s: f64 = 0.01,
        /// The other constants were found with uploads of this size, so they hold that much of the wait already.
        fitted_upload_mbit: f64 = 4.0,
        /// A closed loop averages interference over the band, and then in dB over time. That lies between the mean of
        /// dB (0) and the scheduler's estimate (1).
        loop_averaging: f32 = 0.5,
        /// Smaller uploads make shorter bursts of interference, which a scheduler or a loop averages more. Its estimate
        /// moves this much towards the linear mean for each nat by which uploads are smaller.
        burst_averaging: f64 = 0.35,
        /// An upload averages over some of the interference's bursts. Its rate is the power mean with this exponent,
        /// between no averaging (0) and all (1). This one predicted simulated gains best: to 3% over six networks.
        rate_exponent: f64 = 0.75,
        /// Sharing varies from upload to upload, which lifts the geometric mean over the harmonic by up to this many
        /// nats. It is read off the variance of the sojourn time in an M/D/1 processor-sharing queue.
        sharing_spread: f32 = 0.4,
        /// Corners such as the power limit are rounded over this many nats either side: half a group's range of power.
        corner_width: f32 = 0.35,
    }
);

options!(UtilityOptions {
    /// With a fairness above 1, no UE counts for more than one this many nats under the carrier's typical throughput.
    lowest_favoured: f32 = -3.0,
    /// The starvation penalty starts this many nats under the typical throughput, is smoothed over the width either
    /// side, and has the weight as its slope. The log alone would starve an overloaded cell for its neighbours' sake.
    starved_below: f32 = -1.5,
    starved_width: f32 = 0.5,
    starved_weight: f32 = 1.0,
});

options!(TrafficOptions {
    /// A cell this busy is overloaded: its queue is long, and predictions for it are unsure.
    full_utilisation: f64 = 0.9,
    /// Past this, utilisation only bounds a cell's traffic from below, and counts as this: 24 uploads at once.
    highest_utilisation: f64 = 0.96,
    /// A cell that measured less is taken to have this much, so that its setting stays defined.
    least_utilisation: f64 = 0.001,
    max_sweeps: usize = 200,
});

options!(SamplingOptions {
    /// The groups of a cell's UEs span these quantiles of its loss.
    group_quantiles: [f64; 2] = [0.005, 0.995],
    /// Carriers with more joint bins than this are sampled, unless the method is `exact`.
    least_bins_sampled: u64 = 1_000_000,
    /// The same for statistics that are a sample already, where each bin stands for about eight.
    least_bins_sampled_again: u64 = 125_000,
    /// The paths kept for each group of UEs, when planning and when scoring.
    planning_paths: usize = 12,
    scoring_paths: usize = 32,
    /// The most that a sample was seen to put into a cell's IoT.
    iot_error_db: f64 = 1.5,
    /// Past each of these isolations, a path's importance falls by the matching slope, in dB per dB.
    importance_db: [f32; 2] = [0.0, 12.0],
    importance_slopes: [f32; 2] = [0.3, 0.7],
});

options!(ThroughputOptions {
    uploads: UploadOptions = UploadOptions::default(),
    utility: UtilityOptions = UtilityOptions::default(),
    traffic: TrafficOptions = TrafficOptions::default(),
    sampling: SamplingOptions = SamplingOptions::default(),
    /// The fixed point is reached when no cell's interference would change by this share: exact, and sampled.
    tolerance: f32 = 1e-4,
    sampled_tolerance: f32 = 3e-3,
    max_sweeps: usize = 200,
    /// If most rows' emissions change by this many tolerances, all interference is recomputed without estimating drift.
    widespread_change: f32 = 2.0,
    /// A cell that sits at a limit today may pass it by this many nats, as every change is felt faintly everywhere.
    resolution: f64 = 0.004,
    /// The curvature of a UE's log throughput by its log power, away from the power limit,
    own_curvature: f32 = 0.12,
    /// and that of the harm that it does, over its slope.
    harm_curvature: f32 = 0.5,
    /// A cell whose step overshoots has its curvature raised by up to this factor, which then fades by the next.
    damping_growth: f64 = 2.0,
    damping_decay: f64 = 0.93,
    /// A setting is without effect if the UEs at both of these quantiles of the loss are over this many
    /// nats past a limit.
    dead_band_quantiles: [f64; 2] = [0.05, 0.95],
    least_dead_band: f64 = 0.2,
    /// A gap in the grid of alpha counts as wide from this. An alpha in this lowest share of it goes down,
    /// any other up.
    wide_gap: f64 = 0.15,
    lower_share_of_gap: f64 = 0.3,
    approach: Budget = Budget { tolerance: 1e-3, reduction: 0.0, iterations: 100 },
    sl: Budget = Budget { tolerance: 1e-5, reduction: 0.0, iterations: 500 },
    /// On a sample, further steps gain less than its error costs.
    sampled: Budget = Budget { tolerance: 2e-4, reduction: 0.0, iterations: 500 },
    /// There, alphas are pinned to the sides of wide gaps once the steps promise this little. That costs 0.02%.
    sampled_gap_tolerance: f64 = 5e-3,
    exact: Budget = Budget { tolerance: 1e-7, reduction: 0.0, iterations: 2000 },
    adjust: Budget = Budget { tolerance: 1e-5, reduction: 0.0, iterations: 10 },
    /// What rounding costs for each path and scenario on one core of a 2 GHz Xeon, to keep it inside a time limit.
    rounding_seconds_per_path: f64 = 100e-9,
});
