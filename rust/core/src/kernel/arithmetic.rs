//! One notation for numbers and vectors, so that a formula is written once and serves both.

use super::lanes::Lanes;
use super::math;
use std::ops::{Add, Div, Mul, Sub};

pub trait Arithmetic: Copy {
    type Value: Copy
        + Add<Output = Self::Value>
        + Sub<Output = Self::Value>
        + Mul<Output = Self::Value>
        + Div<Output = Self::Value>;

    fn constant(self, value: f64) -> Self::Value;
    fn mul_add(self, a: Self::Value, b: Self::Value, c: Self::Value) -> Self::Value;
    fn min(self, a: Self::Value, b: Self::Value) -> Self::Value;
    fn max(self, a: Self::Value, b: Self::Value) -> Self::Value;
    fn ln_1p(self, a: Self::Value) -> Self::Value;
}

#[derive(Clone, Copy)]
pub struct Double;

#[derive(Clone, Copy)]
pub struct Single;

#[derive(Clone, Copy)]
pub struct Vectors<L>(pub L);

macro_rules! scalar {
    ($name:ty, $value:ty) => {
        impl Arithmetic for $name {
            type Value = $value;

            super::lanes::inlined! {
                fn constant(self, value: f64) -> $value { value as $value }
                fn mul_add(self, a: $value, b: $value, c: $value) -> $value { a * b + c }
                // A missing value in `a` stays missing.
                fn min(self, a: $value, b: $value) -> $value { if b < a { b } else { a } }
                fn max(self, a: $value, b: $value) -> $value { if b > a { b } else { a } }
                fn ln_1p(self, a: $value) -> $value { a.ln_1p() }
            }
        }
    };
}
scalar!(Double, f64);
scalar!(Single, f32);

impl<L: Lanes> Arithmetic for Vectors<L> {
    type Value = L::F;

    super::lanes::inlined! {
        fn constant(self, value: f64) -> L::F { self.0.splat(value as f32) }
        fn mul_add(self, a: L::F, b: L::F, c: L::F) -> L::F { self.0.mul_add(a, b, c) }
        fn min(self, a: L::F, b: L::F) -> L::F { self.0.min(a, b) }
        fn max(self, a: L::F, b: L::F) -> L::F { self.0.max(a, b) }
        fn ln_1p(self, a: L::F) -> L::F { math::ln_1p(self.0, a) }
    }
}
