//! Plain arrays, which the compiler vectorises for the baseline of any CPU (SSE2, NEON).

use super::lanes::{Lanes, WIDTH, inlined, last_index, last_of_four, operator};
use std::array::from_fn;

#[derive(Clone, Copy, Debug)]
pub struct Portable;

#[derive(Clone, Copy)]
pub struct Floats([f32; WIDTH]);

#[derive(Clone, Copy)]
pub struct Words([u32; WIDTH]);

operator!(Floats, Add::add, |a, b| from_fn(|i| a[i].add(b[i])));
operator!(Floats, Sub::sub, |a, b| from_fn(|i| a[i].sub(b[i])));
operator!(Floats, Mul::mul, |a, b| from_fn(|i| a[i].mul(b[i])));
operator!(Floats, Div::div, |a, b| from_fn(|i| a[i].div(b[i])));
operator!(Words, Add::add, |a, b| from_fn(|i| a[i].wrapping_add(b[i])));
operator!(Words, Mul::mul, |a, b| from_fn(|i| a[i].wrapping_mul(b[i])));
operator!(Words, BitAnd::bitand, |a, b| from_fn(|i| a[i].bitand(b[i])));

#[inline(always)]
fn head<T: Copy + Default>(values: &[T]) -> [T; WIDTH] {
    values.first_chunk().copied().unwrap_or_else(|| from_fn(|i| values.get(i).copied().unwrap_or_default()))
}

#[inline(always)]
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
        fn gather_four(self, table: &[f32], index: Words) -> [Floats; 4] {
            let last = last_of_four(table.len());
            from_fn(|nth| Floats(from_fn(|i| table[index.0[i].min(last) as usize + nth])))
        }
        fn store_u(self, a: Words) -> [u32; WIDTH] { a.0 }
        fn mul_add(self, a: Floats, b: Floats, c: Floats) -> Floats { a * b + c }
        fn min(self, a: Floats, b: Floats) -> Floats { self.if_less(a, b, a, b) }
        fn max(self, a: Floats, b: Floats) -> Floats { self.if_less(b, a, a, b) }
        fn sum(self, a: Floats) -> f32 {
            let q: [f32; 4] = from_fn(|i| (a.0[i] + a.0[i + 8]) + (a.0[i + 4] + a.0[i + 12]));
            (q[0] + q[2]) + (q[1] + q[3])
        }
        fn if_less(self, a: Floats, b: Floats, yes: Floats, no: Floats) -> Floats {
            Floats(from_fn(|i| if a.0[i] < b.0[i] { yes.0[i] } else { no.0[i] }))
        }
        fn if_less_u(self, a: Words, b: Words, yes: Words, no: Words) -> Words {
            Words(from_fn(|i| if a.0[i] < b.0[i] { yes.0[i] } else { no.0[i] }))
        }
        fn shift_left(self, a: Words, bits: i32) -> Words { Words(from_fn(|i| a.0[i] << bits)) }
        fn shift_right(self, a: Words, bits: i32) -> Words { Words(from_fn(|i| a.0[i] >> bits)) }
        fn to_float(self, a: Words) -> Floats { Floats(from_fn(|i| a.0[i] as i32 as f32)) }
        fn truncate(self, a: Floats) -> Words { Words(from_fn(|i| a.0[i] as i32 as u32)) }
        fn bits(self, a: Floats) -> Words { Words(from_fn(|i| a.0[i].to_bits())) }
        fn with_bits(self, a: Words) -> Floats { Floats(from_fn(|i| f32::from_bits(a.0[i]))) }
    }
}
