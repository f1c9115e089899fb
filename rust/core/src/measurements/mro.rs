//! Streaming the reports out of China-style MRO XML: `eNB` > `measurement` > one `smr`, many `object` > `v`.
//!
//! `smr` names the columns and each `v` holds their values. An `object` is one report, and each `v` one neighbour.

use crate::error::{Error, Result};
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use std::collections::HashMap;
use std::io::{BufRead, Take};

/// The value of a column that is NIL or absent, and of one that is not a whole number.
pub const MISSING: i32 = i32::MIN;
pub const UNREADABLE: i32 = i32::MIN + 1;
/// The longest tag or text. Real ones are under 2 kB.
pub const MAX_TOKEN_BYTES: u64 = 1 << 20;
const MAX_DEPTH: usize = 64;
const MAX_NEIGHBOUR_ROWS: usize = 10_000;
const REPORTS_PER_BATCH: usize = 100_000;

/// The wanted columns, in lower case and without `MR.`: the serving cell's, then (RSRP, EARFCN, PCI) of each neighbour list.
const COLUMNS: [&str; 10] = [
    "ltescrsrp",
    "ltencrsrp",
    "ltencearfcn",
    "ltencpci",
    "ltefddncrsrp",
    "ltefddncearfcn",
    "ltefddncpci",
    "ltetddncrsrp",
    "ltetddncearfcn",
    "ltetddncpci",
];

#[derive(Debug, Default, PartialEq)]
pub struct Batch {
    /// The distinct (eNB id, object id) of the batch.
    pub cells: Vec<(String, String)>,
    /// Index into `cells`, RSRP index, number of neighbours, and 1 if a row has the wrong number of values.
    pub reports: Vec<[i32; 4]>,
    /// RSRP index, EARFCN and PCI.
    pub neighbours: Vec<[i32; 3]>,
}

fn number(token: &str) -> i32 {
    token.parse().unwrap_or_else(|_| match token.parse::<f64>() {
        Ok(value) if value.fract() == 0.0 => value as i32,
        _ if ["nil", "null", "nan", "-"].iter().any(|word| token.eq_ignore_ascii_case(word)) => MISSING,
        _ => UNREADABLE,
    })
}

fn plain(name: &str) -> String {
    let lower = name.to_ascii_lowercase();
    lower.strip_prefix("mr.").unwrap_or(&lower).to_owned()
}

/// The raw value of the first attribute with one of `names`, which may carry ZTE's `MR.` in front.
fn attribute(element: &BytesStart, names: [&str; 2]) -> String {
    let mut attributes = element.attributes();
    let wanted = |key: &str| names.iter().any(|name| key.strip_prefix("MR.").unwrap_or(key).eq_ignore_ascii_case(name));
    let found = attributes
        .with_checks(false)
        .map_while(|attribute| attribute.ok())
        .find(|attribute| wanted(attribute.key.as_ref()));
    found.map(|attribute| attribute.value.trim().to_owned()).unwrap_or_default()
}

pub struct MroReader<R> {
    xml: Reader<Take<R>>,
    depth: usize,
    seen_root: bool,
    enb: String,
    /// For each column of the present block, its place in `COLUMNS`. Empty if the block has no serving RSRP.
    columns: Vec<Option<usize>>,
    in_report: bool,
    text: String,
    batch: Batch,
    cell_numbers: HashMap<(String, String), i32>,
}

impl<R: BufRead> MroReader<R> {
    /// `source` must be UTF-8. A document type declaration is refused, so no entity is ever expanded or fetched.
    pub fn new(source: R) -> Self {
        let (xml, batch, cell_numbers) = (Reader::from_reader(source.take(0)), Batch::default(), HashMap::new());
        Self {
            xml,
            depth: 0,
            seen_root: false,
            enb: String::new(),
            columns: vec![],
            in_report: false,
            text: String::new(),
            batch,
            cell_numbers,
        }
    }

    fn refusal(&self, cause: impl std::fmt::Display) -> Error {
        Error::Invalid(format!("byte {}: {cause}", self.xml.buffer_position()))
    }

    fn open(&mut self, element: &BytesStart) -> Result<()> {
        let name = element.local_name();
        let is = |wanted: &str| name.as_ref().eq_ignore_ascii_case(wanted);
        if self.depth == 0 && !is("bulkPmMrDataFile") {
            return Err(self.refusal("the root element is not bulkPmMrDataFile, so this is not an MRO file"));
        }
        (self.seen_root, self.depth) = (true, self.depth + 1);
        self.text.clear();
        if self.depth > MAX_DEPTH {
            return Err(self.refusal(format_args!("elements are nested deeper than the limit of {MAX_DEPTH}")));
        } else if is("object") && !self.columns.is_empty() {
            let (key, next) =
                ((self.enb.clone(), attribute(element, ["id", "objectId"])), self.cell_numbers.len() as i32);
            let cell = *self.cell_numbers.entry(key).or_insert_with_key(|key| {
                self.batch.cells.push(key.clone());
                next
            });
            self.batch.reports.push([cell, MISSING, 0, 0]);
            self.in_report = true;
        } else if is("eNB") {
            self.enb = attribute(element, ["id", "eNBId"]);
        } else if is("measurement") {
            self.columns.clear();
        }
        Ok(())
    }

    fn close(&mut self, name: &str) -> Result<()> {
        self.depth = self.depth.saturating_sub(1);
        if name.eq_ignore_ascii_case("v") && self.in_report {
            self.add_row()?;
        } else if name.eq_ignore_ascii_case("object") {
            self.in_report = false;
        } else if name.eq_ignore_ascii_case("smr") {
            let place = |name: &str| COLUMNS.iter().position(|column| *column == plain(name));
            self.columns = self.text.split_ascii_whitespace().map(place).collect();
            if !self.columns.contains(&Some(0)) {
                self.columns.clear();
            }
        }
        Ok(())
    }

    fn add_row(&mut self) -> Result<()> {
        let Some(report) = self.batch.reports.last_mut() else { return Ok(()) };
        let (mut values, mut count) = ([MISSING; COLUMNS.len()], 0);
        for token in self.text.split_ascii_whitespace() {
            if let Some(&Some(place)) = self.columns.get(count)
                && token != "NIL"
            {
                values[place] = number(token);
            }
            count += 1;
        }
        report[3] |= i32::from(count != self.columns.len());
        if report[1] == MISSING {
            report[1] = values[0];
        }
        for &neighbour in
            values[1..].as_chunks::<3>().0.iter().filter(|neighbour| neighbour[0] != MISSING || neighbour[2] != MISSING)
        {
            self.batch.neighbours.push(neighbour);
            report[2] += 1;
        }
        if report[2] as usize > MAX_NEIGHBOUR_ROWS {
            return Err(
                self.refusal(format_args!("a report has more than the limit of {MAX_NEIGHBOUR_ROWS} neighbours"))
            );
        }
        Ok(())
    }

    /// The next reports, or `None` at the end of a complete file.
    pub fn next_batch(&mut self) -> Result<Option<Batch>> {
        let mut buffer = Vec::new();
        while self.in_report || self.batch.reports.len() < REPORTS_PER_BATCH {
            buffer.clear();
            self.xml.get_mut().set_limit(MAX_TOKEN_BYTES);
            let event = self.xml.read_event_into(&mut buffer);
            if self.xml.get_ref().limit() == 0 || self.text.len() as u64 > MAX_TOKEN_BYTES {
                return Err(self.refusal("a tag or line is longer than the limit of 1 MB"));
            }
            match event.map_err(|error| self.refusal(format_args!("the XML is damaged ({error})")))? {
                Event::Start(element) => self.open(&element)?,
                Event::Empty(element) => {
                    self.open(&element).and_then(|()| self.close(element.local_name().as_ref()))?
                }
                Event::End(element) => self.close(element.local_name().as_ref())?,
                Event::Text(text) => self.text.push_str(&text),
                Event::CData(text) => self.text.push_str(&text),
                Event::GeneralRef(_) => self.text.push('?'),
                Event::DocType(_) => {
                    return Err(self.refusal("a DOCTYPE is not accepted, and entities are never expanded"));
                }
                Event::Eof if self.depth > 0 || !self.seen_root => return Err(self.refusal("the XML is cut short")),
                Event::Eof => break,
                _ => {}
            }
        }
        self.cell_numbers.clear();
        Ok(Some(std::mem::take(&mut self.batch)).filter(|batch| !batch.reports.is_empty()))
    }
}
