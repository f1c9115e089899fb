//! A bare pass of the XML parser over the files given, for `benches/mro.py`.
//!
//! Answers each line of input with the seconds and the number of events of one pass.

use quick_xml::Reader;
use quick_xml::events::Event;
use std::time::Instant;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let texts = std::env::args_os().skip(1).map(std::fs::read_to_string).collect::<Result<Vec<_>, _>>()?;
    for _ in std::io::stdin().lines() {
        let (began, mut events) = (Instant::now(), 0_u64);
        for text in &texts {
            let mut reader = Reader::from_str(text);
            while reader.read_event()? != Event::Eof {
                events += 1;
            }
        }
        println!("[{}, {events}]", began.elapsed().as_secs_f64());
    }
    Ok(())
}
