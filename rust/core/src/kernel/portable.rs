//! Plain arrays, for the baseline of any CPU.
//!
//! The compiler can vectorise the arithmetic itself, but that is the slowest part of the build, so on x86-64 SSE2 is
//! spelt out. The crate's unit tests run the plain forms on every CPU, and those in `tests/` what is shipped.

use super::lanes::{Lanes, WIDTH, inlined, last_index, last_of_four, operator};
use std::array::from_fn;

#[derive(Clone, Copy, Debug)]
pub struct Portable;

#[derive(Clone, Copy)]
pub struct Floats([f32; WIDTH]);

#[derive(Clone, Copy)]
pub struct Words([u32; WIDTH]);

/// One operation on the named arrays, written for a quarter `q` in SSE2 and for a lane `i` in plain Rust.
#[cfg(all(target_arch = "x86_64", not(test)))]
macro_rules! by_lane {
    ($($array:ident),+; |$q:ident| $quarter:expr, |$i:ident| $lane:expr) => {{
        use std::arch::x86_64::*;
        // SAFETY: SSE2 is part of x86-64, no memory is accessed, and any 64 bytes are valid as lanes and as quarters.
        #[allow(clippy::missing_transmute_annotations)]
        unsafe {
            $(let $array: [_; 4] = std::mem::transmute($array);)+
            std::mem::transmute([
                { let $q = 0; $quarter },
                { let $q = 1; $quarter },
                { let $q = 2; $quarter },
                { let $q = 3; $quarter },
            ])
        }
    }};
}

#[cfg(not(all(target_arch = "x86_64", not(test))))]
macro_rules! by_lane {
    ($($array:ident),+; |$q:ident| $quarter:expr, |$i:ident| $lane:expr) => {
        from_fn(|$i| $lane)
    };
}

operator!(Floats, Add::add, |a, b| by_lane!(a, b; |q| _mm_add_ps(a[q], b[q]), |i| a[i].add(b[i])));
operator!(Floats, Sub::sub, |a, b| by_lane!(a, b; |q| _mm_sub_ps(a[q], b[q]), |i| a[i].sub(b[i])));
operator!(Floats, Mul::mul, |a, b| by_lane!(a, b; |q| _mm_mul_ps(a[q], b[q]), |i| a[i].mul(b[i])));
operator!(Floats, Div::div, |a, b| by_lane!(a, b; |q| _mm_div_ps(a[q], b[q]), |i| a[i].div(b[i])));
operator!(Words, Add::add, |a, b| by_lane!(a, b; |q| _mm_add_epi32(a[q], b[q]), |i| a[i].wrapping_add(b[i])));
operator!(Words, Mul::mul, |a, b| from_fn(|i| a[i].wrapping_mul(b[i])));
operator!(Words, BitAnd::bitand, |a, b| by_lane!(a, b; |q| _mm_and_si128(a[q], b[q]), |i| a[i].bitand(b[i])));

#[inline(always)]
fn head<T: Copy + Default>(values: &[T]) -> [T; WIDTH] {
    values.first_chunk().copied().unwrap_or_else(|| padded(values))
}

// What goes lane by lane gains little from inlining, and a copy at every use lengthens the build.
#[inline(never)]
fn padded<T: Copy + Default>(values: &[T]) -> [T; WIDTH] {
    from_fn(|i| values.get(i).copied().unwrap_or_default())
}

#[inline(never)]
fn gather_four(table: &[f32], index: Words) -> [Floats; 4] {
    let last = last_of_four(table.len());
    from_fn(|nth| Floats(from_fn(|i| table[index.0[i].min(last) as usize + nth])))
}

#[inline(never)]
fn gather<T: Copy>(table: &[T], index: Words) -> [T; WIDTH] {
    let last = last_index(table.len());
    from_fn(|i| table[index.0[i].min(last) as usize])
}

impl Lanes for Portable {
    type F = Floats;
    type U = Words;

    inlined! {
        fn enter<R>(self, work: impl FnOnce() -> R) -> R { work() }
        fn splat_u(self, value: u32) -> Words { Words([value; WIDTH]) }
        fn load(self, values: &[f32; WIDTH]) -> Floats { Floats(*values) }
        fn head(self, values: &[f32]) -> Floats { Floats(head(values)) }
        fn head_u(self, values: &[u32]) -> Words { Words(head(values)) }
        fn gather(self, table: &[f32], index: Words) -> Floats { Floats(gather(table, index)) }
        fn gather_u(self, table: &[u32], index: Words) -> Words { Words(gather(table, index)) }
        fn gather_four(self, table: &[f32], index: Words) -> [Floats; 4] { gather_four(table, index) }
        fn store_u(self, a: Words) -> [u32; WIDTH] { a.0 }
        fn mul_add(self, a: Floats, b: Floats, c: Floats) -> Floats { a * b + c }
        fn min(self, Floats(a): Floats, Floats(b): Floats) -> Floats {
            Floats(by_lane!(a, b; |q| _mm_min_ps(a[q], b[q]), |i| if a[i] < b[i] { a[i] } else { b[i] }))
        }
        fn max(self, Floats(a): Floats, Floats(b): Floats) -> Floats {
            Floats(by_lane!(a, b; |q| _mm_max_ps(a[q], b[q]), |i| if b[i] < a[i] { a[i] } else { b[i] }))
        }
        fn sum(self, a: Floats) -> f32 {
            let q: [f32; 4] = from_fn(|i| (a.0[i] + a.0[i + 8]) + (a.0[i + 4] + a.0[i + 12]));
            (q[0] + q[2]) + (q[1] + q[3])
        }
        fn if_less(self, Floats(a): Floats, Floats(b): Floats, Floats(yes): Floats, Floats(no): Floats) -> Floats {
            Floats(by_lane!(a, b, yes, no; |q| {
                let less = _mm_cmplt_ps(a[q], b[q]);
                _mm_or_ps(_mm_and_ps(less, yes[q]), _mm_andnot_ps(less, no[q]))
            }, |i| if a[i] < b[i] { yes[i] } else { no[i] }))
        }
        fn if_less_u(self, a: Words, b: Words, yes: Words, no: Words) -> Words {
            Words(from_fn(|i| if a.0[i] < b.0[i] { yes.0[i] } else { no.0[i] }))
        }
        fn shift_left(self, Words(a): Words, bits: i32) -> Words {
            Words(by_lane!(a; |q| _mm_sll_epi32(a[q], _mm_cvtsi32_si128(bits)), |i| a[i] << bits))
        }
        fn shift_right(self, Words(a): Words, bits: i32) -> Words {
            Words(by_lane!(a; |q| _mm_srl_epi32(a[q], _mm_cvtsi32_si128(bits)), |i| a[i] >> bits))
        }
        fn to_float(self, Words(a): Words) -> Floats { Floats(by_lane!(a; |q| _mm_cvtepi32_ps(a[q]), |i| a[i] as i32 as f32)) }
        fn truncate(self, Floats(a): Floats) -> Words { Words(by_lane!(a; |q| _mm_cvttps_epi32(a[q]), |i| a[i] as i32 as u32)) }
        fn bits(self, Floats(a): Floats) -> Words { Words(by_lane!(a; |q| _mm_castps_si128(a[q]), |i| a[i].to_bits())) }
        fn with_bits(self, Words(a): Words) -> Floats { Floats(by_lane!(a; |q| _mm_castsi128_ps(a[q]), |i| f32::from_bits(a[i]))) }
    }
}
