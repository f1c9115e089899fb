//! Finding bytes in text, as bit masks of up to sixty-four places.

/// Bit `i` says whether `chunk[i]` is `byte`.
#[inline(always)]
pub fn places_of(chunk: &[u8; 64], byte: u8) -> u64 {
    places(chunk, [byte], i8::MIN)
}

/// Bit `i` says whether `chunk[i]` is one of `bytes`, a control character below the blank, or beyond ASCII.
#[inline(always)]
pub fn places_of_unprintable_or<const N: usize, const K: usize>(chunk: &[u8; N], bytes: [u8; K]) -> u64 {
    places(chunk, bytes, b' '.cast_signed())
}

/// The places of `bytes`, and of those that are less than `below` when read as signed.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn places<const N: usize, const K: usize>(chunk: &[u8; N], bytes: [u8; K], below: i8) -> u64 {
    use std::arch::x86_64::*;
    const { assert!(N <= 64 && N.is_multiple_of(16)) };
    chunk.as_chunks::<16>().0.iter().rev().fold(0, |places, part| {
        // SAFETY: the load reads the sixteen bytes of `part`, and SSE2 is part of x86-64.
        let found = unsafe {
            let part = _mm_loadu_si128(part.as_ptr().cast());
            let mut found = _mm_cmplt_epi8(part, _mm_set1_epi8(below));
            for byte in bytes {
                found = _mm_or_si128(found, _mm_cmpeq_epi8(part, _mm_set1_epi8(byte.cast_signed())));
            }
            _mm_movemask_epi8(found)
        };
        places << 16 | found as u64
    })
}

#[cfg(not(target_arch = "x86_64"))]
use portable_places as places;

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn portable_places<const N: usize, const K: usize>(chunk: &[u8; N], bytes: [u8; K], below: i8) -> u64 {
    // The product gathers the low bits of eight bytes in the highest.
    let gathered = |part: &[u8; 8]| u64::from_le_bytes(*part).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let is_found = |other: u8| bytes.iter().fold(other.cast_signed() < below, |found, &byte| found | (other == byte));
    let found = chunk.map(|other| u8::from(is_found(other)));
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
            assert_eq!([places_of(&chunk, 200), portable_places(&chunk, [200], i8::MIN)], [places; 2]);
            assert_eq!(count_of(&chunk.repeat(9), 200), 9 * places.count_ones() as usize);
        }
    }

    #[test]
    fn every_unprintable_byte_is_found() {
        for (at, byte) in (0..64).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            let mut chunk = [b'a'; 64];
            chunk[at] = byte;
            let expected = u64::from(!(32..128).contains(&byte) || byte == b'<' || byte == b'&') << at;
            assert_eq!([places_of_unprintable_or(&chunk, *b"<&"), portable_places(&chunk, *b"<&", 32)], [expected; 2]);
        }
    }
}
