//! The coverage sheet: what the log held for the days in question, and what it no longer holds.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use memchr::memmem::Finder;

use crate::formats::export::table;
use crate::model::json;
use crate::model::proof::statement::{SignedStatement, StatementKind};
use crate::model::source::UNNAMED;
use crate::model::text::{clip, count_of_entries, counted, visible};
use crate::model::time::{Micros, Time};

const DAY_MICROS: i64 = 86_400_000_000;
const MAX_SOURCES: usize = 200;
const MAX_GAPS_SHOWN: usize = 50;

#[derive(Clone, Copy, Default)]
struct Count {
    entries: u64,
    /// Recorded a day or more after they happened.
    late: u64,
}

/// Counts of entries by source and day. A source is kept as the JSON string from the stored line.
#[derive(Default)]
pub struct Coverage(HashMap<Vec<u8>, BTreeMap<i64, Count>>);

/// Every line of a log passes here, so this does not parse: `source` follows the first `kind`.
fn source_of(line: &[u8]) -> Option<&[u8]> {
    static KIND: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(br#","kind":""#));
    let kind = &line[KIND.find(line)? + KIND.needle().len()..];
    let rest = kind[memchr::memchr(b'"', kind)?..].strip_prefix(br#"","source":"#)?;
    let mut is_escaped = true;
    let end = rest.iter().position(|byte| {
        let was_escaped = is_escaped;
        is_escaped = !was_escaped && *byte == b'\\';
        !was_escaped && *byte == b'"'
    })?;
    Some(&rest[..=end])
}

fn date(day: i64) -> String {
    Micros(day.saturating_mul(DAY_MICROS))
        .to_time()
        .map(|time| time.format("%F").to_string())
        .unwrap_or_default()
}

impl Coverage {
    pub fn add(&mut self, line: &[u8], time: Micros, recorded_at: Micros) {
        let mut source = source_of(line).unwrap_or_default();
        if !self.0.contains_key(source) {
            source = if self.0.len() < MAX_SOURCES {
                source
            } else {
                br#""(others)""#
            };
            self.0.entry(source.into()).or_default();
        }
        if let Some(days) = self.0.get_mut(source) {
            let count = days.entry(time.0.div_euclid(DAY_MICROS)).or_default();
            count.entries += 1;
            count.late += u64::from(recorded_at.0.saturating_sub(time.0) >= DAY_MICROS);
        }
    }

    /// The table and the summary, for the days from `earliest` to `latest` that the log reaches.
    pub fn sheets(
        &self,
        earliest: Micros,
        latest: Micros,
        statements: &[SignedStatement],
        now: Time,
    ) -> std::io::Result<(Vec<u8>, String)> {
        let name = |source: &[u8]| {
            json::parse(&String::from_utf8_lossy(source))
                .ok()
                .and_then(|name| Some(clip(name.text()?, 100).into_owned()))
                .unwrap_or(UNNAMED.into())
        };
        let sources: BTreeMap<_, _> = self
            .0
            .iter()
            .map(|(source, days)| (name(source), days))
            .collect();
        let oldest = self.0.values().filter_map(|days| days.keys().next()).min();
        let today = Micros::from(now).0 / DAY_MICROS;
        let first = if earliest == Micros::MIN {
            oldest.copied().unwrap_or(today)
        } else {
            earliest.0.div_euclid(DAY_MICROS)
        };
        let last = latest
            .0
            .saturating_sub(1)
            .div_euclid(DAY_MICROS)
            .min(today)
            .max(first);
        let mut rows = Vec::new();
        let mut text = format!(
            "Coverage from {} to {} (UTC), of all entries and not only those that matched\n",
            date(first),
            date(last)
        );
        for (source, days) in &sources {
            let mut gaps = Vec::new();
            let mut expected = first;
            let mut sum = Count::default();
            for (day, count) in days
                .range(first..=last)
                .map(|(day, count)| (*day, Some(count)))
                .chain([(last + 1, None)])
            {
                gaps.extend((day > expected).then(|| {
                    if day - 1 == expected {
                        date(expected)
                    } else {
                        format!("{} to {}", date(expected), date(day - 1))
                    }
                }));
                expected = day + 1;
                if let Some(Count { entries, late }) = count {
                    sum.entries += entries;
                    sum.late += late;
                    rows.push(vec![
                        date(day),
                        source.clone(),
                        entries.to_string(),
                        late.to_string(),
                    ]);
                }
            }
            let more = if gaps.len() > MAX_GAPS_SHOWN {
                ", and more"
            } else {
                ""
            };
            let gaps = if gaps.is_empty() {
                "none".into()
            } else {
                gaps[..gaps.len().min(MAX_GAPS_SHOWN)].join(", ")
            };
            text += &format!(
                "\nSource {}: {}\n  Gaps, as days with no entry: {gaps}{more}\n  Imported late, by a day or more: {}\n",
                visible(source),
                count_of_entries(sum.entries),
                sum.late
            );
        }
        rows.sort();
        text += "\nPurges, erasures and recorded breaks, at any time\n";
        let removals: Vec<_> = statements.iter().filter_map(describe).collect();
        text += &if removals.is_empty() {
            "  None.\n".into()
        } else {
            removals.concat()
        };
        Ok((
            table(
                ["day", "source", "entries", "imported_late"].into_iter(),
                rows.into_iter(),
            )?,
            text,
        ))
    }
}

fn describe(SignedStatement { statement, .. }: &SignedStatement) -> Option<String> {
    let what = match &statement.payload {
        StatementKind::Keys(_) | StatementKind::Review(_) => return None,
        StatementKind::Purged(purge) => format!("purged all entries through #{}", purge.through),
        StatementKind::Erased(entries) => format!(
            "erased {} from #{}",
            count_of_entries(entries.len() as u64),
            entries.first()?.seq
        ),
        StatementKind::RecordingsRemoved(ids) => {
            format!(
                "removed {}",
                counted(ids.len() as u64, "recording", "recordings")
            )
        }
        StatementKind::RecordingRewritten(reseal) => {
            format!("erased a text from the recording {}", reseal.recording)
        }
        StatementKind::Break(recorded) => {
            format!("recorded a break ({})", recorded.found.join("; "))
        }
    };
    let line = format!(
        "{} #{} {} {what}: {}",
        statement.at.format("%F %T"),
        statement.seq,
        statement.by,
        statement.reason
    );
    Some(format!("  {}\n", visible(&line)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_and_late_imports_are_told_by_source() {
        let mut coverage = Coverage::default();
        let named = br#"{"action":"a","kind":"activity","source":"a\"b","after":{}}"#;
        let unnamed =
            br#"{"action":"a","kind":"activity","after":{"x":1,"kind":"k","source":"no"}}"#;
        for (line, day, recorded) in [
            (&named[..], 1, 1),
            (named, 4, 9),
            (named, 4, 4),
            (unnamed, 2, 2),
        ] {
            coverage.add(
                line,
                Micros(day * DAY_MICROS),
                Micros(recorded * DAY_MICROS),
            );
        }
        let (table, text) = coverage
            .sheets(Micros::MIN, Micros(6 * DAY_MICROS), &[], chrono::Utc::now())
            .unwrap();
        assert_eq!(
            String::from_utf8(table).unwrap(),
            "day,source,entries,imported_late\r\n1970-01-02,\"a\"\"b\",1,0\r\n1970-01-03,(none),1,0\r\n1970-01-05,\"a\"\"b\",2,1\r\n"
        );
        assert!(text.contains("a\"b: 3 entries\n  Gaps, as days with no entry: 1970-01-03 to 1970-01-04, 1970-01-06\n  Imported late, by a day or more: 1\n"), "{text}");
    }
}
