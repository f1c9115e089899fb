//! The XML of a file, within limits.

use super::batch::Batch;
use super::collector::{Collector, Excess, OBJECT_ATTRIBUTES, Outline, either};
use super::repeats::{Rows, Template, ascii};
use super::values::SplitRow;
use crate::error::{Error, Result};
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use std::borrow::Cow;
use std::io::{BufRead, Read, Take};

/// The longest tag or text. Real ones are under 2 kB.
const MAX_TOKEN_BYTES: u64 = 1 << 20;
const MAX_DEPTH: usize = 64;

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

/// Each attribute's place among these names, which may carry ZTE's `MR.` in front, and its raw value.
fn placed<'a>(element: &'a BytesStart, names: &[&str]) -> impl Iterator<Item = (Option<usize>, Cow<'a, str>)> {
    let mut attributes = element.attributes();
    attributes.with_checks(false);
    attributes.map_while(|attribute| attribute.ok()).map(|attribute| {
        let key: &str = attribute.key.as_ref();
        let key = key.strip_prefix("MR.").unwrap_or(key);
        (names.iter().position(|name| key.eq_ignore_ascii_case(name)), attribute.value)
    })
}

/// The values of the attributes with these names. Empty for an absent one.
fn attributes<'a, const N: usize>(element: &'a BytesStart, names: [&str; N]) -> [Cow<'a, str>; N] {
    let mut values = [const { Cow::Borrowed("") }; N];
    for (place, value) in placed(element, &names) {
        if let Some(place) = place {
            values[place] = value;
        }
    }
    values
}

pub struct MroReader<'a> {
    /// Boxed, so that the reader is compiled in this crate, where its calls to the collector can be inlined.
    xml: Reader<Take<Box<dyn BufRead + Send + Sync + 'a>>>,
    depth: usize,
    seen_root: bool,
    text: String,
    collector: Collector,
    /// That of an object that the parser has read.
    template: Option<Template>,
    /// How many objects the parser has read since the template last fitted one.
    misses: u64,
    rows: Rows,
}

impl<'a> MroReader<'a> {
    /// `source` must be UTF-8. No entity is ever expanded and nothing is fetched, so a DOCTYPE may declare nothing.
    pub fn new(source: Box<dyn BufRead + Send + Sync + 'a>) -> Self {
        Self {
            xml: Reader::from_reader(source.take(0)),
            depth: 0,
            seen_root: false,
            text: String::new(),
            collector: Collector::default(),
            template: None,
            misses: 0,
            rows: Rows::default(),
        }
    }

    /// Complete once `next_batch` has returned `None`.
    pub fn outline(&self) -> &Outline {
        &self.collector.outline
    }

    fn refusal(&self, cause: impl std::fmt::Display) -> Error {
        Error::Invalid(format!("byte {}: {cause}", self.xml.buffer_position()))
    }

    fn damage(&self, error: quick_xml::Error) -> Error {
        self.refusal(format_args!("the XML is damaged ({error})"))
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
            self.collector.open_object(attributes(element, OBJECT_ATTRIBUTES).each_ref().map(|value| &**value));
            self.misses += 1;
            // A file that no template fits pays for few.
            if self.misses.is_power_of_two() {
                let places = placed(element, &OBJECT_ATTRIBUTES).map(|(place, _)| place).collect();
                self.template = Template::new(element, element.name().as_ref(), places);
            }
        } else if is("eNB") {
            let [id, enb_id] = attributes(element, ["id", "eNBId"]);
            self.collector.open_node(either(&id, &enb_id), false);
        } else if is("gNB") {
            let [id, gnb_id] = attributes(element, ["id", "gNBId"]);
            self.collector.open_node(either(&id, &gnb_id), true);
        } else if is("fileHeader") {
            self.collector.outline.header_times =
                attributes(element, ["startTime", "endTime", "reportTime"]).map(|time| time.trim().to_owned());
        } else if is("measurement") {
            self.collector.open_block();
            self.misses = 0;
        }
        Ok(())
    }

    fn close(&mut self, name: &str) -> Result<()> {
        self.depth = self.depth.saturating_sub(1);
        if name.eq_ignore_ascii_case("v") {
            self.collector.add_row(&SplitRow::new(&self.text)).map_err(|excess| self.refusal(excess))?;
        } else if name.eq_ignore_ascii_case("object") {
            self.collector.close_object();
            self.read_repeats()?;
        } else if name.eq_ignore_ascii_case("smr") {
            self.collector.name_columns(&self.text);
        }
        Ok(())
    }

    /// Takes from the source's buffer the objects that fit the template, as the parser would have.
    ///
    /// The last of them is left, so that the parser goes on from a start tag, where no earlier text matters.
    fn read_repeats(&mut self) -> Result<()> {
        let Some(template) = self.template.as_ref().filter(|_| (1..MAX_DEPTH - 1).contains(&self.depth)) else {
            return Ok(());
        };
        // Within so few bytes no tag or text can pass its limit.
        self.xml.get_mut().set_limit(MAX_TOKEN_BYTES.saturating_sub(self.text.len() as u64 + 1));
        let mut stream = self.xml.stream();
        let text = match stream.fill_buf() {
            Ok(text) => text,
            Err(error) => return Err(self.damage(error.into())),
        };
        self.rows.used_columns = self.collector.used_columns();
        let (mut taken, mut outcome, mut next) = (0, Ok::<(), Excess>(()), template.next_object(text, 0));
        while let Some(at) = next
            && outcome.is_ok()
            && !self.collector.is_full()
            && let Some((values, end)) = template.read(text, at, &mut self.rows)
            && let Some(following) = template.next_object(text, end)
        {
            (taken, next) = (end, Some(following));
            if self.rows.used_columns > 0 {
                self.collector.open_object(values.map(ascii));
                outcome = self
                    .rows
                    .iter(text)
                    .try_for_each(|(row, end)| self.collector.add_row(&row).inspect_err(|_| taken = end));
                self.collector.close_object();
            }
        }
        stream.consume(taken);
        if taken > 0 {
            self.text.clear();
            self.misses = 0;
        }
        outcome.map_err(|excess| self.refusal(excess))
    }

    /// The next reports, or `None` at the end of a complete file.
    pub fn next_batch(&mut self) -> Result<Option<Batch>> {
        let mut buffer = Vec::new();
        while !self.collector.is_full() {
            buffer.clear();
            self.xml.get_mut().set_limit(MAX_TOKEN_BYTES);
            let event = self.xml.read_event_into(&mut buffer);
            if self.xml.get_ref().limit() == 0 || self.text.len() as u64 > MAX_TOKEN_BYTES {
                return Err(self.refusal("a tag or line is longer than the limit of 1 MB"));
            }
            match event.map_err(|error| self.damage(error))? {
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
        Ok(self.collector.take_batch())
    }
}
