//! A process's title as `ausearch -i` prints it, in an event that has no EXECVE line. Nothing shows
//! where its arguments end, so a secret is taken to run up to the next option, path or command.

use super::values::starts_assignment;
use super::words::starts_with_command;
use super::{Rules, masked, merged};
use crate::model::json::Json;
use crate::model::kernel_audit::AuditLine;

impl Rules {
    /// Masks the title in the original line, and wherever an importer copied it.
    pub(super) fn mask_bare_title(&self, entry: &mut Json<'_>) -> bool {
        let Some(title) = bare_title(entry).map(String::from) else {
            return false;
        };
        let Some(masked) = self.masked_title(&title) else {
            return false;
        };
        entry.for_each_scalar(&mut |scalar| {
            let text = scalar.text().unwrap_or_default();
            if let Some(start) = text.trim_end().strip_suffix(&title) {
                *scalar = Json::string(format!("{start}{masked}"));
            }
        });
        true
    }

    fn masked_title(&self, title: &str) -> Option<String> {
        let mut secrets = merged(self.find(title, 0));
        // The title as arguments, in which the words that may belong to a secret are joined to it.
        let mut arguments = String::new();
        let mut start = 0;
        let mut is_in_secret = false;
        for word in title.split(' ') {
            is_in_secret &= !begins_another_argument(word);
            arguments.extend([if is_in_secret { " " } else { "\0" }, word]);
            let end = start + word.len();
            let ends_here = secrets.binary_search_by_key(&end, |secret| secret.end);
            is_in_secret |= ends_here.is_ok();
            start = end + 1;
        }
        arguments.push('\0');
        let whole = self.find(&arguments, 0).into_iter();
        let in_title = |at: usize| at.saturating_sub(1).min(title.len());
        secrets.extend(whole.map(|secret| in_title(secret.start)..in_title(secret.end)));
        masked(title, &merged(secrets))
    }
}

fn begins_another_argument(word: &str) -> bool {
    word.len() > 1 && word.starts_with('-')
        || matches!(word, "|" | "||" | "&&" | ";")
        || starts_with_command(word)
        || starts_assignment(word)
}

fn bare_title<'e>(entry: &'e Json<'_>) -> Option<&'e str> {
    let raw = entry.at(&["metadata", "raw"])?;
    let texts = raw.items().iter().chain([raw]).chain(entry.get("message"));
    let mut title = None;
    for text in texts.filter_map(Json::text) {
        match AuditLine::read(text).filter(AuditLine::is_interpreted) {
            Some(line) if line.kind == "EXECVE" => return None,
            Some(line) if line.kind == "PROCTITLE" => title = text.split_once("proctitle="),
            _ => {}
        }
    }
    title.map(|(_, title)| title.trim_end())
}
