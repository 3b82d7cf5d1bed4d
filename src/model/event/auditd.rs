//! The records of an auditd event. A rule is about one record, since `a0` of `EXECVE` is not `a0`
//! of `SYSCALL`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use super::{Event, EventTest, record_of};
use crate::model::json::{Json, Members, Text};
use crate::model::kernel_audit::{AuditField, AuditLine, arguments_of};

/// The names of the system calls by their numbers, for each processor.
static SYSCALLS: LazyLock<BTreeMap<String, Vec<String>>> = LazyLock::new(|| {
    let table: BTreeMap<String, String> =
        toml::from_str(include_str!("../../../assets/syscalls.toml")).expect("the table is valid");
    let split = |names: String| names.split_whitespace().map(String::from).collect();
    let by_processor = table.into_iter();
    by_processor.map(|(code, it)| (code, split(it))).collect()
});

/// Each record, as it was written and as it reads.
pub(super) fn lines_of<'e>(entry: &'e Json<'_>) -> impl Iterator<Item = (&'e str, AuditLine<'e>)> {
    let texts = record_of(entry).items().iter().filter_map(Json::text);
    texts.filter_map(|text| Some((text, AuditLine::read(text)?)))
}

/// The value, out of its hex if it is a user's text.
pub(super) fn value_of(field: AuditField<'_>) -> Text<'_> {
    let decoded = field.is_encoded_text().then(|| field.decoded()).flatten();
    decoded.map_or(Text::Borrowed(field.value), Text::Owned)
}

pub(super) fn any_record(entry: &Json<'_>, test: EventTest<'_>) -> bool {
    lines_of(entry).any(|(text, line)| {
        let mut fields: Members<'_> = Vec::with_capacity(48);
        let mut texts = vec![Json::string(text)];
        fields.push(("type".into(), Json::string(line.kind)));
        fields.extend(line.node.map(|node| ("node".into(), Json::string(node))));
        if line.kind == "EXECVE" {
            let arguments = arguments(&line);
            texts.push(Json::string(arguments.join(" ")));
            let count = line.fields().find(|field| field.key == "argc");
            fields.extend(count.map(|count| ("argc".into(), Json::string(count.value))));
            fields.extend(
                argument_names(&line, arguments.len()).zip(arguments.into_iter().map(Json::string)),
            );
        } else {
            for field in line.fields() {
                let value = value_of(field);
                if let Text::Owned(decoded) = &value {
                    texts.push(Json::string(decoded.clone()));
                }
                fields.push((field.key.into(), Json::String(value)));
            }
        }
        let mut fields = Json::Object(fields);
        if let Some(name) = missing_syscall_name(&fields) {
            fields.push("SYSCALL", Json::string(name));
        }
        test(&Event {
            entry,
            roots: &[&fields],
            text: &Json::Array(texts),
        })
    })
}

fn arguments(line: &AuditLine<'_>) -> Vec<String> {
    if line.is_interpreted() {
        let arguments = line.interpreted_arguments().unwrap_or_default();
        return arguments.into_iter().map(String::from).collect();
    }
    let arguments = arguments_of(line.arguments()).into_iter();
    let as_text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
    arguments.map(as_text).collect()
}

/// A long command goes on in a further record, which does not start at `a0`.
fn argument_names<'a>(
    line: &AuditLine<'_>,
    count: usize,
) -> impl Iterator<Item = Text<'a>> + use<'a> {
    let first = line.arguments().next().and_then(|argument| {
        let number = argument.key[1..].split('[').next()?;
        number.parse::<u32>().ok()
    });
    let first = first.unwrap_or(0) as usize;
    (first..first + count).map(|number| format!("a{number}").into())
}

/// Only an enriched log names the system call in `SYSCALL`.
fn missing_syscall_name(fields: &Json<'_>) -> Option<String> {
    let call = fields.text_at(&["syscall"])?;
    if fields.get("SYSCALL").is_some() {
        return None;
    }
    let Ok(number) = call.parse::<usize>() else {
        return Some(call.to_owned());
    };
    let name = SYSCALLS.get(fields.text_at(&["arch"])?)?.get(number)?;
    (name != "-").then(|| name.clone())
}
