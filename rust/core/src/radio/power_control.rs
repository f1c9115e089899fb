//! Power control of the PUSCH.

use crate::kernel::{Arithmetic, Double, Lanes};

/// A cell's setting, as it is signalled.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PowerControl {
    pub p0_dbm: f64,
    pub alpha: f64,
    /// The SINR that a closed loop steers every UE to. P0 and alpha then set only the power with which a UE begins.
    pub target_db: Option<f64>,
}

impl PowerControl {
    pub const fn open_loop(p0_dbm: f64, alpha: f64) -> Self {
        Self { p0_dbm, alpha, target_db: None }
    }
}

/// What a cell's TPC commands add up to once they have settled: f(i) of TS 36.213, 5.1.1.1, and TS 38.213, 7.1.1.
///
/// The time that they take, and their steps of 1 dB, are ignored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClosedLoop {
    Off,
    /// Moves a UE whose SINR is outside these bounds, in nats, to the nearer one.
    Window([f64; 2]),
    /// Steers every UE to one SINR. The cell's [`Point`] has that SINR as its level, and an alpha of 1.
    Target,
}

impl ClosedLoop {
    pub fn new(setting: PowerControl, window: Option<[f64; 2]>) -> Self {
        if setting.target_db.is_some() { Self::Target } else { window.map_or(Self::Off, Self::Window) }
    }

    /// The power per resource block that the cell asks for, from that of the open loop. `rise` is noise plus interference
    /// over noise, less the receiver's gain, so that a power of `path_loss + rise` gives an SINR of 0 dB.
    #[inline(always)]
    pub fn target<A: Arithmetic>(self, a: A, open_loop: A::Value, path_loss: A::Value, rise: A::Value) -> A::Value {
        match self {
            Self::Off => open_loop,
            Self::Window([low, high]) => {
                a.min(a.max(open_loop, path_loss + rise + a.constant(low)), path_loss + rise + a.constant(high))
            }
            Self::Target => open_loop + rise,
        }
    }
}

/// The power formula. Powers and losses may be in any one logarithmic unit, and count from any origin.
#[derive(Clone, Copy, Debug, Default)]
pub struct OpenLoop<T> {
    /// The power at a loss of zero.
    pub p0: T,
    pub alpha: T,
    /// The most that the UE can put on one resource block.
    pub pmax: T,
}

impl<T: Copy> OpenLoop<T> {
    /// The power per resource block that the cell asks for: P0 + alpha PL.
    #[inline(always)]
    pub fn target<A: Arithmetic<Value = T>>(&self, a: A, path_loss: T) -> T {
        a.mul_add(path_loss, self.alpha, self.p0)
    }

    /// The power per resource block that the UE sends: min(Pmax, P0 + alpha PL).
    ///
    /// TS 36.213, 5.1.1.1, and TS 38.213, 7.1.1, with no offset for the transport format and no closed-loop term. In NR,
    /// `p0` includes the numerology's offset.
    #[inline(always)]
    pub fn power<A: Arithmetic<Value = T>>(&self, a: A, path_loss: T) -> T {
        sent_power(a, self.target(a, path_loss), self.pmax)
    }
}

/// A UE sends what the cell asks for on each resource block, as far as it can.
#[inline(always)]
pub fn sent_power<A: Arithmetic>(a: A, target: A::Value, pmax: A::Value) -> A::Value {
    a.min(target, pmax)
}

impl OpenLoop<f64> {
    #[inline(always)]
    pub fn single(&self) -> OpenLoop<f32> {
        OpenLoop { p0: self.p0 as f32, alpha: self.alpha as f32, pmax: self.pmax as f32 }
    }
}

impl OpenLoop<f32> {
    #[inline(always)]
    pub fn splat<L: Lanes>(&self, l: L) -> OpenLoop<L::F> {
        OpenLoop { p0: l.splat(self.p0), alpha: l.splat(self.alpha), pmax: l.splat(self.pmax) }
    }
}

/// A setting as the solver sees it. Unlike P0, `level` is nearly independent of alpha at the optimum.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    /// The target SNR of a UE at the cell's mean loss, in nats; under [`ClosedLoop::Target`], the target SINR.
    pub level: f64,
    pub alpha: f64,
}

impl Point {
    /// From P0 over noise, in nats.
    pub fn from_p0(p0: f64, alpha: f64, mean_loss: f64) -> Self {
        Self { level: OpenLoop { p0, alpha, pmax: f64::INFINITY }.target(Double, mean_loss) - mean_loss, alpha }
    }

    /// P0 over noise, in nats.
    #[inline(always)]
    pub fn p0(self, mean_loss: f64) -> f64 {
        self.power_at(-mean_loss) + mean_loss
    }

    /// Whether two signallable settings are one, whatever rounding error their levels carry.
    pub fn same_setting(self, other: Self) -> bool {
        (self.level - other.level).abs() < 1e-6 && (self.alpha - other.alpha).abs() < 1e-6
    }

    /// The power formula with the cell's mean loss taken off all losses and powers, `pmax` included.
    #[inline(always)]
    pub fn centred(self, pmax: f64) -> OpenLoop<f64> {
        OpenLoop { p0: self.level, alpha: self.alpha, pmax }
    }

    /// The target power, less the mean loss, of a UE whose loss is `offset` above the mean.
    #[inline(always)]
    pub fn power_at(self, offset: f64) -> f64 {
        self.centred(f64::INFINITY).target(Double, offset)
    }
}
