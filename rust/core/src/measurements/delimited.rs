//! Splitting plain lines of CSV into columns of codes, so that each distinct value need be understood only once.
//!
//! A CSV library would make a string of every field, which takes longer than all the rest of counting.

use crate::error::{Result, require};
use crate::kernel::{count_of, places_of};
use std::collections::HashMap;

/// Lines are split about this many bytes at a time, which stay in the cache while each column is read from them.
const TILE_BYTES: usize = 16 << 10;
/// In place of a code that takes more than one look.
const LATER: u32 = u32::MAX;

/// A column to read: its position in a line, and which dictionary it shares.
#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    pub position: usize,
    pub dictionary: usize,
}

#[derive(Debug)]
pub struct Columns {
    /// By wanted column and line. Code 0 is a field that is empty or that the line lacks.
    pub codes: Vec<Vec<u32>>,
    /// The values of each dictionary in the order of their codes, with a line end between them. The first is empty.
    pub dictionaries: Vec<Vec<u8>>,
}

/// A short value, padded with zeros. Text has no zero byte, so that is unique.
trait Key: Copy + Eq + Default {
    fn hash(self) -> u64;
}

impl Key for u64 {
    #[inline(always)]
    fn hash(self) -> u64 {
        self.wrapping_mul(0x9E37_79B9_7F4A_7C15)
    }
}

impl Key for u128 {
    #[inline(always)]
    fn hash(self) -> u64 {
        (self as u64 ^ ((self >> 64) as u64).hash().rotate_left(32)).hash()
    }
}

/// An open-addressed table of codes, at most a quarter full. A free slot is that of the empty value: all zeros.
struct Codes<K> {
    slots: Vec<(K, u32)>,
    len: usize,
}

impl<K: Key> Codes<K> {
    fn with_slots(slots: usize) -> Self {
        Self { slots: vec![(K::default(), 0); slots], len: 0 }
    }

    #[inline(always)]
    fn home(&self, key: K) -> usize {
        (((key.hash() >> 32) * self.slots.len() as u64) >> 32) as usize
    }

    /// The code of a key that is at its home, as most are.
    #[inline(always)]
    fn at_home(&self, key: K) -> Option<u32> {
        self.slots.get(self.home(key)).filter(|slot| slot.0 == key).map(|slot| slot.1)
    }

    /// The empty key keeps its home, the first slot.
    fn code(&mut self, key: K, new_code: impl FnOnce() -> u32) -> u32 {
        let mut place = self.home(key);
        while self.slots[place].0 != key {
            if self.slots[place].1 == 0 && place != 0 {
                let code = new_code();
                (self.slots[place], self.len) = ((key, code), self.len + 1);
                if 4 * self.len > self.slots.len() {
                    self.grow();
                }
                return code;
            }
            place = (place + 1) & (self.slots.len() - 1);
        }
        self.slots[place].1
    }

    fn grow(&mut self) {
        for (key, code) in std::mem::replace(self, Self::with_slots(4 * self.slots.len())).slots {
            if code != 0 {
                self.code(key, || code);
            }
        }
    }
}

struct Dictionary<'a> {
    short: Codes<u64>,
    medium: Codes<u128>,
    long: HashMap<&'a [u8], u32>,
    len: u32,
    text: Vec<u8>,
}

impl<'a> Dictionary<'a> {
    fn new() -> Self {
        let (short, medium) = (Codes::with_slots(1024), Codes::with_slots(64));
        Self { short, medium, long: HashMap::new(), len: 1, text: vec![] }
    }

    /// The code of a value that is known, and found at once.
    #[inline(always)]
    fn quick_code(&self, text: &[u8], start: usize, len: usize) -> Option<u32> {
        let bytes: &[u8; 16] = text.get(start..start + 16)?.try_into().ok()?;
        if len <= 8 {
            self.short.at_home(u128::from_le_bytes(*bytes) as u64 & MASKS[len] as u64)
        } else {
            self.medium.at_home(u128::from_le_bytes(*bytes) & MASKS.get(len)?)
        }
    }

    #[inline(never)]
    fn code(&mut self, field: &'a [u8]) -> u32 {
        let new_code = || {
            self.text.push(b'\n');
            self.text.extend_from_slice(unquoted(field).unwrap_or(field));
            self.len += 1;
            self.len - 1
        };
        let key = || field.iter().rfold(0, |key, &byte| key << 8 | u128::from(byte));
        match field.len() {
            0..=8 => self.short.code(key() as u64, new_code),
            9..=16 => self.medium.code(key(), new_code),
            _ => *self.long.entry(field).or_insert_with(new_code),
        }
    }

    /// Adds the code of the field at `position` of each line. `text` may go on after the lines.
    #[inline(never)]
    fn read_column(&mut self, text: &'a [u8], fields: &Fields, position: usize, codes: &mut Vec<u32>) {
        let (before, starts) = (codes.len(), &fields.starts[..]);
        let field = |line: &[u32]| {
            let at = line[0] as usize + position;
            let ends = starts.get(at..at + 2).filter(|_| at < line[1] as usize);
            ends.map_or((0, 0), |ends| (ends[0] as usize, (ends[1] - 1 - ends[0]) as usize))
        };
        // The first pass changes nothing and calls nothing, so all that it needs stays in registers.
        codes.extend(
            fields.lines.windows(2).map(field).map(|(at, len)| self.quick_code(text, at, len).unwrap_or(LATER)),
        );
        for (line, code) in codes[before..].iter_mut().enumerate().filter(|(_, code)| **code == LATER) {
            let (start, len) = field(&fields.lines[line..]);
            *code = self.code(&text[start..start + len]);
        }
    }
}

/// By number of bytes kept.
static MASKS: [u128; 17] = {
    let (mut masks, mut len) = ([0; 17], 1);
    while len < masks.len() {
        masks[len] = masks[len - 1] << 8 | 0xff;
        len += 1;
    }
    masks
};

fn unquoted(field: &[u8]) -> Option<&[u8]> {
    field.strip_prefix(b"\"")?.strip_suffix(b"\"")
}

/// The fields of some whole lines.
#[derive(Default)]
struct Fields {
    /// Where each field starts, and where the one after the last would. A field ends one byte before the next.
    starts: Vec<u32>,
    /// The first field of each line, and that of the line after the last.
    lines: Vec<u32>,
}

impl Fields {
    fn split(&mut self, text: &[u8], separator: u8) {
        self.starts.resize(self.starts.len().max(text.len() + 65), 0);
        self.lines.clear();
        self.lines.push(0);
        let (mut fields, mut tail) = (0, [0; 64]);
        let (chunks, rest) = text.as_chunks::<64>();
        tail[..rest.len()].copy_from_slice(rest);
        for (chunk, offset) in chunks.iter().chain([&tail]).zip((1u32..).step_by(64)) {
            let mut line_ends = places_of(chunk, b'\n');
            let mut ends = line_ends | places_of(chunk, separator);
            while line_ends != 0 {
                self.lines.push(fields as u32 + (ends & (line_ends ^ (line_ends - 1))).count_ones());
                line_ends &= line_ends - 1;
            }
            // Writing eight at a time, needed or not, spares a branch that would often be wrong.
            let count = ends.count_ones() as usize;
            for starts in self.starts[fields + 1..][..count.next_multiple_of(8)].as_chunks_mut::<8>().0 {
                for start in starts {
                    *start = offset + ends.trailing_zeros();
                    ends &= ends.wrapping_sub(1);
                }
            }
            fields += count;
        }
    }

    /// Whether every quote is at an end of a field that has one at each.
    fn are_plainly_quoted(&self, text: &[u8]) -> bool {
        let quotes = count_of(text, b'"');
        let starts = &self.starts[..=self.lines[self.lines.len() - 1] as usize];
        let quoted = starts.windows(2).filter(|ends| unquoted(&text[ends[0] as usize..ends[1] as usize - 1]).is_some());
        quotes == 0 || quotes == 2 * quoted.count()
    }
}

/// Reads whole lines, which hold no zero byte. None if a field has a quote, a separator or a line end inside it.
pub fn split(text: &[u8], separator: u8, wanted: &[Wanted]) -> Result<Option<Columns>> {
    require(text.last().is_none_or(|&last| last == b'\n'), "the last line has no end")?;
    require(u32::try_from(text.len()).is_ok() && separator != 0, "the text cannot be split")?;
    let count = wanted.iter().map(|column| column.dictionary + 1).max().unwrap_or(0);
    let mut dictionaries: Vec<_> = (0..count).map(|_| Dictionary::new()).collect();
    let (mut codes, mut fields, mut rest) = (vec![Vec::new(); wanted.len()], Fields::default(), text);
    while !rest.is_empty() {
        let least = TILE_BYTES.min(rest.len() - 1);
        let len = least + 1 + rest[least..].iter().position(|&byte| byte == b'\n').unwrap_or(0);
        fields.split(&rest[..len], separator);
        if !fields.are_plainly_quoted(&rest[..len]) {
            return Ok(None);
        }
        for (column, codes) in wanted.iter().zip(&mut codes) {
            if codes.is_empty() {
                codes.reserve(fields.lines.len() * (text.len() / len + 1) * 9 / 8);
            }
            dictionaries[column.dictionary].read_column(rest, &fields, column.position, codes);
        }
        rest = &rest[len..];
    }
    Ok(Some(Columns { codes, dictionaries: dictionaries.into_iter().map(|dictionary| dictionary.text).collect() }))
}

/// The text with a line feed for each carriage return, or pair of the two.
pub fn with_line_feeds(text: &[u8]) -> Vec<u8> {
    let (mut tidy, mut copied, mut tail) = (Vec::with_capacity(text.len()), 0, [0; 64]);
    let (chunks, rest) = text.as_chunks::<64>();
    tail[..rest.len()].copy_from_slice(rest);
    for (chunk, offset) in chunks.iter().chain([&tail]).zip((0..).step_by(64)) {
        let mut returns = places_of(chunk, b'\r');
        while returns != 0 {
            let at = offset + returns.trailing_zeros() as usize;
            tidy.extend_from_slice(&text[copied..at]);
            tidy.extend((text.get(at + 1) != Some(&b'\n')).then_some(b'\n'));
            (copied, returns) = (at + 1, returns & (returns - 1));
        }
    }
    tidy.extend_from_slice(&text[copied..]);
    tidy
}
