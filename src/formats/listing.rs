//! Every format that can be read, for `format list` and the dashboard.

use std::borrow::Cow;

use super::built_in_formats;
use super::mapping::{self, Mapping, Mappings};
use crate::model::error::{Error, Result};
use crate::model::validation::unknown;

/// The formats that are read by code, and so have no mapping to give them a title.
const TITLES: [(&str, &str); 12] = [
    ("native", "auditty's own JSON"),
    ("csv", "Any table with a header, by its usual names"),
    ("json", "Any JSON, by its usual names"),
    ("logfmt", "Any key=value lines, by their usual names"),
    ("kubernetes", "Kubernetes audit log"),
    ("cloudtrail", "AWS CloudTrail"),
    ("auditd", "Linux audit log"),
    (
        "syslog",
        "Syslog: sshd, sudo, su, PAM and changes to accounts",
    ),
    ("journald", "The systemd journal, as JSON"),
    ("vault", "Vault and OpenBao audit devices"),
    ("github", "GitHub audit log"),
    ("teleport", "Teleport audit log"),
];

pub struct ListedFormat<'m> {
    pub name: &'m str,
    pub title: &'m str,
    /// `code`, `mapping` for a shipped one, or `config`.
    pub defined_by: &'static str,
    pub mapping: Option<&'m Mapping>,
}

impl ListedFormat<'_> {
    /// Those in the config come first.
    pub fn all(own: &Mappings) -> Vec<ListedFormat<'_>> {
        let in_code = built_in_formats().map(|name| {
            let titled = TITLES.iter().find(|(known, _)| *known == name);
            ListedFormat {
                name,
                title: titled.map_or("", |(_, title)| title),
                defined_by: "code",
                mapping: None,
            }
        });
        let mapped = mapping::all(own).map(|(name, mapping)| ListedFormat {
            name,
            title: mapping.title(),
            defined_by: if own.contains_key(name) {
                "config"
            } else {
                "mapping"
            },
            mapping: Some(mapping),
        });
        let mut formats: Vec<_> = mapped.chain(in_code).collect();
        formats.sort_by_key(|format| (format.defined_by != "config", format.name));
        formats
    }

    pub fn named<'m>(own: &'m Mappings, name: &str) -> Result<ListedFormat<'m>> {
        let mut formats = Self::all(own);
        match formats
            .iter()
            .position(|it| it.name.eq_ignore_ascii_case(name))
        {
            Some(place) => Ok(formats.swap_remove(place)),
            None => {
                let known = formats.iter().map(|format| format.name);
                Err(Error::input(unknown("format", name, known)))
            }
        }
    }

    /// TOML to paste into the config. For a format that is read by code, it is only a comment.
    pub fn toml(&self) -> Cow<'static, str> {
        let Self { name, title, .. } = self;
        match self.mapping {
            Some(mapping) => mapping.to_toml(name),
            None => format!(
                "# {name}: {title}.\n\
                 # It is read by code, so it has no mapping. To start one of your own, copy one\n\
                 # that `auditty format list` shows as a mapping, such as okta or access-log.\n"
            )
            .into(),
        }
    }
}
