//! Forward-mode automatic differentiation on vectors, by dual numbers: f(a + b e) = f(a) + f'(a) b e, with e^2 = 0.
//!
//! Its minimum is smoothed, so that derivatives are continuous.

use super::arithmetic::Arithmetic;
use super::lanes::Lanes;
use super::math;
use std::ops::{Add, Div, Mul, Sub};

pub const PARTIALS: usize = 4;

/// Sixteen values, each with its partial derivatives.
#[derive(Clone, Copy)]
pub struct Jet<L: Lanes> {
    pub value: L::F,
    pub by: [L::F; PARTIALS],
}

impl<L: Lanes> Jet<L> {
    /// A function of this jet, from the function's value and slope.
    #[inline(always)]
    pub fn chain(mut self, value: L::F, slope: L::F) -> Self {
        for k in 0..PARTIALS {
            self.by[k] = self.by[k] * slope;
        }
        Self { value, ..self }
    }

    #[inline(always)]
    pub fn times(self, factor: L::F) -> Self {
        self.chain(self.value * factor, factor)
    }

    #[inline(always)]
    pub fn plus(self, term: L::F) -> Self {
        Self { value: self.value + term, ..self }
    }
}

macro_rules! operator {
    ($trait:ident::$method:ident, |$a:ident, $b:ident, $k:ident| $partial:expr) => {
        impl<L: Lanes> $trait for Jet<L> {
            type Output = Self;
            #[inline(always)]
            #[allow(clippy::suspicious_arithmetic_impl)]
            fn $method(self, other: Self) -> Self {
                let ($a, $b, mut by) = (self, other, self.by);
                for $k in 0..PARTIALS {
                    by[$k] = $partial;
                }
                Self { value: $a.value.$method($b.value), by }
            }
        }
    };
}
operator!(Add::add, |a, b, k| a.by[k] + b.by[k]);
operator!(Sub::sub, |a, b, k| a.by[k] - b.by[k]);
operator!(Mul::mul, |a, b, k| a.by[k] * b.value + a.value * b.by[k]);
operator!(Div::div, |a, b, k| (a.by[k] - a.value / b.value * b.by[k]) / b.value);

/// Arithmetic on jets. Its minimum is the mean of the true one over a uniform error of up to `width` between the two.
#[derive(Clone, Copy)]
pub struct Smooth<L> {
    pub l: L,
    pub width: f32,
}

impl<L: Lanes> Smooth<L> {
    #[inline(always)]
    pub fn fixed(self, value: L::F) -> Jet<L> {
        Jet { value, by: [self.l.splat(0.0); PARTIALS] }
    }

    #[inline(always)]
    pub fn variable(self, value: L::F, partial: usize) -> Jet<L> {
        let mut jet = self.fixed(value);
        jet.by[partial] = self.l.splat(1.0);
        jet
    }

    #[inline(always)]
    pub fn exp(self, a: Jet<L>) -> Jet<L> {
        let value = math::exp(self.l, a.value);
        a.chain(value, value)
    }

    #[inline(always)]
    pub fn ln(self, a: Jet<L>) -> Jet<L> {
        a.chain(math::ln(self.l, a.value), self.l.splat(1.0) / a.value)
    }

    /// max(a, 0)
    #[inline(always)]
    fn excess(self, a: Jet<L>) -> Jet<L> {
        let (l, zero) = (self.l, self.l.splat(0.0));
        let slope = l.min(l.max(l.mul_add(a.value, l.splat(0.5 / self.width), l.splat(0.5)), zero), l.splat(1.0));
        a.chain(l.max(a.value, slope * slope * l.splat(self.width)), slope)
    }
}

impl<L: Lanes> Arithmetic for Smooth<L> {
    type Value = Jet<L>;

    super::lanes::inlined! {
        fn constant(self, value: f64) -> Jet<L> { self.fixed(self.l.splat(value as f32)) }
        fn mul_add(self, a: Jet<L>, b: Jet<L>, c: Jet<L>) -> Jet<L> { a * b + c }
        fn min(self, a: Jet<L>, b: Jet<L>) -> Jet<L> { a - self.excess(a - b) }
        fn max(self, a: Jet<L>, b: Jet<L>) -> Jet<L> { a + self.excess(b - a) }
        fn ln_1p(self, a: Jet<L>) -> Jet<L> { self.ln(a.plus(self.l.splat(1.0))) }
    }
}
