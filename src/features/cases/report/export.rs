//! Exporting a case. The export is logged before its first byte is sent.

use std::fmt;
use std::io::Write;

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::bundle::bundle_contents;
use super::exhibits::Exhibits;
use super::markdown::Report;
use crate::features::cases::case::read_case;
use crate::features::cases::read::Timeline;
use crate::features::integrity::{EvidenceSummary, write_bundle};
use crate::features::search::{ChunkWriter, ExportTarget, write_error};
use crate::model::access::Permission;
use crate::model::blob::Blob;
use crate::model::choice::Choice;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::text::{clip, counted};
use crate::operation::{Context, Spec, Stream, StreamingOperation, resource};

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Serialize,
    Deserialize,
    JsonSchema,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum CaseFormat {
    /// A report to paste into a postmortem
    #[strum(to_string = "markdown", serialize = "md")]
    Markdown,
    /// A .tar.gz of the report, clips, entries and proofs, for `evidence verify`
    Evidence,
}

impl CaseFormat {
    /// A name for the file, with nothing in it that a shell or a header would act on.
    pub fn file_name(self, case: &str) -> String {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '_';
        let stem = case.replace(|c| !is_plain(c), "-");
        let extension = match self {
            Self::Markdown => "md",
            Self::Evidence => "tar.gz",
        };
        format!("case-{stem}.{extension}")
    }
}

/// Streams a case as a report or a bundle, with what the caller may see of it.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ExportCase {
    pub name: String,
    pub format: CaseFormat,
    pub target: ExportTarget,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CaseExported {
    pub items: usize,
    /// How many more items the case has, which the caller may not see.
    pub hidden: usize,
    /// None for a report alone.
    pub bundle: Option<EvidenceSummary>,
}

impl CaseExported {
    pub fn in_words(&self, destination: impl fmt::Display) -> String {
        let items = counted(self.items as u64, "item", "items");
        let left_out = match self.hidden {
            0 => String::new(),
            hidden => format!(" It leaves out {hidden} that you may not see."),
        };
        match &self.bundle {
            None => format!("Wrote a report of {items} to {destination}.{left_out}"),
            Some(bundle) => format!(
                "Wrote a report of {items}, with its evidence, to {destination}.{left_out}\n{}",
                bundle.handover_in_words()
            ),
        }
    }
}

impl StreamingOperation for ExportCase {
    type Item = Blob;
    type Output = CaseExported;
    const SPEC: Spec = Spec::change(
        "export_case",
        &[Permission::View, Permission::ViewCases, Permission::Export],
    )
    .within_host_limit()
    .transfer();

    async fn run(self, context: &Context, stream: Stream<'_, Blob>) -> Result<CaseExported> {
        let is_bundle = self.format == CaseFormat::Evidence;
        if is_bundle && self.target.is_terminal {
            return Err(Error::input("a bundle is no text; give --output FILE"));
        }
        let case = read_case(context, &self.name).await?;
        let timeline = Timeline::of(context, &case).await?;
        let exhibits = Exhibits::read(context, &timeline, &self.target).await?;
        self.log(context, &timeline).await?;
        let report = Report {
            timeline: &timeline,
            exhibits: &exhibits,
            org: context.org(),
            written_by: &context.caller.user,
            written_at: Utc::now().into(),
            is_in_bundle: is_bundle,
        };
        let bundle = if is_bundle {
            let contents = bundle_contents(context, &case, &report, &self.target).await?;
            Some(write_bundle(context, contents, &self.target, stream).await?)
        } else {
            let mut emit = stream.emitter();
            let mut output = ChunkWriter::buffered(|bytes| emit(bytes).map(drop));
            let text = report.to_markdown();
            output.write_all(text.as_bytes()).map_err(write_error)?;
            output.flush().map_err(write_error)?;
            None
        };
        Ok(CaseExported {
            items: timeline.items.len(),
            hidden: timeline.hidden,
            bundle,
        })
    }
}

impl ExportCase {
    async fn log(&self, context: &Context, timeline: &Timeline) -> Result<()> {
        let metadata = Json::object([
            ("format", Json::string(self.format.name())),
            ("output", Json::string(clip(&self.target.name, 4096))),
        ]);
        let case = resource("case", &timeline.case.name);
        let details = vec![case, ("metadata", metadata)];
        let chain = context.store.lock_chain(&context.org).await?;
        context
            .commit_with_entry(chain, "case.exported", details)
            .await
    }
}
