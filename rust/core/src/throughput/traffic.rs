//! Calibration by fixed-point iteration: each cell's traffic (Mbit/s) and noise floor (nats over thermal noise).
//!
//! ```text
//! model utilisation(traffic, floor) = prb_utilisation
//! model IoT(traffic, floor) = measured_iot_db
//! ```
//!
//! Both hold under today's settings, wherever those values were measured. Elsewhere traffic follows the cell's load.

use super::cell::{Balance, Conditions, utilisation};
use super::coupling::{Coupled, Shared, State};
use super::options::{SamplingOptions, ThroughputOptions};
use super::paths::Paths;
use super::sampling::Sampler;
use super::warm_start::{Fit, RowStart};
use crate::error::{Result, require};
use crate::kernel::{Lanes, with_lanes};
use crate::problem::data::Problem;
use crate::problem::inputs::{Cell, IotAverage, Method, Scenario, ThroughputSettings};
use crate::radio::link::LinkModel;
use crate::radio::noise_floor::next_noise_floor;
use crate::radio::power_control::ClosedLoop;
use crate::units::NATS_PER_DB;
use std::sync::Arc;

pub fn is_sampled(problem: &Problem, options: &SamplingOptions) -> bool {
    let is_exact = problem.histograms.sample_depth.is_empty();
    let least_bins = if is_exact { options.least_bins_sampled } else { options.least_bins_sampled_again };
    problem.settings.method != Method::Exact && problem.graph.joint_bins(problem.histograms) > least_bins
}

/// The paths that a problem needs: `kept` if those are the same. With `most`, no more of each group are drawn, but for
/// the `unsampled` victims.
pub fn paths(
    problem: &Problem,
    options: &ThroughputOptions,
    most: Option<usize>,
    unsampled: &[usize],
    kept: Option<Arc<Paths>>,
) -> Result<Arc<Paths>> {
    let Problem { histograms, graph, settings, progress, .. } = *problem;
    let sample = most.map(|most| (most, settings.seed));
    let channels: &Vec<_> = &problem.cells.iter().map(|cell| cell.channel).collect();
    match kept.filter(|kept| kept.sample == sample && kept.channels == *channels && kept.unsampled == unsampled) {
        Some(kept) => Ok(kept),
        None => {
            let sampler = Sampler { histograms, graph, channels, options: &options.sampling, sample };
            Paths::new(&sampler, unsampled, progress).map(Arc::new)
        }
    }
}

/// The IoT of a row in nats, as a counter with this average measures it, and its rise for a nat more of noise floor.
pub fn measured_iot(shared: &Shared, state: &State, average: IotAverage) -> (f32, f32) {
    match average {
        IotAverage::Db => with_lanes!(|l| {
            let reception = shared.reception(l, state);
            (reception.iot, reception.noise_share(l))
        }),
        IotAverage::Linear => {
            let mean = state.interference.mean();
            (state.conditions.noise_floor + mean.ln_1p(), 1.0 / (1.0 + mean))
        }
    }
}

/// Gives a row the traffic at which it has this utilisation.
fn fill_to(shared: &Shared, row: usize, state: &mut State, share: f64) {
    let congestion = -(-share).ln_1p() as f32;
    let ues = &shared.paths.sources[row % shared.cells()].groups.ues;
    state.conditions.traffic_mbps = 1.0;
    with_lanes!(|l| {
        let mut uploads = shared.cell(l, state, &shared.reception(l, state), state.point).uploads(ues, congestion);
        // At a given congestion, the blocks held are in proportion to the traffic.
        state.conditions.traffic_mbps = share as f32 / l.sum(uploads.held.value).max(1e-30);
        uploads.held.value = uploads.held.value * l.splat(state.conditions.traffic_mbps);
        shared.record(l, row, state, &Balance { uploads, congestion, congestion_by_held: 0.0 });
    });
}

fn fit_row(shared: &Shared, row: usize, state: &mut State, input: &Cell, average: IotAverage, mbps_per_load: f64) {
    let options = &shared.options.traffic;
    if shared.is_stale(state) {
        shared.update_interference(row, state);
    }
    if let Some(measured_db) = input.measured_iot_db {
        let (iot, noise_share) = measured_iot(shared, state, average);
        let excess = measured_db * NATS_PER_DB - f64::from(iot);
        let noise_floor = next_noise_floor(state.conditions.noise_floor.into(), excess, noise_share.into()) as f32;
        if std::mem::replace(&mut state.conditions.noise_floor, noise_floor) != noise_floor {
            shared.update_interference(row, state);
        }
    }
    let traffic_mbps = match (input.utilisation, input.uplink_mbps) {
        _ if input.reports == 0.0 => 0.0,
        // A full cell's utilisation is a lower bound on its traffic. With a higher guess, the optimiser
        // would starve it.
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

/// The distinct links of all scenarios.
fn links(settings: &ThroughputSettings) -> Vec<LinkModel> {
    let mut links = vec![];
    for link in settings.scenarios.iter().flat_map(|scenario| &scenario.equipment).map(|equipment| equipment.link()) {
        if !links.contains(&link) {
            links.push(link);
        }
    }
    links
}

/// An idle carrier in every scenario, under today's settings.
fn idle(
    problem: &Problem,
    settings: &ThroughputSettings,
    options: ThroughputOptions,
    paths: Arc<Paths>,
) -> Result<Coupled> {
    let (cells, scenarios, uploads) = (problem.cells.len(), &settings.scenarios, &options.uploads.clone());
    require(!scenarios.is_empty(), "there is no scenario")?;
    for Scenario { equipment, upload_mbit, weight, .. } in scenarios {
        require(equipment.len() == cells && *upload_mbit > 0.0 && *weight > 0.0, "a scenario is not usable")?;
        equipment.iter().enumerate().try_for_each(|(cell, equipment)| equipment.validate(cell))?;
    }
    let (total_power, links) = (problem.settings.carrier.over_noise(settings.ue_power_dbm), &links(settings));
    let row = |scenario: &Scenario, cell: usize| {
        let (input, equipment) = (&problem.cells[cell], &scenario.equipment[cell]);
        let closed_loop = ClosedLoop::new(input.running, equipment.sinr_window());
        let more_uploads_per_mbit = (1.0 / scenario.upload_mbit - 1.0 / uploads.fitted_upload_mbit).max(0.0);
        let nats_smaller = (uploads.fitted_upload_mbit / scenario.upload_mbit).ln().max(0.0);
        let usual_averaging = if closed_loop == ClosedLoop::Off { 1.0 } else { uploads.loop_averaging };
        let conditions = Conditions {
            allocation: equipment.allocation,
            total_power: (total_power - problem.graph.serving[cell].mean) as f32,
            blocks: input.channel.blocks as f32,
            log_blocks: (input.channel.blocks as f32).ln(),
            log_block_mbps: input.channel.block_mbps().ln() as f32,
            closed_loop,
            sinr_gain: equipment.sinr_gain() as f32,
            link: links.iter().position(|link| link.max_bps_hz == equipment.max_bps_hz).unwrap_or_default() as u32,
            rise_averaging: usual_averaging + (uploads.burst_averaging * nats_smaller) as f32,
            log_least_mbps: (scenario.upload_mbit / uploads.cut_off_s).ln() as f32,
            wait_s_per_mbit: (0.5 * uploads.grant_s * more_uploads_per_mbit) as f32,
            typical_log_mbps: 0.0,
            noise_floor: (input.noise_floor_db * NATS_PER_DB) as f32,
            traffic_mbps: 0.0,
        };
        (conditions, problem.running(cell))
    };
    let rows = scenarios.iter().flat_map(|scenario| (0..cells).map(move |cell| row(scenario, cell)));
    Ok(Coupled::new(paths, options, links, rows))
}

/// The carrier under today's settings. The search starts from `last`, which it replaces.
pub fn fit(
    problem: &Problem,
    settings: &ThroughputSettings,
    options: ThroughputOptions,
    paths: Arc<Paths>,
    last: &mut Fit,
) -> Result<Coupled> {
    let (cells, mut coupled) = (problem.cells.len(), idle(problem, settings, options, paths)?);
    let Fit { rows, mbps_per_load } = last;
    mbps_per_load.resize(settings.scenarios.len(), 0.0);
    for ((state, start), input) in coupled.states.iter_mut().zip(&*rows).zip(problem.cells.iter().cycle()) {
        start.guess(state);
        state.conditions.traffic_mbps = start.traffic_mbps;
        if input.measured_iot_db.is_some() {
            state.conditions.noise_floor = start.noise_floor;
        }
    }
    for sweep in 0..coupled.shared.options.traffic.max_sweeps {
        problem.progress.check()?;
        let mut moved = sweep == 0;
        for (ratio, states) in mbps_per_load.iter_mut().zip(coupled.states.chunks(cells)) {
            let last = std::mem::replace(ratio, next_mbps_per_load(problem, settings, states, *ratio));
            moved |= (*ratio - last).abs() > f64::from(coupled.shared.tolerance) * *ratio;
        }
        coupled.converged = !coupled.propagate(problem.graph) && !moved;
        if coupled.converged {
            break;
        }
        coupled.for_each_row(|shared, row, state| {
            let (input, before) = (&problem.cells[row % cells], state.conditions.noise_floor);
            if shared.is_stale(state) || moved {
                let scenario = row / cells;
                fit_row(shared, row, state, input, settings.scenarios[scenario].iot_average, mbps_per_load[scenario]);
                state.drift += (state.conditions.noise_floor - before).abs();
            }
        });
    }
    *rows = RowStart::of_each(&coupled);
    Ok(coupled)
}

/// By cell: the measured IoT less what the model gives without a noise floor, in nats. Of several
/// scenarios, the nearest.
pub fn iot_mismatch(problem: &Problem, settings: &ThroughputSettings, coupled: &Coupled) -> Vec<f64> {
    let cells = problem.cells.len();
    let by_row = coupled.map_rows(|shared, row, state| {
        let Some(measured_db) = problem.cells[row % cells].measured_iot_db else { return f64::NAN };
        let mut bare = State { conditions: Conditions { noise_floor: 0.0, ..state.conditions }, ..*state };
        shared.update_interference(row, &mut bare);
        measured_db * NATS_PER_DB
            - f64::from(measured_iot(shared, &bare, settings.scenarios[row / cells].iot_average).0)
    });
    let nearest =
        |cell: usize| by_row[cell..].iter().step_by(cells).copied().min_by(|a, b| a.abs().total_cmp(&b.abs()));
    (0..cells).map(|cell| nearest(cell).unwrap_or(f64::NAN)).collect()
}
