//! Sixteen-lane SIMD behind a safe interface, chosen at run time. All of the crate's `unsafe` is in this module.
//!
//! Hot loops are generic over [`Lanes`], marked `#[inline(always)]` and entered through [`with_lanes`]. They avoid
//! closures, because a closure that is not inlined loses the CPU features of its caller.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod math;
mod portable;

use std::ops::{Add, BitAnd, Div, Mul, Sub};
use std::sync::OnceLock;

pub use math::{exp, ln, ln_1p};

pub const WIDTH: usize = 16;
pub const LANE_INDEX: [u32; WIDTH] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];

/// A proof that the CPU has an instruction set, and the only way to make its vectors.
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
fn last_index(len: usize) -> u32 {
    assert!(len > 0, "gather from an empty table");
    (len - 1).min(i32::MAX as usize) as u32
}

#[derive(Clone, Copy, Debug)]
pub enum InstructionSet {
    Portable(portable::Portable),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
}

impl InstructionSet {
    /// Every set this CPU has, the widest last.
    pub fn available() -> Vec<Self> {
        let sets = [
            Some(Self::Portable(portable::Portable)),
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            avx512::Avx512::detect().map(Self::Avx512),
        ];
        sets.into_iter().flatten().collect()
    }

    /// The widest set, or the one named in `LEAP_SIMD` if the CPU has it.
    #[inline]
    pub fn chosen() -> Self {
        static CHOSEN: OnceLock<InstructionSet> = OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let (wanted, sets) = (std::env::var("LEAP_SIMD").unwrap_or_default(), Self::available());
            *sets.iter().find(|set| set.name() == wanted).unwrap_or(&sets[sets.len() - 1])
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Portable(_) => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
        }
    }
}

/// Evaluates an expression once, compiled for the given instruction set or else the chosen one.
macro_rules! with_lanes {
    (|$lanes:ident| $body:expr) => {
        with_lanes!($crate::kernel::InstructionSet::chosen(), |$lanes| $body)
    };
    ($set:expr, |$lanes:ident| $body:expr) => {
        match $set {
            $crate::kernel::InstructionSet::Portable($lanes) => with_lanes!(@enter $lanes, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::kernel::InstructionSet::Avx2($lanes) => with_lanes!(@enter $lanes, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::kernel::InstructionSet::Avx512($lanes) => with_lanes!(@enter $lanes, $body),
        }
    };
    (@enter $lanes:ident, $body:expr) => {
        $crate::kernel::Lanes::enter($lanes, #[inline(always)] || $body)
    };
}
pub(crate) use with_lanes;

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
use operator;

/// Calls intrinsics that touch registers only.
#[cfg(target_arch = "x86_64")]
macro_rules! registers {
    ($body:expr) => {
        // SAFETY: no memory is accessed, and a token or one of its vectors exists only after its features were detected.
        unsafe { $body }
    };
}
#[cfg(target_arch = "x86_64")]
use registers;

/// Defines methods that must be inlined into the function that has the CPU features enabled.
macro_rules! inlined {
    ($($method:item)*) => { $(#[inline(always)] $method)* };
}
use inlined;

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn exp_and_ln_match_the_standard_library(x in prop::array::uniform16(-60.0f32..60.0)) {
            for set in InstructionSet::available() {
                let powers = x.map(f32::exp);
                let (e, log, log_1p) = with_lanes!(set, |l| {
                    (l.store(exp(l, l.load(&x))), l.store(ln(l, l.load(&powers))), l.store(ln_1p(l, l.load(&powers))))
                });
                for i in 0..WIDTH {
                    prop_assert!((e[i] / powers[i] - 1.0).abs() < 1e-5);
                    prop_assert!((log[i] - x[i]).abs() < 1e-5);
                    prop_assert!((log_1p[i] / powers[i].ln_1p() - 1.0).abs() < 1e-5);
                }
            }
        }

        #[test]
        fn loads_never_leave_their_table(table in prop::collection::vec(any::<u32>(), 1..40), index: [u32; WIDTH]) {
            let index = index.map(|i| if i % 2 == 0 { i % 50 } else { i });
            for set in InstructionSet::available() {
                let (head, gathered) =
                    with_lanes!(set, |l| (l.store_u(l.head_u(&table)), l.store_u(l.gather_u(&table, l.head_u(&index)))));
                for i in 0..WIDTH {
                    prop_assert_eq!(head[i], table.get(i).copied().unwrap_or(0));
                    prop_assert_eq!(gathered[i], table[(index[i] as usize).min(table.len() - 1)]);
                }
            }
        }
    }
}
