//! Limits measured from today's settings, and the relaxation of limits that nothing can meet.

use crate::cautious;
use crate::control::Result;
use crate::problem::Problem;
use crate::region::{Limits, Region, Strip};
use crate::settings::Freedom;
use crate::units::{ALPHAS, NATS_PER_DB, P0_RANGE_DBM, Point};

/// The step limit holds between these quantiles of a cell's loss.
const STEP_QUANTILES: [f64; 2] = [0.05, 0.95];
/// The price per nat over a cap that is exceeded today, in units of the mean load.
const SOFT_CAP_PRICE: f64 = 6.0;
/// An edge this close under the SINR floor today is held there, so that sampling noise does not move settings.
const SINR_TOLERANCE: f64 = 1.5 * NATS_PER_DB;
/// A cell whose cap is out of reach may get this much above the least it can have.
const UNREACHABLE_ALLOWANCE: f64 = 3.0 * NATS_PER_DB;

/// A complete plan with its realised interference.
#[derive(Clone, Debug)]
pub struct Baseline {
    pub points: Vec<Point>,
    pub iot: Vec<f64>,
}

impl Baseline {
    fn new(problem: &Problem, points: Vec<Point>) -> Result<Self> {
        Ok(Self { iot: problem.realised_iot(&points, &problem.all_cells())?, points })
    }

    /// The network as it runs. A cell whose setting is unknown is taken to run that of its peers.
    pub fn today(problem: &Problem) -> Result<Option<Self>> {
        let known: Vec<Option<Point>> = (0..problem.cells.len()).map(|cell| problem.today(cell)).collect();
        cautious::complete(problem, &known).map(|points| Self::new(problem, points)).transpose()
    }
}

/// The cell's limits with the step limit added, and the signallable setting within them that is nearest to today's.
fn step_limited(problem: &Problem, cell: usize, today: Point) -> (Limits, Point) {
    let (network, metric) = (problem.network, problem.spread(cell));
    let reach = problem.settings.max_step_db.map_or(f64::INFINITY, |step_db| step_db * NATS_PER_DB);
    // The outer edges of the bins, so that the limit holds for the losses before binning too.
    let step = [(STEP_QUANTILES[0], -0.5), (STEP_QUANTILES[1], 0.5)].map(|(quantile, side)| {
        let offset = network.quantile_offset(problem.histograms, cell, quantile) + side * network.bin_nats;
        Strip { offset, low: today.power_at(offset) - reach, high: today.power_at(offset) + reach }
    });
    let bounds = problem.bounds(cell);
    let limits = Limits { step, ..bounds };
    if let Some(nearest) = limits.round(today, &metric) {
        let mut limits = problem.with_pmax(cell, limits);
        // A cell whose edge is past Pmax already may stay there, but not go further.
        limits.pmax.high = limits.pmax.high.max(nearest.power_at(limits.pmax.offset));
        // Planning on an alpha that rounding cannot reach in one step would waste that step.
        let mut reachable = ALPHAS.into_iter().filter(|&alpha| limits.snap(today.level, alpha).is_some());
        let lowest = reachable.next().unwrap_or(nearest.alpha);
        limits.alpha = (lowest, reachable.next_back().unwrap_or(lowest));
        return (limits, nearest);
    }
    // The cell's bounds are more than one step away: it takes that step towards them.
    let power = |p0_dbm: f64| (p0_dbm - problem.settings.noise_dbm) * NATS_PER_DB + bounds.p0.offset;
    let unbounded = Limits {
        alpha: (0.0, 1.0),
        p0: Strip { low: power(P0_RANGE_DBM.0), high: power(P0_RANGE_DBM.1), ..bounds.p0 },
        ..limits
    };
    let towards = bounds.round(today, &metric).and_then(|target| unbounded.round(target, &metric)).unwrap_or(today);
    (limits.only(towards), towards)
}

/// Narrows the problem to the guardrails. Returns a signallable plan that meets all its hard limits.
pub fn impose(problem: &mut Problem, today: &Baseline) -> Result<Baseline> {
    // Today's settings may put many UEs at Pmax, so their clipping is modelled, at the cost of convexity.
    problem.ambient = problem.realised.clone();
    let mut points = today.points.clone();
    for cell in problem.serving_cells() {
        match (problem.cells[cell].freedom, problem.today(cell)) {
            (Freedom::Free, Some(now)) => {
                let (limits, nearest) = step_limited(problem, cell, now);
                problem.regions[cell] = Region::new(limits);
                points[cell] = if nearest.same_setting(now) { now } else { nearest };
            }
            (Freedom::Cautious, _) => cautious::hold_at(problem, cell, points[cell]),
            _ => {}
        }
    }
    let fallback = if points == today.points { today.clone() } else { Baseline::new(problem, points)? };

    let tolerance = problem.settings.iot_tolerance_db * NATS_PER_DB;
    for cell in problem.all_cells() {
        let (mut goal, point, iot) = (problem.goals[cell], fallback.points[cell], fallback.iot[cell]);
        if iot > goal.hard_cap + tolerance && problem.ambient[cell].floor < goal.hard_cap {
            (goal.soft_cap, goal.soft_cap_price) = (goal.hard_cap, SOFT_CAP_PRICE);
        }
        goal.hard_cap = goal.hard_cap.max(iot);
        if (0.0..SINR_TOLERANCE).contains(&(goal.sinr_floor - goal.edge_sinr(point, iot))) {
            goal.sinr_floor = goal.edge_sinr(point, iot);
        }
        if let Some(max_loss) = problem.settings.max_loss.filter(|_| goal.weight > 0.0) {
            let wanted = problem.log_rate(cell, today.points[cell], today.iot[cell]).value + (-max_loss).ln_1p();
            let reached = problem.log_rate(cell, point, iot).value;
            (goal.rate_floor, goal.rate_slack) = (wanted.min(reached), (reached - wanted).max(0.0));
        }
        problem.goals[cell] = goal;
    }
    Ok(fallback)
}

/// Lifts each cap that even the quietest plan would miss, so that chasing it does not silence the neighbours.
pub fn relax_unreachable_caps(problem: &mut Problem) -> Result<()> {
    let loud =
        |cell: usize| problem.cells[cell].freedom == Freedom::Held || problem.regions[cell].quietest().level > -10.0;
    let mut suspect: Vec<bool> =
        problem.goals.iter().zip(&problem.ambient).map(|(goal, ambient)| goal.hard_cap < ambient.floor + 0.2).collect();
    for source in problem.serving_cells().filter(|&cell| loud(cell)) {
        problem.network.victims(source).for_each(|(victim, _)| suspect[victim] = true);
    }
    let suspects: Vec<usize> = (0..suspect.len()).filter(|&cell| suspect[cell]).collect();
    let quietest: Vec<Point> = problem.regions.iter().map(Region::quietest).collect();
    for (&cell, least) in suspects.iter().zip(problem.realised_iot(&quietest, &suspects)?) {
        let cap = &mut problem.goals[cell].hard_cap;
        if least >= *cap {
            *cap = (problem.settings.iot_limit_db * NATS_PER_DB).max(least + UNREACHABLE_ALLOWANCE);
        }
    }
    Ok(())
}
