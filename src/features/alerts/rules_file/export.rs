//! Writing the rules as a file.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::table::{RuleTable, RulesFile};
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::operation::{Context, Operation, Spec};

const HEADER: &str = "# Alert rules. To load them: auditty rule apply FILE\n\n";

/// Gives every rule as a rules file. They are sorted by name, and have no id or time, so the same
/// rules always give the same text.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ExportRules {}

impl Operation for ExportRules {
    type Output = String;
    const SPEC: Spec = Spec::read("export_rules", &[Permission::Monitor]).within_host_limit();

    async fn run(self, context: &Context) -> Result<String> {
        let endpoints = context.store.endpoints(&context.org).await?;
        let rules = context.store.rules(&context.org).await?;
        let mut tables: Vec<_> = rules
            .iter()
            .map(|(rule, _)| RuleTable::of(rule, &endpoints))
            .collect();
        tables.sort_by(|a, b| a.name.cmp(&b.name));
        let text = toml::to_string(&RulesFile { rule: Some(tables) })
            .map_err(|error| Error::input(format!("cannot write the rules as TOML: {error}")))?;
        Ok(format!("{HEADER}{text}"))
    }
}
