//! Sixteen-lane SIMD behind a safe interface, chosen at run time. All of the crate's `unsafe` is in this module.
//!
//! Every instruction set has sixteen lanes, so that results do not depend on the vector width.
//!
//! The `pulp` crate (0.22) could replace the two x86 files by one generic implementation, but it has no portable gather.
//! Tried on an AMD EPYC with `benches/kernels.rs`, that made alias sampling 12% to 39% slower and the integral 4% to
//! 10% slower. Its calls for one instruction set keep a file for each set, and leave the gathers `unsafe`.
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
mod portable;

pub use arithmetic::{Arithmetic, Double, Single, Vectors};
pub use bytes::{count_of, places_of, places_of_unprintable_or};
pub use dispatch::InstructionSet;
pub(crate) use dispatch::with_lanes;
pub use jet::{Jet, Smooth};
pub use lanes::{LANE_INDEX, Lanes, WIDTH, prefetch};
pub use math::{exp, ln, ln_1p};
