//! `log` and `show`: one entry at a time.

use super::args::LogArgs;
use super::output::{print, print_aligned};
use super::{Context, Ending};
use crate::domain::chain::Seq;
use crate::domain::diff;
use crate::domain::document::Document;
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::text::visible;
use crate::service::NewEntry;

pub async fn log(context: &Context, args: LogArgs) -> Result<Ending> {
    let LogArgs { action, actor, resource, host, outcome, message, before, after, set } = args;
    let service = context.client().await?;
    let entry = service
        .log(&NewEntry { action, actor, resource, host, outcome, message, before, after, set })
        .await?;
    print_entry(context, &Document::of_row(service.org(), entry.row()))
}

pub async fn show(context: &Context, seq: &str) -> Result<Ending> {
    let number = seq.trim_start_matches('#').parse();
    let number = number.map_err(|_| {
        Error::input(format!(
            "\"{seq}\" is not an entry's number; `auditty search` lists them as SEQ"
        ))
    })?;
    let service = context.client().await?;
    let entry = service.entry(Seq(number)).await?;
    print_entry(context, &Document::of_row(service.org(), entry.row()))
}

fn print_entry(context: &Context, document: &Document<'_>) -> Result<Ending> {
    let output = document.to_output();
    if context.json {
        return print(output).map(|()| Ending::Done);
    }
    if document.is_tampered() {
        print("TAMPERED: this entry is not as it was written; run `auditty verify`\n")?;
    }
    let mut rows = Vec::new();
    output.members().iter().for_each(|(key, value)| flatten(key, value, &mut rows));
    print_aligned(rows)?;
    let changes = diff::changes(&document.fields);
    if output.get("before").and(output.get("after")).is_some() && !changes.is_empty() {
        print("\nchanged:")?;
        for change in changes {
            let side = |value: Option<&Json<'_>>| value.map_or("(none)".into(), Json::to_string);
            print(format_args!(
                "  {}: {} -> {}",
                visible(&change.path.join(".")),
                side(change.before),
                side(change.after)
            ))?;
        }
    }
    Ok(Ending::Done)
}

/// One row for each value, named as a query would name it.
fn flatten(path: &str, value: &Json<'_>, rows: &mut Vec<[String; 2]>) {
    match value.members() {
        [] => {
            rows.push([path.into(), value.text().map_or_else(|| value.to_string(), str::to_owned)])
        }
        members => {
            members.iter().for_each(|(key, value)| flatten(&format!("{path}.{key}"), value, rows))
        }
    }
}
