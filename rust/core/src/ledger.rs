//! What changing one cell would do to it and to its victims, kept current as changes are made.

use crate::ascent::priced_worth;
use crate::local_model::LocalModel;
use crate::problem::Problem;
use crate::settings::Prices;
use crate::units::Point;
use rayon::prelude::*;

/// A cell's interference, and its utility and log rate to first order in it.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    pub point: Point,
    pub iot: f64,
    /// The weighted utility lost per nat of interference.
    pub marginal: f64,
    pub log_rate: f64,
    pub log_rate_by_sinr: f64,
    sum: f64,
}

impl Standing {
    fn new(problem: &Problem, cell: usize, point: Point, iot: f64, sum: f64) -> Self {
        let (goal, rate) = (&problem.goals[cell], problem.log_rate(cell, point, iot));
        let by_sinr =
            if problem.settings.fairness == 1.0 { rate.by_sinr } else { problem.utility(cell, point, iot).by_sinr };
        Self { point, iot, marginal: goal.weight * by_sinr, log_rate: rate.value, log_rate_by_sinr: rate.by_sinr, sum }
    }

    /// The same cell with `rise` more interference.
    #[inline(always)]
    pub fn after(&self, rise: f64) -> Self {
        Self { iot: self.iot + rise, log_rate: self.log_rate - self.log_rate_by_sinr * rise, ..*self }
    }
}

pub struct Ledger<'a> {
    pub problem: &'a Problem<'a>,
    pub model: &'a LocalModel,
    pub standings: Vec<Standing>,
}

impl<'a> Ledger<'a> {
    /// Takes the interference from the model.
    pub fn new(problem: &'a Problem<'a>, model: &'a LocalModel, points: &[Point]) -> Self {
        let sums = model.sums(problem.network, points).into_par_iter().enumerate().with_min_len(256);
        let standings =
            sums.map(|(cell, sum)| Standing::new(problem, cell, points[cell], model.iot_from_sum(cell, sum), sum));
        Self { problem, model, standings: standings.collect() }
    }

    pub fn points(&self) -> Vec<Point> {
        self.standings.iter().map(|standing| standing.point).collect()
    }

    /// Replaces the interference of `cells` with better figures.
    pub fn correct(&mut self, cells: &[usize], iot: &[f64]) {
        let corrected = cells.par_iter().zip(iot).with_min_len(256).map(|(&cell, &iot)| {
            Standing::new(self.problem, cell, self.standings[cell].point, iot, self.standings[cell].sum)
        });
        for (&cell, standing) in cells.iter().zip(corrected.collect::<Vec<_>>()) {
            self.standings[cell] = standing;
        }
    }

    /// The share of the victim's interference that a pair causes, as a derivative by its source's level.
    pub fn share(&self, victim: usize, pair: usize) -> f64 {
        let source = self.problem.network.source[pair] as usize;
        self.model.term(victim, pair, self.model.displacement(source, self.standings[source].point))
            / self.standings[victim].sum
    }

    /// Each victim of `cell`, and the relative change of its sum if the cell went to `to`.
    fn effects(&self, cell: usize, to: Point) -> impl Iterator<Item = (usize, f64)> {
        let (from, to) = (self.model.displacement(cell, self.standings[cell].point), self.model.displacement(cell, to));
        self.problem.network.victims(cell).map(move |(victim, pair)| {
            let change = self.model.term(victim, pair, to) - self.model.term(victim, pair, from);
            (victim, (change / self.standings[victim].sum).max(-0.999_999))
        })
    }

    #[inline(always)]
    fn rise(&self, victim: usize, change: f64) -> f64 {
        let log = if change.abs() < 0.02 { change * (1.0 - 0.5 * change) } else { change.ln_1p() };
        log / f64::from(self.model.sharpness[victim])
    }

    /// Each victim of `cell`, and the rise of its interference if the cell went to `to`.
    pub fn rises(&self, cell: usize, to: Point) -> impl Iterator<Item = (usize, f64)> {
        self.effects(cell, to).map(|(victim, change)| (victim, self.rise(victim, change)))
    }

    fn moved(&self, cell: usize, to: Point) -> Standing {
        Standing::new(self.problem, cell, to, self.standings[cell].iot, self.standings[cell].sum)
    }

    /// The change in the objective, less that of `penalty(cell, standing)` over the cell and its victims.
    pub fn gain(&self, cell: usize, to: Point, penalty: impl Fn(usize, &Standing) -> f64) -> f64 {
        let (problem, now) = (self.problem, &self.standings[cell]);
        let own = problem.worth(cell, to, now.iot) - problem.worth(cell, now.point, now.iot);
        let own = own + penalty(cell, now) - penalty(cell, &self.moved(cell, to));
        self.rises(cell, to).fold(own, |total, (victim, rise)| {
            let (goal, before) = (&problem.goals[victim], &self.standings[victim]);
            let after = before.after(rise);
            total - before.marginal * rise + goal.bonus(after.point, after.iot) - goal.bonus(before.point, before.iot)
                + (penalty(victim, before) - penalty(victim, &after))
        })
    }

    /// The change in the Lagrangian: limits count at their prices, on either side.
    pub fn priced_gain(&self, cell: usize, to: Point, prices: &[Prices]) -> f64 {
        let now = &self.standings[cell];
        let worth = |point| priced_worth(self.problem, cell, point, now.iot, &prices[cell]);
        let cost = |(victim, rise): (usize, f64)| {
            rise * (self.standings[victim].marginal + self.limit_prices(victim, &prices[victim]).iter().sum::<f64>())
        };
        worth(to) - worth(now.point) - self.rises(cell, to).map(cost).sum::<f64>()
    }

    /// What a victim's cap, SINR floor and rate floor charge for a nat of interference.
    pub fn limit_prices(&self, victim: usize, prices: &Prices) -> [f64; 3] {
        [
            prices.hard_cap + prices.soft_cap,
            prices.sinr_floor,
            prices.rate_floor * self.standings[victim].log_rate_by_sinr,
        ]
    }

    /// Makes the change, and tells `visit` each victim's rise.
    pub fn apply(&mut self, cell: usize, to: Point, mut visit: impl FnMut(usize, f64)) {
        for (victim, change) in self.effects(cell, to).collect::<Vec<_>>() {
            let (rise, before) = (self.rise(victim, change), self.standings[victim]);
            self.standings[victim] = Standing { sum: before.sum * (1.0 + change), ..before.after(rise) };
            visit(victim, rise);
        }
        self.standings[cell] = self.moved(cell, to);
    }
}
