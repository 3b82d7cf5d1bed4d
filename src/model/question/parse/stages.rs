//! Reading the stages that order rows, drop some, or change their columns.

use super::aggregates::read_span;
use super::cursor::{Cursor, Parsed, Word};
use super::planner::{MAX_COLUMNS, Named, Planner};
use crate::model::query::Pattern;
use crate::model::question::behind::Origin;
use crate::model::question::plan::{Capture, Map, SortKey, Step};
use crate::model::question::{Column, Kind, Role, Shape};

const DEFAULT_HEAD: usize = 10;

impl Planner<'_> {
    pub fn sort(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        let mut limit = cursor.number().or(cursor.option("limit")?);
        cursor.eat_keyword("by");
        let is_enclosed = cursor.eat('(');
        let mut keys = Vec::new();
        loop {
            let has_minus = cursor.eat('-');
            cursor.eat('+');
            let slot = self
                .read_and_show(&cursor.name("a column to sort by")?)?
                .slot;
            let is_descending = cursor.eat_keyword("desc") || has_minus;
            cursor.eat_keyword("asc");
            keys.push(SortKey {
                slot,
                is_descending,
            });
            let is_over = cursor.is_at_end()
                || cursor.rest().starts_with(')')
                || cursor.is_at_keyword("limit");
            if keys.len() > MAX_COLUMNS || (!cursor.eat(',') && is_over) {
                break;
            }
        }
        if is_enclosed {
            cursor.close_parenthesis()?;
            if cursor.eat_keyword("desc") {
                keys.iter_mut().for_each(|key| key.is_descending ^= true);
            }
        }
        if cursor.eat_keyword("limit") {
            cursor.eat('=');
            limit = Some(cursor.word("a number of rows")?);
        }
        self.plan.steps.push(Step::Sort(keys));
        // In Splunk, `sort 0` lifts the limit.
        if let Some(limit @ 1..) = limit.map(|it| it.count()).transpose()? {
            self.keep_first(limit);
        }
        Ok(())
    }

    pub fn head(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        let count = match cursor.option("limit")?.or_else(|| cursor.word_if(|_| true)) {
            Some(word) if word.count()? == 0 => return word.mistake("this would leave no rows"),
            Some(word) => word.count()?,
            None => DEFAULT_HEAD,
        };
        self.keep_first(count);
        Ok(())
    }

    pub fn keep_first(&mut self, count: usize) {
        self.plan.steps.push(Step::Head(count));
        self.has_dropped_groups = true;
    }

    pub fn reverse(&mut self) {
        self.plan.steps.push(Step::Reverse);
    }

    pub fn dedup(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        cursor.eat_keyword("by");
        let mut slots = Vec::new();
        for name in names(cursor)? {
            let slot = self.read_and_show(&name)?.slot;
            slots.push(self.identity_slot(slot));
        }
        self.plan.steps.push(Step::Dedup(slots));
        self.has_dropped_groups = true;
        Ok(())
    }

    /// As `read`. If the answer is whole entries, the field also gets a column.
    pub fn read_and_show(&mut self, name: &Word) -> Parsed<Named> {
        let named = self.read(name)?;
        if named.column.role == Role::Field && named.like != "time" {
            self.mentioned.push(named.clone());
        }
        Ok(named)
    }

    pub fn fields(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        if cursor.eat('-') {
            return self.drop_columns(cursor);
        }
        cursor.eat('+');
        let mut kept: Vec<Named> = Vec::new();
        for name in names(cursor)? {
            let named = self.resolve(&name)?;
            if kept.iter().all(|it| it.column.name != named.column.name) {
                kept.push(named);
            }
        }
        self.names = kept;
        if self.plan.shape == Shape::Entries {
            self.plan.shape = Shape::Fields;
        }
        self.end_chart();
        Ok(())
    }

    pub fn drop_columns(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        for name in names(cursor)? {
            if self.has_entry_fields() {
                return name.mistake(
                    "an entry stays whole; name the fields to keep, as in fields time, actor",
                );
            }
            let dropped = self.resolve(&name)?.column.name;
            self.names.retain(|it| it.column.name != dropped);
            if self.names.is_empty() {
                return name.mistake("this would leave no columns");
            }
        }
        self.end_chart();
        Ok(())
    }

    /// Who chooses or orders the columns wants a table.
    fn end_chart(&mut self) {
        if self.plan.shape == Shape::Chart {
            self.plan.shape = Shape::Groups;
        }
    }

    /// Reads `old as new`, or Kusto's `new = old`.
    pub fn rename(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        loop {
            let mut old = cursor.name("a field")?;
            let new = if cursor.eat('=') {
                std::mem::replace(&mut old, cursor.name("a field")?)
            } else if cursor.eat_keyword("as") {
                cursor.word("a new name")?
            } else {
                return cursor.expected("as and a new name");
            };
            let mut named = self.resolve(&old)?;
            if self.names.iter().any(|it| it.column.name == new.text) {
                return new.mistake(format!("two columns would be named {}", new.text));
            }
            let place = self.names.iter().position(|it| it.column == named.column);
            if self.has_entry_fields() {
                named.column.role = Role::Extracted;
            }
            if self.group_width.is_none() && matches!(named.origin, Some(Origin::Computed(_))) {
                named.origin = Some(Origin::Computed(new.text.clone()));
            }
            named.column.name = new.text;
            match place {
                Some(place) => self.names[place] = named,
                None => self.names.push(named),
            }
            if self.names.len() > MAX_COLUMNS || (!cursor.eat(',') && cursor.is_at_end()) {
                return Ok(());
            }
        }
    }

    /// Splunk's `bin _time span=1h`.
    pub fn bin(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        let span = cursor.option("span")?;
        let field = cursor.word("a field such as time")?;
        let Some(span) = cursor.option("span")?.or(span) else {
            return cursor.expected("a span, as in span=1h,");
        };
        let binned = self.bin_key(&field, read_span(&span)?)?;
        let to = self.new_slot();
        self.plan.steps.extend(binned.key.bins.map(|bins| {
            let from = binned.key.slot;
            Step::Map(Map::Bin { from, to, bins })
        }));
        self.define(Named {
            slot: to,
            ..binned.named
        });
        Ok(())
    }

    /// Reads `rex FIELD "REGEX"`, `rex field=FIELD "REGEX"` or `rex "REGEX" [from FIELD]`.
    pub fn rex(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        let example = r#"a regular expression in quotes, such as "user (?<user>\w+)","#;
        let mut field = cursor.option("field")?.or_else(|| {
            let mut ahead = *cursor;
            let field = ahead.word_if(|_| true).filter(|it| {
                !it.is_quoted || !(ahead.is_at_end() || ahead.is_at_keyword("from"))
            })?;
            *cursor = ahead;
            Some(field)
        });
        if !cursor.rest().starts_with(['"', '\'', '`', '$']) {
            return cursor.expected(example);
        }
        let source = cursor.word(example)?;
        if field.is_none() && cursor.eat_keyword("from") {
            field = Some(cursor.word("a field")?);
        }
        let field = field.unwrap_or_else(|| Word {
            text: "message".into(),
            ..source.clone()
        });
        let from = self.read(&field)?.slot;
        let pattern = self
            .count_patterns(1)
            .and_then(|()| Pattern::new(&source.text));
        let pattern = pattern.or_else(|message| source.mistake(message))?;

        let mut captures = Vec::new();
        for (group, name) in pattern.0.capture_names().enumerate() {
            let Some(name) = name else { continue };
            let earlier = self.names.iter().find(|it| it.column.name == name);
            let fallback = earlier
                .filter(|it| it.column.role == Role::Extracted)
                .map(|it| it.slot);
            let to = self.new_slot();
            captures.push(Capture {
                group,
                to,
                fallback,
            });
            self.define(Named {
                column: Column {
                    name: name.into(),
                    kind: Kind::Text,
                    role: Role::Extracted,
                },
                slot: to,
                like: if name == "ip" { "ip" } else { "message" }.into(),
                origin: self
                    .group_width
                    .is_none()
                    .then(|| Origin::Computed(name.into())),
            });
        }
        if captures.is_empty() {
            return source.mistake(r"name the part to keep, as in (?<user>\w+)");
        }
        self.plan.steps.push(Step::Map(Map::Rex {
            from,
            pattern,
            captures,
        }));
        Ok(())
    }
}

/// One or more, between commas or spaces, and perhaps in parentheses.
fn names(cursor: &mut Cursor<'_>) -> Parsed<Vec<Word>> {
    let is_enclosed = cursor.eat('(');
    let mut names = vec![cursor.name("a field")?];
    while cursor.eat(',') || !(cursor.is_at_end() || cursor.rest().starts_with(')')) {
        let name = cursor.name("a field")?;
        if names.len() == MAX_COLUMNS {
            return name.mistake(format!("a stage can name {MAX_COLUMNS} fields"));
        }
        names.push(name);
    }
    if is_enclosed {
        cursor.close_parenthesis()?;
    }
    Ok(names)
}
