//! Whether a filter holds for an alert as a whole, judged by the values that the alert is about.
//!
//! An alert that says "nothing from web-7" has no entry to match, yet `host:web-7` must silence it.

use crate::model::query::{Field, Query, Test};

/// Values that an alert's entries are known to have.
#[derive(Default)]
pub struct KnownValues(Vec<(Field, String)>);

impl KnownValues {
    pub fn add(&mut self, field: Field, value: String) {
        self.0.push((field, value));
    }

    /// Adds each value that `query` requires of every match.
    pub fn add_required_by(&mut self, query: &Query) {
        match query {
            Query::All(parts) => parts.iter().for_each(|part| self.add_required_by(part)),
            Query::Field(field, tests) => match &tests[..] {
                [Test::Equals(value)] => self.add(field.clone(), value.clone()),
                [Test::Network(network)] if network.prefix_len() == network.max_prefix_len() => {
                    self.add(field.clone(), network.addr().to_string());
                }
                _ => {}
            },
            _ => {}
        }
    }

    /// Whether `filter` matches. None if these values do not decide it.
    pub fn decide(&self, filter: &Query) -> Option<bool> {
        match filter {
            Query::All(parts) => self.decide_parts(parts, false),
            Query::Any(parts) => self.decide_parts(parts, true),
            Query::Not(inner) => self.decide(inner).map(|matches| !matches),
            Query::Field(field, tests) => {
                let (_, value) = self.0.iter().find(|(known, _)| known == field)?;
                if tests.iter().any(|test| test.passes(value)) {
                    return Some(true);
                }
                // `actor` has an id, a name and an email, and only one of them is known.
                matches!(field, Field::Paths(paths) if paths.len() == 1).then_some(false)
            }
            _ => None,
        }
    }

    /// One part with the result `decisive` decides for all of them.
    fn decide_parts(&self, parts: &[Query], decisive: bool) -> Option<bool> {
        let results: Vec<_> = parts.iter().map(|part| self.decide(part)).collect();
        if results.contains(&Some(decisive)) {
            Some(decisive)
        } else {
            (!results.contains(&None)).then_some(!decisive)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::query::SavedQueries;
    use crate::model::time::Time;

    #[test]
    fn a_filter_is_decided_only_by_what_is_known() {
        let parse = |text| Query::parse(text, &SavedQueries::default(), Time::default()).unwrap();
        let mut known = KnownValues::default();
        known.add_required_by(&parse("host:web-7 actor:u1 ip:192.0.2.4 source:a,b"));
        for (filter, expected) in [
            ("host:web-* -host:web-1", Some(true)),
            ("ip:192.0.2.0/24", Some(true)),
            ("host:web-7 OR source:a", Some(true)),
            ("host:db-1 source:a", Some(false)),
            ("host:web-7 source:a", None),
            ("-action:backup", None),
            ("-actor:mira", None),
            ("reboot", None),
        ] {
            assert_eq!(known.decide(&parse(filter)), expected, "{filter}");
        }
    }
}
