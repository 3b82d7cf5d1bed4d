//! What a report shows of its items besides their lines: changes, screens and results.

use std::collections::HashMap;

use crate::features::cases::read::{Content, Timeline};
use crate::features::cases::reference::{PinnedQuery, Reference};
use crate::features::recordings::{ScreenDestination, save_screen};
use crate::features::search::{ExportTarget, answer_stored};
use crate::model::chain::Seq;
use crate::model::diff;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::people::PersonNames;
use crate::model::question::Table;
use crate::model::recording::Moment;
use crate::model::text::clip;
use crate::model::time::Micros;
use crate::operation::{CONTINUE, Context};
use crate::replay::picture::Picture;

const MAX_RESULT_ROWS: usize = 25;
const MAX_VALUE_CHARS: usize = 500;

/// `screens` and `results` are keyed by the number of their item.
#[derive(Default)]
pub struct Exhibits {
    /// For an entry that changed something: each field, with its values before and after.
    pub changes: HashMap<Seq, Vec<Vec<String>>>,
    /// Who did each entry, by the policy `people`.
    pub actors: HashMap<Seq, String>,
    pub names: PersonNames,
    pub screens: HashMap<u32, Screen>,
    pub results: HashMap<u32, QueryResult>,
}

pub enum Screen {
    Terminal(Vec<String>),
    Desktop {
        png: Vec<u8>,
    },
    /// Why there is none.
    Missing(String),
}

pub enum QueryResult {
    Rows {
        /// The first of them.
        table: Table,
        /// How many of its matches are left, and visible to the caller.
        matches: u64,
    },
    /// Why there is none.
    Missing(String),
}

impl Exhibits {
    pub fn has_result(&self, item: u32) -> bool {
        matches!(self.results.get(&item), Some(QueryResult::Rows { .. }))
    }

    pub async fn read(
        context: &Context,
        timeline: &Timeline,
        target: &ExportTarget,
    ) -> Result<Self> {
        let mut exhibits = Self::default();
        let mut seqs = Vec::new();
        for item in &timeline.items {
            match (&item.reference, &item.content) {
                (Reference::Entry { seq }, Content::Entry(_)) => seqs.push(*seq),
                (Reference::Moment { recording, at }, Content::Recording(_)) => {
                    let screen = read_screen(context, recording, *at, target).await?;
                    exhibits.screens.insert(item.item, screen);
                }
                (Reference::Query(query), _) => {
                    let result = read_result(context, query, item.pinned.at).await?;
                    exhibits.results.insert(item.item, result);
                }
                _ => {}
            }
        }
        let names = PersonNames::new(&context.saved_queries().await?.people);
        let mut keep = |document: &Document<'_>| {
            let actor = names.of_entry(&document.fields);
            let actor = actor.map(|name| clip(name, MAX_VALUE_CHARS).into_owned());
            exhibits.actors.extend(document.seq().zip(actor));
            let changes = changes_of(document);
            let seq = document.seq().filter(|_| !changes.is_empty());
            exhibits.changes.extend(seq.map(|seq| (seq, changes)));
            CONTINUE
        };
        let mut snapshot = context.store.snapshot(&context.org).await?;
        snapshot.visit_entries(seqs, &mut keep).await?;
        snapshot.close().await?;
        Ok(Self { names, ..exhibits })
    }
}

/// CloudTrail writes the text "null" for some calls that return nothing.
fn is_blank(side: Option<&Json<'_>>) -> bool {
    match side {
        None | Some(Json::Null) => true,
        Some(value @ Json::Object(_)) => value.members().is_empty(),
        Some(value) => value.text() == Some("null"),
    }
}

fn changes_of(document: &Document<'_>) -> Vec<Vec<String>> {
    let cell = |value: Option<&Json<'_>>| match value {
        Some(value) => clip(&value.to_string(), MAX_VALUE_CHARS).into_owned(),
        None => String::new(),
    };
    let shown = diff::changes(&document.fields)
        .into_iter()
        .filter(|pair| !(pair.path.is_empty() && is_blank(pair.before) && is_blank(pair.after)))
        .map(|pair| {
            let field = if pair.path.is_empty() {
                "(the whole value)".to_owned()
            } else {
                pair.path.join(".")
            };
            vec![field, cell(pair.before), cell(pair.after)]
        });
    let masked = document.fields.get("redacted_changed");
    let masked = masked.map_or(&[][..], Json::items).iter();
    let masked = masked
        .filter_map(Json::text)
        .map(|path| vec![path.into(), "(masked)".into(), "(masked, changed)".into()]);
    shown.chain(masked).collect()
}

/// One query that cannot be answered must not cost the whole report.
async fn read_result(
    context: &Context,
    query: &PinnedQuery,
    pinned_at: Micros,
) -> Result<QueryResult> {
    let asked_at = pinned_at.to_time().unwrap_or_default();
    match answer_stored(context, &query.as_pinned(), asked_at, MAX_RESULT_ROWS).await {
        Ok((table, matches)) => Ok(QueryResult::Rows { table, matches }),
        Err(Error::Query(error)) => Ok(QueryResult::Missing(error.message)),
        Err(Error::Input(why) | Error::TooLarge(why)) => Ok(QueryResult::Missing(why)),
        Err(other) => Err(other),
    }
}

/// Logged as an export of that screen.
async fn read_screen(
    context: &Context,
    recording: &str,
    at: Moment,
    target: &ExportTarget,
) -> Result<Screen> {
    let saving = ScreenDestination {
        destination: target.name.clone(),
        wants_png: false,
    };
    let (frame, file) = match save_screen(context, recording, at, saving).await {
        Ok(exported) => exported,
        // A desktop that has drawn nothing yet, or a recording that has just been removed.
        Err(Error::Input(why) | Error::NotFound(why)) => return Ok(Screen::Missing(why)),
        Err(other) => return Err(other),
    };
    Ok(match frame.picture {
        Picture::Text(screen) => {
            let mut lines = screen.lines();
            while lines.pop_if(|line| line.is_empty()).is_some() {}
            Screen::Terminal(lines)
        }
        Picture::Pixels(_) => Screen::Desktop {
            png: file.map(|file| file.0).unwrap_or_default(),
        },
    })
}
