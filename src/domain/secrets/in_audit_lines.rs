//! Secrets in the lines of Linux's audit log, which split a command up and write text in hex.

use super::MASK;
use crate::domain::json::Json;
use crate::domain::kernel_audit::{AuditField, AuditLine, command_of};

const USERS_TEXT: [&str; 7] = ["proctitle", "cmd", "data", "cwd", "name", "exe", "acct"];

pub fn are_audit_lines(items: &[Json<'_>]) -> bool {
    items.first().and_then(Json::text).is_some_and(|first| AuditLine::read(first).is_some())
}

/// Masks the whole of each field whose meaning holds a secret, and says whether there was one.
pub fn mask(lines: &mut [Json<'_>], has_secret: &dyn Fn(&str) -> bool) -> bool {
    let read = lines.iter().filter_map(|line| AuditLine::read(line.text()?));
    let in_command = command_of(read.flat_map(|line| line.arguments()))
        .is_some_and(|command| has_secret(&command));
    let mut found = false;
    for line in lines {
        let Some((text, read)) = line.text().and_then(|text| Some((text, AuditLine::read(text)?)))
        else {
            continue;
        };
        // The title is the command's start, which may end inside the secret.
        let is_secret = |field: &AuditField<'_>| {
            USERS_TEXT.contains(&field.key)
                && ((in_command && field.key == "proctitle")
                    || field.decoded().is_some_and(|text| has_secret(&text)))
        };
        let secrets = match read.kind {
            "EXECVE" if in_command => Vec::from_iter(read.arguments()),
            "EXECVE" | "SYSCALL" => continue,
            _ => Vec::from_iter(read.fields().filter(is_secret)),
        };
        if !secrets.is_empty() {
            let mut masked = text.to_owned();
            for field in secrets.iter().rev() {
                let start = field.value.as_ptr().addr() - text.as_ptr().addr();
                masked.replace_range(start..start + field.value.len(), MASK);
            }
            (*line, found) = (Json::string(masked), true);
        }
    }
    found
}
