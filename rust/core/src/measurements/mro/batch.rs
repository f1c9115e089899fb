//! Reports in columns. A file names few cells many times, so each way of naming one is listed, and looked up, once.

use super::connections::connections;
use super::values::MISSING;
use foldhash::HashMap;

/// A report as it is read.
pub struct Report {
    /// Its place among the batch's objects.
    pub object: i32,
    /// RSRP index, EARFCN and PCI.
    pub serving: [i32; 3],
    pub neighbours: i32,
    pub flags: i32,
    pub headroom: i32,
    pub sinr: i32,
    /// Who reported and when, in a block that has the uplink SINR.
    pub ue: Option<u32>,
    pub time_s: u32,
}

impl Report {
    pub fn new(object: i32, flags: i32) -> Self {
        Self {
            object,
            serving: [MISSING; 3],
            neighbours: 0,
            flags,
            headroom: MISSING,
            sinr: MISSING,
            ue: None,
            time_s: 0,
        }
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Batch {
    /// The distinct (eNB id, object id).
    pub objects: Vec<(String, String)>,
    /// The distinct serving cells: place in `objects`, EARFCN and PCI.
    pub serving: Vec<[i32; 3]>,
    /// The distinct cells that they heard: place in `serving`, EARFCN and PCI.
    pub heard: Vec<[i32; 3]>,
    /// By report: place in `serving`, RSRP index, number of neighbours, flags, headroom index and uplink SINR index.
    pub reports: [Vec<i32>; 6],
    /// By neighbour: place in `heard`, and RSRP index.
    pub neighbours: [Vec<i32>; 2],
    /// By connection, the places among the reports of its first, the last at a steady RSRP, and its last.
    pub connections: Vec<[i32; 3]>,
}

#[derive(Default)]
struct Distinct {
    list: Vec<[i32; 3]>,
    places: HashMap<(i32, i32, i32), i32>,
}

impl Distinct {
    #[inline(always)]
    fn place(&mut self, entry: [i32; 3]) -> i32 {
        *self.places.entry(entry.into()).or_insert_with(|| {
            self.list.push(entry);
            self.list.len() as i32 - 1
        })
    }
}

impl Batch {
    /// `neighbours` holds the RSRP index, EARFCN and PCI of each report's in turn.
    pub(super) fn new(objects: Vec<(String, String)>, reports: &[Report], neighbours: &[[i32; 3]]) -> Self {
        let (mut serving, mut heard) = (Distinct::default(), Distinct::default());
        let (mut serving_places, mut heard_places) =
            (Vec::with_capacity(reports.len()), Vec::with_capacity(neighbours.len()));
        for report in reports {
            let place = serving.place([report.object, report.serving[1], report.serving[2]]);
            let own = &neighbours[heard_places.len()..][..report.neighbours as usize];
            heard_places.extend(own.iter().map(|&[_, earfcn, pci]| heard.place([place, earfcn, pci])));
            serving_places.push(place);
        }
        let column = |value: fn(&Report) -> i32| reports.iter().map(value).collect();
        Self {
            objects,
            serving: serving.list,
            heard: heard.list,
            reports: [
                serving_places,
                column(|report| report.serving[0]),
                column(|report| report.neighbours),
                column(|report| report.flags),
                column(|report| report.headroom),
                column(|report| report.sinr),
            ],
            neighbours: [heard_places, neighbours.iter().map(|neighbour| neighbour[0]).collect()],
            connections: connections(reports),
        }
    }
}
