//! Writes a case's report or bundle to a file on this machine.

use std::io::Write;

use super::Client;
use super::output::{Destination, Output};
use crate::features::cases::{CaseExported, CaseFormat, ExportCase};
use crate::model::blob::Blob;
use crate::model::error::{Error, Result};
use crate::operation::CONTINUE;

impl Client {
    pub async fn export_case_to(
        &self,
        name: &str,
        format: CaseFormat,
        destination: &Destination,
    ) -> Result<CaseExported> {
        let mut output = Output::open(destination)?;
        let export = ExportCase {
            name: name.into(),
            format,
            target: output.target.clone(),
        };
        let mut write = |Blob(bytes)| {
            output.writer.write_all(&bytes).map_err(Error::output)?;
            CONTINUE
        };
        let exported = self.stream(export, &mut write).await?;
        output.finish()?;
        Ok(exported)
    }
}
