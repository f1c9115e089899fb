//! exp and ln on vectors, by range reduction and a polynomial. They are good to a few units in the last
//! place of an `f32`.
//!
//! ```text
//! exp(x) = 2^n exp(x - n ln 2),      ln(2^n m) = n ln 2 + ln m
//! ```

use super::lanes::Lanes;
use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Arguments are clamped to ±80, so the result is always finite and never denormal.
#[inline(always)]
pub fn exp<L: Lanes>(l: L, x: L::F) -> L::F {
    // Adding this leaves the nearest integer in the low bits of the mantissa.
    const ROUNDER: f32 = 12_582_912.0;
    let x = l.min(l.max(x, l.splat(-80.0)), l.splat(80.0));
    let rounded = l.mul_add(x, l.splat(LOG2_E), l.splat(ROUNDER));
    let rest = l.mul_add(rounded - l.splat(ROUNDER), l.splat(-LN_2), x);
    let mut series = l.splat(1.0 / 720.0);
    for coefficient in [1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0] {
        series = l.mul_add(series, rest, l.splat(coefficient));
    }
    l.with_bits(l.bits(series) + l.shift_left(l.bits(rounded), 23))
}

/// For positive, normal arguments.
#[inline(always)]
pub fn ln<L: Lanes>(l: L, x: L::F) -> L::F {
    // Split x into 2^exponent times a mantissa between 1/sqrt(2) and sqrt(2).
    let lowest = FRAC_1_SQRT_2.to_bits();
    let shifted = l.bits(x) + l.splat_u(1f32.to_bits() - lowest);
    let exponent = l.to_float(l.shift_right(shifted, 23)) - l.splat(127.0);
    let mantissa = l.with_bits((shifted & l.splat_u(0x007f_ffff)) + l.splat_u(lowest));
    let z = (mantissa - l.splat(1.0)) / (mantissa + l.splat(1.0));
    let mut series = l.splat(2.0 / 7.0);
    for coefficient in [2.0 / 5.0, 2.0 / 3.0, 2.0] {
        series = l.mul_add(series, z * z, l.splat(coefficient));
    }
    l.mul_add(exponent, l.splat(LN_2), series * z)
}

/// ln(1 + x), also accurate for tiny positive x.
#[inline(always)]
pub fn ln_1p<L: Lanes>(l: L, x: L::F) -> L::F {
    let small = l.min(x, l.splat(0.03));
    let mut series = l.splat(-0.25);
    for coefficient in [1.0 / 3.0, -0.5, 1.0] {
        series = l.mul_add(series, small, l.splat(coefficient));
    }
    l.if_less(small, x, ln(l, x + l.splat(1.0)), series * small)
}
