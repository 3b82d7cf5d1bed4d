//! Building a plan a stage at a time, and keeping track of what each name means so far.

use chrono_tz::Tz;

use super::MAX_STAGES;
use super::cursor::{Cursor, Parsed, Word};
use crate::model::query::{
    Field, MAX_PATTERNS, Pattern, Query, SavedQueries, StageKind, SyntaxError, unknown_stage,
};
use crate::model::question::behind::{Origin, Provenance};
use crate::model::question::bins::common_slot;
use crate::model::question::input::Input;
use crate::model::question::plan::Plan;
use crate::model::question::{Column, EntryField, Question, Role, Shape};
use crate::model::text::{clip, closest};
use crate::model::time::Time;

/// The most columns, keys or functions that one stage can have, and the most names in all.
pub const MAX_COLUMNS: usize = 64;

/// The columns that stand for a whole entry. The fields that the stages name go before the last.
const SUMMARY: [&str; 6] = ["time", "actor", "action", "resource", "outcome", "message"];

/// A name that a stage can use.
#[derive(Debug, Clone)]
pub struct Named {
    pub column: Column,
    pub slot: usize,
    /// The field whose values are written like this one's in a filter.
    pub like: String,
    /// None for a measure, and for whatever is made from one.
    pub origin: Option<Origin>,
}

pub struct Planner<'a> {
    pub saved: &'a SavedQueries,
    pub now: Time,
    pub zone: Tz,
    pub filter: Query,
    pub plan: Plan,
    pub provenance: Provenance,
    /// While the rows are whole entries, only those that stages made. After that, the columns.
    pub names: Vec<Named>,
    /// The fields of entries that are worth a column, since a stage goes by them.
    pub mentioned: Vec<Named>,
    /// How many slots the rows of the last aggregate have. None before the first.
    pub group_width: Option<usize>,
    /// The slots of that aggregate's keys, if each row is all the entries that have its keys.
    pub exact_keys: Option<Vec<usize>>,
    /// Whether a stage since that aggregate may have dropped some of its rows.
    pub has_dropped_groups: bool,
    /// Whether a `where` after `fields` would pass other entries if they were whole.
    pub filters_by_columns: bool,
    stages: usize,
    patterns: usize,
}

impl<'a> Planner<'a> {
    pub fn new(
        filter: Query,
        filter_text: &str,
        saved: &'a SavedQueries,
        now: Time,
        zone: Tz,
    ) -> Self {
        Self {
            saved,
            now,
            zone,
            filter,
            plan: Plan::default(),
            provenance: Provenance {
                filter: filter_text.trim().to_owned(),
                ..Provenance::default()
            },
            names: Vec::new(),
            mentioned: Vec::new(),
            group_width: None,
            exact_keys: None,
            has_dropped_groups: false,
            filters_by_columns: false,
            stages: 0,
            patterns: 0,
        }
    }

    /// An error's span is within `text`.
    pub fn add_stage(&mut self, text: &str) -> Parsed<()> {
        let mut cursor = Cursor::new(text);
        if cursor.is_at_end() {
            return SyntaxError::at(0..text.len(), "a stage must follow a |, as in | head 20");
        }
        let name = cursor.word("a stage")?;
        self.stages += 1;
        if self.stages > MAX_STAGES {
            return name.mistake(format!("a query can have {MAX_STAGES} stages"));
        }
        let Some(kind) = StageKind::named(&name.text) else {
            return name.mistake(unknown_stage(&name.text));
        };
        let was_on_entries = self.group_width.is_none();
        let steps_before = self.plan.steps.len();
        match kind {
            StageKind::Stats => self.stats(&mut cursor)?,
            StageKind::Count => {
                cursor = Cursor::new(text);
                self.stats(&mut cursor)?;
            }
            StageKind::Top | StageKind::Rare => self.top(&mut cursor, kind == StageKind::Rare)?,
            StageKind::Timechart => self.timechart(&mut cursor)?,
            StageKind::Distinct => self.distinct(&mut cursor)?,
            StageKind::Where => self.where_stage(&mut cursor)?,
            StageKind::Sort => self.sort(&mut cursor)?,
            StageKind::Head => self.head(&mut cursor)?,
            StageKind::Tail => {
                self.reverse();
                self.head(&mut cursor)?;
            }
            StageKind::Reverse => self.reverse(),
            StageKind::Fields => self.fields(&mut cursor)?,
            StageKind::Drop => self.drop_columns(&mut cursor)?,
            StageKind::Dedup => self.dedup(&mut cursor)?,
            StageKind::Rex => self.rex(&mut cursor)?,
            StageKind::Rename => self.rename(&mut cursor)?,
            StageKind::Bin => self.bin(&mut cursor)?,
            StageKind::Unsupported(advice) => {
                return name.mistake(format!("there is no {} stage; {advice}", name.text));
            }
        }
        if !cursor.is_at_end() {
            return cursor.expected("a | or the end of the query");
        }
        if self.names.len() > MAX_COLUMNS {
            return name.mistake(format!("a query can have {MAX_COLUMNS} columns"));
        }
        let has_effect = self.plan.steps.len() > steps_before || kind == StageKind::Rename;
        if was_on_entries && self.group_width.is_none() && has_effect {
            self.provenance.stages.push(text.trim().to_owned());
        }
        Ok(())
    }

    pub fn has_entry_fields(&self) -> bool {
        self.plan.shape == Shape::Entries
    }

    pub fn column_names(&self) -> Vec<String> {
        self.names.iter().map(|it| it.column.name.clone()).collect()
    }

    /// The column of that name. None if the name is left to the entry.
    pub fn column(&self, name: &str) -> Result<Option<&Named>, String> {
        let name = usual_name(name);
        let exact = self
            .names
            .iter()
            .find(|it| usual_name(&it.column.name) == name);
        if exact.is_some() || self.has_entry_fields() {
            return Ok(exact);
        }
        let is_alike = |named: &&Named| loosely(&named.column.name) == loosely(name);
        if let Some(named) = self.names.iter().find(is_alike) {
            return Ok(Some(named));
        }
        let names = self.column_names();
        let advice = match closest(name, names.iter().map(String::as_str)) {
            Some(meant) => format!("did you mean {meant}?"),
            None => format!("the stages before leave {}", names.join(", ")),
        };
        Err(format!(
            "there is no column \"{}\" here; {advice}",
            clip(name, 60)
        ))
    }

    /// What a name stands for. If its value is going to be used, call `read` instead.
    pub fn resolve(&mut self, name: &Word) -> Parsed<Named> {
        let column = self.column(&name.text).or_else(|it| name.mistake(it))?;
        if let Some(named) = column {
            return Ok(named.clone());
        }
        self.entry_field(&name.text).or_else(|message| {
            let names = self.column_names();
            match closest(&name.text, names.iter().map(String::as_str)) {
                Some(meant) => name.mistake(format!(
                    "unknown field \"{}\"; did you mean {meant}?",
                    clip(&name.text, 60)
                )),
                None => name.mistake(message.replace(", or quotes to search for the text", "")),
            }
        })
    }

    pub fn read(&mut self, name: &Word) -> Parsed<Named> {
        let named = self.resolve(name)?;
        self.use_value(named.slot);
        Ok(named)
    }

    /// The slot by which to tell one value of a field from another.
    pub fn identity_slot(&mut self, slot: usize) -> usize {
        let ip = Input::Field(EntryField::Path("ip".into()));
        if self.group_width.is_none() && self.plan.inputs[slot] == ip {
            self.input_slot(Input::Field(EntryField::Address))
        } else {
            slot
        }
    }

    pub fn use_value(&mut self, slot: usize) {
        if self.is_entry_time(slot) {
            self.keep_times_within(1);
        }
    }

    pub fn is_entry_time(&self, slot: usize) -> bool {
        self.group_width.is_none()
            && self.plan.inputs[slot] == Input::Field(EntryField::Other(Field::Time))
    }

    /// Entries may be taken together only within slots of this many microseconds.
    pub fn keep_times_within(&mut self, slot: i64) {
        self.plan.time_slot = Some(common_slot(slot, self.plan.time_slot.unwrap_or(0)));
    }

    fn entry_field(&mut self, typed: &str) -> Result<Named, String> {
        let name = usual_name(typed);
        let mut field = EntryField::named(name)?;
        if let EntryField::Other(Field::Clock(clock)) = &mut field {
            clock.zone = self.zone;
            self.keep_times_within(clock.slot());
        }
        let name = if field == EntryField::Person {
            "actor"
        } else {
            name
        };
        Ok(Named {
            column: Column {
                name: typed.to_owned(),
                kind: field.kind(),
                role: Role::Field,
            },
            slot: self.input_slot(Input::Field(field)),
            like: name.to_owned(),
            origin: Some(Origin::Field(name.to_owned())),
        })
    }

    pub fn input_slot(&mut self, input: Input) -> usize {
        let inputs = &mut self.plan.inputs;
        let known = inputs
            .iter()
            .position(|it| *it == input && input != Input::Computed);
        known.unwrap_or_else(|| {
            inputs.push(input);
            inputs.len() - 1
        })
    }

    /// A slot for a step to fill in.
    pub fn new_slot(&mut self) -> usize {
        match &mut self.group_width {
            Some(width) => std::mem::replace(width, *width + 1),
            None => self.input_slot(Input::Computed),
        }
    }

    /// Adds a name, or gives a known one a new meaning.
    pub fn define(&mut self, named: Named) {
        match self
            .names
            .iter_mut()
            .find(|it| it.column.name == named.column.name)
        {
            Some(known) => *known = named,
            None => self.names.push(named),
        }
    }

    pub fn count_patterns(&mut self, count: usize) -> Result<(), String> {
        self.patterns += count;
        if self.patterns > MAX_PATTERNS {
            return Err(Pattern::too_many());
        }
        Ok(())
    }

    pub fn finish(mut self) -> Question {
        if self.has_entry_fields() {
            self.summarise_entries();
        }
        let shown_keys = self.exact_keys.filter(|keys| {
            keys.iter()
                .all(|key| self.names.iter().any(|it| it.slot == *key))
        });
        self.provenance.origins = shown_keys.map(|keys| {
            let origin =
                |named: &Named| named.origin.clone().filter(|_| keys.contains(&named.slot));
            self.names.iter().map(origin).collect()
        });
        let field = |named: &Named| match &named.origin {
            Some(Origin::Field(field)) => Some(field.clone()),
            _ => None,
        };
        self.provenance.fields = self.names.iter().map(field).collect();
        self.plan.column_slots = self.names.iter().map(|it| it.slot).collect();
        self.plan.columns = self.names.into_iter().map(|it| it.column).collect();
        Question {
            filter: self.filter,
            zone: self.zone,
            has_stages: self.stages > 0,
            plan: self.plan,
            provenance: self.provenance,
        }
    }

    fn summarise_entries(&mut self) {
        let mut summary = SUMMARY
            .map(|name| self.entry_field(name).expect("a known field"))
            .to_vec();
        let last = summary.pop();
        let made = std::mem::take(&mut self.names);
        let mentioned = std::mem::take(&mut self.mentioned);
        for named in summary.into_iter().chain(mentioned).chain(made) {
            self.define(named);
        }
        let is_new = |last: &Named| {
            self.names
                .iter()
                .all(|it| it.column.name != last.column.name)
        };
        let last = last.filter(is_new);
        self.names.extend(last);
    }
}

/// Our name for the fields that every other tool spells its own way.
fn usual_name(name: &str) -> &str {
    match name {
        "_time" | "@timestamp" | "timestamp" | "TimeGenerated" => "time",
        "_raw" | "_msg" => "message",
        _ => name,
    }
}

/// The same for `count`, `COUNT(*)`, `count()` and Kusto's `count_`.
fn loosely(name: &str) -> String {
    let name = name.to_lowercase().replace(' ', "");
    let name = name.trim_end_matches("()").trim_end_matches("(*)");
    name.trim_end_matches('_').to_owned()
}
