//! What tells a format's records from all others.

use toml::Table;

use super::Compiled;
use super::condition::Condition;
use super::definition::{optional, text};
use super::scope::Names;

pub struct Signature {
    pub title: String,
    /// `match`. Without it, a record is known by having the paths of its action and time.
    pub condition: Option<Condition>,
}

impl Signature {
    pub fn compile(head: &Table) -> Compiled<Self> {
        let condition = optional(head, "match", |value| {
            let condition = Condition::compile(value, &mut Names::default())?;
            let paths = condition.needed_paths();
            if paths.is_empty() {
                return Err(r#"name something that every record has, such as "app:shop""#.into());
            }
            Ok(condition)
        })?;
        Ok(Self {
            title: optional(head, "title", text)?.unwrap_or_default().into(),
            condition,
        })
    }
}
