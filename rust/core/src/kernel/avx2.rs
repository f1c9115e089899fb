//! Two 256-bit registers per vector. Results are bit for bit those of AVX-512.

use super::lanes::{Lanes, WIDTH, inlined, last_index, last_of_four, operator, registers};
use std::arch::x86_64::*;

#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

#[derive(Clone, Copy)]
pub struct Floats([__m256; 2]);

#[derive(Clone, Copy)]
pub struct Words([__m256i; 2]);

/// Evaluates an expression for the low half and then the high half.
macro_rules! halves {
    (|$half:ident| $body:expr) => {
        [halves!(@ $half = 0, $body), halves!(@ $half = 1, $body)]
    };
    (@ $half:ident = $value:literal, $body:expr) => {{
        let $half: usize = $value;
        $body
    }};
}

operator!(Floats, Add::add, |a, b| registers!(halves!(|h| _mm256_add_ps(a[h], b[h]))));
operator!(Floats, Sub::sub, |a, b| registers!(halves!(|h| _mm256_sub_ps(a[h], b[h]))));
operator!(Floats, Mul::mul, |a, b| registers!(halves!(|h| _mm256_mul_ps(a[h], b[h]))));
operator!(Floats, Div::div, |a, b| registers!(halves!(|h| _mm256_div_ps(a[h], b[h]))));
operator!(Words, Add::add, |a, b| registers!(halves!(|h| _mm256_add_epi32(a[h], b[h]))));
operator!(Words, Mul::mul, |a, b| registers!(halves!(|h| _mm256_mullo_epi32(a[h], b[h]))));
operator!(Words, BitAnd::bitand, |a, b| registers!(halves!(|h| _mm256_and_si256(a[h], b[h]))));

impl Avx2 {
    pub fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then_some(Self(()))
    }

    #[inline(always)]
    fn head_words<T>(self, values: &[T]) -> Words {
        const { assert!(size_of::<T>() == 4) };
        let (start, len) = (values.as_ptr().cast::<i32>(), values.len().min(WIDTH) as i32);
        // SAFETY: `self` proves the features, and the mask leaves out every lane past the end of the slice.
        Words(unsafe {
            halves!(|h| {
                let remaining = _mm256_set1_epi32(len - 8 * h as i32);
                let mask = _mm256_cmpgt_epi32(remaining, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
                _mm256_maskload_epi32(start.wrapping_add(8 * h), mask)
            })
        })
    }

    #[inline(always)]
    fn gather_words<T>(self, table: &[T], index: Words) -> Words {
        const { assert!(size_of::<T>() == 4) };
        let (start, last) = (table.as_ptr().cast(), self.splat_u(last_index(table.len())));
        // SAFETY: `self` proves the features, and every index is clamped to the table.
        Words(unsafe { halves!(|h| _mm256_i32gather_epi32::<4>(start, _mm256_min_epu32(index.0[h], last.0[h]))) })
    }
}

#[inline]
#[target_feature(enable = "avx")]
pub(super) fn sum_of_halves(low: __m256, high: __m256) -> f32 {
    let eight = _mm256_add_ps(low, high);
    let four = _mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps::<1>(eight));
    let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
}

#[target_feature(enable = "avx2,fma")]
fn enabled<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl Lanes for Avx2 {
    type F = Floats;
    type U = Words;

    inlined! {
        fn enter<R>(self, work: impl FnOnce() -> R) -> R {
            // SAFETY: `self` exists only after `detect` found these features.
            unsafe { enabled(work) }
        }
        fn splat_u(self, value: u32) -> Words { Words([registers!(_mm256_set1_epi32(value as i32)); 2]) }
        fn load(self, values: &[f32; WIDTH]) -> Floats {
            // SAFETY: `self` proves the features, and the array holds both halves.
            Floats(unsafe { halves!(|h| _mm256_loadu_ps(values.as_ptr().add(8 * h))) })
        }
        fn head(self, values: &[f32]) -> Floats { self.with_bits(self.head_words(values)) }
        fn head_u(self, values: &[u32]) -> Words { self.head_words(values) }
        fn gather(self, table: &[f32], index: Words) -> Floats { self.with_bits(self.gather_words(table, index)) }
        fn gather_u(self, table: &[u32], index: Words) -> Words { self.gather_words(table, index) }
        fn gather_four(self, table: &[f32], index: Words) -> [Floats; 4] {
            let last = self.splat_u(last_of_four(table.len()));
            let at = std::hint::black_box(self.store_u(Words(registers!(halves!(|h| _mm256_min_epu32(index.0[h], last.0[h]))))));
            let mut rows = [self.splat(0.0).0; 4];
            for (lane, row) in rows.iter_mut().enumerate() {
                let from = table.as_ptr();
                // SAFETY: `self` proves the features, and each index is clamped to have four values in the table.
                *row = unsafe {
                    halves!(|h| _mm256_loadu2_m128(from.add(at[8 * h + lane + 4] as usize), from.add(at[8 * h + lane] as usize)))
                };
            }
            let [a, b, c, d] = rows;
            registers!({
                let low = [halves!(|h| _mm256_unpacklo_ps(a[h], b[h])), halves!(|h| _mm256_unpacklo_ps(c[h], d[h]))];
                let high = [halves!(|h| _mm256_unpackhi_ps(a[h], b[h])), halves!(|h| _mm256_unpackhi_ps(c[h], d[h]))];
                [
                    Floats(halves!(|h| _mm256_shuffle_ps::<0x44>(low[0][h], low[1][h]))),
                    Floats(halves!(|h| _mm256_shuffle_ps::<0xee>(low[0][h], low[1][h]))),
                    Floats(halves!(|h| _mm256_shuffle_ps::<0x44>(high[0][h], high[1][h]))),
                    Floats(halves!(|h| _mm256_shuffle_ps::<0xee>(high[0][h], high[1][h]))),
                ]
            })
        }
        fn store_u(self, a: Words) -> [u32; WIDTH] {
            // SAFETY: both types are 64 bytes in which every bit pattern is valid.
            unsafe { std::mem::transmute::<[__m256i; 2], [u32; WIDTH]>(a.0) }
        }
        fn mul_add(self, a: Floats, b: Floats, c: Floats) -> Floats {
            Floats(registers!(halves!(|h| _mm256_fmadd_ps(a.0[h], b.0[h], c.0[h]))))
        }
        fn min(self, a: Floats, b: Floats) -> Floats { Floats(registers!(halves!(|h| _mm256_min_ps(a.0[h], b.0[h])))) }
        fn max(self, a: Floats, b: Floats) -> Floats { Floats(registers!(halves!(|h| _mm256_max_ps(a.0[h], b.0[h])))) }
        fn sum(self, a: Floats) -> f32 { registers!(sum_of_halves(a.0[0], a.0[1])) }
        fn if_less(self, a: Floats, b: Floats, yes: Floats, no: Floats) -> Floats {
            Floats(registers!(halves!(|h| _mm256_blendv_ps(no.0[h], yes.0[h], _mm256_cmp_ps::<_CMP_LT_OQ>(a.0[h], b.0[h])))))
        }
        fn if_less_u(self, a: Words, b: Words, yes: Words, no: Words) -> Words {
            Words(registers!(halves!(|h| {
                let at_least = _mm256_cmpeq_epi32(_mm256_max_epu32(a.0[h], b.0[h]), a.0[h]);
                _mm256_blendv_epi8(yes.0[h], no.0[h], at_least)
            })))
        }
        fn shift_left(self, a: Words, bits: i32) -> Words {
            Words(registers!(halves!(|h| _mm256_sll_epi32(a.0[h], _mm_cvtsi32_si128(bits)))))
        }
        fn shift_right(self, a: Words, bits: i32) -> Words {
            Words(registers!(halves!(|h| _mm256_srl_epi32(a.0[h], _mm_cvtsi32_si128(bits)))))
        }
        fn to_float(self, a: Words) -> Floats { Floats(registers!(halves!(|h| _mm256_cvtepi32_ps(a.0[h])))) }
        fn truncate(self, a: Floats) -> Words { Words(registers!(halves!(|h| _mm256_cvttps_epi32(a.0[h])))) }
        fn bits(self, a: Floats) -> Words { Words(registers!(halves!(|h| _mm256_castps_si256(a.0[h])))) }
        fn with_bits(self, a: Words) -> Floats { Floats(registers!(halves!(|h| _mm256_castsi256_ps(a.0[h])))) }
    }
}
