//! Finds one rule or endpoint by name. For an unknown name, the error suggests the closest one.

use super::Client;
use crate::features::alerts::{ListRules, RuleReport};
use crate::features::webhooks::ListEndpoints;
use crate::model::delivery::endpoint::{EndpointKind, EndpointReport};
use crate::model::error::{Error, Result};
use crate::model::validation::unknown;

impl Client {
    pub async fn rule_report(&self, name: &str) -> Result<RuleReport> {
        let reports = self.run(ListRules {}).await?;
        let names = reports.iter().map(|report| report.rule.name.as_str());
        let found = reports
            .iter()
            .find(|report| report.rule.name == name)
            .or_else(|| {
                reports
                    .iter()
                    .find(|report| report.rule.origin.has_sigma_id(name))
            })
            .cloned();
        found.ok_or_else(|| Error::NotFound(unknown("rule", name, names)))
    }

    pub async fn endpoint_report(&self, kind: EndpointKind, name: &str) -> Result<EndpointReport> {
        let reports = self.run(ListEndpoints { kind }).await?;
        let names = reports.iter().map(|report| report.endpoint.name.as_str());
        let found = reports
            .iter()
            .find(|report| report.endpoint.name == name)
            .cloned();
        found.ok_or_else(|| Error::NotFound(unknown(&kind.to_string(), name, names)))
    }
}
