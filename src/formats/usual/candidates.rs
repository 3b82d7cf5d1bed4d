//! Finds the values in a record that have a usual name.

use smallvec::SmallVec;

use super::names::{self, Container, Name, Role};
use crate::model::json::Json;

const MAX_DEPTH: usize = 4;
/// No usual name is longer, even with a note in brackets.
const MAX_KEY_BYTES: usize = 48;

pub struct Candidate<'r, 'a> {
    pub name: Name,
    pub path: SmallVec<[&'r str; MAX_DEPTH]>,
    pub value: &'r Json<'a>,
    /// How many containers such as `context` it lies in.
    pub nesting: usize,
    pub is_in_content: bool,
}

impl<'r> Candidate<'r, '_> {
    pub fn text(&self) -> &'r str {
        self.value.text().unwrap_or_default().trim()
    }

    pub fn role(&self) -> Role {
        self.name.role
    }

    pub fn dotted_path(&self) -> String {
        self.path.join(".")
    }
}

/// What people and spreadsheets write for "no value".
pub fn is_placeholder(text: &str) -> bool {
    let words = [
        "", "-", "--", "—", "?", "n/a", "na", "#n/a", "null", "nil", "<nil>", "none", "(none)",
        "nan",
    ];
    let text = text.trim();
    text.len() <= 6 && words.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// Appends a key's letters and digits in lower case. A note such as `(UTC)` is left out.
pub fn push_name(key: &str, name: &mut String) {
    let bare = key.split(['(', '[']).next().unwrap_or_default();
    let kept = bare.chars().filter(|character| character.is_alphanumeric());
    name.extend(kept.map(|character| character.to_ascii_lowercase()));
}

/// The candidates, the most telling first.
pub fn of<'r, 'a>(record: &'r Json<'a>) -> Vec<Candidate<'r, 'a>> {
    let mut search = Search {
        found: Vec::with_capacity(12),
        name: String::with_capacity(64),
        path: SmallVec::new(),
    };
    search.visit(record, Place::default());
    let mut found = search.found;
    found.sort_by_key(|found| (found.is_in_content, found.nesting, found.name.rank));
    found
}

struct Search<'r, 'a> {
    found: Vec<Candidate<'r, 'a>>,
    /// The name of the value that is being visited.
    name: String,
    path: SmallVec<[&'r str; MAX_DEPTH]>,
}

#[derive(Clone, Copy, Default)]
struct Place {
    /// Where the name begins, after those of the containers.
    name_start: usize,
    nesting: usize,
    is_in_content: bool,
}

impl<'r, 'a> Search<'r, 'a> {
    fn visit(&mut self, object: &'r Json<'a>, place: Place) {
        let key_start = self.name.len();
        for (key, value) in object.members() {
            if key.len() > MAX_KEY_BYTES || matches!(&**key, "before" | "after") {
                continue;
            }
            self.name.truncate(key_start);
            push_name(key, &mut self.name);
            self.path.push(key);
            match value {
                Json::Object(_) if self.path.len() < MAX_DEPTH => {
                    self.visit(value, self.inside(place));
                }
                _ if value.text().is_some_and(|text| !is_placeholder(text)) => {
                    self.consider(key, value, place);
                }
                _ => {}
            }
            self.path.pop();
        }
    }

    fn inside(&self, place: Place) -> Place {
        match names::container(&self.name[place.name_start..]) {
            Some(container) => Place {
                name_start: self.name.len(),
                nesting: place.nesting + 1,
                is_in_content: place.is_in_content || container == Container::Content,
            },
            None => place,
        }
    }

    fn consider(&mut self, key: &str, value: &'r Json<'a>, place: Place) {
        // A table or logfmt has a nested name as one key, such as `context.user`.
        let in_dotted_container = || {
            let (first, rest) = key.split_once('.')?;
            names::container(first).filter(|container| *container == Container::Context)?;
            let mut name = String::new();
            push_name(rest, &mut name);
            names::look_up(&name)
        };
        let whole = names::look_up(&self.name).map(|name| (name, Place::default()));
        let inner = || {
            let bare = (place.name_start > 0).then(|| &self.name[place.name_start..]);
            let name = bare.and_then(names::look_up).or_else(in_dotted_container)?;
            Some((name, place))
        };
        if let Some((name, place)) = whole.or_else(inner) {
            self.found.push(Candidate {
                name,
                path: self.path.clone(),
                value,
                nesting: place.nesting,
                is_in_content: place.is_in_content,
            });
        }
    }
}
