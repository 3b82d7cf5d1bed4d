//! Organisations, their policy and their saved queries.

mod orgs;
mod policy;
mod saved_queries;

use crate::operation::Registered;

pub use orgs::{AddOrg, ListOrgs, RemoveOrg};
pub use policy::{GetPolicy, PlanPolicy, SetPolicy};
pub use saved_queries::{ListSavedQueries, RemoveQuery, SaveQuery, SavedQueryList};

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<AddOrg>(),
        Registered::of::<GetPolicy>(),
        Registered::of::<ListOrgs>(),
        Registered::of::<ListSavedQueries>(),
        Registered::of::<PlanPolicy>(),
        Registered::of::<RemoveOrg>(),
        Registered::of::<RemoveQuery>(),
        Registered::of::<SaveQuery>(),
        Registered::of::<SetPolicy>(),
    ]
}
