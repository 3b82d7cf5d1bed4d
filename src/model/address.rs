//! IP addresses, in the spellings that logs give them.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr};

/// The address in a text such as `192.0.2.1:22`, `::ffff:192.0.2.1` or `[2001:DB8::1%eth0]:22`.
pub fn parse(text: &str) -> Option<IpAddr> {
    // Java writes a socket's address after a slash.
    let text = text.trim().trim_start_matches('/');
    let address = match text.strip_prefix('[') {
        Some(bracketed) => {
            let (inside, after) = bracketed.split_once(']')?;
            let port = after.strip_prefix(':');
            (after.is_empty() || port.is_some_and(is_port)).then(|| without_zone(inside))??
        }
        None => without_zone(text).or_else(|| before_port(text))?,
    };
    Some(address.to_canonical())
}

/// The addresses in a text, which may be a list of proxies, or hold none at all.
pub fn all_in(text: &str) -> impl Iterator<Item = IpAddr> {
    text.split([',', ' ']).filter_map(parse)
}

/// The usual spelling of an address. Any other text, such as a host's name, stays as it is.
pub fn canonical(text: &str) -> Cow<'_, str> {
    if text.parse::<Ipv4Addr>().is_ok() {
        return text.into();
    }
    parse(text).map_or(text.into(), |address| address.to_string().into())
}

fn is_port(text: &str) -> bool {
    text.parse::<u16>().is_ok()
}

fn without_zone(text: &str) -> Option<IpAddr> {
    match text.split_once('%') {
        Some((address, _)) => address.parse().ok().map(IpAddr::V6),
        None => text.parse().ok(),
    }
}

/// A short IPv6 address needs brackets for a port, which would otherwise be read as its last part.
/// BIND writes the port after `#`.
fn before_port(text: &str) -> Option<IpAddr> {
    let (address, port) = text.rsplit_once([':', '#'])?;
    is_port(port).then(|| without_zone(address))?
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv6Addr, SocketAddr};

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_spelling_has_one_canonical_form() {
        for (text, expected) in [
            ("192.0.2.1", "192.0.2.1"),
            ("192.0.2.1:50100", "192.0.2.1"),
            ("/192.0.2.1:22", "192.0.2.1"),
            ("192.0.2.1#53", "192.0.2.1"),
            ("::ffff:192.0.2.1", "192.0.2.1"),
            ("::FFFF:c000:201", "192.0.2.1"),
            ("::ffff:192.0.2.1:22", "192.0.2.1"),
            ("[::ffff:192.0.2.1]:22", "192.0.2.1"),
            ("2001:0DB8:0000:0000:0000:0000:0000:0001", "2001:db8::1"),
            ("[2001:db8::1]", "2001:db8::1"),
            ("[fe80::1%eth0]:22", "fe80::1"),
            ("2001:db8::1:22", "2001:db8::1:22"),
            ("config.amazonaws.com", "config.amazonaws.com"),
            ("192.0.2.1:ssh", "192.0.2.1:ssh"),
            ("192.0.2.1, 192.0.2.2", "192.0.2.1, 192.0.2.2"),
        ] {
            assert_eq!(canonical(text), expected);
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_port_and_the_case_do_not_matter(bits: u128, port: u16) {
            let address = IpAddr::V6(Ipv6Addr::from_bits(bits));
            let text = SocketAddr::new(address, port).to_string().to_uppercase();
            prop_assert_eq!(parse(&text), Some(address.to_canonical()));
        }

        #[test]
        fn the_canonical_form_is_final(text in r"[\[/]?[0-9a-fé:.%#\]]{0,20}") {
            let once = canonical(&text);
            prop_assert_eq!(canonical(&once), once.as_ref());
        }
    }
}
