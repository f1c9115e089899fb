//! From a UE's power to its SINR, and from that to the rate of one resource block.

use crate::kernel::{Arithmetic, Double};
use crate::units::NATS_PER_DB;
use std::f64::consts::LN_2;
use std::ops::Sub;

/// The SINR of a UE, from its transmit power over noise, its path loss and the cell's interference over thermal, all in
/// one logarithmic unit.
#[inline(always)]
pub fn sinr<T: Sub<Output = T>>(power: T, path_loss: T, iot: T) -> T {
    power - path_loss - iot
}

/// Shannon's capacity in nat/s/Hz, at a linear SINR.
#[inline(always)]
pub fn capacity<A: Arithmetic>(a: A, linear_sinr: A::Value) -> A::Value {
    a.ln_1p(linear_sinr)
}

pub fn bps_hz(capacity: f64) -> f64 {
    capacity / LN_2
}

/// The attenuated and truncated Shannon bound of TR 36.942, A.1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkModel {
    pub name: &'static str,
    pub description: &'static str,
    pub attenuation: f64,
    pub max_bps_hz: f64,
    /// Nothing is decoded under this.
    pub min_sinr_db: f64,
}

/// The link models that a plan can be scored with. An entry here is a new value of `--rate`.
pub static LINK_MODELS: &[LinkModel] = &[
    LinkModel {
        name: "shannon",
        description: "Shannon, log2(1 + SINR)",
        attenuation: 1.0,
        max_bps_hz: f64::INFINITY,
        min_sinr_db: f64::NEG_INFINITY,
    },
    LinkModel {
        name: "attenuated",
        description: "TR 36.942 attenuated Shannon: 0.4 log2(1 + SINR), at most 2, none under -10 dB",
        attenuation: 0.4,
        max_bps_hz: 2.0,
        min_sinr_db: -10.0,
    },
];

/// What a block carries in the throughput model and the simulator: TR 36.942's figures for a link that reaches 64QAM.
pub const PUSCH: LinkModel = LinkModel {
    name: "pusch",
    description: "0.6 log2(1 + SINR), at most 4.4",
    attenuation: 0.6,
    max_bps_hz: 4.4,
    min_sinr_db: f64::NEG_INFINITY,
};

impl LinkModel {
    pub fn named(name: &str) -> Option<&'static Self> {
        LINK_MODELS.iter().find(|link| link.name == name)
    }

    pub fn rate_bps_hz(&self, sinr_db: f64) -> f64 {
        let shannon = bps_hz(capacity(Double, (sinr_db * NATS_PER_DB).exp()));
        if sinr_db < self.min_sinr_db { 0.0 } else { Double.min(self.attenuation * shannon, self.max_bps_hz) }
    }
}
