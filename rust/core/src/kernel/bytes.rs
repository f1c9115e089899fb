//! Finding a byte in text, sixty-four bytes at a time.

/// Bit `i` says whether `chunk[i]` is `byte`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn places_of(chunk: &[u8; 64], byte: u8) -> u64 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_set1_epi8};
    chunk.as_chunks::<16>().0.iter().rev().fold(0, |places, part| {
        // SAFETY: the load reads the sixteen bytes of `part`, and SSE2 is part of x86-64.
        let found = unsafe {
            _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128(part.as_ptr().cast()), _mm_set1_epi8(byte as i8)))
        };
        places << 16 | found as u64
    })
}

#[cfg(not(target_arch = "x86_64"))]
pub use portable_places_of as places_of;

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
pub fn portable_places_of(chunk: &[u8; 64], byte: u8) -> u64 {
    // The product gathers the low bits of eight bytes in the highest.
    let gathered = |part: &[u8; 8]| u64::from_le_bytes(*part).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let found = chunk.map(|other| u8::from(other == byte));
    found.as_chunks().0.iter().rev().fold(0, |places, part| places << 8 | gathered(part))
}

pub fn count_of(text: &[u8], byte: u8) -> usize {
    // Sums of one byte each vectorise best.
    let in_part = |part: &[u8]| part.iter().fold(0u8, |count, &other| count.wrapping_add(u8::from(other == byte)));
    text.chunks(224).map(|part| usize::from(in_part(part))).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_place_of_a_byte_is_found() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let places = rng.u64(..);
            let chunk = std::array::from_fn(|at| if places >> at & 1 == 1 { 200 } else { rng.u8(..200) });
            assert_eq!([places_of(&chunk, 200), portable_places_of(&chunk, 200)], [places; 2]);
            assert_eq!(count_of(&chunk.repeat(9), 200), 9 * places.count_ones() as usize);
        }
    }
}
