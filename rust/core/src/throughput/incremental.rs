//! What changing one cell would do: to itself exactly, and to its victims to first order in its emission.

use super::coupling::{Coupled, Emission, Shared, State};
use super::gradient::{Adjoint, Weights};
use super::hits::HitVector;
use super::prediction::{figures, predict};
use super::spline::{KNOTS, Places, SPACING};
use super::tables::LOWEST_ARRIVAL;
use super::utility::Utility;
use crate::error::Result;
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::measurements::graph::Graph;
use crate::model::{Effect, Figures, Incremental};
use crate::problem::constraints::Constraints;
use crate::problem::data::Problem;
use crate::problem::plan::{EvaluatedPlan, Prediction};
use crate::radio::power_control::Point;
use rayon::prelude::*;

/// A row's IoT, its log throughput and the carrier's utility, with a spare to fill a small vector.
type Outputs = [f32; 4];

/// The derivatives of a row's outputs by occupancy, as a spline in the arriving power.
pub type Response = [Outputs; KNOTS];

/// `weight` is that of the row's utility, and `adjoint` passes its emission on.
pub fn response(
    shared: &Shared,
    row: usize,
    state: &State,
    utility: &Utility,
    weight: f32,
    adjoint: &Adjoint,
) -> Response {
    let splines = with_lanes!(|l| {
        let (reception, zero) = (shared.reception(l, state), l.splat(0.0));
        let balance = shared.balance(l, row, state, &reception, state.point);
        let share = l.load(&shared.hits.sources[row % shared.cells()].groups.ues.probability);
        let favour = utility.at(l, balance.uploads.log_mbps.value).0;
        let weights = [
            Weights { log_mbps: zero, occupancy: zero, snr: zero, iot: 1.0 },
            Weights { log_mbps: share, occupancy: zero, snr: zero, iot: 0.0 },
            adjoint.weights(l, &balance, share * favour * l.splat(weight), 0.0),
        ];
        let mut splines = [Default::default(); 3];
        for (spline, weights) in splines.iter_mut().zip(&weights) {
            *spline = weights.by_arrival(l, shared, &reception, &balance);
        }
        splines
    });
    let [iot, log_mbps, utility] = splines.each_ref().map(|spline| spline.as_flattened());
    std::array::from_fn(|knot| [iot[knot], log_mbps[knot], utility[knot], 0.0])
}

/// Sixteen hits on their victims' splines: the first knot that each reads, and what the three count for.
struct Placed {
    first: [u32; WIDTH],
    weights: [[f32; WIDTH]; 3],
}

#[inline(always)]
fn place<L: Lanes>(l: L, hits: &HitVector, noise_floors: &[f32], emission: &Emission, sign: f32) -> Placed {
    let (share, isolation) = hits.unpack(l);
    let lost = isolation + l.gather(noise_floors, l.head_u(&hits.other)) + l.splat(LOWEST_ARRIVAL as f32);
    let (places, occupancy) =
        (Places::new(l, l.load(&emission.snr.0) - lost), share * l.load(&emission.occupancy.0) * l.splat(sign));
    let [below, middle, above] = places.weights(l);
    Placed {
        first: l.store_u(places.first),
        weights: [l.store(below * occupancy), l.store(middle * occupancy), l.store(above * occupancy)],
    }
}

#[inline(always)]
fn add_scaled(sum: &mut Outputs, factor: f32, term: &Outputs) {
    *sum = [sum[0] + factor * term[0], sum[1] + factor * term[1], sum[2] + factor * term[2], sum[3] + factor * term[3]];
}

/// Every row's response, and what else is needed to read it.
#[derive(Default)]
pub struct Responses {
    pub by_row: Vec<Response>,
    pub noise_floors: Vec<f32>,
}

impl Responses {
    /// By victim of the row's cell: the change in its outputs if the row's emission were `to`.
    pub fn changes(&self, graph: &Graph, coupled: &Coupled, row: usize, to: &Emission) -> Vec<Outputs> {
        let (cell, from) = (row % graph.cells(), &coupled.states[row].emission);
        let (source, scenario) = (&coupled.shared.hits.sources[cell], row - cell..row - cell + graph.cells());
        let (responses, noise_floors) = (&self.by_row[scenario.clone()], &self.noise_floors[scenario]);
        let mut changes = vec![[0.0; 4]; graph.outgoing(cell).len()];
        with_lanes!(|l| for (hits, slots) in source.hits.iter().zip(&source.slots) {
            let both = [place(l, hits, noise_floors, to, 1.0), place(l, hits, noise_floors, from, -1.0)];
            for lane in 0..WIDTH {
                let (response, change) = (&responses[hits.other[lane] as usize], &mut changes[slots[lane] as usize]);
                let mut sum = *change;
                for placed in &both {
                    let first = (placed.first[lane] as usize).min(KNOTS - 3);
                    for knot in 0..3 {
                        add_scaled(&mut sum, placed.weights[knot][lane], &response[first + knot]);
                    }
                }
                *change = sum;
            }
        });
        changes
    }

    /// The same for each nat by which all of the row's UEs arrive more strongly.
    pub fn slopes(&self, graph: &Graph, coupled: &Coupled, row: usize) -> Vec<Outputs> {
        let (mut louder, step) = (coupled.states[row].emission, 0.1 * SPACING as f32);
        louder.snr.0 = louder.snr.0.map(|snr| snr + step);
        self.changes(graph, coupled, row, &louder).into_iter().map(|change| change.map(|part| part / step)).collect()
    }
}

pub struct AtFixedPoint<'a> {
    pub problem: &'a Problem<'a>,
    pub constraints: &'a Constraints,
    pub utility: &'a Utility,
    pub coupled: &'a mut Coupled,
    pub adjoints: &'a [Adjoint],
    pub responses: &'a mut Responses,
    pub points: Vec<Point>,
    /// By row: at the last fixed point but for the cell's own setting, and the IoT and log throughput added since.
    pub settled: Vec<Prediction>,
    pub added: Vec<[f64; 2]>,
}

impl AtFixedPoint<'_> {
    pub fn settle(&mut self) -> Result<()> {
        self.coupled.settle(self.problem.graph, &self.points, self.problem.progress)?;
        let (Coupled { shared, states }, rows, utility) = (&*self.coupled, &self.constraints.rows, self.utility);
        let each = (states, rows, self.adjoints).into_par_iter().enumerate().with_min_len(64);
        let both = each.map(|(row, (state, terms, adjoint))| {
            (
                response(shared, row, state, utility, terms.weight as f32, adjoint),
                predict(shared, row, state, utility, state.point).0,
            )
        });
        both.unzip_into_vecs(&mut self.responses.by_row, &mut self.settled);
        self.responses.noise_floors = states.iter().map(|state| state.conditions.noise_floor).collect();
        self.added = vec![[0.0; 2]; states.len()];
        Ok(())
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
            self.on_victims(row, self.responses.changes(self.problem.graph, self.coupled, row, &emission))
        })
    }

    fn marginal_effects(&self, cell: usize) -> impl Iterator<Item = Effect> {
        let rows = self.constraints.rows_of(cell);
        rows.flat_map(|row| self.on_victims(row, self.responses.slopes(self.problem.graph, self.coupled, row)))
    }

    fn interferers(&self, row: usize) -> Vec<(usize, f64)> {
        let (shared, cell, mut shares) =
            (&self.coupled.shared, self.constraints.cell_of(row), Vec::<(usize, f64)>::new());
        let lost = self.responses.noise_floors[row] + LOWEST_ARRIVAL as f32;
        for hits in shared.hits.on(cell) {
            let [share, isolation] = with_lanes!(|l| <[_; 2]>::from(hits.unpack(l)).map(|values| l.store(values)));
            for lane in (0..WIDTH).filter(|&lane| share[lane] > 0.0) {
                let (source, group) = (hits.other[lane] as usize / WIDTH, hits.other[lane] as usize % WIDTH);
                let Emission { occupancy, snr } = &self.coupled.states[row - cell + source].emission;
                let knot = (((snr.0[group] - isolation[lane] - lost) / SPACING as f32) as usize).min(KNOTS - 2);
                let slope =
                    (self.responses.by_row[row][knot + 1][0] - self.responses.by_row[row][knot][0]) / SPACING as f32;
                // A victim's hits are listed by source.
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
            let Coupled { shared, states } = &mut *self.coupled;
            states[row].point = to;
            shared.rebalance(row, &mut states[row]);
            self.settled[row] = predict(shared, row, &states[row], self.utility, to).0;
        }
    }

    /// A change is felt beyond the cell's own victims, so the whole carrier is settled.
    fn check(&mut self, _rows: &[usize]) -> Result<()> {
        if self.coupled.states.iter().any(|state| state.changed) { self.settle() } else { Ok(()) }
    }

    fn adopt(&mut self, _plan: &EvaluatedPlan) {}

    fn resolution(&self) -> f64 {
        self.coupled.shared.options.resolution
    }

    fn figures(&self, row: usize) -> Figures {
        figures(&self.coupled.shared, row, &self.coupled.states[row], self.constraints.rows[row].edge)
    }

    fn plan(&self) -> EvaluatedPlan {
        let predictions = self.settled.iter().enumerate().map(|(row, &settled)| self.with_added(row, settled));
        EvaluatedPlan { points: self.points.clone(), predictions: predictions.collect() }
    }
}
