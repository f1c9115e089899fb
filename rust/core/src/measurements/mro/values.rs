//! The values in a row, and what they mean.

/// The value of a column that is NIL or absent, and of one that is not a whole number.
pub const MISSING: i32 = i32::MIN;
pub const UNREADABLE: i32 = i32::MIN + 1;

/// A report's flags: a row has the wrong number of values; its `EventType` names an event; it says "periodic".
pub const MALFORMED: i32 = 1;
pub const EVENT_TRIGGERED: i32 = 2;
pub const PERIODIC: i32 = 4;
/// The flag of a report whose serving cell is NR.
pub const NR: i32 = 8;

/// Stands for the channel of an LTE neighbour in an NR report, or the reverse.
pub const OTHER_TECHNOLOGY: i32 = i32::MIN + 2;

/// The text of one `v`, split at blanks.
pub trait Row {
    fn width(&self) -> usize;

    /// Empty beyond the row's end.
    fn word(&self, column: usize) -> &str;

    fn number(&self, column: usize) -> i32 {
        match self.word(column) {
            "" => MISSING,
            word => number(word),
        }
    }
}

/// A row of any text.
pub struct SplitRow<'a> {
    words: Vec<&'a str>,
    width: usize,
}

impl<'a> SplitRow<'a> {
    pub fn new(text: &'a str) -> Self {
        // A control character parts two values here but not in `words`, so its row shows as malformed.
        let width = text.as_bytes().split(|&byte| byte <= b' ').filter(|word| !word.is_empty()).count();
        Self { words: text.split_ascii_whitespace().collect(), width }
    }
}

impl Row for SplitRow<'_> {
    fn width(&self) -> usize {
        self.width
    }

    fn word(&self, column: usize) -> &str {
        self.words.get(column).copied().unwrap_or_default()
    }
}

pub fn number(word: &str) -> i32 {
    if ["nil", "null", "nan", "-"].iter().any(|absent| word.eq_ignore_ascii_case(absent)) {
        return MISSING;
    }
    word.parse().unwrap_or_else(|_| match word.parse::<f64>() {
        Ok(value) if value.fract() == 0.0 => value as i32,
        _ => UNREADABLE,
    })
}

/// The value that eight bytes of ASCII begin with, if it is NIL or plain digits, and a blank or `<` follows it.
///
/// All digits are converted at once, as a loop over them would mispredict its end.
#[inline(always)]
pub fn short_number(bytes: [u8; 8]) -> Option<i32> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let text = u64::from_le_bytes(bytes);
    let digits = text ^ (EACH * u64::from(b'0'));
    let len = (digits.wrapping_add(EACH * (0x80 - 10)) & (EACH * 0x80)).trailing_zeros() as usize / 8;
    let is_nil = text & 0xff_ffff == u64::from_le_bytes(*b"NIL\0\0\0\0\0");
    let end = if is_nil { 3 } else { len };
    if !(1..8).contains(&end) || !matches!((text >> (8 * end)) as u8, b' ' | b'<') {
        return None;
    }
    let digits = digits << (64 - 8 * end);
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    Some(if is_nil { MISSING } else { (fours.wrapping_mul(10_000 << 32 | 1) >> 32) as i32 })
}

pub fn trigger_flag(event_type: &str) -> i32 {
    if event_type.is_empty() || number(event_type) == MISSING || event_type.eq_ignore_ascii_case("none") {
        0
    } else if event_type.as_bytes().windows(6).any(|part| part.eq_ignore_ascii_case(b"period")) {
        PERIODIC
    } else {
        EVENT_TRIGGERED
    }
}
