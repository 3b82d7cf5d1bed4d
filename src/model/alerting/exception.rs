//! An exception to a rule: entries with these exact values are not its concern.
//!
//! The values come from logs, which an attacker can write. So they are never read as patterns.

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::address;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::query::{Field, Query, SavedQueries, Test, both, exact_term, quote_field};
use crate::model::recording::command::blind_to_commands;
use crate::model::time::{Micros, Time};

const MAX_TERMS: usize = 8;
const MAX_VALUE_CHARS: usize = 2000;

/// What an alert offers to except, each with the fields that may hold it, the most exact first.
/// An id comes before a name, since people can choose their own names.
const SUBJECTS: [(&str, &[&str]); 4] = [
    ("actor", &["actor.id", "actor.email", "actor.name"]),
    ("host", &["host"]),
    ("ip", &["ip"]),
    ("resource", &["resource.id", "resource.name"]),
];

/// This is its stored form, inside its rule.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Exception {
    /// The `seq` of the entry that logged it.
    pub id: i64,
    /// An entry must have all of these.
    pub values: Vec<FieldValue>,
    pub reason: String,
    pub by: String,
    pub at: Micros,
    /// Its author may not read recorded commands.
    #[serde(default)]
    pub hides_commands: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct FieldValue {
    pub field: String,
    pub value: String,
}

impl FieldValue {
    /// The entry's actor, host, address and resource, where it has them.
    pub fn subjects_of(document: &Document<'_>) -> Vec<Self> {
        let read = |field: &&str| {
            let path: Vec<&str> = field.split('.').collect();
            let value = document.text(&path).filter(|value| !value.is_empty())?;
            Some(Self {
                field: (*field).into(),
                value: value.into(),
            })
        };
        let first_present = |(_, fields): &(&str, &[&str])| fields.iter().find_map(read);
        SUBJECTS.iter().filter_map(first_present).collect()
    }

    /// `actor` for `actor.id`.
    pub fn subject(&self) -> &str {
        self.field.split('.').next().unwrap_or_default()
    }

    /// None if the field is unknown, as after an erasure of its name.
    fn query(&self) -> Option<Query> {
        let field = Field::named(&self.field).ok()?;
        let Some(ip) = address::parse(&self.value).filter(|_| self.field == "ip") else {
            return Some(Query::Field(field, vec![Test::Equals(self.value.clone())]));
        };
        // A client can put any address into a list of proxies, so no list is excepted.
        let is_list = vec![Test::of_pattern("*,*"), Test::of_pattern("* *")];
        Some(Query::All(vec![
            Query::Field(field.clone(), vec![Test::Network(ip.into())]),
            Query::Not(Box::new(Query::Field(field, is_list))),
        ]))
    }

    fn check(&self) -> Result<()> {
        let Self { field, value } = self;
        Field::named(field).map_err(|mistake| Error::field("field", mistake))?;
        if ["time", "since", "until", "recorded_at", "person"].contains(&field.as_str()) {
            let advice = "use actor for a person, and a silence for a span of time";
            let message = format!("an exception cannot name {field}; {advice}");
            return Err(Error::field("field", message));
        }
        if !(1..=MAX_VALUE_CHARS).contains(&value.chars().count()) {
            let message = format!("give a value of 1 to {MAX_VALUE_CHARS} characters");
            return Err(Error::field(field, message));
        }
        if field == "ip" && value.parse::<IpNet>().is_ok() {
            let advice = format!("for a network, add -ip:{value} to the rule's query");
            let message = format!("an exception takes one address; {advice}");
            return Err(Error::field(field, message));
        }
        // Its term becomes a part of the query of each later alert.
        let term = as_terms(std::slice::from_ref(self));
        match Query::parse(&term, &SavedQueries::default(), Time::default()) {
            Ok(_) => Ok(()),
            Err(mistake) => Err(Error::field(field, mistake.message)),
        }
    }
}

/// Checks the values of a new exception, and puts them in order so that equal ones compare equal.
pub fn check_values(mut values: Vec<FieldValue>) -> Result<Vec<FieldValue>> {
    for own in values.iter_mut().filter(|own| own.field == "ip") {
        own.value = address::canonical(&own.value).into_owned();
    }
    values.sort();
    values.dedup();
    if !(1..=MAX_TERMS).contains(&values.len()) {
        return Err(Error::input(format!(
            "an exception needs 1 to {MAX_TERMS} values, such as an actor or a host"
        )));
    }
    values.iter().try_for_each(FieldValue::check)?;
    match values.windows(2).find(|two| two[0].field == two[1].field) {
        Some(two) => Err(Error::field(
            &two[0].field,
            "give one value; for another, add a second exception",
        )),
        None => Ok(values),
    }
}

/// The values as the terms of a query.
pub fn as_terms(values: &[FieldValue]) -> String {
    let term = |FieldValue { field, value }: &FieldValue| exact_term(&quote_field(field), value);
    values.iter().map(term).collect::<Vec<_>>().join(" ")
}

impl Exception {
    pub fn terms(&self) -> String {
        as_terms(&self.values)
    }

    /// None if a field is unknown. It then matches nothing.
    fn query(&self) -> Option<Query> {
        let terms = self.values.iter().map(FieldValue::query);
        let query = Query::All(terms.collect::<Option<_>>()?);
        Some(if self.hides_commands {
            blind_to_commands(query)
        } else {
            query
        })
    }
}

/// Matches the entries that any of the exceptions covers.
pub fn any_of(exceptions: &[Exception]) -> Query {
    Query::Any(exceptions.iter().filter_map(Exception::query).collect())
}

/// The text of a filter for the entries that no exception covers.
pub fn none_of(exceptions: &[Exception]) -> String {
    let parts = exceptions
        .iter()
        .map(|exception| negated(&exception.terms()));
    parts.collect::<Vec<_>>().join(" ")
}

/// One exception's part of `none_of`.
pub fn negated(terms: &str) -> String {
    format!("-({terms})")
}

/// The text of `query`, narrowed to the entries that no exception covers.
pub fn without_excepted(query: &str, exceptions: &[Exception]) -> String {
    both(query, &none_of(exceptions))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::json::Json;
    use crate::testing::seeded;

    #[test]
    fn an_address_is_excepted_in_any_spelling_but_not_within_a_list() {
        let values = check_values(vec![FieldValue {
            field: "ip".into(),
            value: "192.0.2.9:50412".into(),
        }]);
        let values = values.unwrap();
        assert_eq!(as_terms(&values), "ip:192.0.2.9");
        let query = values[0].query().unwrap();
        for (ip, is_excepted) in [
            ("192.0.2.9", true),
            ("[::ffff:192.0.2.9]:22", true),
            ("192.0.2.90", false),
            ("192.0.2.9,203.0.113.1", false),
        ] {
            let entry = Document::unstored(Json::object([("ip", Json::string(ip))]));
            assert_eq!(query.matches(&entry), is_excepted, "{ip}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_value_is_exact_text_both_in_the_exception_and_in_its_terms(
            value in "(a|OR|\\.\\.|[ *,\"()|:~$@>\n-]){1,6}",
            other in "[a*,]{1,3}",
        ) {
            let exception = Exception {
                id: 1,
                values: vec![FieldValue { field: "host".into(), value: value.clone() }],
                reason: String::new(),
                by: String::new(),
                at: Micros(0),
                hides_commands: false,
            };
            let saved = SavedQueries::default();
            let typed = Query::parse(&exception.terms(), &saved, Time::default()).unwrap();
            for query in [any_of(&[exception]), typed] {
                for host in [&value, &other] {
                    let entry = Document::unstored(Json::object([("host", Json::string(host.as_str()))]));
                    prop_assert_eq!(query.matches(&entry), *host == value);
                }
            }
        }
    }
}
