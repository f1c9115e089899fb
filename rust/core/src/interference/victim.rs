//! What the estimators read and return for one cell.

use crate::measurements::histograms::Histograms;
use crate::radio::power_control::OpenLoop;

/// Moments of S = 1 + I / noise floor at one victim.
#[derive(Clone, Copy, Debug)]
pub struct Moments {
    pub log: f64,
    pub inverse: f64,
    pub inverse_square: f64,
}

impl Moments {
    pub const SILENCE: Self = Self { log: 0.0, inverse: 1.0, inverse_square: 1.0 };

    pub fn curvature_ratio(&self) -> f64 {
        // Near silence both terms vanish into the quadrature's error, and the constant makes the ratio 1.
        let (curvature, if_constant) = (self.inverse - self.inverse_square, self.inverse * (1.0 - self.inverse));
        let resolution = 0.02 * self.inverse + 1e-12;
        ((curvature + resolution) / (if_constant + resolution)).clamp(0.0, 1.0)
    }
}

/// A cell as an interferer.
#[derive(Clone, Copy, Debug)]
pub struct Emitter {
    /// With the loss in serving bins.
    pub open_loop: OpenLoop<f64>,
    /// The integrals' derivatives count the UEs whose target power is under this.
    pub responds_below: f64,
    pub mean_loss: f64,
    /// The probability that one given report's UE is transmitting.
    pub per_report: f64,
}

/// One cell as a victim.
pub struct Victim<'a> {
    pub histograms: &'a Histograms<'a>,
    pub emitters: &'a [Emitter],
    pub sources: &'a [u32],
    pub first_pair: usize,
    /// The joint bins of all its pairs.
    pub bins: &'a [u32],
    pub counts: &'a [u32],
    pub bin_nats: f64,
    pub noise_floor: f64,
}

/// One interferer of a victim, with its powers relative to the victim's noise floor.
pub struct Interferer<'a> {
    pub emitter: Emitter,
    pub bins: &'a [u32],
    pub counts: &'a [u32],
}

impl Victim<'_> {
    /// With its powers relative to the victim's noise floor.
    #[inline(always)]
    pub fn emitter(&self, index: usize) -> Emitter {
        let mut emitter = self.emitters[self.sources[index] as usize];
        emitter.open_loop.p0 -= self.noise_floor;
        emitter.open_loop.pmax -= self.noise_floor;
        emitter.responds_below -= self.noise_floor;
        emitter
    }

    #[inline(always)]
    pub fn interferer(&self, index: usize) -> Interferer<'_> {
        let (emitter, starts) = (self.emitter(index), &self.histograms.joint_start[self.first_pair..]);
        let own = (starts[index] - starts[0]) as usize..(starts[index + 1] - starts[0]) as usize;
        let (bins, counts) = (&self.bins[own.clone()], &self.counts[own]);
        Interferer { emitter, bins, counts }
    }
}
