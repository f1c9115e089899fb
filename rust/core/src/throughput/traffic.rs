//! The traffic and the noise floors under which the model reproduces what the cells measure today.

use super::cell::{Conditions, utilisation};
use super::coupling::{Coupled, Shared, State};
use super::hits::Hits;
use super::options::ThroughputOptions;
use crate::error::Result;
use crate::kernel::{Lanes, with_lanes};
use crate::problem::data::Problem;
use crate::problem::inputs::{Cell, Method, ThroughputSettings};
use crate::radio::power_control::PowerControl;
use crate::units::NATS_PER_DB;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The setting that a cell without one is taken to run: the commonest, or else the rule of thumb.
fn usual_setting(problem: &Problem, otherwise: PowerControl) -> PowerControl {
    let mut counts = BTreeMap::new();
    for today in problem.serving_cells().filter_map(|cell| problem.cells[cell].today) {
        counts.entry((today.p0_dbm as i64, today.alpha.to_bits())).or_insert((0, today)).0 += 1;
    }
    counts.into_values().max_by_key(|&(count, _)| count).map_or(otherwise, |(_, setting)| setting)
}

/// The hits that a problem needs: `kept` if those are the same. At most `most` of each group are drawn on a large carrier.
pub fn hits(problem: &Problem, options: &ThroughputOptions, most: usize, kept: Option<Arc<Hits>>) -> Result<Arc<Hits>> {
    let Problem { histograms, graph, settings, progress, .. } = *problem;
    let sampled =
        settings.method != Method::Exact && graph.joint_bins(histograms) > options.sampling.least_bins_sampled;
    let sample = sampled.then_some((most, settings.seed));
    match kept.filter(|kept| kept.sample == sample) {
        Some(kept) => Ok(kept),
        None => Hits::new(histograms, graph, &options.sampling, sample, progress).map(Arc::new),
    }
}

/// One scenario's traffic for each unit of load, and for each report.
#[derive(Clone, Copy, Default)]
struct Ratios {
    per_load: f64,
    per_report: f64,
}

/// The traffic at which a row would have this utilisation.
fn traffic_at(shared: &Shared, row: usize, state: &mut State, share: f64) -> f64 {
    let congestion = -(-share).ln_1p() as f32;
    let unit = State { conditions: Conditions { traffic_mbps: 1.0, ..state.conditions }, ..*state };
    let ues = &shared.hits.sources[row % shared.cells()].groups.ues;
    let held =
        with_lanes!(|l| l
            .sum(shared.cell(l, &unit, &shared.reception(l, &unit), unit.point).uploads(ues, congestion).held.value));
    state.congestion = congestion;
    share / f64::from(held).max(1e-30)
}

fn fit_row(shared: &Shared, row: usize, state: &mut State, input: &Cell, ratios: Ratios) {
    let options = &shared.options.traffic;
    shared.listen(row, state);
    if let Some(measured_db) = input.measured_iot_db {
        let (iot, noise_share) = with_lanes!(|l| {
            let reception = shared.reception(l, state);
            (reception.iot, reception.noise_share(l))
        });
        // Newton's step in the linear noise floor, on which the geometric mean of floor + I is nearly straight.
        let step = (((measured_db * NATS_PER_DB) as f32 - iot).exp_m1() / noise_share.max(0.01)).max(-0.7).ln_1p();
        state.conditions.noise_floor = (state.conditions.noise_floor + step.min(3.0)).max(0.0);
        shared.listen(row, state);
    }
    let traffic_mbps = match (input.utilisation, input.uplink_mbps) {
        _ if input.reports == 0.0 => 0.0,
        (Some(share), _) if share < options.full_utilisation => {
            traffic_at(shared, row, state, share.max(options.least_utilisation))
        }
        (Some(_), _) => {
            let bound = traffic_at(shared, row, state, options.full_utilisation);
            (ratios.per_report * input.reports).clamp(bound, options.largest_overload * bound)
        }
        (None, mbps) => {
            mbps.unwrap_or(ratios.per_load * input.load).max(traffic_at(shared, row, state, options.least_utilisation))
        }
    };
    state.conditions.traffic_mbps = traffic_mbps as f32;
    shared.rebalance(row, state);
}

fn next_ratios(problem: &Problem, settings: &ThroughputSettings, full: f64, states: &[State], last: Ratios) -> Ratios {
    let sum = |chosen: &dyn Fn(&Cell) -> bool, of: &dyn Fn(&Cell, &State) -> f64| -> f64 {
        let cells = problem.serving_cells().filter(|&cell| chosen(&problem.cells[cell]));
        cells.map(|cell| of(&problem.cells[cell], &states[cell])).sum()
    };
    let unmeasured = |cell: &Cell| cell.utilisation.or(cell.uplink_mbps).is_none();
    let measured = |cell: &Cell| !unmeasured(cell) && cell.utilisation.is_none_or(|share| share < full);
    let ratio = |chosen: &dyn Fn(&Cell) -> bool, of: &dyn Fn(&Cell, &State) -> f64| {
        Some(sum(chosen, &|_, state| state.conditions.traffic_mbps.into()) / sum(chosen, of))
            .filter(|ratio| ratio.is_finite())
    };
    let per_load = match settings.assumed_utilisation {
        Some(wanted) => {
            let (cells, load) = (sum(&unmeasured, &|_, _| 1.0), sum(&unmeasured, &|cell, _| cell.load));
            let mean = sum(&unmeasured, &|_, state| utilisation(state.congestion).into()) / cells;
            // Utilisation rises faster than traffic, through interference, so the full correction would overshoot.
            let next = if last.per_load > 0.0 {
                last.per_load * (wanted / mean).powf(0.7)
            } else {
                10.0 * wanted * cells / load
            };
            Some(next).filter(|ratio| ratio.is_finite())
        }
        None => {
            ratio(&measured, &|cell, _| cell.load).or_else(|| ratio(&|cell| !unmeasured(cell), &|cell, _| cell.load))
        }
    };
    Ratios { per_load: per_load.unwrap_or(0.0), per_report: ratio(&measured, &|cell, _| cell.reports).unwrap_or(0.0) }
}

/// The carrier under today's settings.
pub fn fit(
    problem: &Problem,
    settings: &ThroughputSettings,
    options: ThroughputOptions,
    hits: Arc<Hits>,
) -> Result<Coupled> {
    let (cells, usual) = (problem.cells.len(), usual_setting(problem, options.traffic.usual_setting));
    let total_power = problem.settings.carrier.over_noise(settings.ue_power_dbm);
    let pool = options.uploads.pool;
    let row = |allocation, cell: usize| {
        let input = &problem.cells[cell];
        let conditions = Conditions {
            allocation,
            total_power: (total_power - problem.graph.serving[cell].mean) as f32,
            blocks: input.channel.blocks as f32,
            log_blocks: (input.channel.blocks as f32).ln(),
            log_block_mbps: input.channel.block_mbps().ln() as f32,
            equivalent_interferers: hits.equivalent_interferers[cell] * pool,
            noise_floor: (input.noise_floor_db * NATS_PER_DB) as f32,
            traffic_mbps: 0.0,
        };
        (conditions, problem.point(cell, input.today.unwrap_or(usual)))
    };
    let rows = settings.allocations.iter().flat_map(|&allocation| (0..cells).map(move |cell| row(allocation, cell)));
    let (max_sweeps, full) = (options.traffic.max_sweeps, options.traffic.full_utilisation);
    let mut coupled = Coupled::new(hits.clone(), options, rows);
    let mut ratios = vec![Ratios::default(); settings.allocations.len()];
    for _ in 0..max_sweeps {
        problem.progress.check()?;
        let mut moved = false;
        for (ratios, states) in ratios.iter_mut().zip(coupled.states.chunks(cells)) {
            let last = std::mem::replace(ratios, next_ratios(problem, settings, full, states, *ratios));
            moved |= (ratios.per_load - last.per_load).abs() > f64::from(coupled.shared.tolerance) * ratios.per_load;
        }
        if !coupled.publish(problem.graph) && !moved {
            break;
        }
        coupled.for_each_row(|shared, row, state| {
            let (input, before) = (&problem.cells[row % cells], state.conditions.noise_floor);
            if state.stale || moved {
                fit_row(shared, row, state, input, ratios[row / cells]);
                state.stale = (state.conditions.noise_floor - before).abs() > shared.tolerance;
            }
        });
    }
    Ok(coupled)
}

/// By cell: the measured IoT less what the model gives without a noise floor, in nats. Of several scenarios, the nearest.
pub fn iot_mismatch(problem: &Problem, coupled: &Coupled) -> Vec<f64> {
    let cells = problem.cells.len();
    let by_row = coupled.map_rows(|shared, row, state| {
        let Some(measured_db) = problem.cells[row % cells].measured_iot_db else { return f64::NAN };
        let mut bare = State { conditions: Conditions { noise_floor: 0.0, ..state.conditions }, ..*state };
        shared.listen(row, &mut bare);
        measured_db * NATS_PER_DB - f64::from(with_lanes!(|l| shared.reception(l, &bare).iot))
    });
    let nearest =
        |cell: usize| by_row[cell..].iter().step_by(cells).copied().min_by(|a, b| a.abs().total_cmp(&b.abs()));
    (0..cells).map(|cell| nearest(cell).unwrap_or(f64::NAN)).collect()
}
