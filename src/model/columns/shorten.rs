//! Shortening a value to its column, so that what tells it from the other values stays.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

use unicode_width::UnicodeWidthStr;

use super::Column;
use crate::model::summary::EntrySummary;
use crate::model::text::{cut, fit, visible};

/// Only this many values are compared with, to keep a long table quick.
const MAX_RIVALS: usize = 500;

/// Shortens the values of one column to one width. It remembers its answers, so a value looks the
/// same wherever it stands.
#[derive(Default)]
pub struct Shortener {
    width: usize,
    /// The distinct values of the column.
    rivals: BTreeSet<String>,
    /// How many of those have each word.
    frequency: HashMap<String, usize>,
    shortened: HashMap<String, String>,
}

impl Shortener {
    pub fn new(values: impl IntoIterator<Item = impl AsRef<str>>, width: usize) -> Self {
        let mut shortener = Self {
            width,
            ..Self::default()
        };
        for value in values {
            if shortener.rivals.len() < MAX_RIVALS {
                shortener.rivals.insert(visible(value.as_ref()).into());
            }
        }
        for rival in &shortener.rivals {
            let words: HashSet<&str> = words(rival).into_iter().map(|word| &rival[word]).collect();
            for word in words {
                *shortener.frequency.entry(word.into()).or_default() += 1;
            }
        }
        shortener
    }

    pub fn of_column(column: &Column, rows: &[EntrySummary], width: usize) -> Self {
        Self::new(
            rows.iter().map(|row| without_boilerplate(column, row)),
            width,
        )
    }

    /// What a row shows in a column, safe to print.
    pub fn cell(&mut self, column: &Column, row: &EntrySummary) -> String {
        let value = column.value(row);
        let whole = visible(&value);
        if whole.width() <= self.width {
            return whole.into();
        }
        let text = without_boilerplate(column, row);
        match column {
            Column::Action => action(&whole, self.width),
            Column::Message => message(&text, row, self.width),
            // A command line starts with what matters most.
            Column::Resource if text.contains(' ') => cut(&text, self.width),
            _ => self.name(&text),
        }
    }

    /// Keeps the run of words that the fewest other values share.
    pub fn name(&mut self, value: &str) -> String {
        let value = visible(value);
        if value.width() <= self.width {
            return value.into();
        }
        if let Some(known) = self.shortened.get(value.as_ref()) {
            return known.clone();
        }
        let is_email = value.contains('@') && !value.contains([':', '/']);
        let is_sentence = value.matches(' ').count() > 1;
        let short = match self.most_telling(&value) {
            _ if is_email || is_sentence => cut(&value, self.width),
            Some(short) if short.width() * 2 > self.width => short,
            _ => fit(&value, self.width),
        };
        if self.shortened.len() < MAX_RIVALS * 10 {
            self.shortened.insert(value.into(), short.clone());
        }
        short
    }

    fn most_telling(&self, value: &str) -> Option<String> {
        let words = words(value);
        let fits = |pieces: &[Range<usize>]| spell(value, pieces).width() <= self.width;
        let mut excerpts: Vec<Vec<Range<usize>>> = Vec::new();
        for (index, word) in words.iter().enumerate() {
            // The longest run that starts at this word; and this word with the value's end.
            let later = &words[index..];
            let runs = later.iter().map(|last| Vec::from([word.start..last.end]));
            excerpts.extend(runs.take_while(|run| fits(run)).last());
            let ends = later.iter().skip(2).rev();
            let pairs = ends.map(|first| vec![word.clone(), first.start..value.len()]);
            excerpts.extend(pairs.take_while(|pair| fits(pair)).last());
        }
        let score = |pieces: &&Vec<Range<usize>>| {
            let has_all = |rival: &&String| {
                let mut pieces = pieces.iter();
                *rival != value && pieces.all(|piece| rival.contains(&value[piece.clone()]))
            };
            let confusable = self.rivals.iter().filter(has_all).count();
            let kept = words
                .iter()
                .filter(|word| pieces.iter().any(|piece| piece.contains(&word.start)));
            let kept: HashSet<&str> = kept.map(|word| &value[word.clone()]).collect();
            let rarity = |word: &&str| word.len() * 1000 / self.frequency.get(*word).unwrap_or(&1);
            let information: usize = kept.iter().map(rarity).sum();
            let has_end = pieces.last().is_some_and(|piece| piece.end == value.len());
            (
                std::cmp::Reverse((confusable, pieces.len())),
                information * if has_end { 3 } else { 2 },
            )
        };
        let best = excerpts.iter().max_by_key(score)?;
        Some(spell(value, best))
    }
}

/// The places of the runs of letters and digits.
fn words(text: &str) -> Vec<Range<usize>> {
    let mut words: Vec<Range<usize>> = Vec::new();
    for (at, letter) in text.char_indices().filter(|(_, c)| c.is_alphanumeric()) {
        let end = at + letter.len_utf8();
        match words.last_mut() {
            Some(word) if word.end == at => word.end = end,
            _ => words.push(at..end),
        }
    }
    words
}

/// The pieces of `value`, with an ellipsis wherever something is left out.
fn spell(value: &str, pieces: &[Range<usize>]) -> String {
    let mut spelled = String::new();
    let mut end = 0;
    for piece in pieces {
        if piece.start > end {
            spelled.push('…');
        }
        spelled += &value[piece.clone()];
        end = piece.end;
    }
    if end < value.len() {
        spelled.push('…');
    }
    spelled
}

/// The value without a start that says nothing, or that the row says elsewhere.
pub(super) fn without_boilerplate<'r>(column: &Column, row: &'r EntrySummary) -> Cow<'r, str> {
    let rest = match column {
        Column::Actor => row.actor.strip_prefix("system:serviceaccount:"),
        // In `pods.get` on `pods/web-1`, the action names the type already.
        Column::Resource => row
            .resource
            .split_once('/')
            .and_then(|(kind, name)| (row.action.split('.').next() == Some(kind)).then_some(name)),
        // A tag such as `pam_unix(sshd:session): `.
        Column::Message => {
            let tagged = row.message.split_once("): ");
            tagged.and_then(|(tag, rest)| (!tag.contains(' ')).then_some(rest))
        }
        _ => None,
    };
    rest.map_or_else(|| column.value(row), |rest| format!("…{rest}").into())
}

/// Keeps the verb, and as much of the noun as fits.
fn action(action: &str, width: usize) -> String {
    match action.rsplit_once('.') {
        Some((noun, verb)) if verb.width() + 4 <= width => {
            cut(&format!("{noun}."), width - verb.width()) + verb
        }
        Some((_, verb)) => cut(&format!("…{verb}"), width),
        None => cut(action, width),
    }
}

/// A message that ends with its resource, as sudo's does with the command, keeps that end.
fn message(message: &str, row: &EntrySummary, width: usize) -> String {
    let resource = row.resource.split_once('/').map_or("", |(_, id)| id);
    let lead = message
        .strip_suffix(resource)
        .filter(|_| resource.contains(['/', ' ']));
    let Some(lead) = lead.filter(|_| visible(message).width() > width) else {
        return cut(message, width);
    };
    let from_word = |(at, _): (usize, &str)| format!("…{}", &message[at + 1..]);
    let ends: Vec<String> = lead.match_indices([' ', '=']).map(from_word).collect();
    let end = ends
        .iter()
        .find(|end| visible(end).width() <= width)
        .or(ends.last());
    cut(end.map_or(message, String::as_str), width)
}
