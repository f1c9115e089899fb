//! Sixteen-lane SIMD behind a safe interface, chosen at run time. All of the crate's `unsafe` is in this module.
//!
//! It is written here and not taken from a crate because results must not depend on the vector width: every
//! instruction set has sixteen lanes, and gathers.
//!
//! Hot loops are generic over [`Lanes`], marked `#[inline(always)]` and entered through [`with_lanes`]. They avoid
//! closures, because a closure that is not inlined loses the CPU features of its caller.
#![allow(unsafe_code)]

mod arithmetic;
#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod bytes;
mod dispatch;
mod jet;
mod lanes;
mod math;
mod pages;
mod portable;

pub use arithmetic::{Arithmetic, Double, Single, Vectors};
pub use bytes::{count_of, places_of};
pub use dispatch::InstructionSet;
pub(crate) use dispatch::with_lanes;
pub use jet::{Jet, Smooth};
pub use lanes::{LANE_INDEX, Lanes, WIDTH, prefetch};
pub use math::{exp, ln, ln_1p};
pub use pages::HugePages;
