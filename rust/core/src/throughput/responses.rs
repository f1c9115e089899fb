//! Sensitivity analysis: a victim's IoT, log throughput and utility, linearised in its interferers' occupancy.
//!
//! ```text
//! change = sum over a source's paths of share (occupancy' R(arrival') - occupancy R(arrival))
//! ```
//!
//! R is the victim's response, a spline in the arriving power in nats over its noise floor. Primes mark the
//! new setting.

use super::coupling::{Coupled, Emission, Shared, State};
use super::gradient::{Adjoint, Weights, by_arrival};
use super::source::{PathVector, Source};
use super::spline::{Coefficients, KNOTS, Places, SPACING};
use super::tables::LOWEST_ARRIVAL;
use super::utility::Utility;
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::measurements::graph::Graph;
use crate::model::Prices;
use std::sync::OnceLock;

/// A row's IoT, its log throughput and the carrier's utility, with a spare to fill a small vector.
pub type Outputs = [f32; 4];

/// The derivatives of a row's outputs by occupancy, as a spline in the arriving power.
pub type Response = [Outputs; KNOTS];

/// A row, with what is needed to differentiate the carrier's objective by its interference.
#[derive(Clone, Copy)]
pub struct Valued<'a> {
    pub shared: &'a Shared,
    pub row: usize,
    pub state: &'a State,
    pub utility: &'a Utility,
    /// The weight of the row's utility.
    pub weight: f32,
    /// The derivatives of the objective by the row's emission, which carry its effect on other cells.
    pub adjoint: &'a Adjoint,
}

impl Valued<'_> {
    /// For each set of prices, the derivative of the priced outputs by occupancy, as a spline in the arriving power.
    pub fn splines(&self, prices: &[Prices], splines: &mut [Coefficients]) {
        let Self { shared, row, state, utility, weight, adjoint } = *self;
        with_lanes!(|l| {
            let reception = shared.reception(l, state);
            let balance = shared.balance(l, row, state, &reception, state.point);
            let share = l.load(&shared.paths.sources[row % shared.cells()].groups.ues.probability);
            let marginal = utility.at(l, balance.uploads.log_mbps.value, state.conditions.typical_log_mbps).0;
            let passed_on = adjoint.weights(l, &balance, share * marginal * l.splat(weight), 0.0);
            for (spline, prices) in splines.iter_mut().zip(prices) {
                let utility = l.splat(prices.utility as f32);
                let weights = Weights {
                    log_mbps: l.mul_add(passed_on.log_mbps, utility, share * l.splat(prices.log_rate as f32)),
                    occupancy: passed_on.occupancy * utility,
                    snr: passed_on.snr * utility,
                    iot: prices.iot as f32,
                };
                let by_transform = weights.by_transform(l, shared, state, &reception, &balance);
                *spline = by_arrival(l, shared, by_transform, &state.interference.slope);
            }
        });
    }

    pub fn response(&self) -> Response {
        let free = Prices::default();
        let each = [Prices { iot: 1.0, ..free }, Prices { log_rate: 1.0, ..free }, Prices { utility: 1.0, ..free }];
        let mut splines = [Coefficients::default(); 3];
        self.splines(&each, &mut splines);
        let [iot, log_mbps, utility] = splines.each_ref().map(|spline| spline.as_flattened());
        std::array::from_fn(|knot| [iot[knot], log_mbps[knot], utility[knot], 0.0])
    }
}

/// Where sixteen paths fall on their victims' splines, and the occupancy that they bring.
#[inline(always)]
fn arrivals<L: Lanes>(l: L, paths: &PathVector, noise_floor: L::F, emission: &Emission) -> (Places<L>, L::F) {
    let (share, isolation) = paths.unpack(l);
    let lost = isolation + noise_floor + l.splat(LOWEST_ARRIVAL as f32);
    (Places::new(l, l.load(&emission.snr.0) - lost), share * l.load(&emission.occupancy.0))
}

#[inline(always)]
fn floors_of<L: Lanes>(l: L, noise_floors: Option<&[f32]>, victim: L::U) -> L::F {
    match noise_floors {
        Some(noise_floors) => l.gather(noise_floors, victim),
        None => l.splat(0.0),
    }
}

/// The change in the victims' priced outputs between two emissions. `splines` and `noise_floors` are by victim.
pub fn priced_change(
    source: &Source,
    splines: &[Coefficients],
    noise_floors: Option<&[f32]>,
    [from, to]: [&Emission; 2],
) -> f64 {
    let splines = splines.as_flattened().as_flattened();
    with_lanes!(|l| {
        let mut sum = l.splat(0.0);
        for paths in &source.paths {
            let victim = l.head_u(&paths.other);
            let (noise_floor, start) = (floors_of(l, noise_floors, victim), victim * l.splat_u(KNOTS as u32));
            let (before, after) = (arrivals(l, paths, noise_floor, from), arrivals(l, paths, noise_floor, to));
            sum = sum + (after.0.read(l, splines, start).0 * after.1 - before.0.read(l, splines, start).0 * before.1);
        }
        l.sum(sum).into()
    })
}

/// Sixteen paths placed on their victims' splines: the first knot that each reads, and the weights of its three.
struct Placed {
    first: [u32; WIDTH],
    weights: [[f32; WIDTH]; 3],
}

#[inline(always)]
fn place<L: Lanes>(l: L, paths: &PathVector, noise_floor: L::F, emission: &Emission, sign: f32) -> Placed {
    let (places, occupancy) = arrivals(l, paths, noise_floor, emission);
    let ([below, middle, above], occupancy) = (places.weights(l), occupancy * l.splat(sign));
    Placed {
        first: l.store_u(places.first),
        weights: [l.store(below * occupancy), l.store(middle * occupancy), l.store(above * occupancy)],
    }
}

#[inline(always)]
fn add_scaled(sum: &mut Outputs, factor: f32, term: &Outputs) {
    *sum = [sum[0] + factor * term[0], sum[1] + factor * term[1], sum[2] + factor * term[2], sum[3] + factor * term[3]];
}

/// The rows' responses. Most are never read, so each is worked out when it first is, by the function `make`.
#[derive(Default)]
pub struct Responses {
    by_row: Vec<OnceLock<Box<Response>>>,
    /// `None` if all are zero.
    noise_floors: Option<Vec<f32>>,
}

impl Responses {
    pub fn new(coupled: &Coupled) -> Self {
        let noise_floors: Vec<f32> = coupled.states.iter().map(|state| state.conditions.noise_floor).collect();
        Self {
            by_row: vec![OnceLock::new(); coupled.states.len()],
            noise_floors: Some(noise_floors).filter(|floors| floors.iter().any(|&floor| floor > 0.0)),
        }
    }

    /// The noise floors from `first_row` on.
    pub fn noise_floors(&self, first_row: usize) -> Option<&[f32]> {
        self.noise_floors.as_ref().map(|floors| &floors[first_row..])
    }

    pub fn of(&self, row: usize, make: &dyn Fn(usize) -> Response) -> &Response {
        self.by_row[row].get_or_init(|| Box::new(make(row)))
    }

    /// By victim of the row's cell: the change in its outputs if the row's emission were `to`.
    pub fn changes(
        &self,
        (graph, coupled): (&Graph, &Coupled),
        make: &dyn Fn(usize) -> Response,
        row: usize,
        to: &Emission,
    ) -> Vec<Outputs> {
        let (cell, from) = (row % graph.cells(), &coupled.states[row].emission);
        let (source, noise_floors) = (&coupled.shared.paths.sources[cell], self.noise_floors(row - cell));
        let responses: Vec<_> = graph.victims(cell).map(|(victim, _)| self.of(row - cell + victim, make)).collect();
        let mut changes = vec![[0.0; 4]; responses.len()];
        with_lanes!(|l| for (paths, slots) in source.paths.iter().zip(&source.slots) {
            let noise_floor = floors_of(l, noise_floors, l.head_u(&paths.other));
            let both = [place(l, paths, noise_floor, to, 1.0), place(l, paths, noise_floor, from, -1.0)];
            for lane in 0..WIDTH {
                let (response, change) = (responses[slots[lane] as usize], &mut changes[slots[lane] as usize]);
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

    /// The derivative of `changes` by the power of all of the row's UEs, per nat, by a forward difference.
    pub fn slopes(&self, carrier: (&Graph, &Coupled), make: &dyn Fn(usize) -> Response, row: usize) -> Vec<Outputs> {
        let (mut louder, step) = (carrier.1.states[row].emission, 0.1 * SPACING as f32);
        louder.snr.0 = louder.snr.0.map(|snr| snr + step);
        self.changes(carrier, make, row, &louder).into_iter().map(|change| change.map(|part| part / step)).collect()
    }
}
