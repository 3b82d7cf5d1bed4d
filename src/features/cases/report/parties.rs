//! The people and the addresses that a timeline's entries and moments name.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use super::exhibits::Exhibits;
use crate::features::cases::read::{Content, Timeline, TimelineItem};
use crate::features::cases::reference::Reference;
use crate::model::time::Micros;

/// Where one person or address occurs in the timeline.
pub struct Party<'a> {
    pub items: usize,
    pub first: Micros,
    pub last: Micros,
    /// A person's addresses, or an address's people.
    pub others: BTreeSet<&'a str>,
    pub hosts: BTreeSet<&'a str>,
}

/// By name, in the order of their first items.
pub type Parties<'a> = IndexMap<&'a str, Party<'a>>;

/// Each is empty if it is not known.
struct Sighting<'a> {
    person: &'a str,
    address: &'a str,
    host: &'a str,
}

fn sighting_of<'a>(item: &'a TimelineItem, exhibits: &'a Exhibits) -> Option<Sighting<'a>> {
    match (&item.reference, &item.content) {
        (Reference::Entry { seq }, Content::Entry(entry)) => Some(Sighting {
            person: exhibits.actors.get(seq).unwrap_or(&entry.actor).as_str(),
            address: &entry.ip,
            host: &entry.host,
        }),
        (_, Content::Recording(about)) => Some(Sighting {
            person: match about.user.as_deref() {
                Some(user) => exhibits.names.of_name(user),
                None => "",
            },
            address: about.ip.as_deref().unwrap_or_default(),
            host: about.host.as_deref().unwrap_or_default(),
        }),
        _ => None,
    }
}

pub fn people_and_addresses<'a>(
    timeline: &'a Timeline,
    exhibits: &'a Exhibits,
) -> (Parties<'a>, Parties<'a>) {
    let mut people = Parties::new();
    let mut addresses = Parties::new();
    for item in &timeline.items {
        let Some(seen) = sighting_of(item, exhibits) else {
            continue;
        };
        for (parties, name, other) in [
            (&mut people, seen.person, seen.address),
            (&mut addresses, seen.address, seen.person),
        ] {
            if name.is_empty() {
                continue;
            }
            let party = parties.entry(name).or_insert(Party {
                items: 0,
                first: item.time,
                last: item.time,
                others: BTreeSet::new(),
                hosts: BTreeSet::new(),
            });
            party.items += 1;
            party.last = item.time;
            let known = |text: &&str| !text.is_empty();
            party.others.extend(Some(other).filter(known));
            party.hosts.extend(Some(seen.host).filter(known));
        }
    }
    (people, addresses)
}
