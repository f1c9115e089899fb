//! What the model predicts for a row at its fixed point.

use super::cell::utilisation;
use super::coupling::{Coupled, Emission, Shared, State};
use super::utility::Utility;
use crate::kernel::{Lanes, WIDTH, with_lanes};
use crate::measurements::graph::OwnBins;
use crate::model::{DeadBand, Figures};
use crate::problem::plan::Prediction;
use crate::radio::link::sinr;
use crate::radio::power_control::{ClosedLoop, Point};
use rayon::prelude::*;

/// The row under its stored interference, if its cell took this setting.
pub fn predict(shared: &Shared, row: usize, state: &State, utility: &Utility, point: Point) -> (Prediction, Emission) {
    with_lanes!(|l| {
        let reception = shared.reception(l, state);
        let balance = shared.balance(l, row, state, &reception, point);
        let (share, log_mbps) = (
            l.load(&shared.paths.sources[row % shared.cells()].groups.ues.probability),
            balance.uploads.log_mbps.value,
        );
        let prediction = Prediction {
            iot: reception.iot.into(),
            log_rate: l.sum(share * log_mbps).into(),
            utility: l.sum(share * utility.at(l, log_mbps, state.conditions.typical_log_mbps).1).into(),
            utilisation: utilisation(balance.congestion).into(),
        };
        (prediction, Emission::of(l, &balance))
    })
}

/// Brings the predictions of the rows that have been balanced anew up to date.
pub fn refresh(Coupled { shared, states, .. }: &mut Coupled, utility: &Utility, predictions: &mut [Prediction]) {
    (states, predictions).into_par_iter().enumerate().with_min_len(64).for_each(|(row, (state, prediction))| {
        if !std::mem::replace(&mut state.predicted, true) {
            *prediction = predict(shared, row, state, utility, state.point).0;
        }
    });
}

/// Sixteen UEs, in nats and natural logs. Powers are over noise, less the cell's mean loss.
pub struct Ues {
    pub open_loop_target: [f32; WIDTH],
    pub target: [f32; WIDTH],
    pub power: [f32; WIDTH],
    /// With the receiver's gain.
    pub sinr: [f32; WIDTH],
    pub log_blocks: [f32; WIDTH],
    pub log_rate: [f32; WIDTH],
    pub log_mbps: [f32; WIDTH],
    pub log_s_per_mbit: [f32; WIDTH],
}

/// UEs with any losses, in a row as it stands.
pub fn ues(shared: &Shared, state: &State, losses: &[OwnBins], mut visit: impl FnMut(&OwnBins, Ues)) {
    with_lanes!(|l| {
        let reception = shared.reception(l, state);
        for bins in losses {
            let uploads = shared.cell(l, state, &reception, state.point).uploads(bins, state.congestion);
            let found = Ues {
                open_loop_target: l.store(uploads.open_loop_target),
                target: l.store(uploads.target),
                power: l.store(uploads.power),
                sinr: l.store(sinr(
                    uploads.power,
                    l.load(&bins.offset),
                    l.splat(reception.iot - state.conditions.sinr_gain),
                )),
                log_blocks: l.store(uploads.log_blocks),
                log_rate: l.store(uploads.log_rate),
                log_mbps: l.store(uploads.log_mbps.value),
                log_s_per_mbit: l.store(uploads.log_s_per_mbit),
            };
            visit(bins, found);
        }
    });
}

/// `edge` is the loss at the cell's edge, less its mean.
pub fn figures(shared: &Shared, row: usize, state: &State, edge: f64) -> Figures {
    let at_edge = OwnBins { offset: [edge as f32; WIDTH], probability: [0.0; WIDTH] };
    let mut found = Vec::with_capacity(2);
    let groups = shared.paths.sources[row % shared.cells()].groups.ues;
    ues(shared, state, &[groups, at_edge], |_, ues| found.push(ues));
    let mean = |values: &[f32; WIDTH]| {
        values.iter().zip(groups.probability).map(|(value, p)| f64::from(value * p)).sum::<f64>()
    };
    Figures {
        edge_sinr: (found[1].sinr[0] - state.conditions.sinr_gain).into(),
        rate_bps_hz: mean(&found[0].log_rate).exp(),
        throughput_mbps: mean(&found[0].log_mbps).exp(),
        edge_throughput_mbps: f64::from(found[1].log_mbps[0]).exp(),
        traffic_mbps: state.conditions.traffic_mbps.into(),
    }
}

/// One row's dead band under its present interference. `offsets` are a near and a far loss, less the cell's mean.
pub fn dead_band(shared: &Shared, state: &State, point: Point, offsets: [f64; 2]) -> DeadBand {
    let ends = OwnBins { offset: std::array::from_fn(|lane| offsets[lane % 2] as f32), probability: [0.0; WIDTH] };
    let mut band = DeadBand::default();
    ues(shared, &State { point, ..*state }, &[ends], |_, ues| {
        // The lesser of two gaps that go the same way.
        let shared_gap = |from: &[f32; WIDTH], to: &[f32; WIDTH]| {
            let [near, far] = [0, 1].map(|end| f64::from(from[end] - to[end]));
            near.min(far).max(0.0) - near.max(far).min(0.0)
        };
        band.past_full_power = shared_gap(&ues.target, &ues.power);
        if matches!(state.conditions.closed_loop, ClosedLoop::Window(_)) {
            band.outside_window = shared_gap(&ues.open_loop_target, &ues.target);
        }
    });
    band
}
