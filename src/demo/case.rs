//! The demo's finished case: the outage that the break-in caused, as those on call wrote it up.

use chrono::TimeDelta;

use crate::features::cases::{AddCaseNote, CloseCase, OpenCase, PinTarget, PinToCase};
use crate::features::recordings::{ListRecordings, RecordingFilter};
use crate::model::error::Result;
use crate::model::recording::Moment;
use crate::model::time::{Time, rfc3339};
use crate::operation::{Caller, Context};

const NAME: &str = "web-7-outage";
const SUMMARY: &str = "Checkout ran without web-7 for 21 minutes. The host had not failed: it was \
    deleted. It is restored from last night's snapshot, and no orders were lost.\n\
    How that account came to delete it needs a case of its own.";

/// `login` is when the intruder logged in.
pub async fn seed(context: &Context, login: Time) -> Result<()> {
    let on_call = as_user(context, "oncall@example.com");
    let open = OpenCase {
        name: NAME.into(),
        title: "Checkout lost web-7".into(),
    };
    on_call.run(open).await?;
    for (target, note) in pins(context, login).await? {
        let pin = PinToCase {
            name: NAME.into(),
            target,
            note: note.into(),
        };
        on_call.run(pin).await?;
    }
    let platform = as_user(context, "platform@example.com");
    for (author, minutes, text) in [
        (&on_call, 14, "Paged: checkout is slow"),
        (&platform, 30, "Latency is back to normal"),
    ] {
        let note = AddCaseNote {
            name: NAME.into(),
            text: text.into(),
            at: Some(login + TimeDelta::minutes(minutes)),
        };
        author.run(note).await?;
    }
    let close = CloseCase {
        name: NAME.into(),
        summary: SUMMARY.into(),
    };
    on_call.run(close).await
}

fn as_user(context: &Context, user: &str) -> Context {
    context.called_by(Caller {
        user: user.into(),
        sudo_user: None,
        session: None,
        ..context.caller.clone()
    })
}

async fn pins(context: &Context, login: Time) -> Result<Vec<(PinTarget, &'static str)>> {
    let deletion = "action:host.delete resource:web-7 outcome:success";
    let day_before = format!(
        "host:web-7 since:{} until:{} | stats count by action, outcome",
        rfc3339(login - TimeDelta::days(1)),
        rfc3339(login)
    );
    let mut pins = vec![
        (PinTarget::Query(day_before), "The day before was routine"),
        (PinTarget::Matches(deletion.into()), "Deleted, not crashed"),
    ];
    let filter = RecordingFilter {
        active: false,
        host: None,
        user: Some("oncall".into()),
        from: None,
        to: None,
    };
    for repair in context.run(ListRecordings { filter, limit: 1 }).await? {
        for (seconds, note) in [(15.0, "The others carry its load"), (96.0, "Restored")] {
            let moment = PinTarget::Moment {
                recording: repair.about.id.clone(),
                at: Moment::from_seconds(seconds),
            };
            pins.push((moment, note));
        }
    }
    Ok(pins)
}
