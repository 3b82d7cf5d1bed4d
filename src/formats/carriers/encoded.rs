//! Payloads in base64, as Kinesis, Firehose, Lambda and Pub/Sub pass them.

use std::io::{Cursor, Read};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::formats::unzipped;

/// The text in a payload, decompressed. What it takes is subtracted from `budget`, which keeps a
/// small record from expanding without end.
pub fn decode(payload: &str, budget: &mut usize) -> Result<String, String> {
    let bytes = STANDARD
        .decode(payload.trim())
        .map_err(|_| "the payload is not base64")?;
    let mut decoded = Vec::new();
    let read = unzipped(Cursor::new(bytes))
        .and_then(|content| content.take(*budget as u64 + 1).read_to_end(&mut decoded));
    let is_too_large = decoded.len() > *budget;
    *budget = budget.saturating_sub(decoded.len());
    match read {
        Err(error) => Err(format!("the payload cannot be decompressed: {error}")),
        Ok(_) if is_too_large => Err("the payload expands past the limit of 16 MiB".into()),
        Ok(_) => String::from_utf8(decoded).map_err(|_| "the payload is not text".into()),
    }
}
