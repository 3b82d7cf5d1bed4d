//! A syslog listener as the user writes it, such as `tls://0.0.0.0:6514?allow=10.0.0.0/8`.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use chrono_tz::Tz;
use percent_encoding::percent_decode_str;
use serde::Deserialize;

use crate::model::chain::Transport;
use crate::model::delivery::schedule::Network;
use crate::model::validation::unknown;

const OPTIONS: [&str; 6] = ["allow", "org", "timezone", "client_ca", "cert", "key"];

#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct SyslogAddress {
    pub transport: Transport,
    /// `HOST:PORT`.
    pub address: String,
    pub org: Option<String>,
    pub allow: Vec<Network>,
    /// The zone of timestamps that name none. By default it is found for each host.
    pub timezone: Option<Tz>,
    pub client_ca: Option<PathBuf>,
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

impl SyslogAddress {
    /// Syslog has no token, so other machines need a named network or a certificate.
    pub fn allows(&self, peer: IpAddr) -> bool {
        peer.is_loopback()
            || self.allow.iter().any(|network| network.0.contains(&peer))
            || (self.allow.is_empty() && self.client_ca.is_some())
    }

    pub fn takes_only_loopback(&self) -> bool {
        self.allow.is_empty() && self.client_ca.is_none()
    }

    pub fn resolve_files_in(&mut self, folder: &Path) {
        let files = [&mut self.client_ca, &mut self.cert, &mut self.key];
        for file in files.into_iter().flatten() {
            *file = folder.join(&file);
        }
    }

    fn set(&mut self, option: &str, value: &str) -> Result<(), String> {
        match option {
            _ if !OPTIONS.contains(&option) => return Err(unknown("option", option, OPTIONS)),
            _ if value.is_empty() => return Err(format!("{option} needs a value")),
            "allow" => {
                for network in value.split(',') {
                    self.allow.push(network.trim().to_owned().try_into()?);
                }
            }
            "org" => self.org = Some(value.into()),
            "timezone" => {
                let no_zone =
                    |_| format!("\"{value}\" is no time zone; write it like Europe/Paris");
                self.timezone = Some(value.parse().map_err(no_zone)?);
            }
            _ if self.transport != Transport::Tls => return Err(format!("{option} needs tls://")),
            "client_ca" => self.client_ca = Some(value.into()),
            "cert" => self.cert = Some(value.into()),
            _ => self.key = Some(value.into()),
        }
        Ok(())
    }
}

impl FromStr for SyslogAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let expected = || "write it like tcp://127.0.0.1:5140, with tcp, tls or udp".to_owned();
        let (scheme, rest) = text.split_once("://").ok_or_else(expected)?;
        let (address, options) = rest.split_once('?').unwrap_or((rest, ""));
        let address = address.trim_end_matches('/');
        let (host, port) = address.rsplit_once(':').ok_or_else(expected)?;
        if host.is_empty() || port.parse::<u16>().is_err() {
            return Err(expected());
        }
        let mut parsed = Self {
            transport: scheme.parse().map_err(|_| expected())?,
            address: address.into(),
            org: None,
            allow: Vec::new(),
            timezone: None,
            client_ca: None,
            cert: None,
            key: None,
        };
        // Not as a form, where the + of Etc/GMT+5 would be a space.
        for pair in options.split('&').filter(|pair| !pair.is_empty()) {
            let (option, value) = pair.split_once('=').unwrap_or((pair, ""));
            parsed.set(option, &percent_decode_str(value).decode_utf8_lossy())?;
        }
        if parsed.cert.is_some() != parsed.key.is_some() {
            return Err("cert and key go together".into());
        }
        Ok(parsed)
    }
}

impl TryFrom<String> for SyslogAddress {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(address: &str, peer: &str) -> bool {
        let address: SyslogAddress = address.parse().unwrap();
        address.allows(peer.parse().unwrap())
    }

    #[test]
    fn other_machines_need_a_network_or_a_client_ca() {
        assert!(allows("udp://0.0.0.0:514", "127.0.0.1"));
        assert!(allows("tcp://[::]:514", "::1"));
        assert!(!allows("tcp://0.0.0.0:514", "10.0.0.7"));
        assert!(!allows("tls://0.0.0.0:6514", "10.0.0.7"));
        assert!(allows("tls://0.0.0.0:6514?client_ca=ca.pem", "10.0.0.7"));
        let both = "tls://0.0.0.0:6514?client_ca=ca.pem&allow=10.0.0.0/24,fd00::/8";
        assert!(allows(both, "10.0.0.7") && allows(both, "fd00::7"));
        assert!(!allows(both, "10.0.1.7"));
    }

    #[test]
    fn a_mistake_is_named() {
        for (address, mistake) in [
            ("127.0.0.1:514", "write it like"),
            ("relp://127.0.0.1:514", "write it like"),
            ("tcp://127.0.0.1", "write it like"),
            ("tcp://a:1?alow=10.0.0.0/8", "allow"),
            ("tcp://a:1?allow=10.0.0/8", "is not a network"),
            ("tcp://a:1?allow", "needs a value"),
            ("tcp://a:1?client_ca=ca.pem", "needs tls://"),
            ("tls://a:1?cert=a.pem", "go together"),
            ("udp://a:1?timezone=Mars", "no time zone"),
        ] {
            let error = address.parse::<SyslogAddress>().unwrap_err();
            assert!(error.contains(mistake), "{address}: {error}");
        }
    }
}
