//! Matching entries in groups. An aggregate reads only a few fields, so all the entries that agree
//! in those can be handed to it at once, and none of their lines need be read.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::document::{Document, Position};
use super::error::Result;
use super::json::{self, Json};

/// What an aggregate needs to know of each matching entry.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Grouping {
    /// Dotted paths in the line, such as `actor.id`.
    pub paths: Vec<String>,
    /// Keeps each group within one slot of time of this many microseconds. Slots start at the
    /// Unix epoch.
    pub slot: Option<i64>,
    /// Without this, a group's `first` and `last` say only which slot it is in.
    pub needs_positions: bool,
}

/// Some entries that have the same values at a `Grouping`'s paths. Other groups may have those
/// values too, and groups come in no order.
pub struct Group<'g> {
    /// Has the values at the paths. Any other field may be missing, `time` included.
    pub document: &'g Document<'g>,
    pub count: u64,
    /// The earliest of the entries.
    pub first: Position,
    /// The latest of the entries.
    pub last: Position,
}

impl<'g> Group<'g> {
    /// A group of one entry.
    pub fn of(document: &'g Document<'g>, position: Position) -> Self {
        Self {
            document,
            count: 1,
            first: position,
            last: position,
        }
    }
}

/// Groups entries whose lines have been read.
#[derive(Default)]
pub struct LineGroups {
    /// By slot, then by the JSON of the values.
    groups: HashMap<i64, HashMap<String, Members>>,
    scratch: String,
}

struct Members {
    count: u64,
    first: Position,
    last: Position,
}

impl LineGroups {
    pub fn add(&mut self, grouping: &Grouping, document: &Document<'_>) {
        let position = document.row().map(|row| row.position).unwrap_or_default();
        let slot = grouping.slot.map(|width| position.time.0.div_euclid(width));
        let paths: Paths<'_> = grouping.paths.iter().map(String::as_str).collect();
        self.scratch.clear();
        write_only(&document.fields, &paths, &mut self.scratch);
        let groups = self.groups.entry(slot.unwrap_or_default()).or_default();
        if let Some(members) = groups.get_mut(&self.scratch) {
            members.count += 1;
            members.first = members.first.min(position);
            members.last = members.last.max(position);
        } else {
            let members = Members {
                count: 1,
                first: position,
                last: position,
            };
            groups.insert(self.scratch.clone(), members);
        }
    }

    pub fn visit(self, visit: &mut impl FnMut(&Group<'_>) -> Result<()>) -> Result<()> {
        for (values, members) in self.groups.into_values().flatten() {
            let fields = json::parse_stored(&values).expect("this is our own JSON");
            visit(&Group {
                document: &Document::unstored(fields),
                count: members.count,
                first: members.first,
                last: members.last,
            })?;
        }
        Ok(())
    }
}

type Paths<'p> = SmallVec<[&'p str; 8]>;

/// Writes a value without the members that none of the paths leads through.
fn write_only(value: &Json<'_>, paths: &[&str], out: &mut String) {
    let Json::Object(members) = value else {
        return value.write(out);
    };
    out.push('{');
    let start = out.len();
    for (key, member) in members {
        let rests = paths
            .iter()
            .filter_map(|path| path.strip_prefix(key.as_ref()));
        let is_wanted_whole = rests.clone().any(str::is_empty);
        let inside: Paths<'_> = rests.filter_map(|rest| rest.strip_prefix('.')).collect();
        if !is_wanted_whole && inside.is_empty() {
            continue;
        }
        if out.len() > start {
            out.push(',');
        }
        Json::string(key.as_ref()).write(out);
        out.push(':');
        if is_wanted_whole {
            member.write(out);
        } else {
            write_only(member, &inside, out);
        }
    }
    out.push('}');
}
