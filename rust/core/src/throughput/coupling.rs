//! Load coupling (Siomina and Yuan, 2012), solved by Jacobi fixed-point iteration.
//!
//! A cell's emission e is the share of its blocks that each group of its UEs holds, and their SNR in nats. It depends
//! on the cell's interference I, which depends on the other cells' emissions:
//!
//! ```text
//! e_c = F_c(setting_c, I_c)      in `cell`
//! I_c = G_c(e)                   in `interference`
//! ```
//!
//! Each sweep propagates the changed emissions, and updates the rows whose interference has moved past the tolerance.

use super::cell::{Balance, Cell, Conditions, Reception};
use super::drift::{Drift, RowChange};
use super::interference::Interference;
use super::options::ThroughputOptions;
use super::paths::Paths;
use super::spline::Vector;
use super::tables::Tables;
use crate::error::Result;
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::measurements::graph::Graph;
use crate::progress::Progress;
use crate::radio::link::LinkModel;
use crate::radio::power_control::Point;
use rayon::prelude::*;
use std::array::from_fn;
use std::sync::Arc;

/// The cells in one parallel task. Their paths stay in the cache from one scenario to the next.
const BLOCK: usize = 32;

/// Cuts values by row into tasks, each with its first row. A block's scenarios follow one another.
pub fn tasks<T>(by_row: &mut [T], cells: usize) -> Vec<(usize, &mut [T])> {
    let scenarios = by_row.chunks_mut(cells).zip((0..).step_by(cells));
    let mut tasks: Vec<_> =
        scenarios.flat_map(|(rows, first)| (first..).step_by(BLOCK).zip(rows.chunks_mut(BLOCK))).collect();
    tasks.sort_by_key(|(first, _)| first % cells);
    tasks
}

/// The interference that a cell causes: by group of UEs, the share of the blocks held, and the SNR in nats.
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

    fn by_group(&self) -> [[f32; 2]; WIDTH] {
        from_fn(|group| [self.occupancy.0[group], self.snr.0[group]])
    }

    /// How much the interference changes from this to `other`, at most, in units of occupancy.
    #[inline(always)]
    fn distance<L: Lanes>(&self, l: L, other: &Self) -> f32 {
        let (before, after) = (l.load(&self.occupancy.0), l.load(&other.occupancy.0));
        let (from, to) = (l.load(&self.snr.0), l.load(&other.snr.0));
        l.sum(l.mul_add(after, l.max(to - from, from - to), l.max(after - before, before - after)))
    }
}

/// One row's variables in the fixed-point iteration.
#[derive(Clone, Copy, Debug)]
pub struct State {
    pub interference: Interference,
    pub emission: Emission,
    pub conditions: Conditions,
    pub point: Point,
    pub congestion: f32,
    /// By what share its interference may have changed since it was last summed.
    pub drift: f32,
    /// The distance of `emission` from the one that was last propagated to its victims.
    pub pending_change: f32,
    /// Whether its prediction was taken after its last balance.
    pub predicted: bool,
}

/// The data that stays constant during a sweep, and that all rows read.
pub struct Shared {
    pub paths: Arc<Paths>,
    pub tables: Tables,
    pub options: ThroughputOptions,
    pub tolerance: f32,
    /// The emissions of the last sweep: by row and group, the occupancy and the SNR. A spare row pads vector loads.
    propagated: Vec<[[f32; 2]; WIDTH]>,
}

impl Shared {
    pub fn cells(&self) -> usize {
        self.paths.sources.len()
    }

    #[inline(always)]
    pub fn reception<L: Lanes>(&self, l: L, state: &State) -> Reception<L> {
        Reception::new(l, &self.tables, &state.conditions, &state.interference)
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
        let ues = &self.paths.sources[row % self.cells()].groups.ues;
        self.cell(l, state, reception, point).balance(ues, state.congestion, self.tolerance)
    }

    #[inline(always)]
    pub fn is_stale(&self, state: &State) -> bool {
        state.drift > self.tolerance
    }

    /// Stores a row's new equilibrium.
    #[inline(always)]
    pub fn record<L: Lanes>(&self, l: L, row: usize, state: &mut State, balance: &Balance<L>) {
        (state.congestion, state.emission, state.predicted) = (balance.congestion, Emission::of(l, balance), false);
        let [occupancy, snr] = [0, 1].map(|part| Vector(from_fn(|group| self.propagated[row][group][part])));
        let known = Emission { occupancy, snr };
        state.pending_change = known.distance(l, &state.emission);
    }

    /// Solves a row's equilibrium under its stored interference. Not inlined, so that the equations are compiled once.
    pub fn rebalance(&self, row: usize, state: &mut State) {
        with_lanes!(|l| {
            let balance = self.balance(l, row, state, &self.reception(l, state), state.point);
            self.record(l, row, state, &balance);
        });
    }

    /// Recomputes a row's interference. Without sampling the table is interpolated, so that the result is smooth.
    pub fn update_interference(&self, row: usize, state: &mut State) {
        let (cell, noise_floor) = (row % self.cells(), state.conditions.noise_floor);
        let (on, emissions) = (self.paths.on(cell), self.propagated[row - cell..].as_flattened().as_flattened());
        state.interference = match self.paths.sample {
            None => with_lanes!(|l| Interference::of::<_, true>(l, on, emissions, noise_floor)),
            Some(_) => with_lanes!(|l| Interference::of::<_, false>(l, on, emissions, noise_floor)),
        };
        state.drift = 0.0;
    }
}

/// A carrier in every scenario.
pub struct Coupled {
    pub shared: Shared,
    /// By row.
    pub states: Vec<State>,
    drift: Drift,
    /// Whether the last search for a fixed point found one within its limit of sweeps.
    pub converged: bool,
}

impl Coupled {
    /// An idle carrier.
    pub fn new(
        paths: Arc<Paths>,
        options: ThroughputOptions,
        links: &[LinkModel],
        rows: impl Iterator<Item = (Conditions, Point)>,
    ) -> Self {
        let (interference, emission) = Default::default();
        let idle = |(conditions, point)| State {
            interference,
            emission,
            conditions,
            point,
            congestion: 0.0,
            drift: 0.0,
            pending_change: 0.0,
            predicted: false,
        };
        let states: Vec<State> = rows.map(idle).collect();
        let tolerance = if paths.sample.is_some() { options.sampled_tolerance } else { options.tolerance };
        let (tables, silence) =
            (Tables::new(links, options.uploads.rate_exponent), vec![[[0.0; 2]; WIDTH]; states.len() + 1]);
        Self {
            shared: Shared { paths, tables, options, tolerance, propagated: silence },
            states,
            drift: Drift::default(),
            converged: true,
        }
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

    /// Propagates the changed emissions to their victims. Returns whether any row has drifted past the tolerance.
    pub fn propagate(&mut self, graph: &Graph) -> bool {
        let Shared { paths, propagated, tolerance, options, .. } = &mut self.shared;
        let changes = (&mut self.states, propagated).into_par_iter().with_min_len(1024).map(|(state, propagated)| {
            if state.pending_change > 0.0 {
                *propagated = state.emission.by_group();
            }
            RowChange {
                change: std::mem::take(&mut state.pending_change),
                congestion: state.congestion,
                drift: state.drift,
            }
        });
        let changes: Vec<RowChange> = changes.collect();
        let drifts = self.drift.after(graph, paths, &changes, options.widespread_change * *tolerance);
        for ((state, change), &drift) in self.states.iter_mut().zip(&changes).zip(&drifts) {
            if drift != change.drift {
                state.drift = drift;
            }
        }
        drifts.iter().any(|drift| drift > tolerance)
    }

    /// Goes back to the states of an earlier fixed point.
    pub fn restore(&mut self, states: &[State]) {
        self.states.copy_from_slice(states);
        self.shared.propagated.iter_mut().zip(states).for_each(|(sent, state)| *sent = state.emission.by_group());
    }

    /// Gives the cells new settings, and solves their equilibria under the stored interference.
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
            self.converged = !self.propagate(graph);
            if self.converged {
                break;
            }
            progress.check()?;
            self.for_each_row(|shared, row, state| {
                if shared.is_stale(state) {
                    shared.update_interference(row, state);
                    shared.rebalance(row, state);
                }
            });
        }
        Ok(())
    }
}
