//! Shortening a value to its column, so that what tells it from the other values stays.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

use unicode_width::UnicodeWidthStr;

use super::Column;
use crate::model::summary::EntrySummary;
use crate::model::text::{cut, visible};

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

    /// Keeps the part that the fewest other values share.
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
        let is_name = !is_email && !is_sentence;
        let excerpt = is_name.then(|| self.most_telling(&value)).flatten();
        let short = excerpt.unwrap_or_else(|| cut(&value, self.width));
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
            // As much as fits from this word on; and this word with the value's end.
            let letters = value[word.start..].char_indices();
            let runs = letters.map(|(at, letter)| word.start..word.start + at + letter.len_utf8());
            let runs = runs.take(self.width).map(|run| Vec::from([run]));
            excerpts.extend(runs.filter(|run| fits(run)).last());
            let later = &words[index..];
            let ends = later.iter().skip(2).rev();
            let pairs = ends.map(|first| vec![word.clone(), first.start..value.len()]);
            excerpts.extend(pairs.take_while(|pair| fits(pair)).last());
        }
        let own_name = value.rfind([':', '/']).map_or(0, |at| at + 1);
        // Many accounts are called `default`, so that name says little.
        let shares_name = |rival: &String| rival != value && rival.ends_with(&value[own_name..]);
        let is_name_shared = self.rivals.iter().any(shares_name);
        let score = |pieces: &&Vec<Range<usize>>| {
            let has_all = |rival: &&String| {
                let mut pieces = pieces.iter();
                *rival != value && pieces.all(|piece| rival.contains(&value[piece.clone()]))
            };
            let confusable = self.rivals.iter().filter(has_all).count();
            let kept = words
                .iter()
                .filter(|word| pieces.iter().any(|piece| piece.contains(&(word.end - 1))));
            let kept: HashSet<&str> = kept.map(|word| &value[word.clone()]).collect();
            let rarity = |word: &&str| word.len() * 1000 / self.frequency.get(*word).unwrap_or(&1);
            let information: usize = kept.iter().map(rarity).sum();
            // What follows the last colon or slash is the thing's own name.
            let has_own_name = pieces.iter().any(|piece| {
                piece.start == own_name || (piece.start < own_name && piece.end == value.len())
            });
            (
                Reverse((confusable, pieces.len())),
                has_own_name && !is_name_shared,
                information,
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

/// A message that ends with its resource, as sudo's does with the command, skips ahead to that.
fn message(message: &str, row: &EntrySummary, width: usize) -> String {
    let resource = row.resource.split_once('/').map_or("", |(_, id)| id);
    // Both may have been clipped, so only the resource's start is looked for.
    let start: String = resource.chars().take(24).collect();
    let is_long = visible(message).width() > width && resource.contains(['/', ' ']);
    let Some(at) = message
        .rfind(&start)
        .filter(|at| is_long && *at > width / 2)
    else {
        return cut(message, width);
    };
    let from_word = |(at, _): (usize, &str)| format!("…{}", &message[at + 1..]);
    let ends: Vec<String> = message[..at]
        .match_indices([' ', '='])
        .map(from_word)
        .filter(|end| !end.starts_with("…;"))
        .collect();
    let end = ends.iter().find(|end| visible(end).width() <= width);
    cut(end.or(ends.last()).map_or(message, String::as_str), width)
}
