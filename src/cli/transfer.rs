//! `import` and `export`.

use std::sync::Arc;

use clap::ValueEnum;
use serde_json::json;

use super::args::{ExportArgs, ImportArgs};
use super::output::{note, print, print_json};
use super::{Context, Ending, progress};
use crate::client::{Destination, ExportRequest};
use crate::domain::error::{Error, Result};
use crate::domain::text::{count_of_entries, visible};
use crate::formats::export::ExportFormat;
use crate::service::files::Sources;
use crate::service::{Extract, ImportProgress};

pub async fn import(context: &Context, args: ImportArgs) -> Result<Ending> {
    let sources = Sources::find(&args.input.files)?;
    let service = context.client().await?;
    let read = Arc::new(ImportProgress::default());
    let bar = progress::of_reading("Importing", sources.total_bytes, &read);
    let result = service
        .import(
            sources,
            args.input.read.options(),
            args.deliver,
            Arc::clone(&read),
            progress::complain_above(&bar),
        )
        .await;
    bar.finish_and_clear();
    let summary = result.map_err(|error| {
        if !matches!(error, Error::Unavailable(_)) {
            return error;
        }
        Error::unavailable(format!(
            "{error}\n{} before that; run the import again to complete it",
            read.summary()
        ))
    })?;
    let ending = if summary.rejected == 0 { Ending::Done } else { Ending::BadInput };
    ending.after(if context.json {
        print_json(&summary)
    } else {
        print(format_args!("{summary}."))
    })
}

pub async fn export(context: &Context, args: ExportArgs) -> Result<Ending> {
    let path = args.output;
    let by_extension = || ExportFormat::from_str(path.as_ref()?.extension()?.to_str()?, true).ok();
    let request = ExportRequest {
        extract: Extract {
            query: args.query.text(),
            format: args.format.or_else(by_extension).unwrap_or(ExportFormat::Jsonl),
            full: args.full,
        },
        destination: Destination::replacing(path),
    };
    let service = context.client().await?;
    if request.destination == Destination::Stdout {
        return service.export_to(&request, &|_| {}).await.map(|_| Ending::Done);
    }
    let bar = progress::of_entries("Exporting", false);
    let advance = |written| bar.set_position(written);
    // Dropping the export removes its unfinished file.
    let written = tokio::select! {
        written = service.export_to(&request, &advance) => written?,
        _ = tokio::signal::ctrl_c() => return Err(Error::unavailable("interrupted; no file was written")),
    };
    bar.finish_and_clear();
    let output = request.destination.to_string();
    if context.json {
        print_json(&json!({"exported": written, "output": output}))?;
    } else {
        note(format_args!("Exported {} to {}.", count_of_entries(written), visible(&output)));
    }
    Ok(Ending::Done)
}
