//! Streaming the reports out of China-style MRO XML: `eNB` > `measurement` > one `smr`, many `object` > `v`.
//!
//! `smr` names the columns and each `v` holds their values. An `object` is one report, and each `v` one neighbour.

use crate::error::{Error, Result};
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, Take};

/// The value of a column that is NIL or absent, and of one that is not a whole number.
pub const MISSING: i32 = i32::MIN;
pub const UNREADABLE: i32 = i32::MIN + 1;
/// The longest tag or text. Real ones are under 2 kB.
pub const MAX_TOKEN_BYTES: u64 = 1 << 20;
const MAX_DEPTH: usize = 64;
const MAX_NEIGHBOUR_ROWS: usize = 10_000;
const MAX_RIP_CELLS: usize = 100_000;
/// The codes of `MR.LteScRIP`.
const RIP_CODES: std::ops::RangeInclusive<i32> = 0..=511;
const REPORTS_PER_BATCH: usize = 100_000;

/// A report's flags: a row has the wrong number of values; its `EventType` names an event; it says "periodic".
pub const MALFORMED: i32 = 1;
pub const EVENT_TRIGGERED: i32 = 2;
pub const PERIODIC: i32 = 4;

/// The wanted columns, in lower case and without `MR.`: (RSRP, EARFCN, PCI) of the serving cell and of each neighbour
/// list, then the power headroom and the trigger.
const COLUMNS: [&str; 14] = [
    "ltescrsrp",
    "ltescearfcn",
    "ltescpci",
    "ltencrsrp",
    "ltencearfcn",
    "ltencpci",
    "ltefddncrsrp",
    "ltefddncearfcn",
    "ltefddncpci",
    "ltetddncrsrp",
    "ltetddncearfcn",
    "ltetddncpci",
    "ltescphr",
    "eventtype",
];
const EVENT_TYPE: usize = COLUMNS.len() - 1;
const HEADROOM: usize = EVENT_TYPE - 1;

#[derive(Debug, Default, PartialEq)]
pub struct Batch {
    /// The (eNB id, object id) of the batch.
    pub cells: Vec<(String, String)>,
    /// Index into `cells`, the serving RSRP index, EARFCN and PCI, number of neighbours, flags and headroom index.
    pub reports: Vec<[i32; 7]>,
    /// RSRP index, EARFCN and PCI.
    pub neighbours: Vec<[i32; 3]>,
}

/// What a file says besides its reports. Times are as written, and empty where there is none.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Outline {
    /// The header's `startTime`, `endTime` and `reportTime`.
    pub header_times: [String; 3],
    /// The least and greatest `TimeStamp` of the reports. ISO 8601 sorts as text.
    pub report_times: [String; 2],
    /// Whether any block has the serving RSRP.
    pub has_serving_rsrp: bool,
    /// The column names of the first block that lacks it.
    pub other_columns: String,
    /// By eNB id and object id: the number of `MR.LteScRIP` codes, their sum and the sum of their squares.
    pub interference: BTreeMap<(String, String), [i64; 3]>,
}

impl Outline {
    fn note_time(&mut self, time: &str) {
        // Leaves out NIL, and the zeros or 1970 of a clock that was never set.
        if time.starts_with(|first| ('1'..='9').contains(&first)) && !time.starts_with("1970") {
            let [least, greatest] = &mut self.report_times;
            if least.is_empty() || time < least.as_str() {
                time.clone_into(least);
            }
            if time > greatest.as_str() {
                time.clone_into(greatest);
            }
        }
    }
}

fn trigger_flag(event_type: &str) -> i32 {
    if event_type.is_empty() || number(event_type) == MISSING || event_type.eq_ignore_ascii_case("none") {
        0
    } else if event_type.to_ascii_lowercase().contains("period") {
        PERIODIC
    } else {
        EVENT_TRIGGERED
    }
}

/// Whether a DOCTYPE has more than blanks and comments between its brackets.
fn declares_anything(doctype: &str) -> bool {
    let mut quote = None;
    let bracket = doctype.find(|character| {
        match quote {
            None if character == '"' || character == '\'' => quote = Some(character),
            Some(open) if character == open => quote = None,
            _ => {}
        }
        quote.is_none() && character == '['
    });
    let Some(bracket) = bracket else { return false };
    let mut rest = doctype[bracket + 1..].trim();
    while let Some((_, after)) = rest.strip_prefix("<!--").and_then(|comment| comment.split_once("-->")) {
        rest = after.trim();
    }
    rest != "]"
}

fn number(token: &str) -> i32 {
    token.parse().unwrap_or_else(|_| match token.parse::<f64>() {
        Ok(value) if value.fract() == 0.0 => value as i32,
        _ if ["nil", "null", "nan", "-"].iter().any(|word| token.eq_ignore_ascii_case(word)) => MISSING,
        _ => UNREADABLE,
    })
}

/// Without a branch, so that it is vectorised: most of a row is columns that only need counting.
fn word_count(text: &str) -> usize {
    let bytes = text.as_bytes();
    let ends = bytes
        .iter()
        .zip(bytes.get(1..).unwrap_or_default())
        .map(|(&byte, &next)| u32::from((byte > b' ') & (next <= b' ')));
    ends.sum::<u32>() as usize + usize::from(bytes.last().is_some_and(|&byte| byte > b' '))
}

fn plain(name: &str) -> String {
    let lower = name.to_ascii_lowercase();
    lower.strip_prefix("mr.").unwrap_or(&lower).to_owned()
}

/// The raw values of the attributes with these names, which may carry ZTE's `MR.` in front. Empty for an absent one.
fn attributes<'a, const N: usize>(element: &'a BytesStart, names: [&str; N]) -> [Cow<'a, str>; N] {
    let mut values = [const { Cow::Borrowed("") }; N];
    for attribute in element.attributes().with_checks(false).map_while(|attribute| attribute.ok()) {
        let key: &str = attribute.key.as_ref();
        let key = key.strip_prefix("MR.").unwrap_or(key);
        if let Some(place) = names.iter().position(|name| key.eq_ignore_ascii_case(name)) {
            values[place] = attribute.value;
        }
    }
    values
}

fn either<'a>(first: &'a str, second: &'a str) -> &'a str {
    if first.trim().is_empty() { second.trim() } else { first.trim() }
}

pub struct MroReader<R> {
    xml: Reader<Take<R>>,
    depth: usize,
    seen_root: bool,
    enb: String,
    /// For each column of the present block, its place in `COLUMNS`. Empty if the block has no serving RSRP.
    columns: Vec<Option<usize>>,
    in_report: bool,
    /// Where the present block has `MR.LteScRIP`, and how many columns it has.
    rip_column: Option<(usize, usize)>,
    /// The id of the present object, while its rows may hold an interference sample.
    rip_object: Option<String>,
    text: String,
    batch: Batch,
    /// The place in `batch.cells` of each object id of the present eNB.
    cell_numbers: HashMap<String, i32>,
    outline: Outline,
}

impl<R: BufRead> MroReader<R> {
    /// `source` must be UTF-8. No entity is ever expanded and nothing is fetched, so a DOCTYPE may declare nothing.
    pub fn new(source: R) -> Self {
        let (xml, batch, cell_numbers) = (Reader::from_reader(source.take(0)), Batch::default(), HashMap::new());
        Self {
            xml,
            depth: 0,
            seen_root: false,
            enb: String::new(),
            columns: vec![],
            in_report: false,
            rip_column: None,
            rip_object: None,
            text: String::new(),
            batch,
            cell_numbers,
            outline: Outline::default(),
        }
    }

    /// Complete once `next_batch` has returned `None`.
    pub fn outline(&self) -> &Outline {
        &self.outline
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
        } else if is("object") {
            self.rip_object = self.rip_column.map(|_| {
                let [id, object_id] = attributes(element, ["id", "objectId"]);
                // What follows a colon is the carrier and the subframe.
                either(&id, &object_id).split(':').next().unwrap_or_default().to_owned()
            });
            if !self.columns.is_empty() {
                self.open_report(element);
            }
        } else if is("eNB") {
            let [id, enb_id] = attributes(element, ["id", "eNBId"]);
            self.enb = either(&id, &enb_id).to_owned();
            self.cell_numbers.clear();
        } else if is("fileHeader") {
            self.outline.header_times =
                attributes(element, ["startTime", "endTime", "reportTime"]).map(|time| time.trim().to_owned());
        } else if is("measurement") {
            self.columns.clear();
            self.rip_column = None;
        }
        Ok(())
    }

    fn open_report(&mut self, element: &BytesStart) {
        let [id, object_id, time, event_type] = attributes(element, ["id", "objectId", "TimeStamp", "EventType"]);
        let id = either(&id, &object_id);
        let cell = self.cell_numbers.get(id).copied().unwrap_or_else(|| {
            let next = self.batch.cells.len() as i32;
            self.batch.cells.push((self.enb.clone(), id.to_owned()));
            self.cell_numbers.insert(id.to_owned(), next);
            next
        });
        self.outline.note_time(time.trim());
        self.batch.reports.push([cell, MISSING, MISSING, MISSING, 0, trigger_flag(event_type.trim()), MISSING]);
        self.in_report = true;
    }

    fn close(&mut self, name: &str) -> Result<()> {
        self.depth = self.depth.saturating_sub(1);
        if name.eq_ignore_ascii_case("v") {
            self.add_interference()?;
            if self.in_report {
                self.add_row()?;
            }
        } else if name.eq_ignore_ascii_case("object") {
            (self.in_report, self.rip_object) = (false, None);
        } else if name.eq_ignore_ascii_case("smr") {
            let place = |name: &str| COLUMNS.iter().position(|column| *column == plain(name));
            self.columns = self.text.split_ascii_whitespace().map(place).collect();
            let rip = self.text.split_ascii_whitespace().position(|name| plain(name) == "ltescrip");
            self.rip_column = rip.map(|column| (column, self.columns.len()));
            if self.columns.contains(&Some(0)) {
                self.outline.has_serving_rsrp = true;
            } else {
                self.columns.clear();
                if self.outline.other_columns.is_empty() {
                    self.outline.other_columns = self.text.trim().to_owned();
                }
            }
        }
        Ok(())
    }

    fn add_interference(&mut self) -> Result<()> {
        let (Some((column, width)), Some(object)) = (self.rip_column, &self.rip_object) else { return Ok(()) };
        let code = self.text.split_ascii_whitespace().nth(column).map_or(MISSING, number);
        if RIP_CODES.contains(&code) && word_count(&self.text) == width {
            let code = i64::from(code);
            let sums = self.outline.interference.entry((self.enb.clone(), object.clone())).or_default();
            *sums = [sums[0] + 1, sums[1] + code, sums[2] + code * code];
        }
        if self.in_report {
            // A report repeats its sample on each neighbour's row.
            self.rip_object = None;
        }
        if self.outline.interference.len() > MAX_RIP_CELLS {
            return Err(self.refusal(format_args!("MR.LteScRIP names more than the limit of {MAX_RIP_CELLS} cells")));
        }
        Ok(())
    }

    fn add_row(&mut self) -> Result<()> {
        let Some([_, serving @ .., neighbours, flags, headroom]) = self.batch.reports.last_mut() else { return Ok(()) };
        let mut values = [MISSING; HEADROOM];
        let wanted = self.columns.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        for (&column, token) in self.columns[..wanted].iter().zip(self.text.split_ascii_whitespace()) {
            if let Some(place) = column
                && token != "NIL"
            {
                match place {
                    EVENT_TYPE => *flags |= trigger_flag(token),
                    // The serving cell's columns repeat on each row.
                    0..3 if serving[0] != MISSING => {}
                    HEADROOM if *headroom != MISSING => {}
                    HEADROOM => *headroom = number(token),
                    _ => values[place] = number(token),
                }
            }
        }
        if word_count(&self.text) != self.columns.len() {
            *flags |= MALFORMED;
        }
        if serving[0] == MISSING {
            serving.copy_from_slice(&values[..3]);
        }
        for &neighbour in
            values[3..].as_chunks::<3>().0.iter().filter(|neighbour| neighbour[0] != MISSING || neighbour[2] != MISSING)
        {
            self.batch.neighbours.push(neighbour);
            *neighbours += 1;
        }
        if *neighbours as usize > MAX_NEIGHBOUR_ROWS {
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
                Event::DocType(doctype) if declares_anything(&doctype) => {
                    return Err(
                        self.refusal("a DOCTYPE with declarations is not accepted: entities are never expanded")
                    );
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
