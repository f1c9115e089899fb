//! Mending the limits that a rounded plan breaks, one cell's change at a time, on the local model.

use crate::control::Result;
use crate::guardrails::Baseline;
use crate::ledger::{Ledger, Standing};
use crate::selection::least_gain;
use crate::settings::Prices;
use crate::units::{ALPHAS, NATS_PER_DB, Point};

/// Mending aims this far inside a limit, so that the model's error rarely calls for another check.
const MARGIN: f64 = 0.02 * NATS_PER_DB;
/// A cell's interference is checked again if changes have moved it by this much, or have moved it at all near a limit.
const TOLERATED_DRIFT: f64 = 0.1 * NATS_PER_DB;
/// Covers the error of the integral that a bound starts from, and the drift that may follow unchecked.
const PROOF_MARGIN: f64 = 3.0 * TOLERATED_DRIFT;
const CULPRITS: usize = 4;
const SWEEPS: usize = 40;
/// Negotiation ends after this many sweeps that do not reduce the number of troubled cells.
const PATIENCE: usize = 8;
/// Rounding alone should not cost a cell its SINR floor: the penalty is this many times higher for such a miss.
const ROUNDED_FLOOR_FACTOR: f64 = 10.0;

pub struct Mender<'a> {
    ledger: Ledger<'a>,
    fallback: Option<&'a Baseline>,
    /// The penalty per nat of excess, raised whenever a cell's excess outlasts a sweep.
    urgency: Vec<f64>,
    extra_floor_price: Vec<f64>,
    /// The total change of each cell's interference since it was last checked.
    drift: Vec<f64>,
}

impl<'a> Mender<'a> {
    pub fn new(ledger: Ledger<'a>, prices: &[Prices], fallback: Option<&'a Baseline>) -> Self {
        let floor_prices = ledger.problem.goals.iter().map(|goal| goal.sinr_floor_price).zip(prices);
        let extra = |(penalty, prices): (f64, &Prices)| {
            if prices.sinr_floor < penalty { ROUNDED_FLOOR_FACTOR * penalty } else { 0.0 }
        };
        let urgency = prices.iter().map(|prices| 2.0 + 4.0 * (prices.hard_cap + prices.rate_floor)).collect();
        Self {
            extra_floor_price: floor_prices.map(extra).collect(),
            ledger,
            fallback,
            urgency,
            drift: vec![f64::INFINITY; prices.len()],
        }
    }

    pub fn plan(&self) -> Baseline {
        Baseline {
            points: self.ledger.points(),
            iot: self.ledger.standings.iter().map(|standing| standing.iot).collect(),
        }
    }

    pub fn is_sound(&self) -> bool {
        (0..self.drift.len()).all(|cell| !self.in_excess(cell, 0.0))
    }

    /// How far the cell is past its hard limits, each drawn in by `margin` where the fallback allows.
    #[inline(always)]
    fn excess(&self, cell: usize, standing: &Standing, margin: f64) -> f64 {
        let goal = &self.ledger.problem.goals[cell];
        let cap = (goal.hard_cap - margin.min(0.1 * goal.hard_cap))
            .max(self.fallback.map_or(0.0, |fallback| fallback.iot[cell]));
        let floor = goal.rate_floor + (0.25 * margin).min(goal.rate_slack);
        (standing.iot - cap - 1e-9).max(0.0) + (floor - standing.log_rate - 1e-9).max(0.0)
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
            self.urgency[cell] * self.excess(cell, standing, MARGIN) + self.floor_miss(cell, standing)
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

    /// The cell's neighbouring settings in one direction of power. Other alphas give finer steps than a whole dB; plain
    /// lowering does without them, as it is by far the most common.
    fn moves(&self, cell: usize, direction: f64) -> impl Iterator<Item = Point> {
        let (limits, now) = (&self.ledger.problem.regions[cell].limits, self.ledger.standings[cell].point);
        let tilting = self.fallback.is_some() || direction > 0.0;
        let others =
            ALPHAS.into_iter().filter(move |alpha| tilting && (0.01..0.11).contains(&(alpha - now.alpha).abs()));
        let targets = [(1.0, now.alpha)].into_iter().chain(others.map(|alpha| (0.5, alpha)));
        let candidates =
            targets.filter_map(move |(db, alpha)| limits.snap(now.level + direction * db * NATS_PER_DB, alpha));
        // At the lowest P0, only a lower alpha turns a cell down.
        let stuck = direction < 0.0 && now.power_at(limits.p0.offset) < limits.p0.low + 0.5 * NATS_PER_DB;
        let flatter = ALPHAS.into_iter().rfind(|&alpha| stuck && alpha < now.alpha - 0.01);
        candidates
            .chain(flatter.and_then(|alpha| limits.snap(now.level - 2.0 * NATS_PER_DB, alpha)))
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
        let starved = standing.log_rate < goal.rate_floor + MARGIN || self.floor_miss(cell, standing) > 0.0;
        let own = starved.then(|| self.moves(cell, 1.0).map(move |to| (cell, to))).into_iter().flatten();
        let others =
            self.culprits(cell).into_iter().flat_map(|source| self.moves(source, -1.0).map(move |to| (source, to)));
        own.chain(others).map(|(cell, to)| (self.gain(cell, to), cell, to)).max_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Makes the changes that pay, raising the urgency of any excess that stays.
    pub fn negotiate(&mut self, mend_floors: bool) -> Result<()> {
        let (mut fewest, mut fewest_at) = (usize::MAX, 0);
        for sweep in 0..SWEEPS {
            let troubled = |mender: &Self, cell: usize| {
                mender.in_excess(cell, MARGIN)
                    || mend_floors && sweep < 3 && mender.floor_miss(cell, &mender.ledger.standings[cell]) > 0.0
            };
            let cells: Vec<usize> = (0..self.urgency.len()).filter(|&cell| troubled(self, cell)).collect();
            if cells.len() < fewest {
                (fewest, fewest_at) = (cells.len(), sweep);
            }
            if cells.is_empty() || sweep > fewest_at + PATIENCE {
                break;
            }
            for cell in cells {
                self.ledger.problem.control.check()?;
                match troubled(self, cell).then(|| self.best_change(cell)) {
                    Some(Some((gain, changed, to))) if gain > 0.0 => self.apply(changed, to),
                    Some(_) => self.urgency[cell] *= 3.0,
                    None => {}
                }
            }
        }
        Ok(())
    }

    /// Makes every change that pays and breaks no limit. `pruning` considers only the way back to the fallback.
    pub fn improve(&mut self, pruning: bool) -> Result<()> {
        let Some(fallback) = self.fallback else { return Ok(()) };
        let urgency = std::mem::replace(&mut self.urgency, vec![1e9; self.drift.len()]);
        for cell in self.ledger.problem.serving_cells() {
            self.ledger.problem.control.check()?;
            let candidates: Vec<Point> = if pruning {
                vec![fallback.points[cell]]
            } else {
                self.moves(cell, 1.0).chain(self.moves(cell, -1.0)).collect()
            };
            let candidates = candidates.into_iter().filter(|to| !to.same_setting(self.ledger.standings[cell].point));
            if let Some((gain, to)) = candidates.map(|to| (self.gain(cell, to), to)).max_by(|a, b| a.0.total_cmp(&b.0))
                && gain > 0.0
            {
                self.apply(cell, to);
            }
        }
        self.urgency = urgency;
        Ok(())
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
    pub fn enforce(&mut self) -> Result<bool> {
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

    /// Spares the next check the cells that are proven to be under their caps. They keep the model's figure.
    pub fn spare_proven(&mut self) {
        let Ledger { problem, model, .. } = self.ledger;
        let bounds = model.upper_bounds(problem.network, &self.ledger.points());
        for ((drift, bound), goal) in self.drift.iter_mut().zip(bounds).zip(&problem.goals) {
            if bound < goal.hard_cap - PROOF_MARGIN {
                *drift = 0.0;
            }
        }
    }

    /// Replaces the model's interference with the integral wherever it may be off by enough to matter.
    pub fn check(&mut self) -> Result<()> {
        let doubtful = |&cell: &usize| {
            let (drift, near) = (self.drift[cell], self.ledger.standings[cell].after(2.0 * TOLERATED_DRIFT));
            drift > TOLERATED_DRIFT || drift > 0.0 && (self.fallback.is_some() || self.excess(cell, &near, 0.0) > 0.0)
        };
        let cells: Vec<usize> = (0..self.drift.len()).filter(doubtful).collect();
        let iot = self.ledger.problem.realised_iot(&self.ledger.points(), &cells)?;
        self.ledger.correct(&cells, &iot);
        cells.iter().for_each(|&cell| self.drift[cell] = 0.0);
        Ok(())
    }
}
