//! Running every check, in the order that `doctor` shows them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::background::{check_jobs, check_tasks, check_workers};
use super::database::{check_database, check_writing};
use super::deliveries::{check_endpoint, check_queue};
use super::machine::{check_config, check_key};
use super::replication::check_replication;
use super::rules::{check_evaluation, check_rule};
use crate::features::{alerts, compaction, cosigning, ingest, integrity, retention};
use crate::model::access::Permission;
use crate::model::error::Result;
use crate::model::health::HealthCheck;
use crate::model::time::Micros;
use crate::operation::{Context, Operation, Spec};

/// Runs the checks of `doctor`.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CheckHealth {}

impl Operation for CheckHealth {
    type Output = Vec<HealthCheck>;
    const SPEC: Spec = Spec::read("health", &[Permission::Monitor]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let head = context.head().await?;
        let now = Micros::now();
        let database = check_database(context, head).await?;
        let workers = context.store.workers().await?;
        let endpoints = context.store.endpoint_reports(&context.org).await?;
        let rules = alerts::list_rules(context).await?;
        let has_workers = !workers.is_empty();
        let needs_workers = endpoints
            .iter()
            .any(|report| report.endpoint.disabled.is_none())
            || rules.iter().any(|report| report.rule.active);

        let mut checks = vec![
            database,
            check_writing(context).await,
            check_key(context).await?,
            integrity::check_proof(context).await?,
            compaction::check_compaction(context).await,
        ];
        checks.extend(integrity::check_witnesses(context).await?);
        checks.extend(check_replication(context).await?);
        checks.extend(check_config(context));
        checks.push(check_workers(context, &workers, needs_workers));
        checks.extend(
            workers
                .iter()
                .flat_map(|worker| check_tasks(context, worker)),
        );
        checks.push(check_queue(&endpoints, now));
        checks.extend(
            endpoints
                .iter()
                .filter_map(|report| check_endpoint(report, has_workers, now)),
        );
        checks.push(check_evaluation(context, &rules, head, has_workers).await?);
        checks.extend(rules.iter().filter_map(check_rule));
        checks.extend(ingest::check_sources(context).await?);
        checks.extend(cosigning::check_cosigning(context).await?);
        checks.extend(retention::check_retentions(context).await?);
        checks.extend(check_jobs(context, &rules, now).await?);
        Ok(checks)
    }
}
