//! From the continuous optimum to settings that equipment accepts, with every hard limit true afterwards.
//!
//! Each cell takes the signallable setting nearest in power over its own UEs. Limits broken by that are mended one change
//! at a time on the local model, and the result is checked with the exact integral, until a check finds nothing.

use crate::ascent::Iterate;
use crate::control::Result;
use crate::guardrails::Baseline;
use crate::ledger::{Ledger, Standing};
use crate::local_model::LocalModel;
use crate::problem::Problem;
use crate::region::moved;
use crate::selection::least_gain;
use crate::units::{ALPHAS, NATS_PER_DB, Point};
use rayon::prelude::*;

/// Mending aims this far inside a cap, so that the model's error rarely calls for another check.
const CAP_MARGIN: f64 = 0.02 * NATS_PER_DB;
/// The model's error over a change is taken to be at most this share of the change.
const MODEL_ERROR: f64 = 0.25;
/// Predicted interference that may be off by more than this is checked again, however far from a limit.
const TOLERATED_ERROR: f64 = 0.02 * NATS_PER_DB;
const CULPRITS: usize = 4;
const SWEEPS: usize = 24;
/// After this many checks, only changes that cannot cycle are made.
const FREE_CHECKS: usize = 6;
/// Rounding alone should not cost a cell its SINR floor: the penalty is this many times higher for such a miss.
const ROUNDED_FLOOR_FACTOR: f64 = 10.0;

struct Mender<'a> {
    ledger: Ledger<'a>,
    fallback: Option<&'a Baseline>,
    /// The penalty per nat of excess, doubled whenever a cell's excess outlasts a sweep.
    urgency: Vec<f64>,
    extra_floor_price: Vec<f64>,
    /// The total change of each cell's interference since it was last checked.
    drift: Vec<f64>,
}

impl Mender<'_> {
    /// How far the cell is past its hard limits, with the cap lowered by `margin` where the fallback allows.
    #[inline(always)]
    fn excess(&self, cell: usize, standing: &Standing, margin: f64) -> f64 {
        let goal = &self.ledger.problem.goals[cell];
        let cap = (goal.hard_cap - margin.min(0.1 * goal.hard_cap))
            .max(self.fallback.map_or(0.0, |fallback| fallback.iot[cell]));
        (standing.iot - cap - 1e-9).max(0.0) + (goal.rate_floor - standing.log_rate - 1e-9).max(0.0)
    }

    fn in_excess(&self, cell: usize, margin: f64) -> bool {
        self.excess(cell, &self.ledger.standings[cell], margin) > 0.0
    }

    #[inline(always)]
    fn floor_miss(&self, cell: usize, standing: &Standing) -> f64 {
        let goal = &self.ledger.problem.goals[cell];
        self.extra_floor_price[cell] * (goal.sinr_floor - goal.edge_sinr(standing.point, standing.iot)).max(0.0)
    }

    fn gain(&self, cell: usize, to: Point) -> f64 {
        let penalty = |cell: usize, standing: &Standing| {
            self.urgency[cell] * self.excess(cell, standing, CAP_MARGIN) + self.floor_miss(cell, standing)
        };
        let change_cost = |point: Point| match self.fallback {
            Some(fallback) if !point.same_setting(fallback.points[cell]) => least_gain(self.ledger.problem, cell),
            _ => 0.0,
        };
        self.ledger.gain(cell, to, penalty) + change_cost(self.ledger.standings[cell].point) - change_cost(to)
    }

    fn apply(&mut self, cell: usize, to: Point) {
        let drift = &mut self.drift;
        self.ledger.apply(cell, to, |victim, rise| drift[victim] += rise.abs() + 1e-12);
    }

    /// The cell's neighbouring settings: P0 one dB in `direction`, and under guardrails also the next alphas and the fallback.
    fn moves(&self, cell: usize, direction: f64) -> impl Iterator<Item = Point> {
        let (limits, now) = (&self.ledger.problem.regions[cell].limits, self.ledger.standings[cell].point);
        let level = now.level + direction * NATS_PER_DB;
        let tilted = ALPHAS
            .into_iter()
            .filter(move |alpha| (self.fallback.is_some() || direction > 0.0) && (alpha - now.alpha).abs() < 0.11);
        let alphas = tilted.filter(move |&alpha| alpha != now.alpha).chain([now.alpha]);
        let candidates = alphas.filter_map(move |alpha| limits.snap(level, alpha));
        candidates
            .chain(self.fallback.map(|fallback| fallback.points[cell]))
            .filter(move |point| !point.same_setting(now))
    }

    /// The victim's strongest interferers among those that can be turned down.
    fn culprits(&self, victim: usize) -> Vec<usize> {
        let network = self.ledger.problem.network;
        let mut shares: Vec<(f64, usize)> = network
            .incoming(victim)
            .map(|pair| (self.ledger.share(victim, pair), network.source[pair] as usize))
            .collect();
        shares.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        let movable =
            shares.into_iter().filter(|&(share, source)| share > 0.0 && self.moves(source, -1.0).next().is_some());
        movable.map(|(_, source)| source).take(CULPRITS).collect()
    }

    /// The best single change for a troubled cell, with its gain.
    fn best_change(&self, cell: usize) -> Option<(f64, usize, Point)> {
        let (goal, standing) = (&self.ledger.problem.goals[cell], &self.ledger.standings[cell]);
        let starved = standing.log_rate < goal.rate_floor || self.floor_miss(cell, standing) > 0.0;
        let own = starved.then(|| self.moves(cell, 1.0).map(move |to| (cell, to))).into_iter().flatten();
        let others =
            self.culprits(cell).into_iter().flat_map(|source| self.moves(source, -1.0).map(move |to| (source, to)));
        own.chain(others).map(|(cell, to)| (self.gain(cell, to), cell, to)).max_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Makes the changes that pay, raising the urgency of any excess that stays.
    fn negotiate(&mut self, mut mend_floors: bool) -> Result<()> {
        for _ in 0..SWEEPS {
            self.ledger.problem.control.check()?;
            let troubled = |mender: &Self, cell: usize| {
                mender.in_excess(cell, CAP_MARGIN)
                    || mend_floors && mender.floor_miss(cell, &mender.ledger.standings[cell]) > 0.0
            };
            let mut floors_changed = false;
            let cells: Vec<usize> = (0..self.urgency.len()).filter(|&cell| troubled(self, cell)).collect();
            for &cell in &cells {
                if !troubled(self, cell) {
                    continue;
                }
                match self.best_change(cell) {
                    Some((gain, changed, to)) if gain > 0.0 => {
                        self.apply(changed, to);
                        floors_changed = true;
                    }
                    _ => self.urgency[cell] *= 4.0,
                }
            }
            mend_floors &= floors_changed;
            if cells.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// Undoes changes that no longer pay after rounding.
    fn prune(&mut self, fallback: &Baseline) {
        for cell in self.ledger.problem.serving_cells() {
            let to = fallback.points[cell];
            if !self.ledger.standings[cell].point.same_setting(to) && self.gain(cell, to) > 0.0 {
                self.apply(cell, to);
            }
        }
    }

    /// One change that brings the plan nearer to the fallback, or without one, to silence.
    fn retreat(&self, cell: usize) -> Option<(usize, Point)> {
        let (network, standings) = (self.ledger.problem.network, &self.ledger.standings);
        let Some(fallback) = self.fallback else {
            return self.culprits(cell).first().and_then(|&source| Some((source, self.moves(source, -1.0).next()?)));
        };
        let relief = |changed: usize| {
            let to = fallback.points[changed];
            let own = |point| self.ledger.problem.log_rate(cell, point, standings[cell].iot).value;
            match self.ledger.rises(changed, to).find(|&(victim, _)| victim == cell) {
                Some((_, rise)) => -rise,
                None if standings[cell].log_rate < self.ledger.problem.goals[cell].rate_floor => {
                    own(to) - own(standings[cell].point)
                }
                None => f64::NEG_INFINITY,
            }
        };
        let involved = network.source[network.incoming(cell)].iter().map(|&source| source as usize).chain([cell]);
        let changed = involved.filter(|&other| !standings[other].point.same_setting(fallback.points[other]));
        changed
            .map(|other| (relief(other), other))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, other)| (other, fallback.points[other]))
    }

    /// Retreats from every excess. Returns whether anything changed.
    fn enforce(&mut self) -> Result<bool> {
        let mut changed = false;
        for cell in 0..self.urgency.len() {
            // The model is trusted for a few changes only; the next check brings the rest.
            for _ in 0..8 {
                let Some((other, to)) = self.in_excess(cell, 0.0).then(|| self.retreat(cell)).flatten() else { break };
                self.apply(other, to);
                changed = true;
                self.ledger.problem.control.check()?;
            }
        }
        Ok(changed)
    }

    /// Replaces the model's interference with the integral wherever it may be off by enough to matter.
    fn check(&mut self) -> Result<()> {
        let doubtful = |&cell: &usize| {
            let (error, standing) = (MODEL_ERROR * self.drift[cell], &self.ledger.standings[cell]);
            let worst = Standing::after(standing, error);
            error > TOLERATED_ERROR || error > 0.0 && (self.fallback.is_some() || self.excess(cell, &worst, 0.0) > 0.0)
        };
        let cells: Vec<usize> = (0..self.drift.len()).filter(doubtful).collect();
        let iot = self.ledger.problem.realised_iot(&self.ledger.points(), &cells)?;
        self.ledger.correct(&cells, &iot);
        cells.iter().for_each(|&cell| self.drift[cell] = 0.0);
        Ok(())
    }
}

/// Rounds `iterate`, and returns the plan with its realised interference.
pub fn round<'a>(
    problem: &'a Problem<'a>,
    model: &'a LocalModel,
    iterate: &Iterate,
    fallback: Option<&'a Baseline>,
) -> Result<Ledger<'a>> {
    let cells = problem.cells.len();
    let points = iterate.points.par_iter().enumerate().with_min_len(256).map(|(cell, &point)| {
        // A cell pressed against a limit loses to first order by rounding away from it, which aiming past it accounts for.
        let (aim, metric) = iterate.aims[cell]
            .map_or((point, problem.spread(cell)), |(step, metric)| (moved(point, step, 1.0), metric));
        let nearest = problem.regions[cell].limits.round(aim, &metric).unwrap_or(point);
        fallback.map(|fallback| fallback.points[cell]).filter(|kept| kept.same_setting(nearest)).unwrap_or(nearest)
    });
    let floor_met = |cell: usize| iterate.prices[cell].sinr_floor < problem.goals[cell].sinr_floor_price;
    let mut mender = Mender {
        ledger: Ledger::new(problem, model, &points.collect::<Vec<_>>()),
        fallback,
        urgency: iterate.prices.iter().map(|prices| 2.0 + 4.0 * (prices.hard_cap + prices.rate_floor)).collect(),
        extra_floor_price: (0..cells)
            .map(|cell| if floor_met(cell) { ROUNDED_FLOOR_FACTOR * problem.goals[cell].sinr_floor_price } else { 0.0 })
            .collect(),
        drift: vec![f64::INFINITY; cells],
    };
    // A log-normal model is no guide to the true interference, so its plan is checked before anything is mended.
    if problem.settings.method != crate::settings::Method::Ce {
        mender.negotiate(true)?;
    }
    for checks in 0.. {
        mender.check()?;
        if let Some(fallback) = fallback.filter(|_| checks < 2) {
            mender.prune(fallback);
        }
        let sound = (0..cells).all(|cell| !mender.in_excess(cell, 0.0));
        if checks == 0 || checks < FREE_CHECKS && !sound {
            mender.negotiate(checks == 0)?;
        } else if !mender.enforce()? && (fallback.is_none() || mender.drift.iter().all(|&drift| drift == 0.0)) {
            break;
        }
    }
    if let Some(fallback) = fallback {
        let iot: Vec<f64> = mender.ledger.standings.iter().map(|standing| standing.iot).collect();
        if problem.objective(&mender.ledger.points(), &iot) <= problem.objective(&fallback.points, &fallback.iot) {
            mender.ledger = Ledger::new(problem, model, &fallback.points);
            mender.ledger.correct(&problem.all_cells(), &fallback.iot);
        }
    }
    Ok(mender.ledger)
}
