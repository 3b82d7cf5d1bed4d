//! Pairs up the lists in `host`, `hostaddr` and `port`, by libpq's rules.

use std::net::IpAddr;
use std::path::Path;
use std::str::FromStr;

use super::parameters::Parameters;
use crate::model::error::Result;

const DEFAULT_PORT: u16 = 5432;
/// Where the usual builds of PostgreSQL put their socket.
const SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/private/tmp", "/tmp"];

#[derive(Debug, PartialEq)]
pub struct ListedHost {
    /// A host name, an address, or a socket's folder.
    pub name: String,
    /// Where to connect instead of looking the name up.
    pub ip: Option<IpAddr>,
    pub port: u16,
}

impl ListedHost {
    pub fn is_socket(&self) -> bool {
        self.name.starts_with('/') && self.ip.is_none()
    }
}

/// The hosts in the order given. There is at least one.
pub fn list_hosts(parameters: &Parameters) -> Result<Vec<ListedHost>> {
    let names: Vec<Option<String>> = match parameters.get("host") {
        // A folder may have a comma in its name.
        Some(folder) if folder.starts_with('/') && Path::new(folder).is_dir() => {
            vec![Some(folder.into())]
        }
        _ => parse_list(parameters, "host", "host names")?,
    };
    let ips: Vec<Option<IpAddr>> = parse_list(parameters, "hostaddr", "IP addresses")?;
    let ports: Vec<Option<u16>> = parse_list(parameters, "port", "a number up to 65535")?;
    if !names.is_empty() && !ips.is_empty() && names.len() != ips.len() {
        let mistake = format!("give as many addresses as hosts ({})", names.len());
        return Err(parameters.error_at("hostaddr", mistake));
    }
    let count = names.len().max(ips.len()).max(1);
    if ports.len() > 1 && ports.len() != count {
        let mistake = format!("give one port, or as many as hosts ({count})");
        return Err(parameters.error_at("port", mistake));
    }
    let host_at = |index: usize| {
        let port = ports.get(index).or(ports.first()).copied().flatten();
        let port = port.unwrap_or(DEFAULT_PORT);
        let ip = ips.get(index).copied().flatten();
        let name = names.get(index).cloned().flatten();
        let name = name
            .or(ip.map(|ip| ip.to_string()))
            .unwrap_or_else(|| default_host(port).into());
        ListedHost { name, ip, port }
    };
    Ok((0..count).map(host_at).collect())
}

/// An empty item is None, and stands for the default.
fn parse_list<T: FromStr>(
    parameters: &Parameters,
    key: &str,
    expected: &str,
) -> Result<Vec<Option<T>>> {
    let Some(list) = parameters.get(key) else {
        return Ok(Vec::new());
    };
    let parse = |item: &str| match item.trim() {
        "" => Ok(None),
        item => item
            .parse()
            .map(Some)
            .map_err(|_| parameters.error_at(key, format!("give {expected}"))),
    };
    list.split(',').map(parse).collect()
}

fn default_host(port: u16) -> &'static str {
    let has_socket = |folder: &&str| Path::new(folder).join(socket_name(port)).exists();
    let folder = SOCKET_FOLDERS.into_iter().find(has_socket);
    folder.unwrap_or("localhost")
}

/// The file name of PostgreSQL's socket.
pub fn socket_name(port: u16) -> String {
    format!(".s.PGSQL.{port}")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn hosts_of(url: &str, variables: &[(&str, &str)]) -> Result<Vec<String>> {
        let variable = |name: &str| {
            let found = variables.iter().find(|(known, _)| *known == name);
            found.map(|(_, value)| value.to_string())
        };
        let describe = |host: ListedHost| match host.ip {
            Some(ip) => format!("{}={ip} {}", host.name, host.port),
            None => format!("{} {}", host.name, host.port),
        };
        let hosts = list_hosts(&Parameters::read(url, variable)?)?;
        Ok(hosts.into_iter().map(describe).collect())
    }

    #[test]
    fn each_way_to_list_hosts_is_read() {
        for (url, expected) in [
            ("postgres://u:p@a:1,b:2/db", ["a 1", "b 2"]),
            ("postgres://a,b:2/db", ["a 5432", "b 2"]),
            ("postgres://[::1]:1,[::2]", ["::1 1", "::2 5432"]),
            ("postgres://%2Fnone%2Fa:1,b/db", ["/none/a 1", "b 5432"]),
            ("postgres:///db?host=a,b&port=7", ["a 7", "b 7"]),
            (
                "postgres:///db?host=/none/a,b&port=1,",
                ["/none/a 1", "b 5432"],
            ),
            ("postgres://a,b?hostaddr=,::1", ["a 5432", "b=::1 5432"]),
            (
                "postgres://?hostaddr=::1,::2",
                ["::1=::1 5432", "::2=::2 5432"],
            ),
        ] {
            assert_eq!(hosts_of(url, &[]).unwrap(), expected, "{url}");
        }
        let variables = [("PGHOST", "a,b"), ("PGPORT", "1,2")];
        assert_eq!(
            hosts_of("postgres:///db", &variables).unwrap(),
            ["a 1", "b 2"]
        );
        assert_eq!(
            hosts_of("postgres://c,d", &variables).unwrap(),
            ["c 1", "d 2"]
        );
    }

    #[test]
    fn lists_that_do_not_pair_up_are_refused() {
        for (url, cause) in [
            ("postgres://a,b,c?port=1,2", "as many as hosts (3)"),
            ("postgres://a?port=1,2", "as many as hosts (1)"),
            ("postgres://a,b?hostaddr=::1", "as many addresses"),
            ("postgres://a,b?port=1,x", "port in the database URL"),
            ("postgres://a:1,b:x", "its port is no number"),
        ] {
            let error = hosts_of(url, &[]).unwrap_err().to_string();
            assert!(error.contains(cause), "{url}: {error}");
        }
    }

    #[test]
    fn a_folder_with_a_comma_is_one_host() {
        let folder = tempfile::Builder::new().prefix("a,b").tempdir().unwrap();
        let folder = folder.path().to_str().unwrap();
        let hosts = hosts_of("postgres://", &[("PGHOST", folder)]).unwrap();
        assert_eq!(hosts, [format!("{folder} 5432")]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn every_host_keeps_its_own_port(
            hosts in proptest::collection::vec(("[a-z]{1,5}", any::<Option<u16>>()), 1..5),
        ) {
            let written = hosts.iter().map(|(name, port)| match port {
                Some(port) => format!("{name}:{port}"),
                None => name.clone(),
            });
            let url = format!("postgres://u@{}/db", written.collect::<Vec<_>>().join(","));
            let expected = hosts
                .iter()
                .map(|(name, port)| format!("{name} {}", port.unwrap_or(DEFAULT_PORT)));
            prop_assert_eq!(hosts_of(&url, &[]).unwrap(), expected.collect::<Vec<_>>());
        }
    }
}
