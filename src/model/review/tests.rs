use proptest::prelude::*;

use super::*;
use crate::model::chain::Hash;
use crate::model::query::{Query, SavedQueries};

fn hour(hours: i64) -> Time {
    Time::default() + chrono::TimeDelta::hours(hours)
}

fn hours(hours: u64) -> Period {
    Period::minutes(60 * hours)
}

fn added(every: Period, grace: Period) -> ReviewStep {
    let review = Review {
        id: Seq(1),
        name: "weekly".into(),
        query: "action:a".into(),
        query_spelled_out: "action:a".into(),
        earlier_queries: Vec::new(),
        every,
        grace,
        reviewers: Vec::new(),
        channels: Vec::new(),
        from_seq: Seq(1),
        since: hour(0),
    };
    ReviewStep {
        number: 1,
        by: "admin".into(),
        at: hour(0),
        event: ReviewEvent::Added,
        review,
    }
}

fn add_step(steps: &mut Vec<ReviewStep>, at: Time, change: impl FnOnce(&mut ReviewStep)) {
    let mut step = steps.last().unwrap().clone();
    step.at = at;
    step.event = ReviewEvent::Changed;
    change(&mut step);
    steps.push(step);
}

fn sign(steps: &mut Vec<ReviewStep>, at: Time) {
    add_step(steps, at, |step| {
        step.event = ReviewEvent::Signed(Box::new(SignOff {
            from_seq: Seq(1),
            to_seq: Seq(1),
            query_spelled_out: String::new(),
            earlier_queries: Vec::new(),
            count: 1,
            own: 0,
            purged: 0,
            erased: 0,
            silent_sources: Vec::new(),
            checkpoint: SignedTree {
                size: 1,
                root: Hash::ZERO,
            },
            due: step.review.due(),
            late: step.review.state(at) == ReviewState::Overdue,
            note: String::new(),
            cases: Vec::new(),
        }));
        step.review.since = at;
    });
}

/// Such as `missed 0-24`, in hours.
fn periods(steps: &[ReviewStep], since: i64, now: i64) -> Vec<String> {
    let periods = list_periods(steps, hour(since), hour(now), hour(now)).unwrap();
    let hours = |time: Time| (time - hour(0)).num_hours();
    let describe =
        |row: &ReviewPeriod| format!("{} {}-{}", row.status, hours(row.start), hours(row.end));
    periods.iter().map(describe).collect()
}

#[test]
fn a_sign_off_within_the_grace_is_on_time_and_each_skipped_period_is_a_row() {
    let mut steps = vec![added(hours(24), hours(12))];
    sign(&mut steps, hour(30));
    sign(&mut steps, hour(95));
    let all = [
        "signed 0-30",
        "missed 30-54",
        "missed 54-78",
        "late 78-95",
        "missed 95-119",
    ];
    assert_eq!(periods(&steps, 0, 140), all);
    assert_eq!(periods(&steps, 0, 130), all[..4]);
    assert_eq!(periods(&steps, 60, 140), all[2..]);
    assert_eq!(periods(&steps, 90, 140), all[3..]);
}

#[test]
fn a_longer_period_or_a_removal_leaves_the_missed_ones() {
    let mut steps = vec![added(hours(10), hours(0))];
    add_step(&mut steps, hour(25), |step| step.review.every = hours(100));
    add_step(&mut steps, hour(50), |step| {
        step.event = ReviewEvent::Removed
    });
    assert_eq!(periods(&steps, 0, 999), ["missed 0-10", "missed 10-20"]);
}

#[test]
fn too_many_periods_are_refused_and_a_start_skips_them() {
    let steps = [added(Period::seconds(1), hours(0))];
    assert!(list_periods(&steps, hour(0), hour(9999), hour(9999)).is_err());
    assert_eq!(periods(&steps, 9998, 9999).len(), 3600);
}

#[test]
fn a_query_that_moves_with_the_clock_is_refused() {
    let saved = SavedQueries::with_own([("recent".into(), "since:today".into())]);
    for query in ["since:7d", "@recent", "time:2d..1d"] {
        assert!(spell_out(query, &saved, hour(99)).is_err(), "{query}");
    }
    assert!(spell_out("@privileged since:2026-01-01", &saved, hour(99)).is_ok());
}

#[test]
fn an_earlier_query_applies_until_its_entries_are_signed_off() {
    let mut review = added(hours(1), hours(0)).review;
    review.replace_query("action:b OR action:c".into(), Seq(10));
    let text = review.waiting_as_text(&review.query_spelled_out, Seq(20));
    assert_eq!(
        text,
        "seq:1..20 ((action:b OR action:c) OR (seq:<=10 action:a))"
    );
    assert!(Query::parse_typed(&text, &SavedQueries::default(), hour(0)).is_ok());
    review.advance_past(Seq(9));
    assert_eq!(review.earlier_queries.len(), 1);
    review.advance_past(Seq(10));
    assert_eq!(review.earlier_queries, []);
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn periods_meet_end_to_end_and_none_is_longer_than_allowed(
        every in 1..30_u64,
        grace in 0..30_u64,
        waits in proptest::collection::vec(1..100_i64, 1..8),
    ) {
        let grace = grace % every;
        let mut steps = vec![added(hours(every), hours(grace))];
        let mut now = 0;
        for wait in &waits {
            now += wait;
            sign(&mut steps, hour(now));
        }
        let periods = list_periods(&steps, hour(0), hour(now), hour(now)).unwrap();
        let mut end = hour(0);
        for period in &periods {
            prop_assert_eq!(period.start, end);
            prop_assert!((period.end - period.start).num_hours() as u64 <= every + grace);
            end = period.end;
        }
        prop_assert_eq!(end, hour(now));
    }
}
