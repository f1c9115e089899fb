//! What the blocks, objects and rows of a file add up to.

use super::batch::{Batch, Report};
use super::connections::{seconds_into_month, ue_key};
use super::values::{MALFORMED, MISSING, NR, OTHER_TECHNOLOGY, Row, trigger_flag};
use foldhash::HashMap;
use std::collections::BTreeMap;

const MAX_NEIGHBOUR_ROWS: i32 = 10_000;
const MAX_RIP_CELLS: usize = 100_000;
/// The codes of `MR.LteScRIP`.
const RIP_CODES: std::ops::RangeInclusive<i32> = 0..=511;
const REPORTS_PER_BATCH: usize = 100_000;

/// The attributes of an object that are read.
pub const OBJECT_ATTRIBUTES: [&str; 6] = ["id", "objectId", "TimeStamp", "EventType", "MmeUeS1apId", "MmeCode"];

/// A limit that the file has passed, in words.
pub type Excess = String;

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

/// The columns of one quantity: nearly always one or none.
type Places = Vec<usize>;

/// Where a block has what is read.
#[derive(Default)]
struct Columns {
    width: usize,
    /// How many come before the first that is of no use.
    used: usize,
    is_nr: bool,
    /// RSRP, channel and PCI.
    serving: [Places; 3],
    /// Each with whether it is of the serving cell's technology.
    neighbour_lists: Vec<([Places; 3], bool)>,
    headroom: Places,
    sinr: Places,
    event_type: Places,
    rip: Option<usize>,
}

impl Columns {
    fn new(names: &str, in_gnb: bool) -> Self {
        let names = names.to_ascii_lowercase();
        let names: Vec<&str> =
            names.split_ascii_whitespace().map(|name| name.strip_prefix("mr.").unwrap_or(name)).collect();
        // With dual connectivity a block may describe both cells. The node's own is the one that it reports on.
        let is_nr = in_gnb || (names.contains(&"nrscssrsrp") && !names.contains(&"ltescrsrp"));
        let mut used = 0;
        let mut find = |wanted: &str| {
            let places: Places = (0..names.len()).filter(|&column| names[column] == wanted).collect();
            used = used.max(places.last().map_or(0, |last| last + 1));
            places
        };
        let mut cell = |cell: &str| {
            let quantities =
                if cell.starts_with("nr") { ["ssrsrp", "arfcn", "pci"] } else { ["rsrp", "earfcn", "pci"] };
            quantities.map(|quantity| find(&[cell, quantity].concat()))
        };
        let serving = cell(if is_nr { "nrsc" } else { "ltesc" });
        let lists = ["ltenc", "ltefddnc", "ltetddnc", "nrnc"].map(|list| (cell(list), (list == "nrnc") == is_nr));
        // NR's headroom, SINR and interference have other codes, and are not read.
        let [headroom, sinr, rip] =
            ["ltescphr", "ltescsinrul", "ltescrip"].map(|name| if is_nr { Places::new() } else { find(name) });
        Self {
            width: names.len(),
            is_nr,
            serving,
            neighbour_lists: lists
                .into_iter()
                .filter(|(list, _)| list.iter().any(|places| !places.is_empty()))
                .collect(),
            headroom,
            sinr,
            event_type: find("eventtype"),
            rip: rip.first().copied(),
            used,
        }
    }

    fn has_reports(&self) -> bool {
        !self.serving[0].is_empty()
    }
}

#[inline(always)]
fn value(row: &impl Row, places: &[usize]) -> i32 {
    match places {
        &[column] => row.number(column),
        [] => MISSING,
        _ => last_value(row, places),
    }
}

/// Of columns that share a name, the last that is not NIL counts.
#[cold]
fn last_value(row: &impl Row, places: &[usize]) -> i32 {
    places.iter().rfind(|&&at| !matches!(row.word(at), "" | "NIL")).map_or(MISSING, |&at| row.number(at))
}

#[inline(always)]
fn measurement(row: &impl Row, [rsrp, earfcn, pci]: &[Places; 3]) -> [i32; 3] {
    [value(row, rsrp), value(row, earfcn), value(row, pci)]
}

pub fn either<'a>(first: &'a str, second: &'a str) -> &'a str {
    match first.trim() {
        "" => second.trim(),
        first => first,
    }
}

#[derive(Default)]
pub struct Collector {
    pub outline: Outline,
    /// The id of the present eNB or gNB.
    node: String,
    in_gnb: bool,
    columns: Columns,
    in_report: bool,
    /// Whether the present object's rows may hold an interference sample, and its key in the outline.
    awaits_rip: bool,
    rip_cell: (String, String),
    objects: Vec<(String, String)>,
    /// The place in `objects` of each object id of the present eNB.
    object_places: HashMap<String, i32>,
    reports: Vec<Report>,
    neighbours: Vec<[i32; 3]>,
}

impl Collector {
    pub fn open_node(&mut self, id: &str, is_gnb: bool) {
        self.in_gnb = is_gnb;
        id.clone_into(&mut self.node);
        id.clone_into(&mut self.rip_cell.0);
        self.object_places.clear();
    }

    pub fn open_block(&mut self) {
        self.columns = Columns::default();
    }

    pub fn name_columns(&mut self, names: &str) {
        self.columns = Columns::new(names, self.in_gnb);
        // The same id in the other technology is another cell.
        if self.reports.last().is_some_and(|last| (last.flags & NR != 0) != self.columns.is_nr) {
            self.object_places.clear();
        }
        if self.columns.has_reports() {
            self.outline.has_serving_rsrp = true;
        } else if self.outline.other_columns.is_empty() {
            self.outline.other_columns = names.trim().to_owned();
        }
    }

    /// How many columns, from the first, are looked at. None in a block that is passed over.
    pub fn used_columns(&self) -> usize {
        if self.columns.has_reports() || self.columns.rip.is_some() { self.columns.used } else { 0 }
    }

    /// Takes the values of `OBJECT_ATTRIBUTES`.
    pub fn open_object(&mut self, [id, object_id, time, event_type, ue_id, mme_code]: [&str; 6]) {
        let id = either(id, object_id);
        self.awaits_rip = self.columns.rip.is_some();
        if self.awaits_rip {
            // What follows a colon is the carrier and the subframe.
            let end = id.bytes().position(|byte| byte == b':').unwrap_or(id.len());
            id[..end].clone_into(&mut self.rip_cell.1);
        }
        if self.columns.has_reports() {
            let object = self.object_places.get(id).copied().unwrap_or_else(|| {
                let next = self.objects.len() as i32;
                self.objects.push((self.node.clone(), id.to_owned()));
                self.object_places.insert(id.to_owned(), next);
                next
            });
            let time = time.trim();
            self.outline.note_time(time);
            let technology = if self.columns.is_nr { NR } else { 0 };
            let mut report = Report::new(object, technology | trigger_flag(event_type.trim()));
            if !self.columns.sinr.is_empty() {
                (report.ue, report.time_s) = (ue_key(ue_id, mme_code), seconds_into_month(time));
            }
            self.reports.push(report);
            self.in_report = true;
        }
    }

    pub fn close_object(&mut self) {
        (self.in_report, self.awaits_rip) = (false, false);
    }

    pub fn add_row(&mut self, row: &impl Row) -> Result<(), Excess> {
        if let (true, Some(column)) = (self.awaits_rip, self.columns.rip) {
            self.add_interference(row, column)?;
        }
        let (true, Some(report)) = (self.in_report, self.reports.last_mut()) else { return Ok(()) };
        let columns = &self.columns;
        if row.width() != columns.width || !columns.has_reports() {
            report.flags |= MALFORMED;
        }
        // The serving cell's columns repeat on each row.
        if report.serving[0] == MISSING {
            report.serving = measurement(row, &columns.serving);
        }
        for &column in &columns.headroom {
            if report.headroom == MISSING {
                report.headroom = row.number(column);
            }
        }
        if report.sinr == MISSING {
            report.sinr = value(row, &columns.sinr);
        }
        for &column in &columns.event_type {
            report.flags |= trigger_flag(row.word(column));
        }
        for (list, is_alike) in &columns.neighbour_lists {
            let [rsrp, channel, pci] = measurement(row, list);
            if rsrp != MISSING || pci != MISSING {
                self.neighbours.push([rsrp, if *is_alike { channel } else { OTHER_TECHNOLOGY }, pci]);
                report.neighbours += 1;
            }
        }
        if report.neighbours > MAX_NEIGHBOUR_ROWS {
            return Err(format!("a report has more than the limit of {MAX_NEIGHBOUR_ROWS} neighbours"));
        }
        Ok(())
    }

    fn add_interference(&mut self, row: &impl Row, column: usize) -> Result<(), Excess> {
        let (code, interference) = (row.number(column), &mut self.outline.interference);
        if RIP_CODES.contains(&code) && row.width() == self.columns.width {
            let code = i64::from(code);
            match interference.get_mut(&self.rip_cell) {
                Some(sums) => *sums = [sums[0] + 1, sums[1] + code, sums[2] + code * code],
                None => _ = interference.insert(self.rip_cell.clone(), [1, code, code * code]),
            }
        }
        // A report repeats its sample on each neighbour's row.
        self.awaits_rip = !self.in_report;
        if interference.len() > MAX_RIP_CELLS {
            return Err(format!("MR.LteScRIP names more than the limit of {MAX_RIP_CELLS} cells"));
        }
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        !self.in_report && self.reports.len() >= REPORTS_PER_BATCH
    }

    /// The reports since the last batch, if there are any.
    pub fn take_batch(&mut self) -> Option<Batch> {
        let objects = std::mem::take(&mut self.objects);
        let batch = (!self.reports.is_empty()).then(|| Batch::new(objects, &self.reports, &self.neighbours));
        self.object_places.clear();
        self.reports.clear();
        self.neighbours.clear();
        batch
    }
}
