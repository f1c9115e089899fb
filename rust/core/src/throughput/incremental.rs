//! Incremental evaluation of one cell's change, for the local search after rounding.
//!
//! The cell's own equilibrium is solved exactly. Its victims are linearised in its emission, by `responses`.

use super::coupling::{Coupled, Emission};
use super::gradient::Adjoint;
use super::prediction::{figures, predict, refresh};
use super::responses::{Outputs, Response, Responses, Valued, priced_change};
use super::spline::{Coefficients, KNOTS, SPACING};
use super::tables::LOWEST_ARRIVAL;
use super::utility::Utility;
use crate::error::Result;
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::model::{Effect, Figures, Incremental, Prices};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::plan::{EvaluatedPlan, Prediction};
use crate::radio::power_control::Point;
use rayon::prelude::*;
use std::slice;

pub struct AtFixedPoint<'a> {
    pub problem: &'a Problem<'a>,
    pub constraints: &'a Constraints,
    pub utility: &'a Utility,
    pub coupled: &'a mut Coupled,
    pub adjoints: &'a [Adjoint],
    pub responses: Responses,
    pub points: Vec<Point>,
    /// By row: at the last fixed point but for the cell's own setting, and the IoT and log throughput added since.
    pub settled: &'a mut [Prediction],
    pub added: Vec<[f64; 2]>,
}

impl AtFixedPoint<'_> {
    pub fn settle(&mut self) -> Result<()> {
        self.coupled.settle(self.problem.graph, &self.points, self.problem.progress)?;
        refresh(self.coupled, self.utility, self.settled);
        (self.responses, self.added) = (Responses::new(self.coupled), vec![[0.0; 2]; self.settled.len()]);
        Ok(())
    }

    fn valued(&self, row: usize) -> Valued<'_> {
        Valued {
            shared: &self.coupled.shared,
            row,
            state: &self.coupled.states[row],
            utility: self.utility,
            weight: self.constraints.rows[row].weight as f32,
            adjoint: &self.adjoints[row],
        }
    }

    fn responding(&self) -> impl Fn(usize) -> Response {
        |row| self.valued(row).response()
    }

    fn on_victims(&self, row: usize, changes: Vec<Outputs>) -> impl Iterator<Item = Effect> {
        let cell = self.constraints.cell_of(row);
        self.problem.graph.victims(cell).zip(changes).map(move |((victim, _), [iot, log_rate, utility, _])| Effect {
            row: row - cell + victim,
            iot: iot.into(),
            log_rate: log_rate.into(),
            utility: utility.into(),
        })
    }

    fn with_added(&self, row: usize, settled: Prediction) -> Prediction {
        let [iot, log_rate] = self.added[row];
        Prediction {
            iot: settled.iot + iot,
            log_rate: settled.log_rate + log_rate,
            utility: settled.utility + log_rate,
            ..settled
        }
    }
}

impl Incremental for AtFixedPoint<'_> {
    fn points(&self) -> &[Point] {
        &self.points
    }

    #[inline(always)]
    fn state(&self, row: usize) -> (f64, f64) {
        (self.settled[row].iot + self.added[row][0], self.settled[row].log_rate + self.added[row][1])
    }

    fn predict(&self, row: usize, point: Point) -> Prediction {
        let (shared, state) = (&self.coupled.shared, &self.coupled.states[row]);
        self.with_added(
            row,
            if point == state.point { self.settled[row] } else { predict(shared, row, state, self.utility, point).0 },
        )
    }

    fn effects(&self, cell: usize, to: Point) -> impl Iterator<Item = Effect> {
        self.constraints.rows_of(cell).filter(move |_| to != self.points[cell]).flat_map(move |row| {
            let emission = predict(&self.coupled.shared, row, &self.coupled.states[row], self.utility, to).1;
            let carrier = (self.problem.graph, &*self.coupled);
            self.on_victims(row, self.responses.changes(carrier, &self.responding(), row, &emission))
        })
    }

    /// One spline for each victim holds all of its prices, so that the paths are read sixteen at a time.
    fn priced_gains(
        &self,
        constraints: &Constraints,
        prices: &[Prices],
        changes: &[(usize, Point)],
        own: impl Fn(usize, Point, &Prediction) -> f64 + Sync,
    ) -> Vec<f64> {
        let (Coupled { shared, states, .. }, cells) = (&*self.coupled, self.points.len());
        let mut needed = vec![false; cells];
        for &(cell, _) in changes {
            self.problem.graph.victims(cell).for_each(|(victim, _)| needed[victim] = true);
        }
        let spline = |(row, prices): (usize, &Prices)| {
            let mut spline = Coefficients::default();
            if needed[constraints.cell_of(row)] {
                self.valued(row).splines(slice::from_ref(prices), slice::from_mut(&mut spline));
            }
            spline
        };
        let splines: Vec<Coefficients> = prices.par_iter().enumerate().with_min_len(64).map(spline).collect();
        let of_row = |row: usize, cell: usize, to: Point| {
            let (prediction, emission) = predict(shared, row, &states[row], self.utility, to);
            let (splines, noise_floors) = (&splines[row - cell..], self.responses.noise_floors(row - cell));
            own(row, to, &self.with_added(row, prediction))
                + priced_change(&shared.paths.sources[cell], splines, noise_floors, [&states[row].emission, &emission])
        };
        let gain = |&(cell, to): &(usize, Point)| constraints.rows_of(cell).map(|row| of_row(row, cell, to)).sum();
        changes.par_iter().with_min_len(32).map(gain).collect()
    }

    fn marginal_effects(&self, cell: usize) -> impl Iterator<Item = Effect> {
        let rows = self.constraints.rows_of(cell);
        let carrier = (self.problem.graph, &*self.coupled);
        rows.flat_map(move |row| self.on_victims(row, self.responses.slopes(carrier, &self.responding(), row)))
    }

    fn interferers(&self, row: usize) -> Vec<(usize, f64)> {
        let (shared, cell, mut shares) =
            (&self.coupled.shared, self.constraints.cell_of(row), Vec::<(usize, f64)>::new());
        let lost = self.coupled.states[row].conditions.noise_floor + LOWEST_ARRIVAL as f32;
        let response = self.responses.of(row, &self.responding());
        for paths in shared.paths.on(cell).paths {
            let [share, isolation] = with_lanes!(|l| <[_; 2]>::from(paths.unpack(l)).map(|values| l.store(values)));
            for lane in (0..WIDTH).filter(|&lane| share[lane] > 0.0) {
                let (source, group) = (paths.other[lane] as usize / WIDTH, paths.other[lane] as usize % WIDTH);
                let Emission { occupancy, snr } = &self.coupled.states[row - cell + source].emission;
                let knot = (((snr.0[group] - isolation[lane] - lost) / SPACING as f32) as usize).min(KNOTS - 2);
                let slope = (response[knot + 1][0] - response[knot][0]) / SPACING as f32;
                // A victim's paths are listed by source.
                if shares.last().is_none_or(|&(last, _)| last != source) {
                    shares.push((source, 0.0));
                }
                shares
                    .last_mut()
                    .into_iter()
                    .for_each(|(_, sum)| *sum += f64::from(share[lane] * occupancy.0[group] * slope));
            }
        }
        shares
    }

    fn apply(&mut self, cell: usize, to: Point, mut visit: impl FnMut(Effect)) {
        for effect in self.effects(cell, to).collect::<Vec<_>>() {
            let added = &mut self.added[effect.row];
            *added = [added[0] + effect.iot, added[1] + effect.log_rate];
            visit(effect);
        }
        self.points[cell] = to;
        for row in self.constraints.rows_of(cell) {
            let Coupled { shared, states, .. } = &mut *self.coupled;
            states[row].point = to;
            shared.rebalance(row, &mut states[row]);
            self.settled[row] = predict(shared, row, &states[row], self.utility, to).0;
        }
    }

    /// A change is felt beyond the cell's own victims, so the whole carrier is settled.
    fn check(&mut self, _rows: &[usize]) -> Result<()> {
        if self.coupled.states.iter().any(|state| state.pending_change > 0.0) { self.settle() } else { Ok(()) }
    }

    fn adopt(&mut self, _plan: &EvaluatedPlan) {}

    fn figures(&self, row: usize) -> Figures {
        figures(&self.coupled.shared, row, &self.coupled.states[row], self.constraints.rows[row].edge)
    }

    fn plan(&self) -> EvaluatedPlan {
        let predictions = self.settled.iter().enumerate().map(|(row, &settled)| self.with_added(row, settled));
        EvaluatedPlan { points: self.points.clone(), predictions: predictions.collect() }
    }
}
