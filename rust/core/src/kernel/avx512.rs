//! One 512-bit register per vector.

use super::lanes::{Lanes, WIDTH, inlined, last_index, last_of_four, operator, registers};
use std::arch::x86_64::*;

#[derive(Clone, Copy, Debug)]
pub struct Avx512(());

#[derive(Clone, Copy)]
pub struct Floats(__m512);

#[derive(Clone, Copy)]
pub struct Words(__m512i);

operator!(Floats, Add::add, |a, b| registers!(_mm512_add_ps(a, b)));
operator!(Floats, Sub::sub, |a, b| registers!(_mm512_sub_ps(a, b)));
operator!(Floats, Mul::mul, |a, b| registers!(_mm512_mul_ps(a, b)));
operator!(Floats, Div::div, |a, b| registers!(_mm512_div_ps(a, b)));
operator!(Words, Add::add, |a, b| registers!(_mm512_add_epi32(a, b)));
operator!(Words, Mul::mul, |a, b| registers!(_mm512_mullo_epi32(a, b)));
operator!(Words, BitAnd::bitand, |a, b| registers!(_mm512_and_si512(a, b)));

impl Avx512 {
    pub fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt");
        present.then_some(Self(()))
    }

    #[inline(always)]
    fn head_words<T>(self, values: &[T]) -> Words {
        const { assert!(size_of::<T>() == 4) };
        let mask = ((1u32 << values.len().min(WIDTH)) - 1) as u16;
        // SAFETY: `self` proves the features, and the mask leaves out every lane past the end of the slice.
        Words(unsafe { _mm512_maskz_loadu_epi32(mask, values.as_ptr().cast()) })
    }

    #[inline(always)]
    fn gather_words<T>(self, table: &[T], index: Words) -> Words {
        const { assert!(size_of::<T>() == 4) };
        let last = self.splat_u(last_index(table.len()));
        // SAFETY: `self` proves the features, and every index is clamped to the table.
        Words(unsafe { _mm512_i32gather_epi32::<4>(_mm512_min_epu32(index.0, last.0), table.as_ptr().cast()) })
    }
}

#[target_feature(enable = "avx512f,avx512dq,avx512vl,bmi2,popcnt")]
fn enabled<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl Lanes for Avx512 {
    type F = Floats;
    type U = Words;

    inlined! {
        fn enter<R>(self, work: impl FnOnce() -> R) -> R {
            // SAFETY: `self` exists only after `detect` found these features.
            unsafe { enabled(work) }
        }
        fn splat_u(self, value: u32) -> Words { Words(registers!(_mm512_set1_epi32(value as i32))) }
        fn load(self, values: &[f32; WIDTH]) -> Floats {
            // SAFETY: `self` proves the features, and the array holds a whole vector.
            Floats(unsafe { _mm512_loadu_ps(values.as_ptr()) })
        }
        fn head(self, values: &[f32]) -> Floats { self.with_bits(self.head_words(values)) }
        fn head_u(self, values: &[u32]) -> Words { self.head_words(values) }
        fn gather(self, table: &[f32], index: Words) -> Floats { self.with_bits(self.gather_words(table, index)) }
        fn gather_u(self, table: &[u32], index: Words) -> Words { self.gather_words(table, index) }
        fn gather_four(self, table: &[f32], index: Words) -> [Floats; 4] {
            let last = self.splat_u(last_of_four(table.len()));
            // Through memory: left to itself the compiler extracts each index from the register, which is slower.
            let at = std::hint::black_box(self.store_u(Words(registers!(_mm512_min_epu32(index.0, last.0)))));
            let mut rows = [self.splat(0.0).0; 4];
            for (lane, row) in rows.iter_mut().enumerate() {
                // SAFETY: `self` proves the features, and each index is clamped to have four values in the table.
                *row = unsafe {
                    let from = table.as_ptr();
                    let one = _mm512_castps128_ps512(_mm_loadu_ps(from.add(at[lane] as usize)));
                    let two = _mm512_insertf32x4::<1>(one, _mm_loadu_ps(from.add(at[lane + 4] as usize)));
                    let three = _mm512_insertf32x4::<2>(two, _mm_loadu_ps(from.add(at[lane + 8] as usize)));
                    _mm512_insertf32x4::<3>(three, _mm_loadu_ps(from.add(at[lane + 12] as usize)))
                };
            }
            let [a, b, c, d] = rows;
            registers!({
                let (low, high) = ([_mm512_unpacklo_ps(a, b), _mm512_unpacklo_ps(c, d)], [_mm512_unpackhi_ps(a, b), _mm512_unpackhi_ps(c, d)]);
                [
                    Floats(_mm512_shuffle_ps::<0x44>(low[0], low[1])),
                    Floats(_mm512_shuffle_ps::<0xee>(low[0], low[1])),
                    Floats(_mm512_shuffle_ps::<0x44>(high[0], high[1])),
                    Floats(_mm512_shuffle_ps::<0xee>(high[0], high[1])),
                ]
            })
        }
        fn store_u(self, a: Words) -> [u32; WIDTH] {
            // SAFETY: both types are 64 bytes in which every bit pattern is valid.
            unsafe { std::mem::transmute::<__m512i, [u32; WIDTH]>(a.0) }
        }
        fn mul_add(self, a: Floats, b: Floats, c: Floats) -> Floats { Floats(registers!(_mm512_fmadd_ps(a.0, b.0, c.0))) }
        fn min(self, a: Floats, b: Floats) -> Floats { Floats(registers!(_mm512_min_ps(a.0, b.0))) }
        fn max(self, a: Floats, b: Floats) -> Floats { Floats(registers!(_mm512_max_ps(a.0, b.0))) }
        fn sum(self, a: Floats) -> f32 {
            registers!(super::avx2::sum_of_halves(_mm512_castps512_ps256(a.0), _mm512_extractf32x8_ps::<1>(a.0)))
        }
        fn if_less(self, a: Floats, b: Floats, yes: Floats, no: Floats) -> Floats {
            Floats(registers!(_mm512_mask_blend_ps(_mm512_cmp_ps_mask::<_CMP_LT_OQ>(a.0, b.0), no.0, yes.0)))
        }
        fn if_less_u(self, a: Words, b: Words, yes: Words, no: Words) -> Words {
            Words(registers!(_mm512_mask_blend_epi32(_mm512_cmplt_epu32_mask(a.0, b.0), no.0, yes.0)))
        }
        fn shift_left(self, a: Words, bits: i32) -> Words { Words(registers!(_mm512_sll_epi32(a.0, _mm_cvtsi32_si128(bits)))) }
        fn shift_right(self, a: Words, bits: i32) -> Words { Words(registers!(_mm512_srl_epi32(a.0, _mm_cvtsi32_si128(bits)))) }
        fn to_float(self, a: Words) -> Floats { Floats(registers!(_mm512_cvtepi32_ps(a.0))) }
        fn truncate(self, a: Floats) -> Words { Words(registers!(_mm512_cvttps_epi32(a.0))) }
        fn bits(self, a: Floats) -> Words { Words(registers!(_mm512_castps_si512(a.0))) }
        fn with_bits(self, a: Words) -> Floats { Floats(registers!(_mm512_castsi512_ps(a.0))) }
    }
}
