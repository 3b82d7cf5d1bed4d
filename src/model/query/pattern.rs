//! A regular expression that a user wrote. Matching takes linear time, and its size is bounded.

use regex::{Regex, RegexBuilder};

/// How many a query can have.
pub const MAX_PATTERNS: usize = 20;
const MAX_SOURCE_BYTES: usize = 2000;
const MAX_COMPILED_BYTES: usize = 4 << 20;
const MAX_CACHE_BYTES: usize = 1 << 20;

#[derive(Debug, Clone)]
pub struct Pattern(pub Regex);

impl Pattern {
    pub fn new(source: &str) -> Result<Self, String> {
        Self::within(source, MAX_COMPILED_BYTES)
    }

    pub(super) fn within(source: &str, compiled_bytes: usize) -> Result<Self, String> {
        if source.len() > MAX_SOURCE_BYTES {
            return Err(format!(
                "a regular expression can have {MAX_SOURCE_BYTES} bytes"
            ));
        }
        let built = RegexBuilder::new(source)
            .size_limit(compiled_bytes)
            .dfa_size_limit(MAX_CACHE_BYTES)
            .build();
        built.map(Self).map_err(|error| match error {
            // The lines before the last repeat the expression.
            regex::Error::Syntax(report) => {
                let cause = report.lines().last().unwrap_or_default();
                let cause = cause.trim_start_matches("error: ");
                format!("this is not a regular expression: {cause}")
            }
            _ => "this regular expression is too large; use + or * for a long repetition".into(),
        })
    }

    pub fn too_many() -> String {
        format!("a query can have {MAX_PATTERNS} regular expressions; join some with |")
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}
