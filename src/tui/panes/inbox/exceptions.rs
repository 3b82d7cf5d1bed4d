//! Adding an exception from an alert, and listing, adding and removing those of a rule.

use crate::features::alerts::{
    AddException, AlertReport, ExceptionReport, ListExceptions, RemoveException, ShowAlert,
};
use crate::model::alerting::exception::{FieldValue, as_terms};
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, Form, Intent, Item, Menu};

/// Each key, what it excepts in words, and the subjects that make that up. The narrowest
/// comes first, since Enter takes it: to ignore the actor root would switch a rule on root off.
const CHOICES: [(&str, &str, &[&str]); 6] = [
    ("f", "this actor from this address", &["actor", "ip"]),
    ("b", "this actor on this host", &["actor", "host"]),
    ("a", "this actor", &["actor"]),
    ("h", "this host", &["host"]),
    ("i", "this address", &["ip"]),
    ("r", "this resource", &["resource"]),
];

pub const ADD_FROM_ALERT: Command = Command {
    needs: &[AddException::SPEC, ShowAlert::SPEC],
    run: |app| {
        if let Some(alert) = app.inbox.selected_alert() {
            let job = Job::new({
                let id = alert.id;
                move |backend, _| async move {
                    let report = backend.run(ShowAlert { id }).await?;
                    let rule = report.rule_for_exception()?;
                    Ok(Outcome::open(move |_| subjects_menu(&rule, &report)))
                }
            });
            app.start_job(job.named("Reading"));
        }
    },
};

pub const LIST: Command = Command {
    needs: &[ListExceptions::SPEC],
    run: |app| app.start_job(list_job(None)),
};

pub const LIST_OF_RULE: Command = Command {
    needs: &[ListExceptions::SPEC],
    run: |app| {
        if let Some(report) = app.inbox.selected_rule() {
            app.start_job(list_job(Some(report.rule.name.clone())));
        }
    },
};

fn list_job(rule: Option<String>) -> Job {
    let job = Job::run(ListExceptions { rule: rule.clone() }, |reports| {
        Outcome::open(move |_| list_menu(rule, &reports))
    });
    job.named("Reading")
}

fn add_job(rule: &str, values: Vec<FieldValue>, reason: &str) -> Job {
    let add = AddException {
        rule: rule.into(),
        values,
        reason: reason.into(),
    };
    Job::run(add, |added| added.in_words())
}

fn subjects_menu(rule: &str, report: &AlertReport) -> Menu {
    let reason = format!("From alert {}", report.alert.id);
    let offer = |(key, label, subjects): (&str, &str, &[&str])| {
        // A choice is not offered if the entry lacks one of its fields.
        let values = report.values_of(subjects).ok()?;
        let terms = as_terms(&values);
        let add = Intent::Run(add_job(rule, values, &reason));
        Some(Item::new(key, label, &terms, add))
    };
    let mut items: Vec<_> = CHOICES.into_iter().filter_map(offer).collect();
    let form = add_form(rule, &report.subjects);
    let detail = "choose the values, and give a reason";
    items.push(Item::new("e", "edit first", detail, Intent::open(|| form)));
    Menu::keyed(&format!("Make {rule} ignore"), items)
}

fn list_menu(rule: Option<String>, reports: &[ExceptionReport]) -> Menu {
    let form = add_form(rule.as_deref().unwrap_or_default(), &[]);
    let detail = match reports {
        [] => "there are none yet",
        _ => "or choose one below to remove it",
    };
    let mut items = vec![Item::new("a", "add one", detail, Intent::open(|| form))];
    for ExceptionReport { rule, exception } in reports {
        let terms = exception.terms();
        let done = format!("{rule} no longer ignores {terms}");
        let remove = Job::run(RemoveException { id: exception.id }, |_| done);
        let question = format!("Remove this exception, so that {rule} sees {terms} again?");
        let detail = [rule.as_str(), &exception.by, &exception.reason].join(" · ");
        let detail = detail.trim_end_matches(" · ");
        let confirm = Intent::confirm(question, remove);
        items.push(Item::new("", &terms, detail, confirm));
    }
    let title = rule.map_or("Exceptions".into(), |rule| format!("Exceptions of {rule}"));
    Menu::keyed(&title, items)
}

/// `known` fills in the form. A value that is left as it was keeps its exact field.
fn add_form(rule: &str, known: &[FieldValue]) -> Form {
    let value_of = |subject: &str| {
        let found = known.iter().find(|value| value.subject() == subject);
        found.map_or("", |found| found.value.as_str())
    };
    let fields = [
        Field::text("Rule", rule, ""),
        Field::text("Actor", value_of("actor"), "any"),
        Field::text("Host", value_of("host"), "any"),
        Field::text("IP", value_of("ip"), "any"),
        Field::text("Resource", value_of("resource"), "any"),
        Field::text("Reason", "", "it stays in the log"),
    ];
    let known = known.to_vec();
    let introduction =
        "The rule ignores entries that have all of these values. Each is exact text.";
    Form::new("Add an exception", introduction, fields, move |typed, _| {
        let [rule, actor, host, ip, resource, reason] = typed;
        let typed = [
            ("actor", actor),
            ("host", host),
            ("ip", ip),
            ("resource", resource),
        ];
        let to_value = |(subject, value): (&str, &str)| {
            let is_same = |own: &&FieldValue| own.subject() == subject && own.value.trim() == value;
            known.iter().find(is_same).cloned().unwrap_or(FieldValue {
                field: subject.into(),
                value: value.into(),
            })
        };
        let given = typed.into_iter().filter(|(_, value)| !value.is_empty());
        Ok(Intent::Run(add_job(
            rule,
            given.map(to_value).collect(),
            reason,
        )))
    })
}
