//! Tests of rules, alerts and notifications.

use std::collections::HashMap;

use proptest::prelude::*;

use super::alert::AlertTransition;
use super::notification::{Category, Notification};
use super::rule::{Rule, RuleChanges};
use super::ruleset::{MatchKind, RuleMatch, Ruleset};
use super::tracker::{MAX_OPEN_ALERTS, OVERFLOW, RuleTracker};
use super::*;
use crate::model::chain::Seq;
use crate::model::delivery::endpoint::EndpointId;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::query::Query;
use crate::model::time::{Micros, Time};
use crate::testing::{chain_of, seeded};

fn changed(mut rule: Rule, changes: serde_json::Value) -> Result<Rule> {
    let changes = RuleChanges {
        name: Some("r".into()),
        ..serde_json::from_value(changes).unwrap()
    };
    rule.change(&changes, |_, _| Ok(vec![EndpointId(1)]))
        .map(|()| rule)
}

macro_rules! rule {
    ($($changes:tt)*) => { changed(Rule::default(), serde_json::json!({$($changes)*})).unwrap() };
}

fn at(seconds: i64) -> Micros {
    Micros(seconds * 1_000_000)
}

fn tracker(rule: Rule) -> RuleTracker {
    let groups = RuleTracker::initial_groups(&rule, at(0));
    RuleTracker::new(rule, groups, Vec::new())
}

fn hit(group: &str, time: i64, seen: i64) -> RuleMatch {
    let group = group.into();
    let summary = String::new();
    RuleMatch {
        group,
        seq: Seq(1),
        time: at(time),
        seen: at(seen),
        summary,
        is_about_an_alert: false,
        hosts: Default::default(),
        kind: MatchKind::Plain,
    }
}

/// Each alert's group, second of firing, occurrences and second of ending.
fn story(tracker: &RuleTracker) -> Vec<(&str, i64, u64, Option<i64>)> {
    let second = |time: Micros| time.0 / 1_000_000;
    let alerts = tracker.alerts.iter();
    alerts
        .map(|alert| {
            (
                alert.group.as_str(),
                second(alert.fired_at),
                alert.occurrences,
                alert.resolved_at.map(second),
            )
        })
        .collect()
}

#[test]
fn a_count_is_reached_within_its_window_and_group_and_clears_a_window_later() {
    let mut tracker = tracker(rule!("query": "x", "count": "3", "window": "10s", "group_by": "ip"));
    for (group, time) in [
        ("a", 0),
        ("a", 5),
        ("b", 6),
        ("a", 10),
        ("a", 11),
        ("a", 12),
        ("b", 40),
    ] {
        tracker.on_match(hit(group, time, time));
    }
    assert_eq!(story(&tracker), [("a", 11, 2, Some(22))]);
}

#[test]
fn entries_out_of_order_or_dated_far_ahead_still_count() {
    let mut tracker = tracker(rule!("query": "x", "count": "3", "window": "10s"));
    for time in [9000, 9100, 9200, 108, 100, 104] {
        tracker.on_match(hit("", time, 1));
    }
    assert_eq!(story(&tracker), [("", 1, 1, None)]);
}

#[test]
fn silence_fires_with_no_entry_at_all_counts_its_stretches_and_ends_with_one() {
    let mut tracker = tracker(rule!("query": "x", "absent": "10s"));
    tracker.run_timers(at(9));
    assert_eq!(story(&tracker), []);
    tracker.on_match(hit("", 35, 35));
    tracker.run_timers(at(44));
    assert_eq!(story(&tracker), [("", 10, 3, Some(35))]);
}

#[test]
fn a_series_must_hold_without_a_break() {
    let mut tracker = tracker(rule!("promql": "up == 0", "lasting": "10s"));
    let down = HashMap::from([("a".to_owned(), "0".to_owned())]);
    for (second, is_down) in [
        (0, true),
        (5, false),
        (10, true),
        (15, true),
        (20, true),
        (25, true),
        (30, false),
    ] {
        tracker.on_series(
            &if is_down {
                down.clone()
            } else {
                HashMap::new()
            },
            at(second),
        );
    }
    assert_eq!(story(&tracker), [("a", 20, 2, Some(30))]);
}

#[test]
fn announcements_repeat_until_acknowledged_escalate_once_and_wait_out_a_silence() {
    let mut tracker =
        tracker(rule!("query": "x", "renotify": "10s", "escalate_after": "2", "escalate_to": "c"));
    let turns_at = |tracker: &mut RuleTracker, second| {
        tracker.announce(at(second));
        tracker
            .transitions
            .drain(..)
            .map(|(_, turn)| turn)
            .collect::<Vec<_>>()
    };
    tracker.on_match(hit("", 0, 0));
    assert_eq!(
        turns_at(&mut tracker, 0),
        [AlertTransition::Fired, AlertTransition::Announced]
    );
    assert_eq!(
        (turns_at(&mut tracker, 9), tracker.wakes_at()),
        (vec![], Some(at(10)))
    );
    assert_eq!(turns_at(&mut tracker, 10), [AlertTransition::Repeated]);
    tracker.alerts[0].silenced_until = Some(at(50));
    tracker.on_match(hit("", 11, 11));
    assert_eq!(
        (turns_at(&mut tracker, 49), tracker.wakes_at()),
        (vec![], Some(at(50)))
    );
    assert_eq!(
        turns_at(&mut tracker, 50),
        [AlertTransition::Repeated, AlertTransition::Escalated]
    );
    tracker.alerts[0].acknowledged_by = Some("ops".into());
    tracker.on_match(hit("", 51, 51));
    assert_eq!(
        (turns_at(&mut tracker, 99), tracker.wakes_at()),
        (vec![], None)
    );
}

#[test]
fn a_flood_of_groups_shares_one_last_alert() {
    let mut tracker = tracker(rule!("query": "x", "group_by": "ip"));
    (0..500).for_each(|group| tracker.on_match(hit(&group.to_string(), 0, 0)));
    assert_eq!(
        (
            tracker.alerts.len(),
            tracker.alerts[MAX_OPEN_ALERTS].occurrences
        ),
        (MAX_OPEN_ALERTS + 1, 400)
    );
}

#[test]
fn acknowledged_alerts_leave_room_for_further_groups() {
    let mut tracker = tracker(rule!("query": "x", "group_by": "ip"));
    (0..MAX_OPEN_ALERTS).for_each(|group| tracker.on_match(hit(&group.to_string(), 0, 0)));
    tracker.alerts[0].acknowledge("ops", at(1));
    tracker.on_match(hit("a", 2, 2));
    tracker.on_match(hit("b", 3, 3));
    assert_eq!(
        story(&tracker)[MAX_OPEN_ALERTS..],
        [("a", 2, 1, None), (OVERFLOW, 3, 1, None)]
    );
}

#[test]
fn a_match_a_day_after_the_acknowledgement_fires_a_new_alert() {
    const DAY: i64 = 24 * 60 * 60;
    let mut tracker = tracker(rule!("query": "x"));
    tracker.on_match(hit("", 0, 0));
    tracker.on_match(hit("", 2 * DAY, 2 * DAY));
    tracker.alerts[0].acknowledge("ops", at(3 * DAY));
    tracker.on_match(hit("", 4 * DAY - 1, 4 * DAY - 1));
    tracker.on_match(hit("", 4 * DAY, 4 * DAY));
    assert_eq!(
        story(&tracker),
        [("", 0, 3, Some(4 * DAY)), ("", 4 * DAY, 1, None)]
    );
    tracker.announce(at(4 * DAY));
    assert_eq!(
        tracker.transitions.last(),
        Some(&(1, AlertTransition::Announced))
    );
}

#[test]
fn an_edit_keeps_what_it_does_not_name_unless_the_kind_changes() {
    let counting = rule!("query": "x", "count": "3", "window": "10m", "group_by": "ip");
    let after = |changes| changed(counting.clone(), changes).map(|rule| rule.condition.describe());
    assert_eq!(
        after(serde_json::json!({"count": "5"})),
        Ok("5 in 10m, per ip: x".into())
    );
    assert_eq!(
        after(serde_json::json!({"absent": "1h"})),
        Ok("none for 1h, per ip: x".into())
    );
    assert_eq!(after(serde_json::json!({"promql": "up"})), Ok("up".into()));
    assert!(
        after(serde_json::json!({"window": ""}))
            .unwrap_err()
            .to_string()
            .contains("needs a window")
    );
}

#[test]
fn repeats_fold_and_a_storm_becomes_one_line() {
    let mut recent = Vec::new();
    let mut counts_after = |kind: &str, title: &str| {
        Notification::new(kind, Category::Job, Severity::High, title.into(), at(0))
            .fold_into(&mut recent);
        recent.iter().map(|line| line.count).collect::<Vec<_>>()
    };
    let told = [
        ("other", "a"),
        ("k", "a"),
        ("k", "a"),
        ("k", "b"),
        ("k", "c"),
        ("k", "d"),
        ("k", "e"),
        ("k", "f"),
    ];
    let counts = told.map(|(kind, title)| counts_after(kind, title));
    assert_eq!(counts[5..], [vec![1, 2, 1, 1, 1], vec![1, 6], vec![1, 7]]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_index_of_rules_finds_what_the_queries_find(
        queries in proptest::collection::vec("(-?(action|actor|host):(a|b|a,b|a\\*) (OR )?){0,2}(host|actor):(a|b)", 1..6),
        entry in r#"\{"action":"[ab]","actor":\{"id":"[ab]","name":"[ab]"\}(,"host":"[ab]")?\}"#,
    ) {
        let stored = chain_of(&[entry]).0.remove(0);
        let document = Document::of_row("default", stored.row());
        let rules: Vec<Rule> = queries.iter().map(|query| rule!("query": query)).collect();
        let rules = Ruleset::new(rules.iter().enumerate(), &Default::default(), Time::default());
        let mut expected = Vec::new();
        let mut found = Vec::new();
        for (place, query) in queries.iter().enumerate() {
            let query = Query::parse(query, &Default::default(), Time::default()).unwrap();
            expected.extend(query.matches(&document).then_some(place));
        }
        rules.for_each_match(&document, || at(0), |place, _| found.push(place));
        found.sort();
        prop_assert_eq!(found, expected);
    }
}
