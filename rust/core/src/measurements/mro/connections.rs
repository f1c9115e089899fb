//! The connections in a batch: the reports of one UE in one cell that state both headroom and uplink SINR.

use super::batch::Report;
use super::values::{EVENT_TRIGGERED, MALFORMED, UNREADABLE};
use std::ops::RangeInclusive;

/// After a longer silence the id may be another UE's. Real reports come every 5 s, and this also allows for a minute.
const MAX_GAP_S: u32 = 90;
/// An RSRP this near to a connection's first counts as steady. It is about the error of one measurement.
const STEADY_RSRP_DB: u32 = 3;
const HEADROOM_CODES: RangeInclusive<i32> = 0..=63;
const SINR_CODES: RangeInclusive<i32> = 0..=36;

/// The FNV-1a hash of a UE's id and its MME's code. Two UEs that share one merely count once.
pub fn ue_key(ue_id: &str, mme_code: &str) -> Option<u32> {
    let bytes = ue_id.bytes().chain(*b" ").chain(mme_code.bytes());
    let hash = || bytes.fold(0x811c_9dc5, |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    (!ue_id.is_empty() && !ue_id.eq_ignore_ascii_case("nil")).then(hash)
}

/// The seconds into its month of a stamp like `2030-01-31T14:15:00`. Any other text is 0, which keeps the file's order.
pub fn seconds_into_month(stamp: &str) -> u32 {
    let Some(stamp) = stamp.as_bytes().first_chunk::<19>() else { return 0 };
    let field = |at: usize| Some(10 * char::from(stamp[at]).to_digit(10)? + char::from(stamp[at + 1]).to_digit(10)?);
    let seconds = || Some(((field(8)? * 24 + field(11)?) * 60 + field(14)?) * 60 + field(17)?);
    seconds().unwrap_or(0)
}

fn tells_of_power(report: &Report) -> bool {
    report.flags & (MALFORMED | EVENT_TRIGGERED) == 0
        && report.serving[0] > UNREADABLE
        && HEADROOM_CODES.contains(&report.headroom)
        && SINR_CODES.contains(&report.sinr)
}

/// Sorts by object, UE, time and place in the batch, which take 32 bits each.
fn sort_key(place: usize, report: &Report) -> u128 {
    // Without an id, reports of one RSRP may all be of one UE that stands still, so they count once.
    let ue = report.ue.unwrap_or(report.serving[0].cast_unsigned());
    let parts = [report.object.cast_unsigned(), ue, report.time_s, place as u32];
    parts.into_iter().fold(0, |key, part| key << 32 | u128::from(part))
}

/// For each connection, the places of three reports: its first, the last at a steady RSRP, and its last.
pub fn connections(reports: &[Report]) -> Vec<[i32; 3]> {
    let telling = reports.iter().enumerate().filter(|(_, report)| tells_of_power(report));
    let mut keys: Vec<u128> = telling.map(|(place, report)| sort_key(place, report)).collect();
    keys.sort_unstable();
    let report = |key: u128| &reports[key as u32 as usize];
    keys.chunk_by(|&before, &after| (after >> 32) - (before >> 32) <= u128::from(MAX_GAP_S))
        .map(|keys| {
            let first = report(keys[0]);
            let keys = if first.ue.is_some() { keys } else { &keys[..1] };
            let is_steady = |key: &&u128| report(**key).serving[0].abs_diff(first.serving[0]) <= STEADY_RSRP_DB;
            let steady = *keys.iter().rfind(is_steady).unwrap_or(&keys[0]);
            [keys[0], steady, keys[keys.len() - 1]].map(|key| key as i32)
        })
        .collect()
}
