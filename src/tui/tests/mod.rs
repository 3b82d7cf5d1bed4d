//! The dashboard without a terminal or a database: a stub answers operations, and frames are
//! drawn to memory.

mod cases;
mod commands;
mod fixtures;
mod harness;
mod logins;
mod questions;
mod screens;

use proptest::prelude::*;

use super::action::{Scope, TABLE, bindings_in};
use super::keymap::parse_key;
use super::{Keymap, Window};
use crate::model::text::is_hidden;
use crate::testing::seeded;
use fixtures::now;
use harness::Dashboard;

pub use harness::Stub;

#[test]
fn rows_are_on_screen_before_the_count() {
    let mut dashboard = Dashboard::new(fixtures::without_counts);
    let screen = dashboard.screen(80, 24);
    assert!(
        screen.contains("host.update") && screen.contains("counting…"),
        "{screen}"
    );
}

#[test]
fn every_default_key_reaches_its_action() {
    assert!(Keymap::new(&Default::default()).is_ok());
    for scope in Scope::ALL {
        for binding in bindings_in(*scope) {
            for key in binding.keys.split_whitespace() {
                assert_eq!(
                    Keymap::default().action(*scope, parse_key(key).unwrap()),
                    Some(binding.action),
                    "{key}"
                );
            }
        }
    }
}

#[test]
fn the_rows_of_one_action_agree_on_its_name_and_keys() {
    for (a, b) in TABLE.iter().flat_map(|a| TABLE.iter().map(move |b| (a, b))) {
        assert_eq!(
            a.action == b.action,
            (a.name, a.keys) == (b.name, b.keys),
            "{} and {}",
            a.name,
            b.name
        );
    }
}

#[test]
fn a_window_reads_back_from_its_argument() {
    for text in [
        "7d",
        "all",
        "2026-03-01T00:00:00Z..2026-03-01T00:00:00.500Z",
        "..2026-03-01T00:00:00Z",
    ] {
        assert_eq!(Window::parse(text, now()).unwrap().argument(), text);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, ..seeded() })]

    #[test]
    fn any_keys_at_any_size_leave_a_safe_screen(
        steps in proptest::collection::vec((any::<prop::sample::Index>(), 1..100u16, 1..32u16), 0..40),
    ) {
        let first_keys = TABLE.iter().filter_map(|binding| binding.keys.split_whitespace().next());
        let keys: Vec<&str> = first_keys.chain(["a", "東", "\""]).collect();
        let mut dashboard = Dashboard::new(fixtures::awkward_log);
        for (key, width, height) in steps {
            dashboard.press(keys[key.index(keys.len())]);
            let screen = dashboard.screen(width, height);
            prop_assert!(!screen.contains(|c| c != '\n' && is_hidden(c)), "{screen}");
        }
    }
}
