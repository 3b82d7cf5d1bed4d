//! Permissions, and the roles that bundle them.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray, VariantNames};

use crate::model::error::{Error, Result};
use crate::model::text::clip;
use crate::model::validation::list;

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    VariantArray,
    VariantNames,
    JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub enum Permission {
    #[strum(serialize = "audit_logs.view")]
    View,
    #[strum(serialize = "audit_logs.write")]
    Write,
    #[strum(serialize = "audit_logs.export")]
    Export,
    #[strum(serialize = "audit_logs.purge")]
    Purge,
    #[strum(serialize = "session_recordings.view")]
    Watch,
    #[strum(serialize = "session_recordings.write")]
    Record,
    #[strum(serialize = "monitoring.view")]
    Monitor,
    #[strum(serialize = "monitoring.manage")]
    Operate,
    #[strum(serialize = "org.manage")]
    Administer,
    #[strum(serialize = "cases.view")]
    ViewCases,
    #[strum(serialize = "cases.write")]
    WriteCases,
    #[strum(serialize = "reviews.view")]
    ViewReviews,
    #[strum(serialize = "reviews.sign")]
    SignReviews,
    #[strum(serialize = "reviews.manage")]
    ManageReviews,
}

pub type Permissions = BTreeSet<Permission>;

impl TryFrom<String> for Permission {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let all = <Self as VariantNames>::VARIANTS.join(", ");
        name.parse()
            .map_err(|_| format!("\"{}\" is not one of {all}", clip(&name, 40)))
    }
}

impl From<Permission> for String {
    fn from(permission: Permission) -> Self {
        permission.to_string()
    }
}

pub fn parse_permissions(text: &str) -> Result<Permissions> {
    list(text)
        .into_iter()
        .map(Permission::try_from)
        .collect::<Result<_, _>>()
        .map_err(|why| Error::field("permissions", why))
}

pub fn spell(permissions: impl IntoIterator<Item = Permission>) -> String {
    permissions
        .into_iter()
        .map(String::from)
        .collect::<Vec<_>>()
        .join(", ")
}

/// A set of permissions. Each role includes the one before it.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
    Display,
    EnumString,
    VariantNames,
    JsonSchema,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    Viewer,
    Auditor,
    Responder,
    Admin,
}

impl Role {
    pub fn permissions(self) -> Permissions {
        use Permission::*;
        let least_role = |permission: &Permission| match permission {
            View | Monitor | ViewCases | ViewReviews => Self::Viewer,
            Export | Watch | WriteCases | SignReviews => Self::Auditor,
            Operate | Write | Record => Self::Responder,
            Purge | Administer | ManageReviews => Self::Admin,
        };
        <Permission as VariantArray>::VARIANTS
            .iter()
            .copied()
            .filter(|permission| least_role(permission) <= self)
            .collect()
    }
}
