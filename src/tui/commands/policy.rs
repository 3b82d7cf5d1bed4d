//! Editing the policy: what is redacted, flagged and kept.

use crate::features::settings::{GetPolicy, PlanPolicy, SetPolicy};
use crate::model::policy::{Policy, PolicyKey};
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent};

pub const EDIT: Command = Command {
    needs: &[GetPolicy::SPEC, PlanPolicy::SPEC, SetPolicy::SPEC],
    run: |app| app.look_up(GetPolicy {}, |_, policy| form(policy)),
};

fn form(current: Policy) -> Form {
    let fields =
        PolicyKey::ALL.map(|key| Field::text(key.name(), &current.spell(key), key.example()));
    let introduction = "What is masked in new entries, besides the built-in passwords, tokens and keys; what is flagged; what is kept; when a host counts as silent. \
                        Lists go between commas, and people between semicolons; several patterns go in a JSON array.";
    Form::new("Policy", introduction, fields, move |values, _| {
        let edited = PolicyKey::ALL
            .into_iter()
            .zip(values)
            .filter(|(key, value)| *value != current.spell(*key));
        let changes: Vec<_> = edited
            .map(|(key, value)| (key, key.read(&[value.into()])))
            .collect();
        if changes.is_empty() {
            return Err(FieldError::new(0, "nothing is changed; Esc closes this"));
        }
        Ok(Intent::Run(save_job(changes)))
    })
}

/// Asks first if the new policy would remove something.
fn save_job(changes: Vec<(PolicyKey, Vec<String>)>) -> Job {
    Job::new(|backend, _| async move {
        let plan = PlanPolicy {
            changes: changes.clone(),
        };
        let set = SetPolicy { changes };
        match backend.run(plan).await? {
            Some(question) => Ok(Outcome::Confirm {
                question,
                job: Job::run(set, applied),
            }),
            None => backend.run(set).await.map(applied),
        }
    })
}

fn applied(_: Policy) -> Outcome {
    Outcome::Done("The policy applies from now on".into())
}
