//! Load coupling: the fixed point at which each cell's UEs hold the blocks that their rates need, under the interference
//! that those blocks cause.

use super::cell::{Balance, Cell, Conditions, Reception};
use super::hits::Hits;
use super::options::ThroughputOptions;
use super::spline::Vector;
use super::tables::Tables;
use crate::error::Result;
use crate::interference::transform::{POSITIONS_PER_NAT, TABLES, TOP_LOG_POWER, window, window_starts};
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::measurements::graph::Graph;
use crate::progress::Progress;
use crate::radio::power_control::Point;
use rayon::prelude::*;
use std::sync::Arc;

/// The cells in one parallel task. Their hits stay in the cache from one scenario to the next.
const BLOCK: usize = 32;

/// Cuts values by row into tasks, each with its first row. A block's scenarios follow one another.
pub fn tasks<T>(by_row: &mut [T], cells: usize) -> Vec<(usize, &mut [T])> {
    let scenarios = by_row.chunks_mut(cells).zip((0..).step_by(cells));
    let mut tasks: Vec<_> =
        scenarios.flat_map(|(rows, first)| (first..).step_by(BLOCK).zip(rows.chunks_mut(BLOCK))).collect();
    tasks.sort_by_key(|(first, _)| first % cells);
    tasks
}

/// What a cell's groups of UEs send out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Emission {
    pub occupancy: Vector,
    pub snr: Vector,
}

impl Emission {
    #[inline(always)]
    pub fn of<L: Lanes>(l: L, Balance { uploads, .. }: &Balance<L>) -> Self {
        Self {
            occupancy: Vector(l.store(l.max(uploads.held.value, l.splat(0.0)))),
            snr: Vector(l.store(uploads.snr.value)),
        }
    }

    /// The relative change of the interference from this to `other`, at most.
    #[inline(always)]
    fn distance<L: Lanes>(&self, l: L, other: &Self) -> f32 {
        let (before, after) = (l.load(&self.occupancy.0), l.load(&other.occupancy.0));
        let (from, to) = (l.load(&self.snr.0), l.load(&other.snr.0));
        let change = l.mul_add(after, l.max(to - from, from - to), l.max(after - before, before - after));
        l.sum(change) / l.sum(after).max(1e-12)
    }
}

/// One row.
#[derive(Clone, Copy, Debug)]
pub struct State {
    /// The sum over its hits of occupancy times 1 - exp(-s x).
    pub summed: Vector,
    pub emission: Emission,
    pub conditions: Conditions,
    pub point: Point,
    pub congestion: f32,
    /// Whether its interferers have changed since `summed` was taken.
    pub stale: bool,
    /// Whether its victims are yet to hear of `emission`.
    pub changed: bool,
}

/// What rows read while they are updated.
pub struct Shared {
    pub hits: Arc<Hits>,
    pub tables: Tables,
    pub options: ThroughputOptions,
    pub tolerance: f32,
    /// The emissions that victims go by, by row and group.
    pub occupancy: Vec<[f32; WIDTH]>,
    pub snr: Vec<[f32; WIDTH]>,
}

impl Shared {
    pub fn cells(&self) -> usize {
        self.hits.sources.len()
    }

    /// Sums the transforms of a row's hits. On all hits, the table is interpolated, so that the sum is smooth.
    #[inline(always)]
    pub fn sum_hits<L: Lanes>(&self, l: L, row: usize, noise_floor: f32) -> Vector {
        const AT_ONCE: usize = 8;
        let (cell, table, interpolate) = (row % self.cells(), &TABLES.value, self.hits.sample.is_none());
        let scenario = row - cell..row - cell + self.cells();
        let (occupancy, snr) = (self.occupancy[scenario.clone()].as_flattened(), self.snr[scenario].as_flattened());
        let (zero, per_nat) = (l.splat(0.0), POSITIONS_PER_NAT as f32);
        let top = l.splat((TOP_LOG_POWER as f32 + noise_floor) * per_nat + if interpolate { 0.0 } else { 0.5 });
        let (mut sums, mut placed) = ([zero; 4], [([0; WIDTH], [0.0; WIDTH]); 2 * AT_ONCE]);
        for vectors in self.hits.on(cell).chunks(AT_ONCE) {
            // Placing several vectors before reading any back keeps the loads from waiting on the stores.
            let mut count = 0;
            for hits in vectors {
                let ((share, isolation), emitter) = (hits.unpack(l), l.head_u(&hits.other));
                let position = l.max(l.mul_add(isolation - l.gather(snr, emitter), l.splat(per_nat), top), zero);
                let mut weight = share * l.gather(occupancy, emitter);
                if interpolate {
                    let further = weight * (position - l.to_float(l.truncate(position)));
                    placed[count] = (window_starts(l, position + l.splat(1.0)), l.store(further));
                    (weight, count) = (weight - further, count + 1);
                }
                placed[count] = (window_starts(l, position), l.store(weight));
                count += 1;
            }
            for (starts, weights) in &placed[..count] {
                for lane in 0..WIDTH {
                    sums[lane % 4] =
                        l.mul_add(l.splat(weights[lane]), l.load(window(table, starts[lane])), sums[lane % 4]);
                }
            }
        }
        Vector(l.store((sums[0] + sums[1]) + (sums[2] + sums[3])))
    }

    #[inline(always)]
    pub fn reception<L: Lanes>(&self, l: L, state: &State) -> Reception<L> {
        Reception::new(l, &self.tables, &state.conditions, &state.summed.0)
    }

    #[inline(always)]
    pub fn cell<'a, L: Lanes>(
        &'a self,
        l: L,
        state: &'a State,
        reception: &'a Reception<L>,
        point: Point,
    ) -> Cell<'a, L> {
        Cell { l, options: &self.options.uploads, conditions: &state.conditions, reception, point }
    }

    /// The row under `reception`, if its cell took this setting.
    #[inline(always)]
    pub fn balance<L: Lanes>(
        &self,
        l: L,
        row: usize,
        state: &State,
        reception: &Reception<L>,
        point: Point,
    ) -> Balance<L> {
        let ues = &self.hits.sources[row % self.cells()].groups.ues;
        self.cell(l, state, reception, point).balance(ues, state.congestion, self.tolerance)
    }

    /// Takes over a row's new balance, and notes whether its victims must hear of it.
    #[inline(always)]
    pub fn record<L: Lanes>(&self, l: L, row: usize, state: &mut State, balance: &Balance<L>) {
        (state.congestion, state.emission) = (balance.congestion, Emission::of(l, balance));
        let known = Emission { occupancy: Vector(self.occupancy[row]), snr: Vector(self.snr[row]) };
        state.changed = known.distance(l, &state.emission) > self.tolerance;
    }

    /// Balances a row under the interference that it last heard of. Every stage calls this one copy of the equations.
    pub fn rebalance(&self, row: usize, state: &mut State) {
        with_lanes!(|l| {
            let balance = self.balance(l, row, state, &self.reception(l, state), state.point);
            self.record(l, row, state, &balance);
        });
    }

    pub fn listen(&self, row: usize, state: &mut State) {
        state.summed = with_lanes!(|l| self.sum_hits(l, row, state.conditions.noise_floor));
        state.stale = false;
    }
}

/// A carrier in every scenario.
pub struct Coupled {
    pub shared: Shared,
    /// By row.
    pub states: Vec<State>,
}

impl Coupled {
    /// An idle carrier.
    pub fn new(hits: Arc<Hits>, options: ThroughputOptions, rows: impl Iterator<Item = (Conditions, Point)>) -> Self {
        let (summed, emission) = Default::default();
        let idle = |(conditions, point)| State {
            summed,
            emission,
            conditions,
            point,
            congestion: 0.0,
            stale: true,
            changed: false,
        };
        let states: Vec<State> = rows.map(idle).collect();
        let tolerance = if hits.sample.is_some() { options.sampled_tolerance } else { options.tolerance };
        let (tables, silence) = (Tables::new(options.uploads.rate_exponent), vec![[0.0; WIDTH]; states.len()]);
        Self { shared: Shared { hits, tables, options, tolerance, occupancy: silence.clone(), snr: silence }, states }
    }

    pub fn for_each_row(&mut self, update: impl Fn(&Shared, usize, &mut State) + Sync) {
        let (shared, scenarios) = (&self.shared, self.states.len() / self.shared.cells());
        tasks(&mut self.states, shared.cells()).into_par_iter().with_min_len(scenarios).for_each(|(first, states)| {
            (first..).zip(states).for_each(|(row, state)| update(shared, row, state));
        });
    }

    pub fn map_rows<T: Send>(&self, read: impl Fn(&Shared, usize, &State) -> T + Sync) -> Vec<T> {
        let rows = self.states.par_iter().enumerate().with_min_len(BLOCK);
        rows.map(|(row, state)| read(&self.shared, row, state)).collect()
    }

    /// Shows the changed emissions to their victims. Returns whether any row has something to hear.
    pub fn publish(&mut self, graph: &Graph) -> bool {
        let (cells, mut stale) = (graph.cells(), self.states.iter().map(|state| state.stale).collect::<Vec<_>>());
        let Shared { occupancy, snr, .. } = &mut self.shared;
        let changed: Vec<usize> = (0..stale.len()).filter(|&row| self.states[row].changed).collect();
        // Once most cells have changed, all have something to hear.
        let most = 2 * changed.len() > stale.len();
        for row in changed {
            let state = &mut self.states[row];
            (occupancy[row], snr[row], state.changed) = (state.emission.occupancy.0, state.emission.snr.0, false);
            if !most {
                let first = row - row % cells;
                graph.out_victim[graph.outgoing(row - first)]
                    .iter()
                    .for_each(|&victim| stale[first + victim as usize] = true);
            }
        }
        self.states.iter_mut().zip(&stale).for_each(|(state, &stale)| state.stale = stale || most);
        most || stale.contains(&true)
    }

    /// Gives the cells new settings, under the interference that they last heard of.
    pub fn set_points(&mut self, points: &[Point]) {
        self.for_each_row(|shared, row, state| {
            let point = points[row % points.len()];
            if state.point != point {
                state.point = point;
                shared.rebalance(row, state);
            }
        });
    }

    /// Iterates to the fixed point under these settings. Only rows whose interferers have changed are worked on.
    pub fn settle(&mut self, graph: &Graph, points: &[Point], progress: &Progress) -> Result<()> {
        self.set_points(points);
        for _ in 0..self.shared.options.max_sweeps {
            if !self.publish(graph) {
                break;
            }
            progress.check()?;
            self.for_each_row(|shared, row, state| {
                if state.stale {
                    shared.listen(row, state);
                    shared.rebalance(row, state);
                }
            });
        }
        Ok(())
    }
}
