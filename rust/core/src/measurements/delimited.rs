//! Splitting plain lines of CSV into columns of codes, so that each distinct value need be understood only once.
//!
//! A CSV library would make a string of every field, which takes longer than all the rest of counting.

use crate::error::{Result, require};
use crate::kernel::{count_of, places_of};
use std::collections::HashMap;

/// Lines are split about this many bytes at a time, which stay in the cache while each column is read from them.
const TILE_BYTES: usize = 16 << 10;
/// A value up to this long is its own key.
const KEY_BYTES: usize = 16;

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

struct Dictionary<'a> {
    /// An open-addressed table of codes, at most a quarter full. A free slot holds `u32::MAX`.
    slots: Vec<u32>,
    /// By code. Text has no zero byte, so a short value padded with zeros is unique.
    keys: Vec<u128>,
    long_values: HashMap<&'a [u8], u32>,
    text: Vec<u8>,
}

impl<'a> Dictionary<'a> {
    fn new() -> Self {
        let mut empty = Self { slots: vec![], keys: vec![0], long_values: HashMap::new(), text: vec![] };
        empty.grow();
        empty
    }

    #[inline(always)]
    fn place(&self, key: u128) -> usize {
        let folded = key as u64 ^ ((key >> 64) as u64).wrapping_mul(0xD6E8_FEB8_6659_FD93);
        let product = u128::from(folded) * 0x9E37_79B9_7F4A_7C15;
        let mask = self.slots.len() - 1;
        let mut place = ((product as u64 >> 40) ^ (product >> 64) as u64) as usize & mask;
        while self.keys.get(self.slots[place] as usize).is_some_and(|&other| other != key) {
            place = (place + 1) & mask;
        }
        place
    }

    fn grow(&mut self) {
        self.slots = vec![u32::MAX; (4 * self.slots.len()).max(4096)];
        for code in 0..self.keys.len() {
            let place = self.place(self.keys[code]);
            self.slots[place] = code as u32;
        }
    }

    #[cold]
    fn add(&mut self, key: u128, field: &[u8]) -> u32 {
        let (code, place) = (self.keys.len() as u32, self.place(key));
        self.slots[place] = code;
        self.keys.push(key);
        self.text.push(b'\n');
        self.text.extend_from_slice(unquoted(field).unwrap_or(field));
        if 4 * self.keys.len() > self.slots.len() {
            self.grow();
        }
        code
    }

    #[inline(always)]
    fn code_of_key(&mut self, key: u128, field: impl FnOnce() -> &'a [u8]) -> u32 {
        match self.slots[self.place(key)] {
            u32::MAX => self.add(key, field()),
            code => code,
        }
    }

    #[inline(always)]
    fn code(&mut self, text: &'a [u8], start: usize, end: usize) -> u32 {
        match (text[start..].first_chunk(), MASKS.get(end - start)) {
            (Some(&bytes), Some(mask)) => self.code_of_key(u128::from_le_bytes(bytes) & mask, || &text[start..end]),
            _ => self.code_of_any(&text[start..end]),
        }
    }

    #[inline(never)]
    fn code_of_any(&mut self, field: &'a [u8]) -> u32 {
        if field.len() <= KEY_BYTES {
            let mut bytes = [0; KEY_BYTES];
            bytes[..field.len()].copy_from_slice(field);
            return self.code_of_key(u128::from_le_bytes(bytes), || field);
        }
        if let Some(&code) = self.long_values.get(field) {
            return code;
        }
        // No short value has a key that starts with a zero byte, bar the empty one.
        let code = self.add((self.keys.len() as u128) << 8, field);
        self.long_values.insert(field, code);
        code
    }
}

/// By number of bytes kept.
const MASKS: [u128; KEY_BYTES + 1] = {
    let (mut masks, mut len) = ([0; KEY_BYTES + 1], 1);
    while len <= KEY_BYTES {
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
            let dictionary = &mut dictionaries[column.dictionary];
            codes.extend(fields.lines.windows(2).map(|line| {
                let field = line[0] as usize + column.position;
                if field >= line[1] as usize {
                    return 0;
                }
                dictionary.code(rest, fields.starts[field] as usize, fields.starts[field + 1] as usize - 1)
            }));
        }
        rest = &rest[len..];
    }
    Ok(Some(Columns { codes, dictionaries: dictionaries.into_iter().map(|dictionary| dictionary.text).collect() }))
}
