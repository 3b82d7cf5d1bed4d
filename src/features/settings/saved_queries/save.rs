//! Saving a query.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::change::change_saved_query;
use crate::model::access::Permission;
use crate::model::columns::ListLayout;
use crate::model::error::{Error, Result};
use crate::operation::{Context, Operation, Spec};

const MAX_NAME_CHARS: usize = 64;

/// Saves a query under a name, replacing any that has that name.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct SaveQuery {
    /// With or without the leading `@`.
    pub name: String,
    pub query: String,
    /// How its entries are listed.
    #[serde(default)]
    pub layout: ListLayout,
}

impl Operation for SaveQuery {
    type Output = ();
    const SPEC: Spec = Spec::change("save_query", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<()> {
        let name = check_query_name(&self.name)?;
        if self.query.trim().is_empty() || self.query.contains('\0') {
            return Err(Error::input(
                "a saved query needs some text, with no NUL in it",
            ));
        }
        change_saved_query(context, name, Some(&self.query), &self.layout).await
    }
}

/// Returns the name without its `@`.
fn check_query_name(name: &str) -> Result<&str> {
    let name = name.trim_start_matches('@');
    let is_allowed = |c: char| c.is_alphanumeric() || "-_.".contains(c);
    if (1..=MAX_NAME_CHARS).contains(&name.chars().count()) && name.chars().all(is_allowed) {
        return Ok(name);
    }
    Err(Error::input(format!(
        "\"{name}\" cannot name a query: use up to {MAX_NAME_CHARS} letters, digits, dots, dashes and underscores"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_may_be_given_with_its_at_sign() {
        assert_eq!(check_query_name("@prod.logins-2"), Ok("prod.logins-2"));
    }

    #[test]
    fn a_name_must_be_one_short_word() {
        for name in ["", "@", "two words", "a:b", &"x".repeat(65)] {
            assert!(check_query_name(name).is_err(), "{name}");
        }
    }
}
