//! Incremental evaluation of one cell's change, for the local search after rounding.
//!
//! Each victim's IoT, in nats, follows from one changed term of the log-sum-exp surrogate. Its utility and log rate are
//! linearised in that IoT.

use super::physics::Physics;
use super::surrogate::Surrogate;
use crate::error::Result;
use crate::kernel::Double;
use crate::model::{Effect, Figures, Incremental};
use crate::problem::constraints::Constraints;
use crate::problem::plan::{EvaluatedPlan, Prediction};
use crate::radio::link::{bps_hz, sinr};
use crate::radio::power_control::Point;
use rayon::prelude::*;

/// A cell's interference, and its utility and log rate to first order in it.
#[derive(Clone, Copy, Debug)]
struct CellState {
    iot: f64,
    /// The weighted utility lost per nat of interference.
    marginal: f64,
    log_rate: f64,
    log_rate_by_sinr: f64,
    /// The argument of the surrogate's logarithm.
    sum: f64,
}

pub struct OnSurrogate<'a> {
    physics: &'a Physics<'a>,
    constraints: &'a Constraints,
    surrogate: &'a Surrogate,
    /// Needs a surrogate that was matched to the integral, and no limits but the caps.
    screening: bool,
    points: Vec<Point>,
    states: Vec<CellState>,
}

impl<'a> OnSurrogate<'a> {
    pub fn new(
        physics: &'a Physics<'a>,
        constraints: &'a Constraints,
        surrogate: &'a Surrogate,
        points: &[Point],
        screening: bool,
    ) -> Self {
        let mut this = Self { physics, constraints, surrogate, screening, points: points.to_vec(), states: vec![] };
        let sums = surrogate.sums(physics.problem.graph, points).into_par_iter().enumerate().with_min_len(256);
        this.states = sums.map(|(cell, sum)| this.cell_state(cell, surrogate.iot_from_sum(cell, sum), sum)).collect();
        this
    }

    fn cell_state(&self, cell: usize, iot: f64, sum: f64) -> CellState {
        let rate = self.physics.log_rate(cell, self.points[cell], iot);
        let plain = self.physics.problem.settings.fairness == 1.0;
        let by_sinr = if plain { rate.by_sinr } else { self.physics.utility(cell, self.points[cell], iot).by_sinr };
        let marginal = self.constraints.rows[cell].weight * by_sinr;
        CellState { iot, marginal, log_rate: rate.value, log_rate_by_sinr: rate.by_sinr, sum }
    }

    fn correct(&mut self, cells: &[usize], iot: &[f64]) {
        let corrected = cells.par_iter().zip(iot).with_min_len(256);
        let corrected: Vec<_> =
            corrected.map(|(&cell, &iot)| self.cell_state(cell, iot, self.states[cell].sum)).collect();
        cells.iter().zip(corrected).for_each(|(&cell, state)| self.states[cell] = state);
    }

    /// Each victim of `cell`, and the relative change of its sum if the cell went to `to`.
    fn changes(&self, cell: usize, to: Point) -> impl Iterator<Item = (usize, f64)> {
        let [from, to] = [self.points[cell], to].map(|point| self.surrogate.displacement(cell, point));
        self.physics.problem.graph.victims(cell).map(move |(victim, pair)| {
            let change = self.surrogate.term(victim, pair, to) - self.surrogate.term(victim, pair, from);
            (victim, (change / self.states[victim].sum).max(-0.999_999))
        })
    }

    #[inline(always)]
    fn rise(&self, victim: usize, change: f64) -> f64 {
        let log = if change.abs() < 0.02 { change * (1.0 - 0.5 * change) } else { change.ln_1p() };
        log / f64::from(self.surrogate.inverse_temperature[victim])
    }

    #[inline(always)]
    fn effect(&self, row: usize, rise: f64) -> Effect {
        let state = &self.states[row];
        Effect { row, iot: rise, log_rate: -state.log_rate_by_sinr * rise, utility: -state.marginal * rise }
    }
}

impl Incremental for OnSurrogate<'_> {
    #[inline(always)]
    fn points(&self) -> &[Point] {
        &self.points
    }

    #[inline(always)]
    fn state(&self, row: usize) -> (f64, f64) {
        (self.states[row].iot, self.states[row].log_rate)
    }

    fn predict(&self, row: usize, point: Point) -> Prediction {
        self.physics.predict(row, point, self.states[row].iot)
    }

    fn effects(&self, cell: usize, to: Point) -> impl Iterator<Item = Effect> {
        self.changes(cell, to).map(|(victim, change)| self.effect(victim, self.rise(victim, change)))
    }

    fn marginal_effects(&self, cell: usize) -> impl Iterator<Item = Effect> {
        let (graph, shares) = (self.physics.problem.graph, &self.surrogate.by_source.share);
        graph.outgoing(cell).map(|at| self.effect(graph.out_victim[at] as usize, shares[at].into()))
    }

    fn interferers(&self, row: usize) -> Vec<(usize, f64)> {
        let graph = self.physics.problem.graph;
        let share = |pair: usize| {
            let source = graph.source[pair] as usize;
            let displacement = self.surrogate.displacement(source, self.points[source]);
            (source, self.surrogate.term(row, pair, displacement) / self.states[row].sum)
        };
        graph.incoming(row).map(share).collect()
    }

    fn apply(&mut self, cell: usize, to: Point, mut visit: impl FnMut(Effect)) {
        for (victim, change) in self.changes(cell, to).collect::<Vec<_>>() {
            let effect = self.effect(victim, self.rise(victim, change));
            let state = &mut self.states[victim];
            state.sum *= 1.0 + change;
            state.iot += effect.iot;
            state.log_rate += effect.log_rate;
            visit(effect);
        }
        self.points[cell] = to;
        self.states[cell] = self.cell_state(cell, self.states[cell].iot, self.states[cell].sum);
    }

    fn check(&mut self, rows: &[usize]) -> Result<()> {
        self.physics.realised_iot(&self.points, rows).map(|iot| self.correct(rows, &iot))
    }

    fn adopt(&mut self, plan: &EvaluatedPlan) {
        let (cells, iot): (Vec<usize>, Vec<f64>) = plan.predictions.iter().map(|row| row.iot).enumerate().unzip();
        self.correct(&cells, &iot);
    }

    fn iot_upper_bounds(&self) -> Option<Vec<f64>> {
        self.screening.then(|| self.surrogate.upper_bounds(self.physics.problem.graph, &self.points))
    }

    fn figures(&self, row: usize) -> Figures {
        let (state, edge) = (&self.states[row], self.constraints.rows[row].edge);
        let open_loop = self.points[row].centred(self.physics.pmax - self.physics.problem.graph.serving[row].mean);
        Figures {
            edge_sinr: sinr(open_loop.power(Double, edge), edge, state.iot),
            rate_bps_hz: bps_hz(state.log_rate.exp()),
            throughput_mbps: f64::NAN,
            edge_throughput_mbps: f64::NAN,
            traffic_mbps: f64::NAN,
        }
    }

    fn plan(&self) -> EvaluatedPlan {
        self.physics.plan(self.points.clone(), &self.states.iter().map(|state| state.iot).collect::<Vec<_>>())
    }
}
