//! Tests of telling a copied log from another server's.

use proptest::prelude::*;

use super::*;
use crate::model::duplicate::stream::{StreamLocation, StreamOrigin};
use crate::model::duplicate::{DupKeys, DupSalt};
use crate::model::json::Json;
use crate::model::time::Time;
use crate::testing::seeded;

struct Line {
    key: DupKey,
    former: Option<DupKey>,
    body: String,
}

impl Keyed for Line {
    fn key(&self) -> Option<DupKey> {
        Some(self.key)
    }

    fn set_key(&mut self, key: DupKey) {
        self.key = key;
    }

    fn former_key(&self) -> Option<DupKey> {
        self.former
    }

    fn body(&self) -> &str {
        &self.body
    }
}

/// Each word is a record: `x3` is the event x at second 3. Release 0.1 read a capital letter
/// an hour early.
fn lines(words: &str) -> Vec<Line> {
    let mut keys = DupKeys::new(DupSalt::default());
    let line = |word: &str| {
        let (event, second) = word.split_at(1);
        let time = Time::from_timestamp(10_000 + second.parse::<i64>().unwrap(), 0);
        let print = keys.fingerprint(&Json::string(word));
        let body = format!(r#""time":"{second}","action":"{event}""#);
        let early = time.map(|time| time - chrono::TimeDelta::hours(1));
        Line {
            former: event
                .starts_with(char::is_uppercase)
                .then(|| print.key(0, early)),
            key: keys.key(print, false, time).unwrap(),
            body,
        }
    };
    words.split_whitespace().map(line).collect()
}

/// Reads `HOST:PATH` so many records at a time, and says how many were new. The path `-` is a pipe.
fn import_by(known: &mut KnownStreams, name: &str, words: &str, step: usize) -> usize {
    let (host, path) = name.split_once(':').unwrap_or(("here", name));
    let place = match path {
        "-" => StreamLocation::Pipe,
        path => StreamLocation::File {
            path: path.into(),
            id: None,
        },
    };
    let origin = StreamOrigin {
        host: host.into(),
        place,
    };
    let mut unread = lines(words);
    let mut reading = known.begin(RecordStream::new(
        &origin,
        Some(unread[0].key),
        DupSalt::default(),
    ));
    let mut window = Vec::new();
    let mut new = Vec::new();
    while !unread.is_empty() {
        window.extend(unread.drain(..step.min(unread.len())));
        let lookahead = if unread.is_empty() {
            Lookahead::DecideNow
        } else {
            Lookahead::Wait
        };
        known.drop_copies(&mut reading, &mut window, lookahead, &mut new);
    }
    new.len()
}

fn import(known: &mut KnownStreams, name: &str, words: &str) -> usize {
    import_by(known, name, words, usize::MAX)
}

#[test]
fn a_record_that_was_stored_under_a_former_key_counts_for_the_first_log_that_brings_it() {
    let mut known = KnownStreams::default();
    let released = lines("A1 b2 C3");
    known.stored.insert(released[0].former.unwrap());
    known.stored.insert(released[1].key);
    // This one could not be read.
    known.stored.insert(released[2].former.unwrap().undated());
    for (name, words, new) in [
        ("web1.log", "A1 b2 C3 D4", 1),
        ("web1.log", "A1 b2 C3 D4", 0),
        ("web1.log.1", "C3 D4 E5", 1),
        ("web2.log", "A1 b2 C3", 3),
        ("web2.log", "A1 b2 C3", 0),
    ] {
        assert_eq!(import(&mut known, name, words), new, "{name}: {words}");
    }
}

const LONG: &str = "a1 b2 c3 d4 e5 f6 g7 h8 i9 j10";
const HEARTBEATS: &str = "x1 x2 x3 x4 x5 x6 x7 x8 x9 x10 x11 x12";

#[test]
fn a_copy_adds_only_what_is_new_and_another_log_adds_everything() {
    for (first_name, first, second_name, second, new) in [
        // Other servers.
        ("web1/app.log", "x1 y2 z3", "web2/app.log", "x1 y2 z3", 3),
        ("web1.log", "x1 y2 z3", "web2.log", "x1 y2 z3 w4", 4),
        ("alpha.log", "x1 y2 z3", "beta.log", "x1 y2 z3", 3),
        ("alpha.log", "a1 x2 y3 z4", "beta.log", "b1 x2 y3 z4", 4),
        ("alpha.log", "x1 y2 z3 a4", "beta.log", "x1 y2 z3 b4", 4),
        ("alpha.log", "x1 a2 y3", "beta.log", "x1 b2 y3 z4", 4),
        ("web1:app.log", HEARTBEATS, "web2:app.log", HEARTBEATS, 12),
        ("web1:-", "x1 y2 z3", "web2:-", "x1 y2 z3", 3),
        ("-", "a1 x2 y3", "-", "b1 x2 y3", 3),
        // Identical lines around a rotation, in either order.
        ("app.log.1", "a1 x2 x2", "app.log", "x2 x2 b3", 3),
        ("app.log", "x2 x2 b3", "app.log.1", "a1 x2 x2", 3),
        // Copies, by name.
        ("app.log", "x1 x1", "app.log.2.gz", "x1 x1 x1", 1),
        ("app.log", "x1", "-", "x1", 0),
        ("app.log", "b1 c1", "app.log", "a1 b1 c1", 1),
        ("app.log", "a1 b2 c3", "app.log", "b2 c3 d4", 1),
        ("app.log", "b2 c3 d4", "app.log", "a1 b2 c3", 1),
        // Copies, by content.
        ("old", "a1 b2", "longer", "a1 b2 c3", 1),
        ("broken", "a1 c3", "repaired", "a1 b2 c3", 1),
        ("monday", "a1 b2 c3", "tuesday", "b2 c3 d4", 1),
        ("tuesday", "b2 c3 d4", "monday", "a1 b2 c3", 1),
        ("web1:app.log", LONG, "laptop:app.log", LONG, 0),
    ] {
        for step in [1, usize::MAX] {
            let mut known = KnownStreams::default();
            let case = format!("{first_name} {first}, {second_name} {second}");
            import_by(&mut known, first_name, first, step);
            assert_eq!(
                import_by(&mut known, second_name, second, step),
                new,
                "{case}"
            );
            assert_eq!(import_by(&mut known, first_name, first, step), 0, "{case}");
            assert_eq!(
                import_by(&mut known, second_name, second, step),
                0,
                "{case}"
            );
        }
    }
}

#[test]
fn a_chain_of_overlapping_copies_is_one_log() {
    let mut known = KnownStreams::default();
    let parts = [
        "a1 b2 c3 d4",
        "c3 d4 e5 f6",
        "d4 e5 f6 g7",
        "a1 b2 c3 d4 e5 f6 g7 h8",
    ];
    assert_eq!(
        parts.map(|part| import(&mut known, "-", part)),
        [4, 2, 1, 1]
    );
}

#[test]
fn two_logs_that_were_kept_apart_stay_apart_as_they_grow() {
    let mut known = KnownStreams::default();
    for name in ["alpha", "beta"] {
        import(&mut known, name, "x1 y2");
    }
    assert_eq!(import(&mut known, "alpha", "x1 y2 x3 y4"), 2);
    assert_eq!(import(&mut known, "beta", "x1 y2 x3 y4 x5"), 3);
}

#[test]
fn an_untagged_entry_stands_for_one_stream() {
    let mut known = KnownStreams::default();
    known
        .stored
        .extend(lines("x1 y2 z3").iter().map(|line| line.key));
    let names = ["web1.log", "web2.log", "web1.log.1", "web2.log"];
    assert_eq!(
        names.map(|name| import(&mut known, name, "x1 y2 z3")),
        [0, 3, 0, 0]
    );
}

#[test]
fn a_long_copy_of_untagged_entries_needs_no_claims() {
    let mut known = KnownStreams::default();
    known.stored.extend(lines(LONG).iter().map(|line| line.key));
    assert_eq!(import_by(&mut known, "app.log", LONG, 3), 0);
    assert_eq!(known.new_claims, []);
}

#[test]
fn a_record_that_was_erased_in_one_stream_comes_back_in_none() {
    let mut known = KnownStreams::default();
    known.erased.insert(lines("x1")[0].key.tagged(StreamTag(7)));
    assert_eq!(import(&mut known, "other.log", "x1 y2"), 1);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn reading_files_again_adds_nothing(
        files in proptest::collection::vec("([xy][1-4] ){1,8}", 1..5),
        step in 1..9usize,
    ) {
        let names = ["app.log", "app.log.1", "-", "other"];
        let mut known = KnownStreams::default();
        for (name, words) in names.iter().zip(&files) {
            import_by(&mut known, name, words, step);
        }
        for (name, words) in names.iter().zip(&files) {
            prop_assert_eq!(import(&mut known, name, words), 0);
        }
    }

    #[test]
    fn short_files_of_numbered_servers_are_kept_whole(
        files in proptest::collection::vec("([xyz][1-4] ){1,12}", 1..5),
    ) {
        let mut known = KnownStreams::default();
        for (number, words) in files.iter().enumerate() {
            let new = import(&mut known, &format!("web{number}.log"), words);
            prop_assert_eq!(new, words.split_whitespace().count());
        }
    }
}
