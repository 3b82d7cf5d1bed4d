//! Finds the time zone of hosts whose timestamps have none, as in rsyslog's default format.
//!
//! A message arrives moments after it was written. So a stamp that is off by just the offset of a
//! real zone is in that zone. Messages that waited in a queue are off by any amount, and never
//! ahead, which is why a host moves east at once but west only after a while.

use std::hash::{BuildHasher, Hash};

use chrono::{FixedOffset, TimeDelta};
use foldhash::HashMap;

use crate::model::time::Time;

/// For the sender's clock and the network.
const TOLERANCE_SECONDS: i64 = 30;
/// A queue that is being emptied does not stay the same time behind for this long.
const CONFIRM_AFTER: TimeDelta = TimeDelta::seconds(2 * TOLERANCE_SECONDS + 1);
/// For this long, a host may go back at once to the offset that it has left.
const RETURN_WITHIN: TimeDelta = TimeDelta::days(1);
/// In minutes, the offsets in use that are no whole hours.
const ODD_OFFSETS: [i64; 13] = [
    -570, -210, -150, 210, 270, 330, 345, 390, 525, 570, 630, 765, 825,
];
const MAX_HOSTS: usize = 200_000;

#[derive(Default)]
pub struct Zones {
    by_host: HashMap<u64, Zone>,
}

struct Zone {
    /// Seconds east of UTC.
    offset: i64,
    /// When it got that offset.
    since: Time,
    /// Whether that offset has held for too long to be a queue's delay.
    is_confirmed: bool,
    /// The offset before that. Programs on one host can write in different zones.
    former: Option<i64>,
    /// An offset further west, and since when every message has had it.
    candidate: Option<(i64, Time)>,
}

impl Zones {
    /// `local` is the stamp, read as UTC. None means that it is UTC, as far as can be told.
    pub fn offset_of(
        &mut self,
        host: impl Hash,
        local: Time,
        arrival: Time,
    ) -> Option<FixedOffset> {
        if self.by_host.len() >= MAX_HOSTS {
            self.by_host.clear();
        }
        let ahead = (local - arrival).num_seconds();
        let key = self.by_host.hasher().hash_one(host);
        let zone = self.by_host.entry(key).or_insert(Zone {
            offset: real_offset_near(ahead).unwrap_or(0),
            since: arrival,
            is_confirmed: false,
            former: None,
            candidate: None,
        });
        zone.observe(ahead, arrival);
        FixedOffset::east_opt(zone.offset as i32).filter(|_| zone.offset != 0)
    }
}

impl Zone {
    fn observe(&mut self, ahead: i64, arrival: Time) {
        let earlier = self.candidate.take();
        let held_for = arrival - self.since;
        let former = self.former.filter(|_| held_for < RETURN_WITHIN);
        match real_offset_near(ahead) {
            Some(offset) if offset == self.offset => self.is_confirmed |= held_for >= CONFIRM_AFTER,
            Some(offset) if offset > self.offset || former == Some(offset) => {
                self.move_to(offset, arrival);
            }
            Some(offset) => match earlier.filter(|(candidate, _)| *candidate == offset) {
                Some((_, since)) if arrival - since >= CONFIRM_AFTER => {
                    self.move_to(offset, arrival);
                }
                same => self.candidate = same.or(Some((offset, arrival))),
            },
            // This would come from the future, so the offset was a queue's delay.
            None if !self.is_confirmed && self.offset < 0 && ahead > self.offset => {
                self.move_to(0, arrival);
            }
            None => {}
        }
    }

    fn move_to(&mut self, offset: i64, arrival: Time) {
        self.former = Some(self.offset);
        self.offset = offset;
        self.since = arrival;
        self.is_confirmed = false;
    }
}

fn real_offset_near(seconds: i64) -> Option<i64> {
    let minutes = (seconds + 450).div_euclid(900) * 15;
    let is_hours = minutes % 60 == 0 && (-11..=14).contains(&(minutes / 60));
    let is_near = (seconds - minutes * 60).abs() <= TOLERANCE_SECONDS;
    (is_near && (is_hours || ODD_OFFSETS.contains(&minutes))).then_some(minutes * 60)
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = 3600;

    /// Each step is a second of arrival, and how far ahead of it the stamp is.
    fn offsets(steps: impl IntoIterator<Item = (i64, i64)>) -> Vec<i64> {
        let at = |second| Time::from_timestamp(1_772_366_400 + second, 0).unwrap();
        let mut zones = Zones::default();
        let offset = |(second, ahead)| {
            let offset = zones.offset_of("web", at(second + ahead), at(second));
            offset.map_or(0, |offset| offset.local_minus_utc().into())
        };
        steps.into_iter().map(offset).collect()
    }

    #[test]
    fn the_first_message_shows_the_zone() {
        for zone in [0, HOUR, -5 * HOUR, 345 * 60, 14 * HOUR] {
            assert_eq!(offsets([(0, zone - 2)]), [zone]);
        }
        assert_eq!(offsets([(0, 600)]), [0]);
        assert_eq!(offsets([(0, -1800)]), [0]);
        assert_eq!(offsets([(0, -24 * HOUR)]), [0]);
    }

    #[test]
    fn a_queue_that_is_emptied_keeps_the_zone() {
        for zone in [0, 2 * HOUR, -8 * HOUR] {
            let queued = (0..5000).map(|step| (9 * HOUR + step / 50, zone - 8 * HOUR + step * 5));
            let found = offsets([(0, zone)].into_iter().chain(queued));
            assert!(found.iter().all(|offset| *offset == zone));
        }
    }

    #[test]
    fn a_delay_that_looked_like_a_zone_is_given_up() {
        let steps = [(0, -3 * HOUR), (0, -3 * HOUR + 90), (0, -2 * HOUR), (1, 0)];
        assert_eq!(offsets(steps), [-3 * HOUR, 0, 0, 0]);
    }

    #[test]
    fn summer_time_is_followed() {
        let fall = 5000 * HOUR;
        let steps = [(0, HOUR), (9, 2 * HOUR), (fall, HOUR), (fall + 70, HOUR)];
        assert_eq!(offsets(steps), [HOUR, 2 * HOUR, 2 * HOUR, HOUR]);
    }

    #[test]
    fn one_program_in_another_zone_does_not_move_the_others() {
        let steps = [(0, 0), (1, 9 * HOUR), (2, 0), (3, 9 * HOUR), (4, 0)];
        assert_eq!(offsets(steps), [0, 9 * HOUR, 0, 9 * HOUR, 0]);
    }

    #[test]
    fn a_clock_that_drifts_keeps_its_zone() {
        let zone = -5 * HOUR;
        let steps = [(0, zone), (HOUR, zone + 20), (2 * HOUR, zone + 45)];
        assert_eq!(offsets(steps), [zone; 3]);
    }
}
