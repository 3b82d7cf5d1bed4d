//! Tests of sliding windows, most of them against a slow and plain way to the same answer.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

const SPAN: Period = Period::seconds(10);

fn event(seq: i64, second: i64, input: usize, value: u32) -> WindowEvent {
    WindowEvent {
        position: Position {
            time: Micros(second * 1_000_000),
            seq: Seq(seq),
        },
        input,
        value: value.to_string(),
        number: value.into(),
        ..WindowEvent::default()
    }
}

/// The entries that fire, in the order of their numbers. The state is stored after each event.
fn fired(test: &WindowTest, events: &[WindowEvent]) -> Vec<i64> {
    let mut state = WindowState::default();
    let mut ends = Vec::new();
    for event in events {
        let firings = state.add(test, SPAN, event.clone());
        ends.extend(firings.iter().map(|firing| firing.end.seq.0));
        state = serde_json::from_str(&serde_json::to_string(&state).unwrap()).unwrap();
    }
    ends.sort();
    ends
}

/// The entries that end a window that `passes`.
fn expected(events: &[WindowEvent], passes: impl Fn(&[&WindowEvent]) -> bool) -> Vec<i64> {
    let ends = events.iter().filter(|end| {
        let is_in = |event: &&WindowEvent| {
            event.position <= end.position && end.position.time - event.position.time < SPAN
        };
        let mut window: Vec<_> = events.iter().filter(is_in).collect();
        window.sort_by_key(|event| event.position);
        passes(&window)
    });
    ends.map(|end| end.position.seq.0).collect()
}

fn events() -> impl Strategy<Value = Vec<WindowEvent>> {
    proptest::collection::vec((0..40_i64, 0..3_usize, 0..5_u32), 1..30).prop_map(|events| {
        let numbered = events.into_iter().zip(1..);
        numbered
            .map(|((second, input, value), seq)| event(seq, second, input, value))
            .collect()
    })
}

fn in_order(events: &[WindowEvent]) -> Vec<WindowEvent> {
    let mut sorted = events.to_vec();
    sorted.sort_by_key(|event| event.position);
    sorted
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn counts_and_sums_fire_on_the_same_entries_in_any_order(events in events(), least in 1..9_u32) {
        let counted = expected(&events, |window| window.len() >= least as usize);
        prop_assert_eq!(fired(&WindowTest::at_least(Measure::Count, least), &events), counted);
        let summed = expected(&events, |window| {
            window.iter().map(|event| event.number).sum::<f64>() >= least.into()
        });
        prop_assert_eq!(fired(&WindowTest::at_least(Measure::Sum, least), &events), summed);
    }

    #[test]
    fn a_sequence_fires_on_the_same_entries_in_any_order(events in events(), first in 1..4_u32) {
        let ends = expected(&events, |window| {
            let steps: String = window.iter().map(|event| event.input.to_string()).collect();
            let pattern = format!("(0.*){{{first}}}1.*2$");
            regex::Regex::new(&pattern).unwrap().is_match(&steps)
        });
        let test = WindowTest::Sequence { counts: vec![first, 1, 1] };
        prop_assert_eq!(fired(&test, &events), ends);
    }

    /// Repeats of a value are not kept, so out of order, fewer of them may count as occurrences.
    #[test]
    fn distinct_values_fire_in_any_order_and_never_wrongly(events in events(), least in 1..6_u32) {
        let ends = expected(&events, |window| {
            let values: BTreeSet<_> = window.iter().map(|event| &event.value).collect();
            values.len() >= least as usize
        });
        let test = WindowTest::at_least(Measure::Distinct, least);
        prop_assert_eq!(&fired(&test, &in_order(&events)), &ends);
        let shuffled = fired(&test, &events);
        prop_assert_eq!(shuffled.is_empty(), ends.is_empty());
        prop_assert!(shuffled.iter().all(|end| ends.contains(end)));
    }

    #[test]
    fn a_range_of_inputs_is_tested_at_each_entry(events in events()) {
        let bounds = [(Comparison::Gt, 1.0), (Comparison::Lt, 3.0)]
            .map(|(comparison, value)| Bound { comparison, value });
        let test = WindowTest::Threshold { measure: Measure::Inputs, bounds: bounds.into() };
        let ends = expected(&events, |window| {
            window.iter().map(|event| event.input).collect::<BTreeSet<_>>().len() == 2
        });
        prop_assert_eq!(fired(&test, &in_order(&events)), ends);
    }
}

#[test]
fn averages_and_percentiles_are_of_the_window_alone() {
    let last_measured = |measure| {
        let mut state = WindowState::default();
        let test = WindowTest::at_least(measure, 0);
        let values = [(0, 1000), (20, 40), (21, 10), (22, 30), (23, 0)];
        let firings = (values.into_iter().zip(1..)).flat_map(|((second, value), seq)| {
            state.add(&test, SPAN, event(seq, second, 0, value))
        });
        firings.last().unwrap().measured
    };
    assert_eq!(last_measured(Measure::Average), 20.0);
    assert_eq!(last_measured(Measure::Percentile(50)), 20.0);
    assert_eq!(last_measured(Measure::Percentile(75)), 32.5);
    assert_eq!(last_measured(Measure::Percentile(100)), 40.0);
}

#[test]
fn an_entry_that_matches_two_inputs_is_one_entry_and_one_step() {
    let twice = [event(1, 0, 0, 0), event(1, 0, 1, 0)];
    let sequence = WindowTest::Sequence { counts: vec![1, 1] };
    assert!(fired(&sequence, &twice).is_empty());
    assert!(fired(&WindowTest::at_least(Measure::Count, 2), &twice).is_empty());
    assert_eq!(
        fired(&WindowTest::at_least(Measure::Inputs, 2), &twice),
        [1]
    );
    let again = [&twice[..], &[event(2, 0, 1, 0), event(2, 0, 0, 0)]].concat();
    assert_eq!(fired(&sequence, &again), [2]);
}

#[test]
fn a_flood_is_bounded_and_says_that_it_counted_only_a_part() {
    let test = WindowTest::at_least(Measure::Distinct, 3);
    let mut state = WindowState::default();
    let firings = (1..=1000).flat_map(|seq| state.add(&test, SPAN, event(seq, 0, 0, seq as u32)));
    let last = firings.last().unwrap();
    assert!(last.is_partial);
    assert_eq!((last.values.len(), last.entries.len()), (10, 20));
    assert_eq!(state.seqs().count(), 262);
}

#[test]
fn a_flood_of_one_value_or_step_does_not_push_out_the_others() {
    let flooded = |test: WindowTest, start: &[WindowEvent], input| {
        let mut state = WindowState::default();
        let flood = (10..1000).map(|seq| event(seq, 1, 0, 0));
        for event in start.iter().cloned().chain(flood) {
            assert_eq!(state.add(&test, SPAN, event), []);
        }
        state.add(&test, SPAN, event(1000, 2, input, 2)).len()
    };
    let start = [event(1, 0, 0, 0), event(2, 0, 1, 1)];
    assert_eq!(
        flooded(WindowTest::at_least(Measure::Distinct, 3), &start, 0),
        1
    );
    assert_eq!(
        flooded(
            WindowTest::Sequence {
                counts: vec![1, 1, 1]
            },
            &start,
            2
        ),
        1
    );
}

#[test]
fn an_event_waits_for_late_ones_for_a_limited_time() {
    let fires_after = |delay: Period| {
        let late = WindowEvent {
            seen: Micros(0) + delay,
            ..event(2, 0, 0, 0)
        };
        let test = WindowTest::Sequence { counts: vec![1, 1] };
        !fired(&test, &[event(1, 5, 1, 0), late]).is_empty()
    };
    assert!(fires_after(ALLOWED_LATENESS));
    assert!(!fires_after(Period(ALLOWED_LATENESS.0 + SPAN.0)));
}
