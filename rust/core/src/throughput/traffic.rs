//! The traffic and the noise floors under which the model reproduces what the cells measure today.

use super::cell::{Balance, Conditions, utilisation};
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

/// Gives a row the traffic at which it has this utilisation.
fn fill_to(shared: &Shared, row: usize, state: &mut State, share: f64) {
    let congestion = -(-share).ln_1p() as f32;
    let ues = &shared.hits.sources[row % shared.cells()].groups.ues;
    state.conditions.traffic_mbps = 1.0;
    with_lanes!(|l| {
        let mut uploads = shared.cell(l, state, &shared.reception(l, state), state.point).uploads(ues, congestion);
        // At a given congestion, the blocks held are in proportion to the traffic.
        state.conditions.traffic_mbps = share as f32 / l.sum(uploads.held.value).max(1e-30);
        uploads.held.value = uploads.held.value * l.splat(state.conditions.traffic_mbps);
        shared.record(l, row, state, &Balance { uploads, congestion, congestion_by_held: 0.0 });
    });
}

fn fit_row(shared: &Shared, row: usize, state: &mut State, input: &Cell, mbps_per_load: f64) {
    let options = &shared.options.traffic;
    if shared.is_stale(state) {
        shared.listen(row, state);
    }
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
        // A full cell only bounds its traffic. Guessing at more would invite giving the cell up for lost.
        (Some(share), _) => {
            return fill_to(shared, row, state, share.clamp(options.least_utilisation, options.highest_utilisation));
        }
        (None, mbps) => {
            let mut idle = *state;
            fill_to(shared, row, &mut idle, options.least_utilisation);
            (mbps.unwrap_or(mbps_per_load * input.load) as f32).max(idle.conditions.traffic_mbps)
        }
    };
    state.conditions.traffic_mbps = traffic_mbps;
    shared.rebalance(row, state);
}

/// The traffic for each unit of load of the cells that measured none, in one scenario. `last` is the estimate so far.
fn next_mbps_per_load(problem: &Problem, settings: &ThroughputSettings, states: &[State], last: f64) -> f64 {
    let cells = problem.serving_cells().map(|cell| (&problem.cells[cell], &states[cell]));
    let (measured, others): (Vec<_>, Vec<_>) =
        cells.partition(|(input, _)| input.utilisation.or(input.uplink_mbps).is_some());
    let load = |cells: &[(&Cell, &State)]| cells.iter().map(|(input, _)| input.load).sum::<f64>();
    let next = match settings.assumed_utilisation {
        _ if others.is_empty() => 0.0,
        Some(wanted) if last > 0.0 => {
            let mean = others.iter().map(|(_, state)| f64::from(utilisation(state.congestion))).sum::<f64>()
                / others.len() as f64;
            // Utilisation rises faster than traffic, through interference, so the full correction would overshoot.
            last * (wanted / mean).powf(0.7)
        }
        // A first guess: a full cell carries 10 Mbit/s.
        Some(wanted) => 10.0 * wanted * others.len() as f64 / load(&others),
        None => {
            measured.iter().map(|(_, state)| f64::from(state.conditions.traffic_mbps)).sum::<f64>() / load(&measured)
        }
    };
    if next.is_finite() { next } else { 0.0 }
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
    let row = |allocation, cell: usize| {
        let input = &problem.cells[cell];
        let conditions = Conditions {
            allocation,
            total_power: (total_power - problem.graph.serving[cell].mean) as f32,
            blocks: input.channel.blocks as f32,
            log_blocks: (input.channel.blocks as f32).ln(),
            log_block_mbps: input.channel.block_mbps().ln() as f32,
            equivalent_interferers: hits.equivalent_interferers[cell],
            noise_floor: (input.noise_floor_db * NATS_PER_DB) as f32,
            traffic_mbps: 0.0,
        };
        (conditions, problem.point(cell, input.today.unwrap_or(usual)))
    };
    let rows = settings.allocations.iter().flat_map(|&allocation| (0..cells).map(move |cell| row(allocation, cell)));
    let mut coupled = Coupled::new(hits.clone(), options, rows);
    let mut mbps_per_load = vec![0.0; settings.allocations.len()];
    for sweep in 0..coupled.shared.options.traffic.max_sweeps {
        problem.progress.check()?;
        let mut moved = sweep == 0;
        for (ratio, states) in mbps_per_load.iter_mut().zip(coupled.states.chunks(cells)) {
            let last = std::mem::replace(ratio, next_mbps_per_load(problem, settings, states, *ratio));
            moved |= (*ratio - last).abs() > f64::from(coupled.shared.tolerance) * *ratio;
        }
        if !coupled.publish(problem.graph) && !moved {
            break;
        }
        coupled.for_each_row(|shared, row, state| {
            let (input, before) = (&problem.cells[row % cells], state.conditions.noise_floor);
            if shared.is_stale(state) || moved {
                fit_row(shared, row, state, input, mbps_per_load[row / cells]);
                state.drift += (state.conditions.noise_floor - before).abs();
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
