//! Finds out what a record is, and opens the carriers around it.
//!
//! A function that returns an `Option` needs positive evidence. None means that it found none, and
//! has passed nothing on.

use super::layers::{self, Layer, Layers};
use super::usual_names::{Needed, Shape};
use super::{Flow, Format, Parse};
use crate::formats::carriers::{self, Continuation, Envelope, Evidence, borrowed, prefixes};
use crate::formats::importers::syslog::{self, Header};
use crate::formats::importers::{auditd, journald};
use crate::formats::logs::input::is_padding;
use crate::formats::logs::{csv_columns, json_records};
use crate::formats::syntaxes::logfmt;
use crate::formats::usual;
use crate::model::json::{self, Json};

impl Parse<'_> {
    /// A record that is in one piece.
    pub(super) fn single(&mut self, record: Json<'_>) -> Flow {
        let file = self.file;
        if (!file.may_carry() || self.given.is_some()) && file.recognises(&record) {
            return self.in_format(file, record, None);
        }
        if matches!(file, Format::Native) && record.get("action").is_some() {
            let is_named = self.options.format.is_some();
            return match self.options.recognise_mapped(&record).filter(|_| !is_named) {
                Some(format) => self.in_format(format, record, None),
                None => self.own(record, None),
            };
        }
        self.any(&record, None)
    }

    /// The first part is read with its carriers. The others are added when those are open.
    pub(super) fn parts(&mut self, record: &Json<'_>) -> Flow {
        let first = &record.items()[0];
        let is_bare = |line: &str| auditd::is_line(line) || carriers::audit_line(first).is_none();
        if self.file.is(&auditd::IMPORTER) && first.text().is_some_and(is_bare) {
            return self.in_format(self.file, borrowed(record), None);
        }
        self.any(first, None)?;
        // They looked like parts, but the first turned out to be something else.
        for part in std::mem::take(&mut self.later_parts) {
            self.listed.get_or_insert(0);
            self.any(part, None)?;
        }
        Flow::Continue(())
    }

    fn any(&mut self, payload: &Json<'_>, outer: Layers<'_>) -> Flow {
        let known = self.known(payload, outer);
        known.unwrap_or_else(|| self.unknown(payload, outer))
    }

    fn known(&mut self, payload: &Json<'_>, outer: Layers<'_>) -> Option<Flow> {
        match payload {
            Json::Object(_) => self.known_object(payload, outer),
            Json::String(text) => self.known_text(text, outer),
            Json::Array(items) => {
                let is_list = outer.is_some_and(|it| it.envelope.evidence == Evidence::Certain)
                    || self.options.is_record(items.first()?);
                is_list.then(|| self.list(items, outer))
            }
            _ => None,
        }
    }

    fn list(&mut self, items: &[Json<'_>], outer: Layers<'_>) -> Flow {
        self.listed.get_or_insert(0);
        items.iter().try_for_each(|item| self.any(item, outer))
    }

    fn known_object(&mut self, record: &Json<'_>, outer: Layers<'_>) -> Option<Flow> {
        let format = match self.given {
            Some(given) => Some(given).filter(|given| given.recognises(record)),
            None => self.options.recognise(record),
        };
        if let Some(flow) = self.in_carrier(record, format, outer) {
            return Some(flow);
        }
        let is_row = outer.is_none() && matches!(self.file, Format::OtherTable);
        match format {
            Some(format @ Format::Foreign(_)) if is_row && !format.is(&journald::IMPORTER) => {
                return Some(self.in_format(format, csv_columns::unflattened(record), outer));
            }
            Some(format) => return Some(self.in_format(format, borrowed(record), outer)),
            None => {}
        }
        if let Some(items) = json_records::page_items(record, self.options) {
            return Some(self.list(items, outer));
        }
        // Some records lack what their format is recognised by.
        let is_own = record.get("action").is_some() && record.get("time").is_some();
        let likely = self
            .given
            .or((outer.is_none() && !is_own).then_some(self.file));
        if let Some(format) = likely.filter(|format| format.is_described())
            && let Ok(flow) = self.try_format(format, borrowed(record), outer)
        {
            return Some(flow);
        }
        let shape = if is_row { Shape::Row } else { Shape::Json };
        self.given
            .is_none()
            .then(|| self.by_usual_names(record, shape, Needed::Action, outer))?
    }

    /// `format` is the one that claims the record itself.
    fn in_carrier(
        &mut self,
        record: &Json<'_>,
        format: Option<Format<'_>>,
        outer: Layers<'_>,
    ) -> Option<Flow> {
        let is_users = |format: Format<'_>| self.options.mappings.contains_key(format.name());
        if format.is_some_and(|format| self.given.is_some() || is_users(format)) {
            return None;
        }
        let envelope = Envelope::of_record(record)?;
        // Anybody can get an application to log a text, which must not pose as another host's line.
        if envelope.may_be_logged_text() && layers::envelopes(outer).any(|it| it.is_system_log()) {
            return None;
        }
        let is_json = envelope
            .payload
            .text()
            .is_some_and(|it| it.starts_with("{\""));
        let is_nested_part = || {
            let inner = &envelope.payload;
            let is_carrier = |inner: Envelope<'_>| inner.evidence != Evidence::Possible;
            matches!(inner, Json::Object(_))
                && self.options.recognise(inner).is_none()
                && !Envelope::of_record(inner).is_some_and(is_carrier)
        };
        match (envelope.evidence, format) {
            // The format reads the carrier too, and knows more than the usual names do.
            (Evidence::Certain, Some(format)) if format.name() == envelope.name => {
                self.open(&envelope, outer, Needed::Action)
            }
            (Evidence::Certain, _) => self.open(&envelope, outer, Needed::Anything),
            (_, Some(format)) if !format.may_carry() => None,
            // The members of an object such as `event` are the record's own.
            (Evidence::Possible, _) if is_nested_part() => None,
            (_, Some(_)) => self.open(&envelope, outer, Needed::Action),
            // Somebody has already turned the payload into our fields.
            _ if record.text_at(&["action"]).is_some() => None,
            (Evidence::Shipper, _) if usual::describes_event(record) => {
                self.open(&envelope, outer, Needed::Action)
            }
            (Evidence::Shipper, _) => self.open(&envelope, outer, Needed::Anything),
            _ if usual::describes_event(record) => None,
            _ if is_json || envelope.program.is_some() => {
                self.open(&envelope, outer, Needed::Anything)
            }
            _ => self.open(&envelope, outer, Needed::Action),
        }
    }

    /// Gives the entries of a payload, whatever it is.
    pub(super) fn open_fully(&mut self, envelope: &Envelope<'_>, outer: Layers<'_>) -> Flow {
        let opened = self.open(envelope, outer, Needed::Anything);
        opened.unwrap_or(Flow::Continue(()))
    }

    fn open(&mut self, envelope: &Envelope<'_>, outer: Layers<'_>, needed: Needed) -> Option<Flow> {
        if layers::envelopes(outer).count() >= carriers::MAX_DEPTH {
            return None;
        }
        let layer = Layer { envelope, outer };
        let inner = Some(&layer);
        if let Some(reason) = envelope.problem {
            let payload = borrowed(&envelope.payload);
            return Some(self.keep_unparsed(envelope.name, reason.into(), payload, inner));
        }
        let text = envelope.payload.text().unwrap_or_default();
        let continuation = envelope.split.as_ref().map(|split| split.continuation);
        let is_split = continuation.is_some_and(|it| it != Continuation::None);
        if is_split && !self.later_parts.is_empty() {
            let later = std::mem::take(&mut self.later_parts).iter();
            let whole = later
                .filter_map(carriers::fragment)
                .fold(text.to_owned(), |all, it| all + &it);
            return Some(self.any(&Json::string(whole), inner));
        }
        if envelope.is_encoded {
            return match carriers::decode(text, &mut self.decoding_budget) {
                Ok(decoded) => self.decoded(&decoded, inner),
                Err(_) if envelope.evidence == Evidence::Possible => None,
                Err(reason) => {
                    let payload = borrowed(&envelope.payload);
                    Some(self.keep_unparsed(envelope.name, reason, payload, inner))
                }
            };
        }
        let is_worth_a_look = !envelope.is_system_log() || self.may_be_record(text);
        let known = is_worth_a_look.then(|| self.known(&envelope.payload, inner));
        known.flatten().or_else(|| {
            (needed == Needed::Anything).then(|| {
                let by_attributes = self.by_attributes(envelope, outer);
                by_attributes.unwrap_or_else(|| self.unknown(&envelope.payload, inner))
            })
        })
    }

    /// A payload in no known format, read together with the attributes beside it.
    fn by_attributes(&mut self, envelope: &Envelope<'_>, outer: Layers<'_>) -> Option<Flow> {
        let whole = envelope.with_attributes_in_payload()?;
        let layer = Layer {
            envelope: &whole,
            outer,
        };
        if let Some(format) = self.options.recognise(&whole.payload)
            && let Ok(flow) = self.try_format(format, borrowed(&whole.payload), Some(&layer))
        {
            return Some(flow);
        }
        // A text with fields of its own is better read by those.
        let text = envelope.payload.text().unwrap_or_default().trim();
        let needed = if text.starts_with("{\"") || logfmt::parse(text).is_some() {
            Needed::Action
        } else {
            Needed::Anything
        };
        self.by_usual_names(&whole.payload, Shape::Attributes, needed, Some(&layer))
    }

    /// A producer may put several lines into one payload.
    fn decoded(&mut self, text: &str, inner: Layers<'_>) -> Option<Flow> {
        let is_certain = inner.is_some_and(|layer| layer.envelope.evidence == Evidence::Certain);
        let text = text.trim();
        if text.starts_with(['{', '[']) || !text.contains('\n') {
            let payload = Json::string(text);
            let known = self.known(&payload, inner);
            return known.or_else(|| is_certain.then(|| self.unknown(&payload, inner)));
        }
        self.listed.get_or_insert(0);
        Some(
            text.lines()
                .try_for_each(|line| self.any(&Json::string(line), inner)),
        )
    }

    /// A quick test, since nearly all messages in syslog are plain text.
    fn may_be_record(&self, message: &str) -> bool {
        let message = message.trim_start();
        let first_word = message.split(' ').next().unwrap_or_default();
        message.starts_with(['{', '@'])
            || first_word.contains('=')
            || auditd::is_line(message)
            || self
                .given
                .is_some_and(|given| given.recognises_line(message))
            || self.options.recognise_mapped_line(message).is_some()
    }

    fn known_text(&mut self, text: &str, outer: Layers<'_>) -> Option<Flow> {
        if let Some(envelope) = prefixes::cri(text) {
            return self.open(&envelope, outer, Needed::Anything);
        }
        let uncoloured = syslog::without_colours(text);
        let line = uncoloured.trim_matches(is_padding);
        match &json_values(line)[..] {
            [] => {}
            [value] => return self.known(value, outer),
            values => return Some(self.list(values, outer)),
        }
        let first_line = line.lines().next()?;
        if auditd::is_line(first_line) && self.given.is_none_or(|it| it.is(&auditd::IMPORTER)) {
            return Some(self.audit_event(line, outer));
        }
        let is_mapped_file = outer.is_none() && matches!(self.file, Format::Mapped(..));
        let likely = self.given.or(is_mapped_file.then_some(self.file));
        let format = likely.filter(|format| format.recognises_line(first_line));
        let other =
            || (self.options.recognise_mapped_line(first_line)).filter(|_| self.given.is_none());
        if let Some(format) = format.or_else(other) {
            let text = if format.is(&syslog::IMPORTER) {
                text
            } else {
                line
            };
            return Some(self.text_in_format(format, text, outer));
        }
        let is_export = outer.is_none() && matches!(self.file, Format::OtherText);
        let tail = prefixes::aws_tail(line).filter(|_| is_export);
        for envelope in prefixes::open(line).into_iter().chain(tail) {
            if let Some(flow) = self.open(&envelope, outer, Needed::Action) {
                return Some(flow);
            }
        }
        if let Some(header) = Header::parse(line) {
            return self.syslog_line(text, line, &header, outer);
        }
        let pairs = logfmt::parse(line).filter(|_| self.given.is_none())?;
        self.by_usual_names(&pairs, Shape::Logfmt, Needed::Action, outer)
    }

    /// `line` is `text` without colours and blanks around it.
    fn syslog_line(
        &mut self,
        text: &str,
        line: &str,
        header: &Header<'_>,
        outer: Layers<'_>,
    ) -> Option<Flow> {
        if self.may_be_record(header.message) {
            let envelope = Envelope::of_syslog(line, header, &self.hints_in(outer, line));
            if let Some(flow) = self.open(&envelope, outer, Needed::Action) {
                return Some(flow);
            }
        }
        // Any application's line may start with a date, and then a word such as INFO.
        let is_host = header
            .host
            .contains(|it: char| it.is_ascii_lowercase() || it.is_ascii_digit())
            && header.host.starts_with(char::is_alphanumeric)
            && !matches!(header.host, "debug" | "info" | "warn" | "warning" | "error");
        // A daemon that gives no name leaves only the colon after the host.
        let has_empty_tag = outer.is_some() && line.split(' ').nth(2) == Some(":");
        let is_syslog = line.starts_with('<')
            || syslog::stamp_of(line).is_some()
            || (is_host && (has_empty_tag || !header.program.is_empty()));
        let text = if outer.is_some() { text.trim() } else { text };
        let format = Format::Foreign(&syslog::IMPORTER);
        (is_syslog && self.given.is_none())
            .then(|| self.in_format(format, Json::string(text), outer))
    }

    fn audit_event(&mut self, text: &str, outer: Layers<'_>) -> Flow {
        let later = std::mem::take(&mut self.later_parts).iter();
        let later = later.filter_map(carriers::audit_line).map(Json::string);
        let lines = Json::Array(text.lines().map(Json::string).chain(later).collect());
        self.in_format(Format::Foreign(&auditd::IMPORTER), lines, outer)
    }

    /// A payload in no known format, that does not clearly say what was done.
    fn unknown(&mut self, payload: &Json<'_>, outer: Layers<'_>) -> Flow {
        let line = payload.text().map(str::trim);
        match (outer, line) {
            (Some(_), Some("")) => return Flow::Continue(()),
            (Some(layer), Some(message)) if layer.envelope.program.is_some() => {
                return self.syslog_message(layer, message);
            }
            (None, Some(_)) if self.file.is_described() => {
                return self.text_in_format(self.file, payload.text().unwrap_or_default(), None);
            }
            (None, None) if self.file.is_described() => {
                return self.in_format(self.file, borrowed(payload), None);
            }
            _ => {}
        }
        let in_text = line.and_then(|line| {
            let object = json::parse(line)
                .ok()
                .filter(|it| matches!(it, Json::Object(_)));
            let pairs = || Some((logfmt::parse(line)?, Shape::Logfmt));
            object.map(|object| (object, Shape::Json)).or_else(pairs)
        });
        let (record, shape) = match (&in_text, self.file, outer) {
            (Some((record, shape)), ..) => (record, *shape),
            (None, Format::OtherTable, None) => (payload, Shape::Row),
            (None, ..) => (payload, Shape::Json),
        };
        let is_object = matches!(record, Json::Object(_));
        if is_object && let Some(flow) = self.by_usual_names(record, shape, Needed::Anything, outer)
        {
            return flow;
        }
        match (outer, line) {
            (Some(_), _) => self.plain_message(payload, outer),
            _ if is_object => self.without_action(record, shape),
            (None, Some(line)) if matches!(self.file, Format::OtherText | Format::Logfmt) => {
                match prefixes::open(line).filter(|envelope| envelope.time.is_some()) {
                    Some(envelope) => self.open_fully(&envelope, None),
                    None => self.broken(
                        "the line is in no known format".into(),
                        Some(borrowed(payload)),
                    ),
                }
            }
            _ => self.broken(json_records::NOT_AN_OBJECT.into(), Some(borrowed(payload))),
        }
    }
}

/// The JSON values that a text consists of. None of them, if any of it is not JSON.
fn json_values(mut text: &str) -> Vec<Json<'_>> {
    let mut values = Vec::new();
    while text.starts_with('{') || text.starts_with("[{") {
        let Ok((value, length)) = json::parse_prefix(text) else {
            break;
        };
        values.push(value);
        text = text[length..].trim_start();
    }
    if text.is_empty() { values } else { Vec::new() }
}
