//! Questions, charts, facets and columns: their screens, and the ways through them.

use insta::assert_snapshot;
use proptest::prelude::*;

use super::harness::Dashboard;
use super::logins::{logins, logins_with_too_many_messages, slow_logins};
use crate::model::text::is_hidden;
use crate::testing::seeded;

const BY_ADDRESS: &str =
    "-outcome:success | stats count, dc(actor) as accounts, earliest(time) as first by ip";
const OVER_TIME: &str = "| timechart span=1h count by outcome";

fn asked(query: &str) -> Dashboard {
    let mut dashboard = Dashboard::new(logins);
    dashboard.ask(query).screen(80, 24);
    dashboard
}

#[test]
fn table() {
    assert_snapshot!(asked(BY_ADDRESS).screen(80, 24));
}

#[test]
fn table_with_long_values() {
    assert_snapshot!(asked("| stats count, values(message) by ip").screen(80, 24));
}

#[test]
fn chart() {
    assert_snapshot!(asked(OVER_TIME).screen(80, 24));
}

#[test]
fn chart_of_averages() {
    assert_snapshot!(asked("| timechart span=10m avg(duration_ms) by host").screen(80, 24));
}

#[test]
fn facets() {
    assert_snapshot!(asked("").press("s").screen(80, 24));
}

#[test]
fn stages_are_offered_after_a_pipe() {
    assert_snapshot!(asked("outcome:denied").press("|").screen(80, 24));
}

#[test]
fn a_mistake_is_pointed_at_above_the_last_good_rows() {
    assert_snapshot!(
        asked(BY_ADDRESS)
            .ask(&format!("{BY_ADDRESS} | sort -acounts"))
            .screen(80, 24)
    );
}

#[test]
fn a_slow_question_shows_partial_rows_and_can_be_stopped() {
    let mut dashboard = Dashboard::new(slow_logins);
    assert_snapshot!(dashboard.ask("| top actor").screen(80, 24));
    dashboard
        .press("esc")
        .shows("Stopped, so these counts are partial")
        .has_selected("kim");
    dashboard.press("y m").shows("no complete answer");
    dashboard.press("r").shows("Reading… 31%");
}

#[test]
fn a_question_that_fails_keeps_the_last_rows_but_does_not_open_them() {
    let mut dashboard = Dashboard::new(logins_with_too_many_messages);
    dashboard
        .ask(BY_ADDRESS)
        .ask("| top message")
        .press("enter");
    dashboard
        .shows("✗ there are too many groups")
        .shows("203.0.113.9")
        .shows("/ | top message");
}

#[test]
fn a_row_opens_its_entries_and_esc_returns_to_the_same_row_in_the_same_order() {
    let mut dashboard = asked(BY_ADDRESS);
    dashboard
        .has_selected("10.0.0.80")
        .press("l")
        .has_selected("203.0.113.9");
    dashboard
        .press("j enter")
        .shows("-outcome:success ip:10.0.0.80")
        .shows("12 found");
    dashboard
        .press("esc")
        .shows("▼ ACCOUNTS")
        .has_selected("10.0.0.80");
    dashboard
        .press("R")
        .shows("▲ ACCOUNTS")
        .has_selected("10.0.0.80");
    dashboard
        .press("-")
        .shows("-ip:10.0.0.80")
        .has_selected("203.0.113.9");
}

#[test]
fn a_bar_opens_the_entries_of_all_series_or_of_one() {
    let mut dashboard = asked(OVER_TIME);
    dashboard.press("enter").shows("9 found");
    dashboard
        .press("esc j j j")
        .has_selected("denied")
        .press("enter")
        .shows("8 found");
    dashboard
        .press("esc k l enter")
        .shows("outcome:failure")
        .shows("1 found");
    dashboard
        .press("esc T")
        .shows("TIME (UTC)")
        .press("T")
        .shows("each bar is 1h");
}

#[test]
fn a_bar_of_several_bins_opens_them_all() {
    let mut dashboard = asked("| timechart span=5m count");
    dashboard
        .shows("each bar is 4 × 5m")
        .press("enter")
        .shows("8 found");
}

#[test]
fn entries_that_stages_chose_are_a_list_like_any_other() {
    let mut dashboard = asked(r#"| rex message "^(?<verb>\w+)" | top verb"#);
    dashboard
        .press("G")
        .has_selected("Failed")
        .press("enter")
        .shows("VERB")
        .shows("8 rows");
    dashboard
        .press("j")
        .has_selected("03:26:00")
        .press("enter")
        .shows("JSON");
    dashboard.press("esc esc").has_selected("Failed");
}

#[test]
fn what_takes_a_filter_only_says_so() {
    for (key, what) in [("A", "A rule"), ("e", "Evidence"), ("X", "Erasure")] {
        for question in [BY_ADDRESS, "| head 3"] {
            asked(question)
                .press(key)
                .shows(&format!("{what} takes a filter only"));
        }
    }
    asked(BY_ADDRESS)
        .press(":")
        .paste("pivot")
        .press("enter")
        .shows("needs a list of entries");
}

#[test]
fn the_table_is_copied_in_the_order_on_screen() {
    let mut dashboard = asked("-outcome:success | stats count by ip");
    dashboard.press("R y c");
    let screen = dashboard.screen(80, 24);
    assert!(
        screen.find("203.0.113.9,8").unwrap() < screen.find("10.0.0.80,12").unwrap(),
        "{screen}"
    );
}

#[test]
fn a_facet_lists_hides_groups_and_charts_and_each_leads_back() {
    let mut dashboard = asked("");
    dashboard
        .press("s f")
        .paste("ip")
        .press("enter R")
        .has_selected("203.0.113.9");
    dashboard
        .press("enter")
        .shows("/ ip:203.0.113.9")
        .shows("8 found");
    dashboard.press("esc").has_selected("203.0.113.9");
    dashboard
        .press("b")
        .shows("| stats count by ip")
        .has_selected("203.0.113.9");
    dashboard
        .press("esc T")
        .shows("count by ip")
        .shows("THIS BAR");
    dashboard
        .press("esc -")
        .shows("/ -ip:203.0.113.9")
        .shows("56 found")
        .shows("By ip (2)");
}

#[test]
fn an_entry_says_how_usual_it_is_and_lists_the_others_like_it() {
    let mut dashboard = asked("actor:kim outcome:denied");
    dashboard
        .press("enter")
        .shows("from this address  new: first seen now");
    dashboard
        .press("j j j j j")
        .has_selected("Seen")
        .press("enter")
        .shows("/ actor:kim ip:203.0.113.9");
}

#[test]
fn oldest_first_starts_at_the_oldest_and_keeps_a_chosen_entry() {
    let mut dashboard = asked("");
    dashboard
        .press("R")
        .has_selected("00:00:00")
        .press("j")
        .has_selected("00:10:00");
    dashboard
        .press("R")
        .has_selected("00:10:00")
        .press("j")
        .has_selected("00:00:00");
}

#[test]
fn around_keeps_to_the_host_and_then_to_the_actor() {
    let mut dashboard = asked("outcome:failure");
    dashboard
        .press("C")
        .shows("64 found")
        .has_selected("22:10:00");
    dashboard
        .press("C")
        .shows("/ host:web-1")
        .has_selected("22:10:00");
    dashboard
        .press("C")
        .shows("/ actor:mailer")
        .has_selected("22:10:00");
}

#[test]
fn the_history_file_gets_no_text_that_was_not_found() {
    for (question, is_kept) in [
        ("| where message:SECRET", false),
        ("| where message:SECRET | stats count", false),
        ("| where -SECRETWORD | top ip", false),
        ("| head 9 | where message:SECRET | stats count", false),
        ("| top actor | where -actor:SECRET", false),
        (r#"| rex message "SECRET(?<rest>.*)""#, false),
        ("| where actor:kim | top ip", true),
        ("| stats count as tries by ip | where tries:>5", true),
    ] {
        let remembered = asked(question).remembered;
        assert_eq!(remembered == [question], is_kept, "{question}");
    }
}

#[test]
fn a_group_is_hidden_and_charted_by_its_field_and_not_by_its_name() {
    let renamed = "| stats count by host | rename host as actor";
    asked(renamed).press("-").shows("-host:web-1");
    asked(renamed).press("T").shows("timechart count by host");
    let extracted = r#"| rex message "^(?<ip>\w+)" | top ip"#;
    asked(extracted)
        .press("-")
        .shows("not a field of the entries");
    asked(extracted).press("T").shows("by ip instead");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

    #[test]
    fn any_keys_on_any_answer_at_any_size_leave_a_safe_screen(
        question in prop::sample::select(vec![
            BY_ADDRESS,
            OVER_TIME,
            "| timechart span=1m count, p95(duration_ms) by actor",
            "| stats count, values(message), max(time), avg(duration_ms) by actor, ip, host, bin(1h)",
            "| fields message, actor",
            "| dedup actor",
            "| top actor | where count:>999",
            "nothing | stats count",
        ]),
        steps in proptest::collection::vec((any::<prop::sample::Index>(), 1..130u16, 1..40u16), 0..30),
    ) {
        let keys: Vec<&str> = "enter esc h l j k g G pgdn R T s b - + z Z ] c d y | / tab u".split(' ').collect();
        let mut dashboard = asked(question);
        for (key, width, height) in steps {
            let screen = dashboard.press(keys[key.index(keys.len())]).screen(width, height);
            prop_assert!(!screen.contains(|c| c != '\n' && is_hidden(c)), "{screen}");
        }
    }
}
