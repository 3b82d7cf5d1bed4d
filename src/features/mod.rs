//! What auditty can do. Each folder holds one feature: its operations, their SQL and their tests.

pub mod access;
pub mod alerts;
pub mod backup;
pub mod cases;
pub mod compaction;
pub mod cosigning;
pub mod detections;
pub mod health;
pub mod holds;
pub mod ingest;
pub mod integrity;
pub mod recordings;
pub mod retention;
pub mod reviews;
pub mod search;
pub mod settings;
pub mod trust;
pub mod webhooks;

use std::sync::LazyLock;

use crate::operation::Registered;

/// Every operation that a server offers.
pub static OPERATIONS: LazyLock<Vec<Registered>> = LazyLock::new(|| {
    let by_feature = [
        access::operations(),
        alerts::operations(),
        cases::operations(),
        compaction::operations(),
        cosigning::operations(),
        detections::operations(),
        health::operations(),
        holds::operations(),
        ingest::operations(),
        integrity::operations(),
        recordings::operations(),
        retention::operations(),
        reviews::operations(),
        search::operations(),
        settings::operations(),
        webhooks::operations(),
    ];
    by_feature.into_iter().flatten().collect()
});

pub fn find_operation(name: &str) -> Option<&'static Registered> {
    OPERATIONS
        .iter()
        .find(|operation| operation.spec.name == name)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn each_operation_has_its_own_name() {
        let mut names = BTreeSet::new();
        for operation in OPERATIONS.iter() {
            assert!(names.insert(operation.spec.name), "{}", operation.spec.name);
        }
    }
}
