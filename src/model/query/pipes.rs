//! Where a query's filter ends and its stages begin.
//!
//! A `|` starts the first stage only if a stage's name follows. So `actor:auth0|123` and a pasted
//! `curl | sh` are still text.

use std::ops::Range;

use super::lex::quoted;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StageKind {
    Stats,
    /// `count by ip`: `stats`, with its name left out.
    Count,
    Top,
    Rare,
    Timechart,
    Distinct,
    Where,
    Sort,
    Head,
    Tail,
    Reverse,
    Fields,
    Drop,
    Dedup,
    Rex,
    Rename,
    Bin,
    /// Another tool's stage, with what to do instead.
    Unsupported(&'static str),
}

/// The stages that the manual teaches, each with an example.
pub const MAIN_STAGES: [(&str, &str); 10] = [
    ("stats", "stats count, dc(actor) by ip"),
    ("top", "top 10 actor"),
    ("rare", "rare 10 action"),
    ("timechart", "timechart span=1h count by outcome"),
    ("where", "where count:>5"),
    ("sort", "sort -count"),
    ("head", "head 20"),
    ("fields", "fields time, actor"),
    ("dedup", "dedup actor, ip"),
    ("rex", r#"rex message "user (?<user>\w+)""#),
];

impl StageKind {
    /// Knows the names of Splunk, Kusto, ES|QL and LogsQL, in any letter case.
    pub fn named(word: &str) -> Option<Self> {
        Some(match word.to_ascii_lowercase().as_str() {
            "stats" | "summarize" | "summarise" | "chart" => Self::Stats,
            "count" => Self::Count,
            "top" => Self::Top,
            "rare" => Self::Rare,
            "timechart" => Self::Timechart,
            "distinct" | "uniq" => Self::Distinct,
            "where" | "filter" | "search" => Self::Where,
            "sort" | "order" => Self::Sort,
            "head" | "limit" | "take" => Self::Head,
            "tail" => Self::Tail,
            "reverse" => Self::Reverse,
            "fields" | "table" | "keep" | "project" => Self::Fields,
            "drop" | "project-away" => Self::Drop,
            "dedup" => Self::Dedup,
            "rex" | "extract_regexp" => Self::Rex,
            "rename" => Self::Rename,
            "bin" | "bucket" => Self::Bin,
            "eval" | "extend" | "math" => {
                Self::Unsupported("rex makes a field from a part of another")
            }
            "dissect" | "grok" | "extract" => {
                Self::Unsupported(r#"write rex FIELD "(?<name>REGEX)""#)
            }
            "regex" => Self::Unsupported(r#"write where FIELD:~"REGEX""#),
            "spath" | "unpack_json" => Self::Unsupported("name the path, as in metadata.a.b"),
            "eventstats" | "streamstats" | "tstats" | "transaction" => {
                Self::Unsupported("stats groups and counts")
            }
            "join" | "lookup" | "union" | "append" => {
                Self::Unsupported("a query reads one log, in which OR joins alternatives")
            }
            "facets" => Self::Unsupported("run `auditty facets`, or press s in the dashboard"),
            _ => return None,
        })
    }
}

/// The main stage that `word` is one typo away from.
pub fn misspelt_stage(word: &str) -> Option<&'static str> {
    let word = word.to_lowercase();
    let is_near = |name: &&str| {
        word.len().abs_diff(name.len()) <= 1 && strsim::damerau_levenshtein(&word, name) <= 1
    };
    MAIN_STAGES.iter().map(|(name, _)| *name).find(is_near)
}

/// The first word of `text`, where a stage has its name.
pub fn leading_word(text: &str) -> &str {
    let ends_word = |c: char| c.is_whitespace() || matches!(c, '|' | '(');
    text.trim_start().split(ends_word).next().unwrap_or("")
}

/// The offset of the next `|` that is neither in quotes nor a part of `||`.
fn next_bare_pipe(text: &str, mut at: usize, is_in_stage: bool) -> Option<usize> {
    while let Some(character) = text[at..].chars().next() {
        let rest = &text[at..];
        if character == '"' || rest.starts_with("$\"") {
            // An unclosed quote takes the rest, and the parser reports it.
            at = quoted(text, at).map_or(text.len(), |(_, end)| end);
        } else if is_in_stage && let Some(end) = single_quotation_end(text, at) {
            at = end;
        } else if character == '|' {
            let run = rest.len() - rest.trim_start_matches('|').len();
            if run == 1 {
                return Some(at);
            }
            at += run;
        } else {
            at += character.len_utf8();
        }
    }
    None
}

/// In a stage, a word can also be in single quotes or backticks. An apostrophe opens nothing.
fn single_quotation_end(text: &str, start: usize) -> Option<usize> {
    let mark = text[start..]
        .chars()
        .next()
        .filter(|c| matches!(c, '\'' | '`'))?;
    if !text[..start].ends_with(|c: char| c.is_whitespace() || "(,=~".contains(c)) {
        return None;
    }
    Some(start + text[start + 1..].find(mark)? + 2)
}

/// The bytes of each stage, without the `|` before it.
pub fn stage_spans(text: &str) -> Vec<Range<usize>> {
    let mut starts: Vec<usize> = Vec::new();
    let mut at = 0;
    while let Some(pipe) = next_bare_pipe(text, at, !starts.is_empty()) {
        at = pipe + 1;
        let rest = &text[at..];
        let is_inside_word = !text[..pipe].ends_with(char::is_whitespace)
            && rest.starts_with(|c: char| !c.is_whitespace());
        if StageKind::named(leading_word(rest)).is_some() || !(starts.is_empty() || is_inside_word)
        {
            starts.push(pipe);
        }
    }
    let ends = starts.iter().copied().skip(1).chain([text.len()]);
    let spans = starts.iter().zip(ends).map(|(pipe, end)| pipe + 1..end);
    spans.collect()
}

/// The filter, and the stages from their first `|` on. Before stages, a lone `*` is no filter, as
/// in other tools.
pub fn split_stages(text: &str) -> (&str, &str) {
    let Some(first) = stage_spans(text).into_iter().next() else {
        return (text, "");
    };
    let (filter, stages) = text.split_at(first.start - 1);
    (if filter.trim() == "*" { "" } else { filter }, stages)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bare_pipe_before_a_stage_ends_the_filter() {
        for (text, filter) in [
            ("a | top ip | head", "a "),
            ("outcome:denied|STATS count", "outcome:denied"),
            ("* | count()", ""),
            ("curl | sh | head", "curl | sh "),
        ] {
            assert_eq!(split_stages(text).0, filter, "{text}");
        }
        for text in [
            "actor:auth0|123",
            "curl | sh",
            "a || top",
            r#""a | top" $"\" | top""#,
            r#"message:~"x|top ""#,
        ] {
            assert_eq!(split_stages(text), (text, ""));
        }
    }

    #[test]
    fn single_quotes_hold_a_pipe_or_a_double_quote_only_in_a_stage() {
        let text = r#"'a | rex '"(?<a>x | y)' | where o'b | where o'c"#;
        let stages: Vec<&str> = stage_spans(text).into_iter().map(|at| &text[at]).collect();
        assert_eq!(
            stages,
            [r#" rex '"(?<a>x | y)' "#, " where o'b ", " where o'c"]
        );
    }

    #[test]
    fn a_pipe_inside_a_value_stays_in_its_stage() {
        let text = "| where actor:auth0|123 | nope |";
        let stages: Vec<&str> = stage_spans(text).into_iter().map(|at| &text[at]).collect();
        assert_eq!(stages, [" where actor:auth0|123 ", " nope ", ""]);
    }
}
