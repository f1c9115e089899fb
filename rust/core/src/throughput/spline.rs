//! Uniform quadratic B-splines in a log power (nats). With c the coefficients and u in [-1/2, 1/2] from knot k:
//!
//! ```text
//! value = c[k-1] (1/2 - u)^2 / 2 + c[k] (3/4 - u^2) + c[k+1] (1/2 + u)^2 / 2
//! ```

use crate::kernel::{Lanes, WIDTH};

pub const VECTORS: usize = 3;
pub const KNOTS: usize = VECTORS * WIDTH;
/// In nats.
pub const SPACING: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub struct Vector(pub [f32; WIDTH]);

pub type Coefficients = [[f32; WIDTH]; VECTORS];

/// Quasi-interpolation: the coefficient that makes the spline follow `function` to third order.
pub fn coefficient(function: impl Fn(f64) -> f64, at: f64) -> f64 {
    1.25 * function(at) - 0.125 * (function(at - SPACING) + function(at + SPACING))
}

/// Sixteen places on the grid: the first of the three knots that each reads, and how far it is from the middle one.
#[derive(Clone, Copy)]
pub struct Places<L: Lanes> {
    pub first: L::U,
    pub fraction: L::F,
}

impl<L: Lanes> Places<L> {
    /// `above_first` is in nats from the first knot, and is kept within the grid, with one knot to spare
    /// for a load of four.
    #[inline(always)]
    pub fn new(l: L, above_first: L::F) -> Self {
        let at = l.mul_add(above_first, l.splat((1.0 / SPACING) as f32), l.splat(-0.5));
        let at = l.min(l.max(at, l.splat(0.0)), l.splat(KNOTS as f32 - 3.001));
        let first = l.truncate(at);
        Self { first, fraction: at - l.to_float(first) - l.splat(0.5) }
    }

    /// The value and the slope per nat of the splines that begin at `start` in `table`.
    #[inline(always)]
    pub fn read(self, l: L, table: &[f32], start: L::U) -> (L::F, L::F) {
        let at = start + self.first;
        let [below, middle, above, _] = l.gather_four(table, at);
        let (tilt, bend, u) = ((above - below) * l.splat(0.5), above + below - middle - middle, self.fraction);
        let value = l.mul_add(l.mul_add(u, u * l.splat(0.5), l.splat(0.125)), bend, l.mul_add(u, tilt, middle));
        (value, l.mul_add(u, bend, tilt) * l.splat((1.0 / SPACING) as f32))
    }

    /// What each of the three knots counts for in the value.
    #[inline(always)]
    pub fn weights(self, l: L) -> [L::F; 3] {
        let (half, u) = (l.splat(0.5), self.fraction);
        [half * (half - u) * (half - u), l.splat(0.75) - u * u, half * (half + u) * (half + u)]
    }
}
