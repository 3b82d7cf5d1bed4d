//! Cuts a stream of JSON into records: lines, objects in a row, or the items of an array or a page.
//! A broken record does not affect those around it.

use std::ops::ControlFlow;

use super::input::{Input, is_padding};
use super::join::Joiner;
use super::{Flow, Format, ReadOptions, Record};
use crate::formats::carriers::{Envelope, Evidence, otlp, pages};
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::json::{self, Json, JsonProblem, ParseError};

pub const TOO_LARGE: &str = "the record is larger than the limit of 16 MiB";
pub const NOT_AN_OBJECT: &str = "a record must be a JSON object";
/// An object is read whole to see whether it is a page. Past this size, its start has to tell.
const MAX_WHOLE_PAGE_BYTES: usize = 1 << 20;

/// Fewer lines are not worth another thread.
const MIN_SHARED_BYTES: usize = if cfg!(test) { 64 } else { 16 << 10 };

/// Takes the number of a line, and the text of some records from there on.
pub type ShareLines<'s> = &'s mut dyn FnMut(u64, &str) -> Flow;

/// An array that is being read.
#[derive(Default)]
struct List {
    /// How many brackets of its page are open around it.
    depth: usize,
    /// The names of the cells, if its items are rows.
    columns: Vec<String>,
}

struct Cutter<'c, 'j> {
    input: &'c mut Input,
    options: &'c ReadOptions,
    format: Format<'c>,
    joiner: &'c mut Joiner<'j>,
    open: Vec<List>,
}

pub fn read(
    input: &mut Input,
    options: &ReadOptions,
    format: Format<'_>,
    joiner: &mut Joiner<'_>,
    mut share: Option<ShareLines<'_>>,
) -> Flow {
    let mut cutter = Cutter {
        input,
        options,
        format,
        joiner,
        open: Vec::new(),
    };
    let lies_between = |next| is_padding(next) || next == ',';
    while let Some(next) = cutter.joiner.skip_while(cutter.input, lies_between)? {
        if let Some(share) = &mut share
            && let Some(length) = cutter.length_of_whole_records()
        {
            share(cutter.input.line(), &cutter.input.rest()[..length])?;
            cutter.input.consume(length);
        } else {
            cutter.read_from(next)?;
        }
    }
    // MySQL closes the array of its audit log only when it rotates the file.
    if cutter.open.is_empty() || input.failure().is_some() || format.name() == "mysql" {
        return Flow::Continue(());
    }
    let reason = "the file ends before its array is closed: it may have been cut off".into();
    joiner.push(input.line(), Record::Broken { reason, text: None })
}

/// The records in `object`, if it is a page and nothing more.
pub fn page_items<'r, 'a>(object: &'r Json<'a>, options: &ReadOptions) -> Option<&'r [Json<'a>]> {
    if object.get("action").is_some() {
        return None;
    }
    let items = pages::items(object, &|item| options.is_record(item))?;
    let has_more_to_say = |envelope: Envelope<'_>| envelope.evidence != Evidence::Possible;
    let is_claimed = options.recognise(object).is_some()
        || options
            .given()
            .is_some_and(|given| given.recognises(object))
        || Envelope::of_record(object).is_some_and(has_more_to_say);
    (!is_claimed).then_some(items)
}

/// What to do after looking at the value at the start of the window.
enum Next {
    Consume(usize),
    /// It may be a page. If not, the error says what it is.
    TryPage(Option<ParseError>),
}

impl Cutter<'_, '_> {
    /// The start of the window that can be cut by itself, if it is long enough.
    ///
    /// No value goes on from a `}` at the end of a line to a `{` at the start of the next.
    fn length_of_whole_records(&self) -> Option<usize> {
        let text = self.input.rest().as_bytes();
        if !self.open.is_empty() || self.input.column() > 0 || !text.starts_with(b"{") {
            return None;
        }
        let mut length = 0;
        for line_feed in memchr::memchr_iter(b'\n', text) {
            let line = text[..line_feed]
                .strip_suffix(b"\r")
                .unwrap_or(&text[..line_feed]);
            if !line.ends_with(b"}") || text.get(line_feed + 1) != Some(&b'{') {
                break;
            }
            length = line_feed + 1;
        }
        (length >= MIN_SHARED_BYTES).then_some(length)
    }

    fn read_from(&mut self, next: char) -> Flow {
        let input = &mut *self.input;
        let in_array = !self.open.is_empty();
        let in_page = self.open.last().is_some_and(|list| list.depth > 0);
        let known_list = match self.format {
            Format::Foreign(importer) => importer.list().and_then(|list| list.find(input.rest())),
            _ => None,
        };
        if let Some(opening) = known_list {
            input.consume(opening.end());
            self.open.push(List {
                depth: 1,
                ..List::default()
            });
        } else if next == '[' && !in_array && holds_records(input) {
            input.consume(1);
            self.open.push(List::default());
        } else if let Some(list) = self.open.pop_if(|_| next == ']') {
            input.consume(1);
            if list.depth > 0 {
                let end_of_page = EndFinder {
                    depth: list.depth,
                    ..EndFinder::new(true, 0)
                };
                skip(input, end_of_page, None);
            }
        } else if otlp::starts_request(input.rest()) {
            return self.read_otlp_request();
        } else if next == '{' || (next == '[' && in_page) || (next == '"' && in_array) {
            return self.read_value();
        } else {
            let line = input.line();
            let text = skip_broken(input, EndFinder::new(in_array, input.column()));
            let reason = NOT_AN_OBJECT.into();
            return self.joiner.push(line, Record::Broken { reason, text });
        }
        Flow::Continue(())
    }

    /// A request holds many records, and can have more values than one record may.
    fn read_otlp_request(&mut self) -> Flow {
        let line = self.input.line();
        let end_finder = EndFinder::new(!self.open.is_empty(), self.input.column());
        let Some(request) = skip_broken(self.input, end_finder) else {
            return self.joiner.push(line, Record::too_large());
        };
        let mut take = |record: Result<Json<'_>, String>| {
            self.joiner.push(line, Record::whole_or_lost(record))
        };
        match otlp::Encoding::Json.measure(request.as_bytes()) {
            Ok(_) => otlp::Encoding::Json.read(request.as_bytes(), &mut take),
            Err(refusal) => take(Err(refusal.to_string())),
        }
    }

    /// Takes the value at the start of the window, or reads on so that the caller can try again.
    fn read_value(&mut self) -> Flow {
        let error = match self.take_whole()? {
            Next::Consume(length) => {
                self.input.consume(length);
                return Flow::Continue(());
            }
            Next::TryPage(error) => error,
        };
        let is_unfinished = error.is_some_and(|error| error.problem == JsonProblem::Unfinished);
        if is_unfinished && self.input.rest().len() < MAX_WHOLE_PAGE_BYTES && self.input.extend() {
            return Flow::Continue(());
        }
        let is_record = |item: &Json<'_>| self.options.is_record(item);
        if let Some(opening) = pages::opening(self.input.rest(), &is_record) {
            self.input.consume(opening.length);
            self.open.push(List {
                depth: opening.depth,
                columns: opening.columns,
            });
            return Flow::Continue(());
        }
        if is_unfinished && self.input.extend() {
            return Flow::Continue(());
        }
        match error {
            Some(error) => self.take_broken(error),
            None => self.take_whole_page(),
        }
    }

    fn take_whole(&mut self) -> ControlFlow<(), Next> {
        let rest = self.input.rest();
        let failed = |problem, at| Next::TryPage(Some(ParseError { problem, at }));
        ControlFlow::Continue(match json::parse_prefix(rest) {
            Ok((_, length)) if length > MAX_ENTRY_BYTES => failed(JsonProblem::Unfinished, length),
            Ok((_, length)) if self.open.is_empty() && !may_follow(&rest[length..]) => {
                failed(JsonProblem::Expected("nothing after the record"), length)
            }
            Ok((record, _)) if page_items(&record, self.options).is_some() => Next::TryPage(None),
            Ok((mut record, length)) => {
                if let (Json::Array(_), Some(list)) = (&record, self.open.last()) {
                    let columns: Vec<_> = list.columns.iter().map(String::as_str).collect();
                    record = pages::record_of_row(record, &columns);
                }
                self.joiner.push(self.input.line(), Record::Whole(record))?;
                Next::Consume(length)
            }
            Err(error) => Next::TryPage(Some(error)),
        })
    }

    /// For a page that is empty, or whose start does not show where its list is.
    fn take_whole_page(&mut self) -> Flow {
        let (page, length) = json::parse_prefix(self.input.rest()).expect("it parsed before");
        for item in page_items(&page, self.options).unwrap_or_default() {
            let record = pages::record_of_row(item.clone(), &[]);
            self.joiner.push(self.input.line(), Record::Whole(record))?;
        }
        self.input.consume(length);
        Flow::Continue(())
    }

    fn take_broken(&mut self, error: ParseError) -> Flow {
        let input = &mut *self.input;
        let line = input.line();
        let column = input.column();
        let end_finder = EndFinder::new(!self.open.is_empty(), column);
        if error.problem == JsonProblem::TooWide {
            // As text it could not be masked by its structure, so it is not kept.
            skip(input, end_finder, None);
            let reason = error.to_string();
            return self
                .joiner
                .push(line, Record::Broken { reason, text: None });
        }
        let position = describe_position(&input.rest().as_bytes()[..error.at], line, column);
        let text = skip_broken(input, end_finder);
        let mut reason = match &text {
            None => TOO_LARGE.into(),
            // The parser ran on into the next record, so its own error would mislead.
            Some(text) if error.at >= text.len() => JsonProblem::Unfinished.to_string(),
            Some(_) => format!("{error} at {position}"),
        };
        let lines = text.as_ref().map_or(0, |text| text.matches('\n').count());
        if lines > 0 {
            let last = line + lines as u64;
            reason = format!("{reason}; lines {line} to {last} are left out");
        }
        // The file ended inside the record. That its array is not closed is no further news.
        if error.problem == JsonProblem::Unfinished && error.at <= MAX_ENTRY_BYTES {
            self.open.clear();
        }
        self.joiner.push(line, Record::Broken { reason, text })
    }
}

/// Tells `[{…` from a line such as `[1,2]` or `[INFO] started`.
fn holds_records(input: &mut Input) -> bool {
    while input.rest().len() < 4096 && !input.rest().contains(['\n', '{']) && input.fill() {}
    let inside = input.rest()[1..].lines().next().unwrap_or_default().trim();
    inside.starts_with(['{', ']', '"'])
        || !inside.contains(']')
        || (inside.contains('{') && inside.ends_with(']'))
}

/// Whether a record may end here. If more of the line follows, its braces were wrong.
fn may_follow(rest: &str) -> bool {
    let next = rest.trim_start_matches([' ', '\t', ',']).chars().next();
    next.is_none_or(|next| is_padding(next) || matches!(next, '{' | '['))
}

fn describe_position(before: &[u8], line: u64, column: usize) -> String {
    match memchr::memrchr(b'\n', before) {
        None => format!("column {}", column + before.len() + 1),
        Some(last) => {
            let line = line + memchr::memchr_iter(b'\n', before).count() as u64;
            format!("line {line}, column {}", before.len() - last)
        }
    }
}

/// Finds the end of a record that does not parse, by its brackets and its indentation.
struct EndFinder {
    in_array: bool,
    /// The column at which the record began.
    indent: usize,
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// The last two bytes.
    recent: [u8; 2],
    /// The blanks seen so far, while at the start of a line.
    blanks: Option<usize>,
}

impl EndFinder {
    fn new(in_array: bool, indent: usize) -> Self {
        Self {
            in_array,
            indent,
            depth: 0,
            in_string: false,
            escaped: false,
            recent: [0; 2],
            blanks: None,
        }
    }

    fn ends_before(&mut self, byte: u8) -> bool {
        match (byte, self.blanks) {
            (b'\n', _) => {
                self.in_string = false;
                self.escaped = false;
                self.blanks = Some(0);
                return self.depth == 0;
            }
            (b' ' | b'\t' | b'\r', Some(blanks)) => {
                self.blanks = Some(blanks + 1);
                return false;
            }
            (b'}' | b']' | b'"', _) | (_, None) => {}
            (_, Some(blanks)) if blanks <= self.indent => return true,
            _ => {}
        }
        self.blanks = None;
        let recent = self.recent;
        self.recent = [recent[1], byte];
        // After a stray quote, what looks like a string runs on into the next item.
        if self.in_string && self.in_array && self.depth == 1 && (recent, byte) == (*b"},", b'{') {
            return true;
        } else if self.in_string {
            self.in_string = self.escaped || byte != b'"';
            self.escaped = !self.escaped && byte == b'\\';
            return false;
        }
        if self.depth == 0
            && ((self.in_array && matches!(byte, b',' | b']'))
                || (recent[1] == b'}' && byte == b'{'))
        {
            return true;
        }
        match byte {
            b'"' => self.in_string = true,
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        false
    }
}

/// Consumes a broken record, and returns it unless it is too large to keep.
fn skip_broken(input: &mut Input, end_finder: EndFinder) -> Option<String> {
    skip(input, end_finder, Some(String::new()))
}

/// Consumes a record, and appends it to `kept`, which becomes None if it grows too large.
fn skip(input: &mut Input, mut end_finder: EndFinder, mut kept: Option<String>) -> Option<String> {
    loop {
        let end = input
            .rest()
            .bytes()
            .position(|byte| end_finder.ends_before(byte));
        let part = &input.rest()[..end.unwrap_or(input.rest().len())];
        kept = kept
            .filter(|kept| kept.len() + part.len() <= MAX_ENTRY_BYTES)
            .map(|kept| kept + part);
        input.consume(part.len());
        if end.is_some() || !input.fill() {
            return kept.map(|kept| kept.trim_end().to_owned());
        }
    }
}
