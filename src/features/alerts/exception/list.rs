//! Listing exceptions.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::features::alerts::rule::save::rule_by_name;
use crate::model::access::Permission;
use crate::model::alerting::exception::Exception;
use crate::model::error::Result;
use crate::model::json::Json;
use crate::operation::{Context, Operation, Spec, resource};

/// Lists the exceptions of one rule or of all, by rule and then the oldest first.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListExceptions {
    pub rule: Option<String>,
}

impl Operation for ListExceptions {
    type Output = Vec<ExceptionReport>;
    const SPEC: Spec = Spec::read("exceptions", &[Permission::Monitor, Permission::View]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let stored = context.store.rules(&context.org).await?;
        let mut rules: Vec<_> = stored.into_iter().map(|(rule, _)| rule).collect();
        if let Some(name) = &self.rule {
            rules = vec![rule_by_name(&rules, name)?];
        }
        rules.sort_by(|a, b| a.name.cmp(&b.name));
        let mut reports = Vec::new();
        for rule in rules {
            reports.extend(
                rule.exceptions
                    .into_iter()
                    .map(|exception| ExceptionReport {
                        rule: rule.name.clone(),
                        exception,
                    }),
            );
        }
        Ok(reports)
    }
}

/// Exceptions quote entries of any host, so only those who may read all of the log see them.
pub fn may_see_exceptions(context: &Context) -> bool {
    context.may(Permission::View) && !context.host_limit().is_limited()
}

/// An exception, with the name of its rule.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ExceptionReport {
    pub rule: String,
    pub exception: Exception,
}

impl ExceptionReport {
    /// The fields of the entry that logs it. `side` is `before` or `after`.
    pub(super) fn entry_details(&self, side: &'static str) -> Vec<(&str, Json<'_>)> {
        let exception = &self.exception;
        let settings = Json::object([
            ("id", Json::number(exception.id)),
            ("ignores", Json::string(exception.terms())),
        ]);
        let reason = Some(exception.reason.clone()).filter(|reason| !reason.is_empty());
        vec![
            resource("rule", &self.rule),
            ("message", reason.into()),
            (side, Json::object([("exception", settings)])),
        ]
    }
}
