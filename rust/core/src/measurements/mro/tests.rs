use super::values::{number, short_number};
use super::{Batch, MroReader, Outline};
use crate::error::Result;
use fastrand::Rng;
use std::io::{BufRead, BufReader};

fn read(source: impl BufRead + Send + Sync) -> Result<(Vec<Batch>, Outline)> {
    let (mut reader, mut batches) = (MroReader::new(Box::new(source)), vec![]);
    while let Some(batch) = reader.next_batch()? {
        batches.push(batch);
    }
    Ok((batches, reader.outline().clone()))
}

/// No object fits into so small a buffer, so the XML parser reads them all.
fn parsed(text: &[u8]) -> Result<(Vec<Batch>, Outline)> {
    read(BufReader::with_capacity(16, text))
}

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

fn word(rng: &mut Rng) -> String {
    match rng.u8(..10) {
        0 | 1 => "NIL".into(),
        2 => pick(rng, &["nil", "-", "-97", "+5", "4.0", "4.5", "NILS", "7a", "007", "A3", "Periodic", "1e2"]).into(),
        3 => (rng.u64(..) >> rng.u8(20..64)).to_string(),
        _ => rng.u8(..100).to_string(),
    }
}

fn random_file(rng: &mut Rng) -> String {
    let names = "LteScRSRP LteScRSRP LteScPci LteScEarfcn LteNcRSRP LteNcPci LteNcEarfcn LteTddNcRSRP LteScPHR \
                 LteScSinrUL LteScRIP EventType CQI CQI CQI";
    let names: Vec<&str> = names.split(' ').collect();
    let mut text = String::from("<bulkPmMrDataFile><eNB id=\"7\">");
    for _ in 0..3 {
        let columns: Vec<_> = (0..rng.usize(1..50)).map(|_| format!("MR.{}", pick(rng, &names))).collect();
        let (gap, id) = (pick(rng, &["", "\n", "\r\n\t  "]), pick(rng, &["id", "MR.objectId"]));
        text += &format!("<measurement><smr>{}</smr>", columns.join(" "));
        for _ in 0..rng.u8(..12) {
            let (cell, event) = (pick(rng, &["1", " 2", "3:100:2", ""]), pick(rng, &["", "A3", "period"]));
            let (time, ue) = (rng.u16(1965..2030), rng.u8(..3));
            text += &format!(
                "{gap}<object Ue=\"9\" MmeUeS1apId=\"{ue}\" {id}=\"{cell}\" TimeStamp=\"{time}-01\" EventType=\"{event}\">"
            );
            for _ in 0..rng.u8(..4) {
                let width = if rng.u8(..10) == 0 { rng.usize(..60) } else { columns.len() };
                let words: Vec<_> = (0..width).map(|_| word(rng)).collect();
                text += &format!("{gap}<v>{}{}</v>", words.join(pick(rng, &[" ", "  "])), pick(rng, &["", " "]));
            }
            text += &format!("{gap}</object>");
        }
        text += "</measurement>";
    }
    text + "</eNB></bulkPmMrDataFile>"
}

#[test]
fn the_template_reads_and_refuses_what_the_parser_does() {
    let splices = "\t|\n|\x01|\x0c|é|&amp;|&|<|>|\"|'|/|=| |<!-- -->|<![CDATA[1]]>|<v/>|<v>|</v>|</object>|<object/>|";
    let splices: Vec<&str> = splices.split('|').collect();
    let (mut rng, mut whole) = (Rng::with_seed(1), 0);
    for _ in 0..400 {
        let mut text = random_file(&mut rng).into_bytes();
        for _ in 0..rng.u8(..3) {
            let at = rng.usize(..text.len());
            text.splice(at..at + rng.usize(..2), pick(&mut rng, &splices).bytes());
        }
        let expected = parsed(&text);
        assert_eq!(read(&text[..]), expected, "{}", String::from_utf8_lossy(&text));
        assert_eq!(read(BufReader::with_capacity(rng.usize(100..2000), &text[..])), expected);
        whole += usize::from(expected.is_ok());
    }
    assert!((150..390).contains(&whole), "{whole}");
}

#[test]
fn limits_hold_among_repeated_objects() {
    let object = |inside: &str| format!("<object id=\"1\">{inside}</object>");
    let plain = object("<v>1 2</v>").repeat(9);
    let file = |middle: String| {
        format!("<bulkPmMrDataFile><smr>LteScRSRP LteNcRSRP</smr>{plain}{middle}{plain}</bulkPmMrDataFile>")
    };
    for (middle, cause) in [
        (object(&"<v>1 2</v>".repeat(10_001)), "10000 neighbours"),
        (object(&format!("<v>{}</v>", "1 ".repeat(1 << 19))), "1 MB"),
        (" ".repeat(1 << 20), "1 MB"),
        (format!("{}{}{plain}{}", "<a>".repeat(62), object(""), "</a>".repeat(62)), "nested deeper"),
    ] {
        let text = file(middle);
        let refusal = read(text.as_bytes()).unwrap_err();
        assert!(refusal.to_string().contains(cause), "{refusal}");
        assert_eq!(Err(refusal), parsed(text.as_bytes()));
    }
}

#[test]
fn a_connection_is_one_ue_in_one_cell_without_a_long_gap() {
    let reports = [
        (1, "5", "02T00:00:04", "52 30 20"),
        (1, "5", "01T23:59:59", "50 30 20"),
        (2, "5", "02T00:00:05", "50 30 20"),
        (1, "5", "02T00:00:09", "60 30 20"),
        (1, "5", "02T00:00:14", "50 30 NIL"),
        (1, "5", "02T00:05:00", "50 30 20"),
        (1, "6", "02T00:00:05", "50 30 20"),
        (1, "", "02T00:00:05", "50 30 20"),
        (1, "", "02T00:00:10", "50 30 20"),
    ];
    let objects = reports.map(|(cell, ue, time, row)| {
        format!("<object id='{cell}' MmeUeS1apId='{ue}' TimeStamp='2030-01-{time}'><v>{row}</v></object>")
    });
    let names = "<smr>LteScRSRP LteScPHR LteScSinrUL</smr>";
    let text = format!("<bulkPmMrDataFile>{names}{}</bulkPmMrDataFile>", objects.concat());
    let mut connections = read(text.as_bytes()).unwrap().0.remove(0).connections;
    connections.sort_unstable();
    assert_eq!(connections, [[1, 0, 3], [2; 3], [5; 3], [6; 3], [7; 3]]);
}

#[test]
fn short_numbers_agree_with_the_standard_library() {
    let (mut rng, mut converted) = (Rng::with_seed(2), 0);
    for _ in 0..20_000 {
        let word = word(&mut rng);
        let text = format!("{word}{}12345678", pick(&mut rng, &[" ", "<"]));
        if let Some(value) = short_number(*text.as_bytes().first_chunk().unwrap()) {
            assert_eq!(value, number(&word), "{text}");
            converted += 1;
        }
    }
    assert!(converted > 16_000);
}
