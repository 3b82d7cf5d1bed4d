//! A database URL and the `PG*` variables, read as psql reads them.
//!
//! sqlx ignores what it does not understand, which turns a typo into an unverified connection.
//! Here a parameter is honoured, or known to be harmless, or refused.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use percent_encoding::percent_decode_str;

use crate::model::error::{Error, Result};
use crate::model::validation::hint;

/// The parameters that we know, each with its variable.
const KNOWN: [(&str, Option<&str>); 44] = [
    ("host", Some("PGHOST")),
    ("hostaddr", Some("PGHOSTADDR")),
    ("port", Some("PGPORT")),
    ("dbname", Some("PGDATABASE")),
    ("user", Some("PGUSER")),
    ("password", Some("PGPASSWORD")),
    // sqlx reads PGOPTIONS and PGPASSFILE itself.
    ("options", None),
    ("passfile", None),
    ("connect_timeout", Some("PGCONNECT_TIMEOUT")),
    ("sslmode", Some("PGSSLMODE")),
    ("requiressl", Some("PGREQUIRESSL")),
    ("sslrootcert", Some("PGSSLROOTCERT")),
    ("sslcert", Some("PGSSLCERT")),
    ("sslkey", Some("PGSSLKEY")),
    ("sslpassword", None),
    ("sslcertmode", Some("PGSSLCERTMODE")),
    ("sslcrl", Some("PGSSLCRL")),
    ("sslcrldir", Some("PGSSLCRLDIR")),
    ("sslsni", Some("PGSSLSNI")),
    ("sslnegotiation", Some("PGSSLNEGOTIATION")),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION")),
    ("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION")),
    ("channel_binding", Some("PGCHANNELBINDING")),
    ("gssencmode", Some("PGGSSENCMODE")),
    ("require_auth", Some("PGREQUIREAUTH")),
    ("requirepeer", Some("PGREQUIREPEER")),
    ("service", Some("PGSERVICE")),
    ("target_session_attrs", Some("PGTARGETSESSIONATTRS")),
    // The rest have no bearing on security, and are ignored.
    ("application_name", None),
    ("fallback_application_name", None),
    ("client_encoding", None),
    ("keepalives", None),
    ("keepalives_idle", None),
    ("keepalives_interval", None),
    ("keepalives_count", None),
    ("tcp_user_timeout", None),
    ("sslcompression", None),
    ("krbsrvname", None),
    ("gsslib", None),
    ("gssdelegation", None),
    ("load_balance_hosts", None),
    ("min_protocol_version", None),
    ("max_protocol_version", None),
    ("sslkeylogfile", None),
];

/// A parameter of which auditty supports only some values, or none.
struct Restriction {
    key: &'static str,
    supported: &'static [&'static str],
    advice: &'static str,
}

const USE_VERIFY_FULL: &str = "remove it, and use sslmode=verify-full to authenticate the server";

const RESTRICTIONS: [Restriction; 10] = [
    Restriction {
        key: "channel_binding",
        supported: &["disable", "prefer"],
        advice: USE_VERIFY_FULL,
    },
    Restriction {
        key: "gssencmode",
        supported: &["disable", "prefer"],
        advice: USE_VERIFY_FULL,
    },
    Restriction {
        key: "require_auth",
        supported: &[],
        advice: USE_VERIFY_FULL,
    },
    Restriction {
        key: "requirepeer",
        supported: &[],
        advice: "remove it",
    },
    Restriction {
        key: "service",
        supported: &[],
        advice: "put the service's settings in the URL",
    },
    Restriction {
        key: "passfile",
        supported: &[],
        advice: "set PGPASSFILE instead",
    },
    Restriction {
        key: "sslpassword",
        supported: &[],
        advice: "give a key that is not encrypted",
    },
    Restriction {
        key: "sslcrldir",
        supported: &[],
        advice: "give the lists as one file, in sslcrl",
    },
    Restriction {
        key: "sslcertmode",
        supported: &["disable", "allow"],
        advice: "remove it",
    },
    Restriction {
        key: "sslnegotiation",
        supported: &["postgres"],
        advice: "remove it",
    },
];

struct Parameter {
    value: String,
    /// The variable that it came from, unless it is in the URL.
    variable: Option<&'static str>,
}

pub struct Parameters(BTreeMap<&'static str, Parameter>);

/// An error about the URL. It never repeats the URL, which may hold a password.
fn invalid(why: impl Display) -> Error {
    Error::input(format!("the database URL is not valid: {why}"))
}

fn decode(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text)
        .decode_utf8()
        .map_err(|_| invalid("it is not UTF-8"))?;
    if decoded.contains('\0') {
        return Err(invalid("it holds %00"));
    }
    Ok(decoded.into_owned())
}

/// Splits `host:port` or `[::1]:port`. Either part may be empty.
fn split_port(server: &str) -> (&str, &str) {
    let bracketed = server.strip_prefix('[');
    match bracketed.and_then(|rest| rest.split_once(']')) {
        Some((ipv6, rest)) => (ipv6, rest.strip_prefix(':').unwrap_or(rest)),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}

impl Parameters {
    /// Reads the URL, and takes what that leaves out from the variables.
    pub fn read(url: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let rest = ["postgres://", "postgresql://"]
            .iter()
            .find_map(|scheme| url.strip_prefix(scheme))
            .ok_or_else(|| invalid("write it like postgres://user@host:5432/name"))?;
        let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
        let mut parameters = Self(BTreeMap::new());
        parameters.read_path(path)?;
        parameters.read_query(query)?;
        for (key, name) in KNOWN {
            if let Some(value) = name.and_then(&variable) {
                parameters.0.entry(key).or_insert(Parameter {
                    value,
                    variable: name,
                });
            }
        }
        parameters.check_restrictions()?;
        Ok(parameters)
    }

    /// Reads `user:password@host:port,host:port/dbname`.
    fn read_path(&mut self, path: &str) -> Result<()> {
        let (authority, dbname) = path.split_once('/').unwrap_or((path, ""));
        let (credentials, servers) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) = servers.split(',').map(split_port).unzip();
        let is_port = |port: &&str| port.is_empty() || port.parse::<u16>().is_ok();
        if !ports.iter().all(is_port) {
            return Err(invalid(
                "its port is no number; in a password, write / as %2F and ? as %3F",
            ));
        }
        let hosts = hosts.join(",");
        let ports = ports.join(",");
        // With no port at all, $PGPORT applies.
        let has_port = ports.contains(|character| character != ',');
        let parts = [
            ("user", user),
            ("password", password),
            ("host", hosts.as_str()),
            ("port", if has_port { ports.as_str() } else { "" }),
            ("dbname", dbname),
        ];
        parts
            .into_iter()
            .try_for_each(|(key, value)| self.set(key, value))
    }

    fn read_query(&mut self, query: &str) -> Result<()> {
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (key, value) = pair
                .split_once('=')
                .ok_or_else(|| invalid("a parameter has no ="))?;
            // A ? or ; in place of & would hide the parameters after it in this value.
            if !["password", "options"].contains(&key) && value.contains('=') {
                return Err(invalid(
                    "a value holds =; put & between parameters, and write = as %3D",
                ));
            }
            match (decode(key)?.as_str(), value) {
                ("ssl", "true") | ("requiressl", "1") => self.set("sslmode", "require")?,
                ("sslmode", "") => return Err(invalid("sslmode has no value")),
                (key, value) => self.set(key, value)?,
            }
        }
        Ok(())
    }

    fn set(&mut self, key: &str, encoded: &str) -> Result<()> {
        let keys = KNOWN.iter().map(|(known, _)| *known);
        let Some(key) = keys.clone().find(|known| *known == key) else {
            return Err(invalid(format!(
                "there is no parameter \"{key}\"{}",
                hint(key, keys)
            )));
        };
        if !encoded.is_empty() {
            self.0.insert(
                key,
                Parameter {
                    value: decode(encoded)?,
                    variable: None,
                },
            );
        }
        Ok(())
    }

    fn check_restrictions(&self) -> Result<()> {
        for Restriction {
            key,
            supported,
            advice,
        } in RESTRICTIONS
        {
            if self
                .get(key)
                .is_some_and(|value| !supported.contains(&value))
            {
                return Err(self.error_at(key, format!("auditty does not support this; {advice}")));
            }
        }
        Ok(())
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|parameter| parameter.value.as_str())
    }

    /// `expected` tells the user what a valid value is.
    pub fn parse<T: FromStr>(&self, key: &str, expected: &str) -> Result<Option<T>> {
        let parsed = self.get(key).map(str::parse).transpose();
        parsed.map_err(|_| self.error_at(key, format!("give {expected}")))
    }

    /// An error that names the parameter, and where it was set.
    pub fn error_at(&self, key: &str, mistake: impl Display) -> Error {
        match self.0.get(key).map(|parameter| parameter.variable) {
            Some(Some(variable)) => Error::input(format!("${variable}: {mistake}")),
            Some(None) => Error::input(format!("{key} in the database URL: {mistake}")),
            None => Error::input(format!("the database's default {key}: {mistake}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
    use proptest::prelude::*;

    use super::*;

    fn read(url: &str) -> Result<Parameters> {
        Parameters::read(url, |name| {
            (name == "PGSSLMODE").then(|| "verify-ca".into())
        })
    }

    #[test]
    fn the_url_beats_a_variable_and_a_hash_sign_hides_nothing() {
        let given = read("postgres://u@[::1]:6/db?password=a#b&sslmode=verify-full").unwrap();
        let values = ["host", "port", "password", "sslmode"].map(|key| given.get(key).unwrap());
        assert_eq!(values, ["::1", "6", "a#b", "verify-full"]);
        assert_eq!(
            read("postgres://h").unwrap().get("sslmode"),
            Some("verify-ca")
        );
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn any_encoded_password_comes_through(password in "[^\0]{1,20}") {
            let encoded = utf8_percent_encode(&password, NON_ALPHANUMERIC);
            let given = read(&format!("postgres://u:{encoded}@h/db")).unwrap();
            prop_assert_eq!(given.get("password"), Some(password.as_str()));
        }

        #[test]
        fn no_mistake_repeats_the_password(rest in "[a-c%:/?&=@,\\[\\]é0-9]{0,20}") {
            if let Err(error) = read(&format!("postgres://u:hunter2@{rest}")) {
                prop_assert!(!error.to_string().contains("hunter2"));
            }
        }
    }
}
