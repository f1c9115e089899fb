//! The operations that every instruction set offers.

use std::ops::{Add, BitAnd, Div, Mul, Sub};

pub const WIDTH: usize = 16;
pub const LANE_INDEX: [u32; WIDTH] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];

/// A token type: a value exists only if the CPU has the instruction set, and is the only way to make its vectors.
pub trait Lanes: Copy {
    type F: Copy + Add<Output = Self::F> + Sub<Output = Self::F> + Mul<Output = Self::F> + Div<Output = Self::F>;
    /// Arithmetic wraps.
    type U: Copy + Add<Output = Self::U> + Mul<Output = Self::U> + BitAnd<Output = Self::U>;

    /// Runs `work` with this instruction set enabled.
    fn enter<R>(self, work: impl FnOnce() -> R) -> R;

    fn splat_u(self, value: u32) -> Self::U;
    fn load(self, values: &[f32; WIDTH]) -> Self::F;
    /// The first sixteen values, padded with zeros.
    fn head(self, values: &[f32]) -> Self::F;
    fn head_u(self, values: &[u32]) -> Self::U;
    /// Indices past the end read the last value. Panics on an empty table.
    fn gather(self, table: &[f32], index: Self::U) -> Self::F;
    fn gather_u(self, table: &[u32], index: Self::U) -> Self::U;
    /// The four values from each index on. Plain loads do that several times faster than four gathers. Indices too near
    /// the end read the last four. Panics on a shorter table.
    fn gather_four(self, table: &[f32], index: Self::U) -> [Self::F; 4];
    fn store_u(self, a: Self::U) -> [u32; WIDTH];

    fn mul_add(self, a: Self::F, b: Self::F, c: Self::F) -> Self::F;
    fn min(self, a: Self::F, b: Self::F) -> Self::F;
    fn max(self, a: Self::F, b: Self::F) -> Self::F;
    fn sum(self, a: Self::F) -> f32;
    /// `yes` where `a < b`, else `no`.
    fn if_less(self, a: Self::F, b: Self::F, yes: Self::F, no: Self::F) -> Self::F;
    fn if_less_u(self, a: Self::U, b: Self::U, yes: Self::U, no: Self::U) -> Self::U;
    fn shift_left(self, a: Self::U, bits: i32) -> Self::U;
    fn shift_right(self, a: Self::U, bits: i32) -> Self::U;
    /// Reads the lanes as signed.
    fn to_float(self, a: Self::U) -> Self::F;
    fn truncate(self, a: Self::F) -> Self::U;
    fn bits(self, a: Self::F) -> Self::U;
    fn with_bits(self, a: Self::U) -> Self::F;

    #[inline(always)]
    fn splat(self, value: f32) -> Self::F {
        self.with_bits(self.splat_u(value.to_bits()))
    }

    #[inline(always)]
    fn store(self, a: Self::F) -> [f32; WIDTH] {
        // SAFETY: the arrays have one size, and every bit pattern is an f32.
        unsafe { std::mem::transmute::<[u32; WIDTH], [f32; WIDTH]>(self.store_u(self.bits(a))) }
    }
}

/// Asks for the memory at an index of `values`, which may lie past the end.
#[inline(always)]
pub fn prefetch<T>(values: &[T], index: usize) {
    let _address = values.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint, which never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}

/// The highest index a gather may use; the hardware reads indices as signed.
#[inline(always)]
pub(super) fn last_index(len: usize) -> u32 {
    assert!(len > 0, "gather from an empty table");
    (len - 1).min(i32::MAX as usize) as u32
}

/// The highest index from which four values can be read.
#[inline(always)]
pub(super) fn last_of_four(len: usize) -> u32 {
    last_index(len.saturating_sub(3))
}

/// Implements an operator for a vector type from an expression of its two operands.
macro_rules! operator {
    ($vector:ty, $trait:ident::$method:ident, |$a:ident, $b:ident| $body:expr) => {
        impl std::ops::$trait for $vector {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let ($a, $b) = (self.0, other.0);
                Self($body)
            }
        }
    };
}
pub(super) use operator;

/// Calls intrinsics that touch registers only.
#[cfg(target_arch = "x86_64")]
macro_rules! registers {
    ($body:expr) => {
        // SAFETY: no memory is accessed, and a token or one of its vectors exists only after its features were detected.
        unsafe { $body }
    };
}
#[cfg(target_arch = "x86_64")]
pub(super) use registers;

/// Defines methods that must be inlined into the function that has the CPU features enabled.
macro_rules! inlined {
    ($($method:item)*) => { $(#[inline(always)] $method)* };
}
pub(super) use inlined;
