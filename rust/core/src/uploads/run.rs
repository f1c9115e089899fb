//! A time-stepped, system-level simulation of uploads, after FTP model 1 of TR 36.814.
//!
//! Files arrive as a Poisson process. In each step, cells share their resource blocks among them, each grant adds its
//! power to the same blocks of the cells that hear it, and each upload sends what its SINR allows. An upload's
//! throughput is its Mbit over its seconds in the cell.

use super::air::{Air, spans};
use super::network::{Network, Place};
use super::options::SimulatorOptions;
use super::scheduler::share;
use crate::error::{Result, require, require_of};
use crate::kernel::Double;
use crate::parallel::stream;
use crate::progress::Progress;
use crate::radio::allocation::pmax_per_block;
use crate::radio::equipment::Equipment;
use crate::radio::power_control::{ClosedLoop, OpenLoop, PowerControl, sent_power};
use crate::units::NATS_PER_DB;
use fastrand::Rng;
use rayon::prelude::*;

/// Over ten times what any cell carries. It bounds the queues.
const MOST_TRAFFIC_MBPS: f64 = 1000.0;
/// IoT is sampled in one step of this many, as an idle cell needs no other work.
const STEPS_PER_IOT_SAMPLE: usize = 5;

/// The vectors are by cell. Runs with the same seed and traffic have the same uploads, whatever their settings.
pub struct Scenario {
    pub settings: Vec<Option<PowerControl>>,
    pub traffic_mbps: Vec<f64>,
    pub noise_floor_db: Vec<f64>,
    pub equipment: Vec<Equipment>,
    pub upload_mbit: f64,
    pub seconds: f64,
    pub seed: u64,
}

/// A cell's means over the counted time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    pub utilisation: f64,
    pub active_users: f64,
    /// A mean of dB, over blocks and time.
    pub iot_db: f64,
    /// The same as a linear mean.
    pub linear_iot_db: f64,
    pub offered_mbps: f64,
    pub carried_mbps: f64,
    /// The geometric mean over its uploads; NaN without any.
    pub throughput_mbps: f64,
    /// Over its grants, with the receiver's gain; NaN without any, as is the next.
    pub sinr_db: f64,
    /// The share of its grants that left the UE no power for one more block.
    pub power_limited: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// Each upload that arrived in the counted time, by cell and then by arrival.
    pub upload_mbps: Vec<f64>,
    pub cells: Vec<Counters>,
}

struct Upload<'a> {
    place: &'a Place,
    arrival_s: f64,
    left_mbit: f64,
    /// Its entry in the cell's results, if it counts.
    entry: Option<usize>,
    first_block: u32,
    /// Received on each block, linear and over noise, with the receiver's gain.
    signal: f64,
    power_limited: bool,
}

struct Cell<'a> {
    index: usize,
    /// Its `pmax` is the UE's total power.
    control: OpenLoop<f64>,
    equipment: Equipment,
    closed_loop: ClosedLoop,
    sinr_gain: f64,
    floor: f64,
    uploads_per_s: f64,
    arrivals: Rng,
    next_arrival_s: f64,
    uploads: Vec<Upload<'a>>,
    grants: Vec<u32>,
    /// The mean of noise plus interference, as the scheduler remembers it.
    noise_rise: f64,
    /// Its log, as a closed loop does.
    slow_rise: f64,
    counted_grants: f64,
    sums: Counters,
    upload_mbps: Vec<f64>,
}

struct Simulation<'a> {
    network: &'a Network,
    scenario: &'a Scenario,
    options: &'a SimulatorOptions,
    air: Air,
    /// By cell, the mean over its blocks in this step.
    interference: Vec<f64>,
    scheduling: Rng,
}

impl<'a> Simulation<'a> {
    fn cell(&self, index: usize) -> Result<Cell<'a>> {
        let Self { network, scenario, .. } = self;
        let (traffic_mbps, floor) =
            (scenario.traffic_mbps[index], (scenario.noise_floor_db[index] * NATS_PER_DB).exp());
        require_of(index, traffic_mbps >= 0.0 && floor.is_normal(), "its traffic or noise floor is not usable")?;
        let traffic_mbps = if network.places[index].is_empty() { 0.0 } else { traffic_mbps.min(MOST_TRAFFIC_MBPS) };
        require_of(index, traffic_mbps == 0.0 || scenario.settings[index].is_some(), "has traffic but no setting")?;
        let (setting, equipment) = (scenario.settings[index].unwrap_or_default(), scenario.equipment[index]);
        equipment.validate(index)?;
        let (carrier, ue_power_dbm) = network.carriers[index];
        let mut cell = Cell {
            index,
            control: carrier.point(setting, 0.0).centred(carrier.over_noise(ue_power_dbm)),
            equipment,
            closed_loop: ClosedLoop::new(setting, equipment.sinr_window()),
            sinr_gain: equipment.sinr_gain(),
            floor,
            uploads_per_s: traffic_mbps / scenario.upload_mbit,
            arrivals: stream(scenario.seed, 0, index),
            next_arrival_s: 0.0,
            uploads: Vec::new(),
            grants: Vec::new(),
            noise_rise: floor,
            slow_rise: floor.ln(),
            counted_grants: 0.0,
            sums: Counters::default(),
            upload_mbps: Vec::new(),
        };
        cell.draw_next_arrival();
        Ok(cell)
    }

    fn counts(&self, time_s: f64) -> bool {
        (0.0..self.scenario.seconds).contains(&(time_s - self.options.warm_up_s))
    }

    fn admit(&self, cell: &mut Cell<'a>, now_s: f64) {
        while cell.next_arrival_s <= now_s {
            let (places, arrival_s) = (&self.network.places[cell.index], cell.next_arrival_s);
            let place = &places[cell.arrivals.u64(..places.len() as u64) as usize];
            let entry = self.counts(arrival_s).then_some(cell.upload_mbps.len());
            cell.upload_mbps.extend(entry.map(|_| f64::NAN));
            let left_mbit = self.scenario.upload_mbit;
            cell.uploads.push(Upload {
                place,
                arrival_s,
                left_mbit,
                entry,
                first_block: 0,
                signal: 0.0,
                power_limited: false,
            });
            cell.draw_next_arrival();
        }
    }

    fn transmit(&mut self, cell: &mut Cell) {
        let (blocks, control) = (self.network.channels[cell.index].blocks, cell.control);
        let (noise_rise, slow_rise) = (cell.noise_rise.ln() - cell.sinr_gain, cell.slow_rise - cell.sinr_gain);
        let (closed_loop, allocation) = (cell.closed_loop, cell.equipment.allocation);
        let target = |loss: f64| closed_loop.target(Double, control.target(Double, loss), loss, slow_rise);
        cell.grants.clear();
        cell.grants.extend(cell.uploads.iter().map(|Upload { place, .. }| {
            let limit = allocation.log_block_limit(Double, control.pmax, target(place.loss), place.loss + noise_rise);
            // The nudge keeps a limit of exactly ten blocks from rounding down to nine.
            ((limit.exp() + 1e-9) as u32).clamp(1, blocks)
        }));
        share(blocks, &mut cell.grants, self.scheduling.u32(..1 << 30) as usize);
        let mut next_block = self.scheduling.u32(..blocks);
        for (upload, &grant) in cell.uploads.iter_mut().zip(&cell.grants).filter(|(_, grant)| **grant > 0) {
            let (loss, pmax) = (upload.place.loss, pmax_per_block(control.pmax, f64::from(grant).ln()));
            let power = sent_power(Double, target(loss), pmax);
            (upload.first_block, upload.signal) = (next_block, (power - loss + cell.sinr_gain).exp());
            upload.power_limited = target(loss) > pmax_per_block(control.pmax, f64::from(grant + 1).ln());
            let power = power.exp();
            for span in spans(next_block, grant, blocks).iter().filter(|span| !span.is_empty()) {
                for &(victim, gain) in &upload.place.heard {
                    let victim = victim as usize;
                    self.interference[victim] += self.air.add(victim, span, blocks, power * f64::from(gain));
                }
            }
            next_block = (next_block + grant) % blocks;
        }
    }

    fn receive(&mut self, cell: &mut Cell, now_s: f64, sample_iot: bool) {
        let (channel, options, counts) = (self.network.channels[cell.index], self.options, self.counts(now_s));
        let disturbance = self.air.settle(cell.index, cell.floor);
        if sample_iot {
            cell.sums.iot_db += disturbance[self.scheduling.u32(..channel.blocks) as usize].ln() / NATS_PER_DB;
        }
        let (mut grants, link, upload_mbit) = (cell.grants.iter(), cell.equipment.link(), self.scenario.upload_mbit);
        cell.uploads.retain_mut(|upload| {
            let grant = grants.next().copied().unwrap_or(0);
            let own = spans(upload.first_block, grant, channel.blocks).map(|span| &disturbance[span]);
            let mut rate_mbps = 0.0;
            if grant > 0 {
                let sinr_db = mmse_sinr_db(upload.signal, own);
                rate_mbps = f64::from(grant) * channel.block_mbps() * link.rate_bps_hz(sinr_db);
                if counts {
                    cell.counted_grants += 1.0;
                    cell.sums.sinr_db += sinr_db;
                    cell.sums.power_limited += f64::from(upload.power_limited);
                }
            }
            let finished = rate_mbps * options.step_s >= upload.left_mbit;
            let busy_s = if finished { upload.left_mbit / rate_mbps } else { options.step_s };
            upload.left_mbit -= rate_mbps * busy_s;
            if counts {
                cell.sums.utilisation += f64::from(grant) / f64::from(channel.blocks) * options.step_s;
                cell.sums.active_users += options.step_s;
                cell.sums.carried_mbps += rate_mbps * busy_s;
            }
            let age_s = now_s + busy_s - upload.arrival_s;
            let leaves = finished || age_s >= options.cut_off_s;
            if let (true, Some(entry)) = (leaves, upload.entry) {
                cell.upload_mbps[entry] = (upload_mbit - upload.left_mbit).max(options.least_mbit) / age_s;
            }
            !leaves
        });
    }
}

impl Cell<'_> {
    fn draw_next_arrival(&mut self) {
        let gap = -(1.0 - self.arrivals.f64()).ln();
        self.next_arrival_s += if self.uploads_per_s > 0.0 { gap / self.uploads_per_s } else { f64::INFINITY };
    }

    fn counters(&self, seconds: f64, iot_samples: f64, upload_mbit: f64) -> Counters {
        let uploads = self.upload_mbps.len() as f64;
        Counters {
            utilisation: (self.sums.utilisation / seconds).min(1.0),
            active_users: self.sums.active_users / seconds,
            iot_db: self.sums.iot_db / iot_samples,
            linear_iot_db: (self.sums.linear_iot_db / seconds).ln() / NATS_PER_DB,
            offered_mbps: uploads * upload_mbit / seconds,
            carried_mbps: self.sums.carried_mbps / seconds,
            throughput_mbps: (self.upload_mbps.iter().map(|mbps| mbps.ln()).sum::<f64>() / uploads).exp(),
            sinr_db: self.sums.sinr_db / self.counted_grants,
            power_limited: self.sums.power_limited / self.counted_grants,
        }
    }
}

/// The SINR behind an MMSE equaliser, which SC-FDMA needs: 1 + SINR is the harmonic mean of that of the blocks.
fn mmse_sinr_db(signal: f64, disturbance: [&[f64]; 2]) -> f64 {
    let (mut wanted, mut error) = (0.0, 0.0);
    for &power in disturbance.into_iter().flatten() {
        let scale = (signal + power).recip();
        wanted += signal * scale;
        error += power * scale;
    }
    (wanted / error).ln() / NATS_PER_DB
}

fn simulate(
    network: &Network,
    scenario: &Scenario,
    options: &SimulatorOptions,
    progress: &Progress,
) -> Result<Outcome> {
    let lengths =
        [scenario.settings.len(), scenario.traffic_mbps.len(), scenario.noise_floor_db.len(), scenario.equipment.len()];
    require(lengths == [network.cells(); 4], "a scenario needs one value per cell")?;
    require(scenario.upload_mbit >= options.least_mbit, "an upload must have at least a kbit")?;
    require((1.0..=1e6).contains(&scenario.seconds), "the simulated time must be from 1 to 1,000,000 seconds")?;
    let (air, interference) = (Air::new(&network.channels), vec![0.0; network.cells()]);
    let mut simulation =
        Simulation { network, scenario, options, air, interference, scheduling: stream(scenario.seed, 1, 0) };
    let mut cells = (0..network.cells()).map(|index| simulation.cell(index)).collect::<Result<Vec<_>>>()?;
    let mut iot_samples = 0.0;
    for step in 0usize.. {
        progress.check()?;
        let now_s = step as f64 * options.step_s;
        simulation.air.clear();
        for cell in &mut cells {
            simulation.admit(cell, now_s);
            if !cell.uploads.is_empty() {
                simulation.transmit(cell);
            }
        }
        let sample_iot = step % STEPS_PER_IOT_SAMPLE == 0 && simulation.counts(now_s);
        iot_samples += f64::from(sample_iot);
        for cell in &mut cells {
            if sample_iot || !cell.uploads.is_empty() {
                simulation.receive(cell, now_s, sample_iot);
            }
            let latest = cell.floor + std::mem::take(&mut simulation.interference[cell.index]);
            cell.noise_rise += (latest - cell.noise_rise) * (options.step_s / options.noise_rise_memory_s);
            if cell.closed_loop != ClosedLoop::Off {
                cell.slow_rise += (latest.ln() - cell.slow_rise) * (options.step_s / options.closed_loop_memory_s);
            }
            if simulation.counts(now_s) {
                cell.sums.linear_iot_db += latest * options.step_s;
            }
        }
        // Arrivals go on until the last counted upload has left, so that it meets the same load as the others.
        let pending = |cell: &Cell| cell.uploads.iter().any(|upload| upload.entry.is_some());
        if now_s >= options.warm_up_s + scenario.seconds && !cells.iter().any(pending) {
            break;
        }
    }
    Ok(Outcome {
        cells: cells.iter().map(|cell| cell.counters(scenario.seconds, iot_samples, scenario.upload_mbit)).collect(),
        upload_mbps: cells.into_iter().flat_map(|cell| cell.upload_mbps).collect(),
    })
}

/// Each scenario runs on one thread, so no outcome depends on how many there are.
pub fn simulate_all(
    network: &Network,
    scenarios: &[Scenario],
    options: &SimulatorOptions,
    progress: &Progress,
) -> Result<Vec<Outcome>> {
    scenarios.par_iter().with_max_len(1).map(|scenario| simulate(network, scenario, options, progress)).collect()
}
