//! One cell under given interference: processor sharing of its resource blocks, with a power limit on each UE's grant.
//!
//! With N blocks and utilisation u, a group of UEs that has power for M blocks, and a rate of r Mbit/s on each, gets b:
//!
//! ```text
//! 1 / b^2 = 1 / M^2 + 1 / (N (1 - u))^2 - 1 / N^2
//! throughput = b r                                             in Mbit/s, as a harmonic mean
//! u = sum over the groups of b (traffic / throughput) / N      by Little's law
//! ```
//!
//! `balance` solves that for u by Newton's method. Derivatives come from forward-mode automatic differentiation
//! (`Jet`). Powers are in nats over noise, less the cell's mean loss.

use super::interference::Interference;
use super::options::UploadOptions;
use super::spline::{Coefficients, KNOTS, Places, SPACING};
use super::tables::{LOWEST_SNR, Tables};
use crate::interference::transform::TABLES;
use crate::kernel::{Arithmetic, Jet, Lanes, Smooth, ln};
use crate::measurements::graph::OwnBins;
use crate::radio::allocation::{Allocation, pmax_per_block};
use crate::radio::link::sinr;
use crate::radio::power_control::{ClosedLoop, OpenLoop, Point, sent_power};

/// The partial derivatives: by a UE's target power, the noise rise, the cell's congestion and the UE's log rate.
pub const BY_POWER: usize = 0;
pub const BY_RISE: usize = 1;
pub const BY_CONGESTION: usize = 2;
pub const BY_RATE: usize = 3;

/// A fitted E rate^p is kept above this, where interference is beyond the fit's accuracy.
const LEAST_MEAN: f32 = 1e-4;

/// A row's parameters that do not depend on its P0 and alpha.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    pub allocation: Allocation,
    pub total_power: f32,
    pub blocks: f32,
    pub log_blocks: f32,
    /// The log of what one block carries at 1 bit/s/Hz, in Mbit/s.
    pub log_block_mbps: f32,
    pub closed_loop: ClosedLoop,
    pub sinr_gain: f32,
    /// The index of its link model in `Tables::rates`.
    pub link: u32,
    /// How the cell averages its noise rise: from the mean of the log, which is the IoT (0), to 2 ln E sqrt(1 + I) (1).
    pub rise_averaging: f32,
    /// The log of the throughput under which an upload is given up.
    pub log_least_mbps: f32,
    /// What waiting for grants adds to the time of each Mbit.
    pub wait_s_per_mbit: f32,
    /// The scenario's mean log throughput today, which fairness and starvation are measured against.
    pub typical_log_mbps: f32,
    pub noise_floor: f32,
    pub traffic_mbps: f32,
}

/// The expectations over a cell's interference I that its equations need.
#[derive(Clone, Copy)]
pub struct Reception<L: Lanes> {
    /// E exp(-s I)
    pub transform: L::F,
    pub iot: f32,
    /// E sqrt(1 + I). Its square stands for the scheduler's short-term estimate of the noise rise.
    pub mean_root: f32,
    /// E rate^p by SNR over the noise floor.
    rates: Coefficients,
}

impl<L: Lanes> Reception<L> {
    #[inline(always)]
    pub fn new(l: L, tables: &Tables, conditions: &Conditions, interference: &Interference) -> Self {
        let (complement, rates) = (l.load(&interference.transform.0), &tables.rates[conditions.link as usize]);
        let transform = l.splat(1.0) - complement;
        Self {
            transform,
            iot: conditions.noise_floor + l.sum(complement * l.load(&TABLES.weight)).max(0.0),
            mean_root: 1.0 + l.sum(complement * l.load(&tables.root_weight)).max(0.0),
            rates: rates.by_node.combined(l, &rates.base, &l.store(transform)),
        }
    }

    /// E 1 / (1 + I): the rise in IoT for a nat more of noise floor.
    #[inline(always)]
    pub fn noise_share(&self, l: L) -> f32 {
        l.sum(self.transform * l.load(&TABLES.weight) * l.load(&TABLES.s)).clamp(0.0, 1.0)
    }
}

/// Sixteen groups of UEs.
#[derive(Clone, Copy)]
pub struct Uploads<L: Lanes> {
    /// How many nats the UE's power would allow above the blocks that the cell has.
    pub headroom: L::F,
    pub log_blocks: L::F,
    /// On each block: what the open loop asks for, what the cell asks for, and what the UE sends.
    pub open_loop_target: L::F,
    pub target: L::F,
    pub power: L::F,
    pub log_rate: L::F,
    pub log_mbps: Jet<L>,
    /// The log of the mean time that a Mbit spends in the cell.
    pub log_s_per_mbit: L::F,
    /// The share of the cell's blocks that the group holds.
    pub held: Jet<L>,
    /// The SNR at the serving cell.
    pub snr: Jet<L>,
    /// The SNR's position on the rate spline, and the derivative of the log rate by that spline's value, E rate^p.
    pub places: Places<L>,
    pub log_rate_by_mean: L::F,
}

#[derive(Clone, Copy)]
pub struct Cell<'a, L: Lanes> {
    pub l: L,
    pub options: &'a UploadOptions,
    pub conditions: &'a Conditions,
    pub reception: &'a Reception<L>,
    pub point: Point,
}

/// A cell in equilibrium: the blocks that its UEs hold add up to its utilisation.
#[derive(Clone, Copy)]
pub struct Balance<L: Lanes> {
    pub uploads: Uploads<L>,
    /// -ln(1 - utilisation)
    pub congestion: f32,
    /// The derivative of the congestion by the share of the blocks that the UEs ask for.
    pub congestion_by_held: f32,
}

pub fn utilisation(congestion: f32) -> f32 {
    -(-congestion).exp_m1()
}

impl<L: Lanes> Cell<'_, L> {
    #[inline(always)]
    pub fn uploads(&self, ues: &OwnBins, congestion: f32) -> Uploads<L> {
        let Self { l, options, conditions, reception, point } = *self;
        let (a, offset) = (Smooth { l, width: options.corner_width }, l.load(&ues.offset));
        let (loss, total) = (a.fixed(offset), a.constant(conditions.total_power.into()));
        let open_loop = OpenLoop {
            p0: a.variable(l.splat(point.level as f32), BY_POWER),
            alpha: a.constant(point.alpha),
            pmax: total,
        };
        let averaged = l.splat(conditions.noise_floor) + l.splat(2.0) * ln(l, l.splat(reception.mean_root));
        let rise = l.mul_add(
            averaged - l.splat(reception.iot),
            l.splat(conditions.rise_averaging),
            l.splat(reception.iot - conditions.sinr_gain),
        );
        let (rise, open_loop_target) = (a.variable(rise, BY_RISE), open_loop.target(a, loss));
        let target = conditions.closed_loop.target(a, open_loop_target, loss, rise);

        // Grants are whole blocks, which costs half a block on average, and at least one.
        let limit = conditions.allocation.log_block_limit(a, total, target, loss + rise);
        let all = l.splat(conditions.log_blocks + 0.5 / conditions.blocks);
        let most = a.max(a.exp(a.min(limit, a.fixed(all))).plus(l.splat(-0.5)), a.constant(1.0));
        // Processor sharing with a limit: 1 / b^2 = 1 / most^2 + 1 / idle^2 - 1 / all^2, with idle the
        // blocks not in use.
        let congestion = a.variable(l.splat(congestion), BY_CONGESTION);
        let crowding = a.exp(congestion + congestion).plus(l.splat(-1.0)).times(l.splat(conditions.blocks.powi(-2)));
        let inverse = l.splat(1.0) / most.value;
        let inverse_most = most.chain(inverse, l.splat(-1.0) * inverse * inverse);
        let log_blocks = a.ln(inverse_most * inverse_most + crowding).times(l.splat(-0.5));

        // Under `headroom` the grant already leaves room for the target power, on all but a single block.
        let pmax = match conditions.allocation {
            Allocation::Headroom => total,
            Allocation::Spread | Allocation::Fill => pmax_per_block(total, a.max(log_blocks, a.constant(0.0))),
        };
        let power = sent_power(a, target, pmax);
        let snr = sinr(power, loss, a.constant(0.0));
        let above_first = snr.value - l.splat(conditions.noise_floor - conditions.sinr_gain + LOWEST_SNR as f32);
        let places = Places::new(l, above_first);
        let (mean, slope) = places.read(l, reception.rates.as_flattened(), l.splat_u(0));
        let (zero, least, per_exponent) =
            (l.splat(0.0), l.splat(LEAST_MEAN), l.splat(1.0 / options.rate_exponent as f32));
        let log_rate_by_mean = l.if_less(least, mean, per_exponent / l.max(mean, least), zero);
        // Under the first knot the rate is proportional to the SNR, and past the last it has long topped out.
        let under = l.min(above_first - l.splat(0.5 * SPACING as f32), zero);
        let slope =
            l.if_less(above_first, l.splat((KNOTS as f32 - 2.5) * SPACING as f32), slope * log_rate_by_mean, zero);
        let log_rate = l.mul_add(ln(l, l.max(mean, least)), per_exponent, under);
        let mut log_rate = snr.chain(log_rate, l.if_less(under, zero, l.splat(1.0), slope));
        log_rate.by[BY_RATE] = l.splat(1.0);

        // Little's law: a group holds its traffic over its throughput, times its blocks.
        let harmonic_mbps = (log_blocks + log_rate).plus(l.splat(conditions.log_block_mbps));
        let mut log_s_per_mbit = a.constant(0.0) - a.max(harmonic_mbps, a.constant(conditions.log_least_mbps.into()));
        let lost_to_sharing = a.constant(1.0) - a.exp(log_blocks) * inverse_most;
        let mut log_mbps = harmonic_mbps + lost_to_sharing.times(l.splat(options.sharing_spread));
        if conditions.wait_s_per_mbit > 0.0 {
            // A burst takes half a grant longer, and holds its blocks for half a grant more and for a whole
            // one at least.
            let wait = l.splat(conditions.wait_s_per_mbit);
            log_s_per_mbit = a.max(a.ln(a.exp(log_s_per_mbit).plus(wait)), a.fixed(ln(l, wait + wait)));
            log_mbps = a.ln(a.exp(log_mbps.times(l.splat(-1.0))).plus(wait)).times(l.splat(-1.0));
        }
        let held = a
            .exp(log_blocks + log_s_per_mbit)
            .times(l.load(&ues.probability) * l.splat(conditions.traffic_mbps / conditions.blocks));
        Uploads {
            headroom: limit.value - all,
            log_blocks: log_blocks.value,
            open_loop_target: open_loop_target.value,
            target: target.value,
            power: power.value,
            log_rate: log_rate.value,
            log_mbps,
            log_s_per_mbit: log_s_per_mbit.value,
            held,
            snr,
            places,
            log_rate_by_mean,
        }
    }

    /// Newton's method on the congestion, from a guess. The last, small step is taken to first order.
    #[inline(always)]
    pub fn balance(&self, ues: &OwnBins, mut congestion: f32, tolerance: f32) -> Balance<L> {
        const MAX_STEPS: u32 = 30;
        const HIGHEST_CONGESTION: f32 = 12.0;
        let (l, mut steps, mut bracket) = (self.l, 0, [0.0, HIGHEST_CONGESTION]);
        loop {
            let (mut uploads, idle) = (self.uploads(ues, congestion), (-congestion).exp());
            let congestion_by_held = 1.0 / (idle - l.sum(uploads.held.by[BY_CONGESTION]).min(0.0));
            let step = (l.sum(uploads.held.value) - (1.0 - idle)) * congestion_by_held;
            steps += 1;
            if step * step < tolerance || steps == MAX_STEPS {
                let step = step.clamp(-congestion, 0.1);
                for jet in [&mut uploads.log_mbps, &mut uploads.held, &mut uploads.snr] {
                    jet.value = l.mul_add(jet.by[BY_CONGESTION], l.splat(step), jet.value);
                }
                return Balance { uploads, congestion: congestion + step, congestion_by_held };
            }
            bracket[usize::from(step < 0.0)] = congestion;
            congestion += step.clamp(-1.0, 1.0);
            if !(bracket[0]..=bracket[1]).contains(&congestion) {
                congestion = 0.5 * (bracket[0] + bracket[1]);
            }
        }
    }
}
