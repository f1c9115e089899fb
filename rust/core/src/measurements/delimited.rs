//! Splitting plain lines of CSV into columns of codes, so that each distinct value need be understood only once.
//!
//! A CSV library would make a string of every field, which takes longer than all the rest of counting.

use crate::error::{Result, require};
use crate::kernel::{count_of, places_of};
use crate::measurements::key_table::{KeyTable, for_each_place};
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

/// A value of up to 16 bytes is its own key, padded with zeros. Text has no zero byte, so that is unique.
struct Dictionary<'a> {
    short: KeyTable<u64, u32>,
    medium: KeyTable<u128, u32>,
    long: HashMap<&'a [u8], u32>,
    len: u32,
    text: Vec<u8>,
}

impl<'a> Dictionary<'a> {
    fn new() -> Self {
        Self { short: KeyTable::new(0), medium: KeyTable::new(0), long: HashMap::new(), len: 1, text: vec![] }
    }

    fn code(&mut self, text: &'a [u8], start: usize, len: usize) -> u32 {
        let field = &text[start..start + len];
        let new_code = || {
            self.text.push(b'\n');
            self.text.extend_from_slice(unquoted(field).unwrap_or(field));
            self.len += 1;
            self.len - 1
        };
        let key = || match text[start..].first_chunk() {
            Some(&bytes) => u128::from_le_bytes(bytes) & MASKS[len],
            None => field.iter().rfold(0, |key, &byte| key << 8 | u128::from(byte)),
        };
        match len {
            0..=8 => *self.short.entry(key() as u64, new_code),
            9..=16 => *self.medium.entry(key(), new_code),
            _ => *self.long.entry(field).or_insert_with(new_code),
        }
    }

    /// Writes the codes that one look finds. It changes nothing and calls nothing, so it runs in registers.
    #[inline(never)]
    fn first_looks(&self, text: &[u8], starts: &[u32], width: usize, codes: &mut [u32]) {
        let (short, medium, mut at) = (self.short.view(), self.medium.view(), 0);
        for code in codes {
            let Some(&[start, next]) = starts.get(at..).and_then(<[u32]>::first_chunk) else { return };
            let Some(bytes) = text.get(start as usize..start as usize + 16).and_then(<[u8]>::first_chunk) else {
                return;
            };
            let (bytes, len) = (u128::from_le_bytes(*bytes), next.wrapping_sub(start).wrapping_sub(1) as usize);
            if len <= 8 {
                *code = short.first_look(bytes as u64 & MASKS[len] as u64, LATER);
            } else if len <= 16 {
                *code = medium.first_look(bytes & MASKS[len], LATER);
            }
            at += width;
        }
    }

    /// Adds the code of the field at `position` of each line. `text` may go on after the lines.
    fn read_column(&mut self, text: &'a [u8], fields: &Fields, position: usize, codes: &mut Vec<u32>) {
        let (before, is_absent) = (codes.len(), fields.width.is_some_and(|width| position >= width));
        codes.resize(before + fields.lines.len() - 1, if is_absent { 0 } else { LATER });
        if let Some(width) = fields.width.filter(|_| !is_absent) {
            self.first_looks(text, &fields.starts[position..], width, &mut codes[before..]);
        }
        for_each_place(&mut codes[before..], LATER, |line, code| {
            let field = fields.lines[line] as usize + position;
            *code = if field < fields.lines[line + 1] as usize {
                let (start, next) = (fields.starts[field] as usize, fields.starts[field + 1] as usize);
                self.code(text, start, next - 1 - start)
            } else {
                0
            };
        });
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
    /// The number of fields in a line, if all have the same.
    width: Option<usize>,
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
        let width =
            self.lines.get(1).copied().filter(|&width| self.lines.windows(2).all(|line| line[1] - line[0] == width));
        self.width = width.map(|width| width as usize);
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
