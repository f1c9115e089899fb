//! Reading the objects that are written just like one that the XML parser has read.
//!
//! Equipment writes every object of a block from one template, and comparing with it is much faster than parsing. On
//! Huawei's, ZTE's and Nokia's files in memory, the reader takes 1,000 to 1,400 MB a second on one core of an AMD EPYC,
//! and 160 to 320 without this file.
//!
//! Nothing is refused here: an object that differs in any way, or has anything but printable ASCII in its values, is
//! left to the parser.

use super::values::{MISSING, Row, number, short_number};
use crate::kernel::{places_of, places_of_unprintable_or};

const ROW_START: &[u8] = b"<v>";
const ROW_END: &[u8] = b"</v>";
/// Rows are scanned in stretches of one bit mask.
const STRETCH: usize = 64;

#[inline(always)]
fn after(text: &[u8], at: usize, expected: &[u8]) -> Option<usize> {
    text.get(at..)?.starts_with(expected).then_some(at + expected.len())
}

#[inline(always)]
fn after_blanks(text: &[u8], at: usize) -> Option<usize> {
    Some(at + text.get(at..)?.iter().position(|byte| !byte.is_ascii_whitespace())?)
}

/// The first quote or unprintable byte.
#[inline(always)]
fn value_end(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        match places_of_unprintable_or(text.get(at..)?.first_chunk::<16>()?, *b"\"") {
            0 => at += 16,
            ends => return Some(at + ends.trailing_zeros() as usize),
        }
    }
}

/// How an object's tags are written, all but the values of its attributes.
pub struct Template {
    /// From `<` to the first value.
    head: Vec<u8>,
    /// For each value, its place among the wanted ones, and what stands between it and the next, or the tag's end.
    values: Vec<(Option<usize>, Vec<u8>)>,
    end_tag: Vec<u8>,
}

impl Template {
    /// `tag` is what stands between `<` and `>`, and `places` has an entry for each of its attributes.
    pub fn new(tag: &str, name: &str, places: Vec<Option<usize>>) -> Option<Self> {
        let parts: Vec<&str> = tag.split('"').collect();
        if tag.contains('\'') || tag.ends_with('/') || places.is_empty() || parts.len() != 2 * places.len() + 1 {
            return None;
        }
        let between = |nth: usize| format!("\"{}{}", parts[2 * nth], if 2 * nth + 1 < parts.len() { '"' } else { '>' });
        Some(Self {
            head: format!("<{}\"", parts[0]).into_bytes(),
            values: places.into_iter().zip((1..).map(|nth| between(nth).into_bytes())).collect(),
            end_tag: format!("</{name}>").into_bytes(),
        })
    }

    /// Where the first value of an object that comes next begins.
    pub fn next_object(&self, text: &[u8], at: usize) -> Option<usize> {
        after(text, after_blanks(text, at)?, &self.head)
    }

    /// Goes from an object's first value to its end. Returns the wanted values and that end, and fills in `rows`.
    pub fn read<'a, const N: usize>(
        &self,
        text: &'a [u8],
        mut at: usize,
        rows: &mut Rows,
    ) -> Option<([&'a [u8]; N], usize)> {
        let mut wanted = [&text[..0]; N];
        for (place, next) in &self.values {
            let end = value_end(text, at)?;
            if let Some(place) = *place {
                wanted[place] = &text[at..end];
            }
            at = after(text, end, next)?;
        }
        rows.spans.clear();
        loop {
            at = after_blanks(text, at)?;
            match after(text, at, ROW_START) {
                Some(start) => at = rows.scan(text, start)?,
                None => return Some((wanted, after(text, at, &self.end_tag)?)),
            }
        }
    }
}

struct Span {
    /// Where its words are listed in `Rows::starts`.
    first: usize,
    listed: usize,
    width: usize,
    /// The place in the text after its end tag.
    end: usize,
}

/// The rows of one object.
#[derive(Default)]
pub struct Rows {
    /// How many words of a row, from the first, will be asked for.
    pub used_columns: usize,
    spans: Vec<Span>,
    starts: Vec<u32>,
}

impl Rows {
    /// Finds the words of the row that begins here, and returns its end.
    #[inline(always)]
    fn scan(&mut self, text: &[u8], mut at: usize) -> Option<usize> {
        let first = self.spans.last().map_or(0, |span| span.first + span.listed);
        let (mut width, mut ended_in_word) = (0, 0);
        loop {
            let stretch = text.get(at..)?.first_chunk::<STRETCH>()?;
            let (blanks, stops) = (places_of(stretch, b' '), places_of_unprintable_or(stretch, *b"<&"));
            let in_word = !blanks & !stops & stops.wrapping_sub(1);
            let mut starts = in_word & !(in_word << 1 | ended_in_word);
            let count = starts.count_ones() as usize;
            if width < self.used_columns {
                let from = first + width;
                if self.starts.len() < from + STRETCH / 2 {
                    self.starts.resize(from + STRETCH / 2, 0);
                }
                // A length that is the same from row to row is predicted; what lies beyond `count` is never read.
                for start in &mut self.starts[from..][..(self.used_columns - width).min(STRETCH / 2)] {
                    *start = at as u32 + (starts | 1 << 63).trailing_zeros();
                    starts &= starts.wrapping_sub(1);
                }
            }
            width += count;
            if stops != 0 {
                let end = after(text, at + stops.trailing_zeros() as usize, ROW_END)?;
                self.spans.push(Span { first, listed: width.min(self.used_columns), width, end });
                return Some(end);
            }
            (at, ended_in_word) = (at + STRETCH, in_word >> 63);
        }
    }

    /// Each row, and its end in the text that was read.
    pub fn iter<'a>(&'a self, text: &'a [u8]) -> impl Iterator<Item = (ScannedRow<'a>, usize)> {
        self.spans.iter().map(move |span| {
            (ScannedRow { text, starts: &self.starts[span.first..][..span.listed], width: span.width }, span.end)
        })
    }
}

pub struct ScannedRow<'a> {
    text: &'a [u8],
    starts: &'a [u32],
    width: usize,
}

impl Row for ScannedRow<'_> {
    fn width(&self) -> usize {
        self.width
    }

    fn word(&self, column: usize) -> &str {
        let rest = self.starts.get(column).map_or(&[][..], |&start| &self.text[start as usize..]);
        ascii(rest.split(|byte| matches!(byte, b' ' | b'<')).next().unwrap_or_default())
    }

    #[inline(always)]
    fn number(&self, column: usize) -> i32 {
        let Some(&start) = self.starts.get(column) else { return MISSING };
        let bytes = self.text[start as usize..].first_chunk();
        if let Some(&bytes) = bytes
            && let Some(value) = short_number(bytes)
        {
            return value;
        }
        number(self.word(column))
    }
}

/// For the values and words found here, which are all ASCII.
#[inline(always)]
pub fn ascii(bytes: &[u8]) -> &str {
    if bytes.is_empty() { "" } else { str::from_utf8(bytes).unwrap_or_default() }
}
