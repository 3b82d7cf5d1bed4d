//! The Cases pane's screens.

use std::any::Any;

use insta::assert_snapshot;

use super::fixtures::{HEAD, answer, now, ordinary_log};
use super::harness::{Answer, Dashboard};
use crate::features::cases::{
    Authorship, CaseState, CaseSummary, CasesOverview, Content, GetCasesOverview, PinnedQuery,
    PinnedSet, Reference, ShowCase, Timeline, TimelineItem, Written,
};
use crate::model::chain::Seq;
use crate::model::recording::{Moment, RecordingInfo};
use crate::model::summary::EntrySummary;
use crate::model::text::is_hidden;
use crate::model::time::Micros;

fn authorship() -> Authorship {
    Authorship {
        by: "ops@example.com".into(),
        at: now().into(),
        seq: HEAD,
        hosts: Vec::new(),
    }
}

fn summary() -> CaseSummary {
    CaseSummary {
        name: "web-7".into(),
        title: "web-7 deleted".into(),
        state: CaseState::Open,
        items: 4,
        opened: authorship(),
        closed: None,
        changed_at: now().into(),
        is_tampered: false,
        missing_steps: 0,
    }
}

fn timeline() -> Timeline {
    let query = Reference::Query(PinnedQuery {
        query: "@failed-logins ip:203.0.113.66".into(),
        spelled_out: String::new(),
        through: HEAD,
        matches: 1204,
        first: None,
        time: None,
    });
    let login = Content::Entry(Box::new(EntrySummary {
        actor: "contractor".into(),
        action: "auth.login".into(),
        outcome: "success".into(),
        ..EntrySummary::default()
    }));
    let moment = Reference::Moment {
        recording: "r-3b72".into(),
        at: Moment::from_seconds(7.0),
    };
    let session = Content::Recording(Box::new(RecordingInfo {
        user: Some("contractor".into()),
        host: Some("bastion-1".into()),
        ..RecordingInfo::default()
    }));
    let note = Reference::Note { time: now() };
    let items = [
        (query, Content::None, "password spraying starts"),
        (
            Reference::Entry { seq: Seq(1) },
            login,
            "the guess that worked",
        ),
        (moment, session, "typed, not pasted"),
        (note, Content::None, "paged;\nkeys rotated in 東京\u{202e}"),
    ];
    let item =
        |((reference, content, note), item): ((Reference, Content, &str), u32)| TimelineItem {
            item,
            time: Micros(Micros::from(now()).0 + i64::from(item) * 61_000_000),
            reference,
            content,
            command: None,
            pinned: authorship(),
            note: Some(Written {
                text: note.into(),
                author: authorship(),
                is_edited: false,
            }),
        };
    Timeline {
        case: summary(),
        summary: None,
        items: items.into_iter().zip(1..).map(item).collect(),
        hidden: 0,
    }
}

fn with_a_case(operation: &dyn Any) -> Answer {
    if operation.is::<GetCasesOverview>() {
        let overview = CasesOverview {
            cases: vec![summary()],
            pinned: PinnedSet {
                entries: [Seq(1)].into(),
                ..PinnedSet::default()
            },
        };
        answer(Ok((Some(overview), HEAD)))
    } else if operation.is::<ShowCase>() {
        answer(Ok(timeline()))
    } else {
        ordinary_log(operation)
    }
}

#[test]
fn a_timeline() {
    assert_snapshot!(
        Dashboard::new(with_a_case)
            .press("6 enter j")
            .screen(80, 24)
    );
}

#[test]
fn only_the_pinned_entry_has_a_mark() {
    let screen = Dashboard::new(with_a_case).screen(80, 24);
    let marked: Vec<&str> = screen.lines().filter(|line| line.contains('⚑')).collect();
    assert!(
        matches!(marked[..], [row] if row.contains("auth.login")),
        "{screen}"
    );
}

#[test]
fn a_timeline_is_safe_at_any_size() {
    let mut dashboard = Dashboard::new(with_a_case);
    dashboard.press("6 enter G");
    for width in (1..130).step_by(3) {
        for height in [1, 2, 4, 6, 7, 17, 40] {
            let screen = dashboard.screen(width, height);
            assert!(!screen.contains(|c| c != '\n' && is_hidden(c)), "{screen}");
        }
    }
}

#[test]
fn a_timeline_that_spans_years_shows_them() {
    fn with_an_old_item(operation: &dyn Any) -> Answer {
        if !operation.is::<ShowCase>() {
            return with_a_case(operation);
        }
        let mut timeline = timeline();
        timeline.items[0].time = Micros(0);
        answer(Ok(timeline))
    }
    let mut dashboard = Dashboard::new(with_an_old_item);
    let screen = dashboard.press("6 enter").screen(80, 24);
    assert!(screen.contains("1970-01-01 00:00:00"), "{screen}");
}

#[test]
fn a_summary_that_does_not_fit_says_so() {
    fn with_a_long_summary(operation: &dyn Any) -> Answer {
        if !operation.is::<ShowCase>() {
            return with_a_case(operation);
        }
        let mut timeline = timeline();
        timeline.summary = Some(Written {
            text: "a\nb\nc\nd\ne\nf".into(),
            author: authorship(),
            is_edited: false,
        });
        answer(Ok(timeline))
    }
    let mut dashboard = Dashboard::new(with_a_long_summary);
    dashboard.press("6 enter");
    let remark = "the report has the rest";
    assert!(dashboard.screen(80, 24).contains(remark));
    assert!(!dashboard.screen(80, 45).contains(remark));
}
