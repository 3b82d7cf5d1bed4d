//! Adding, testing, switching and removing alert rules.

use super::rule_form::{add_rule_form, edit_rule_form, kinds_menu};
use crate::features::alerts::{
    AddRule, EditRule, RemoveRule, RuleReport, RuleTestResult, SetRuleActive, TestRule,
};
use crate::model::text::{clip, counted};
use crate::model::time::Period;
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::panes::audit::view::{View, Window};
use crate::tui::widgets::dialog::{Field, Form, Intent, Notice};
use crate::tui::widgets::style::{MUTED, PLAIN, STRONG};
use crate::tui::widgets::zone::Zone;

/// A test lists at most this many of the alerts that would have fired.
const MAX_TEST_ALERTS: usize = 200;

pub const ADD: Command = Command {
    needs: &[AddRule::SPEC],
    run: |app| app.out.open(kinds_menu()),
};

pub const ADD_FROM_FILTER: Command = Command {
    needs: &[AddRule::SPEC],
    run: |app| app.out.open(add_rule_form(app.audit.query_for_rule())),
};

pub const FIND: Command = Command {
    needs: &[],
    run: |app| {
        let example = "such as sudo, or firing high";
        let fields = [Field::text("Words", &app.inbox.rule_words, example)];
        let introduction = "Lists the rules that have each word in their name, state, severity, description or author.";
        let form = Form::new("Find rules", introduction, fields, |[words], _| {
            let words = words.to_owned();
            Ok(Intent::apply(move |app| app.inbox.find_rules(words)))
        });
        app.out.open(form);
    },
};

pub const EDIT: Command = Command {
    needs: &[EditRule::SPEC],
    run: |app| {
        if let Some(report) = app.inbox.selected_rule() {
            app.out.open(edit_rule_form(report));
        }
    },
};

/// Lists the entries that the rule matches. A rule on a metric has none, and shows its form.
pub const OPEN: Command = Command {
    needs: &[],
    run: |app| {
        let Some(report) = app.inbox.selected_rule() else {
            return;
        };
        match report.rule.condition.filter() {
            Some(query) => app.drill_down(View {
                window: Window::default(),
                ..View::matching(query)
            }),
            None => app.out.open(edit_rule_form(report)),
        }
    },
};

pub const TEST: Command = Command {
    needs: &[TestRule::SPEC],
    run: |app| {
        let Some(report) = app.inbox.selected_rule() else {
            return;
        };
        let test = TestRule {
            name: report.rule.name.clone(),
            period: Period::days(7),
        };
        let job = Job::run(test, |result| {
            Outcome::open(move |app| test_result(&result, app.zone))
        });
        app.start_job(job.long("Testing"));
    },
};

pub const TOGGLE: Command = Command {
    needs: &[SetRuleActive::SPEC],
    run: |app| {
        let Some(report) = app.inbox.selected_rule() else {
            return;
        };
        let name = report.rule.name.clone();
        let active = !report.rule.active;
        let done = format!("{} {name}", if active { "Enabled" } else { "Disabled" });
        app.start_job(Job::run(SetRuleActive { name, active }, |_| done));
    },
};

pub const REMOVE: Command = Command {
    needs: &[RemoveRule::SPEC],
    run: |app| {
        let Some(report) = app.inbox.selected_rule() else {
            return;
        };
        let question = report.removal_question();
        let name = report.rule.name.clone();
        let done = format!("Removed {name}");
        app.confirm_job(&question, Job::run(RemoveRule { name }, |()| done));
    },
};

pub(super) fn has_words(report: &RuleReport, words: &str) -> bool {
    let rule = &report.rule;
    let text = format!(
        "{} {} {} {} {}",
        rule.name,
        report.state(),
        rule.severity,
        rule.description,
        rule.author.as_deref().unwrap_or_default()
    );
    let text = text.to_lowercase();
    let words = words.to_lowercase();
    words.split_whitespace().all(|word| text.contains(word))
}

fn test_result(result: &RuleTestResult, zone: Zone) -> Notice {
    let mut paragraphs = vec![(format!("{}.", result.summary()), STRONG)];
    paragraphs.extend(
        result
            .author()
            .map(|name| (format!("Rule by {name}"), MUTED)),
    );
    for alert in result.alerts.iter().rev().take(MAX_TEST_ALERTS) {
        let time = format!(
            "{} {}",
            zone.format(alert.fired_at, "%b %d %T"),
            zone.name(alert.fired_at)
        );
        let occurrences = counted(alert.occurrences, "occurrence", "occurrences");
        paragraphs.push((
            format!("\n{time}  {} ({occurrences})", alert.title()),
            PLAIN,
        ));
        paragraphs.push((clip(&alert.detail, 140).into(), MUTED));
    }
    Notice::of_paragraphs("Test of the rule; nobody was told", paragraphs)
}
