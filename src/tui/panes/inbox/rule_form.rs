//! The form that adds or edits an alert rule, and the menu of its kinds.

use strum::VariantNames;

use super::rule_import::import_form;
use crate::features::alerts::{AddRule, EditRule, RuleReport};
use crate::model::alerting::Severity;
use crate::model::alerting::rule::{Condition, DEFAULT_LEARN, Rule, RuleChanges};
use crate::tui::job::Job;
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, Item, Menu, Values, Variant};

const KIND_NAMES: &[&str] = &["count", "distinct", "new", "sequence", "absence", "metric"];

/// In the order of `KIND_NAMES`.
const KINDS: &[Variant] = &[
    Variant {
        introduction: "It fires when enough entries match within the window. Without a window it fires on each, and only people resolve it.",
        labels: &["Query", "Count", "Window", "Group by"],
    },
    Variant {
        introduction: "It fires when the matches within the window have enough different values of a field, such as many accounts from one address.",
        labels: &["Query", "Distinct", "Count", "Window", "Group by"],
    },
    Variant {
        introduction: "It fires on a value that no match has had lately, such as a person from a new address. What the log already holds counts as seen.",
        labels: &["Query", "New", "Learn"],
    },
    Variant {
        introduction: "It fires when enough matches of the query are followed by a match of a second one, such as failed logins and then a success.",
        labels: &["Query", "Count", "Then", "Window", "Group by"],
    },
    Variant {
        introduction: "It fires when no entry has matched for a time, and resolves when one does.",
        labels: &["Query", "Absent", "Group by"],
    },
    Variant {
        introduction: "It fires for each series that Prometheus has given for a time.",
        labels: &["PromQL", "For"],
    },
];

pub(super) fn kinds_menu() -> Menu {
    let kinds = [
        ("e", "entries", "5 failed logins in 10 minutes, per address"),
        ("d", "distinct values", "one address tries 10 accounts"),
        ("n", "new values", "a person logs in from a new address"),
        ("f", "sequence", "5 failed logins, followed by a success"),
        ("s", "absence", "nothing from this host for 15 minutes"),
        (
            "m",
            "metric",
            "a PromQL expression that holds for 5 minutes",
        ),
    ];
    let items = (kinds.into_iter().zip(KIND_NAMES)).map(|((key, label, example), kind)| {
        let intent = Intent::open(move || add_form(kind, String::new()));
        Item::new(key, label, example, intent)
    });
    let import = Intent::open(|| import_form(""));
    let import = Item::new(
        "i",
        "Sigma rules",
        "import a file or a folder of them",
        import,
    );
    Menu::keyed("Add a rule on", items.chain([import]).collect())
}

pub(super) fn add_rule_form(query: String) -> Form {
    add_form("count", query)
}

fn add_form(kind: &str, query: String) -> Form {
    let typed = RuleChanges {
        query: Some(query),
        absent: Some("15m".into()),
        lasting: Some("5m".into()),
        ..RuleChanges::default()
    };
    let fields = fields(&Rule::default(), &typed, "", "");
    let form = Form::by_label("Add a rule", "", fields, |values| {
        let changes = read_changes(values)?;
        Ok(Intent::Run(Job::run(AddRule { changes }, |added| {
            format!("Added the rule {}", added.rule.name)
        })))
    });
    with_kinds(form, kind)
}

pub(super) fn edit_rule_form(report: &RuleReport) -> Form {
    let rule = &report.rule;
    let typed = RuleChanges {
        window: rule.condition.window().map(String::from),
        ..rule.condition.typed()
    };
    let mut fields = fields(
        rule,
        &typed,
        &report.channels.join(","),
        &report.escalate_to.join(","),
    );
    let kind = kind_of(&rule.condition);
    if kind.is_none() {
        let is_of_a_kind = |label| KINDS.iter().any(|kind| kind.labels.contains(&label));
        fields.retain(|field| field.label() == "Window" || !is_of_a_kind(field.label()));
    }
    let name = rule.name.clone();
    let introduction =
        "A Sigma correlation. To change what it matches, edit its file and import it again.";
    let form = Form::by_label("Edit the rule", introduction, fields, move |values| {
        let edit = EditRule {
            name: name.clone(),
            changes: read_changes(values)?,
        };
        Ok(Intent::Run(Job::run(edit, |saved| {
            format!("Saved {}", saved.rule.name)
        })))
    });
    match kind {
        Some(kind) => with_kinds(form, kind),
        None => form,
    }
}

/// None for a condition that cannot be typed.
fn kind_of(condition: &Condition) -> Option<&'static str> {
    Some(match condition {
        Condition::Event { .. } => "count",
        Condition::Distinct { .. } => "distinct",
        Condition::FirstSeen { .. } => "new",
        Condition::Sequence { .. } => "sequence",
        Condition::Absence { .. } => "absence",
        Condition::Metric { .. } => "metric",
        Condition::Correlation(_) => return None,
    })
}

fn with_kinds(form: Form, kind: &str) -> Form {
    form.with_variants(Field::choice("Kind", KIND_NAMES).chosen(kind), KINDS)
}

/// The fields of every kind.
fn fields(rule: &Rule, typed: &RuleChanges, channels: &str, escalate_to: &str) -> Vec<Field> {
    let field = |label, value: &Option<String>, placeholder: &str| {
        Field::text(label, value.as_deref().unwrap_or_default(), placeholder)
    };
    let escalate_after = rule.escalate_after.map(|after| after.to_string());
    vec![
        Field::text("Name", &rule.name, "failed-logins"),
        field("Query", &typed.query, "action:auth.login outcome:denied"),
        field("Distinct", &typed.distinct, "a field, such as actor"),
        field("New", &typed.new, "fields, such as actor,ip"),
        field("Learn", &typed.learn, &DEFAULT_LEARN.to_string()),
        field("Count", &typed.count, "such as 5"),
        field("Then", &typed.then, "action:auth.login outcome:success"),
        field("Window", &typed.window, "such as 10m"),
        field("Absent", &typed.absent, "such as 15m"),
        field(
            "Group by",
            &typed.group_by,
            "no groups; or fields, such as ip or actor,host",
        ),
        field("PromQL", &typed.promql, "up == 0"),
        field("For", &typed.lasting, "at once"),
        Field::choice("Severity", Severity::VARIANTS).chosen(rule.severity),
        Field::text(
            "Channels",
            channels,
            "only the inbox; or names, between commas",
        ),
        field("Renotify", &rule.renotify.map(String::from), "never"),
        field(
            "Escalate after",
            &escalate_after,
            "never; or so many occurrences",
        ),
        Field::text("Escalate to", escalate_to, "channels"),
    ]
}

fn read_changes(values: &Values<'_>) -> Result<RuleChanges, FieldError> {
    for label in ["Query", "Distinct", "New", "Then", "Absent", "PromQL"] {
        if values.text(label).is_some_and(|text| text.is_empty()) {
            return Err(values.error(label, "this cannot be empty"));
        }
    }
    // The settings of other kinds are cleared, so that an edit can change the kind.
    let setting = |label| Some(values.text(label).unwrap_or_default());
    Ok(RuleChanges {
        name: values.text("Name"),
        query: setting("Query"),
        count: setting("Count"),
        window: setting("Window"),
        absent: setting("Absent"),
        group_by: setting("Group by"),
        distinct: setting("Distinct"),
        new: setting("New"),
        learn: setting("Learn"),
        then: setting("Then"),
        promql: setting("PromQL"),
        lasting: setting("For"),
        severity: values.choice("Severity"),
        channels: values.text("Channels"),
        renotify: values.text("Renotify"),
        escalate_after: values.text("Escalate after"),
        escalate_to: values.text("Escalate to"),
        ..RuleChanges::default()
    })
}
