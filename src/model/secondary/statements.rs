//! PostgreSQL can report one statement three times: `log_statement` and pgAudit each log it, and
//! if it then fails, so does the error.

use crate::model::json::Json;

/// So much of a statement is remembered, to compare it with the next line.
const REMEMBERED_BYTES: usize = 1024;
/// The actions that change nothing, so that their fate need not be waited for.
const READS: [&str; 8] = [
    "select", "show", "begin", "start", "commit", "rollback", "set", "fetch",
];

#[derive(Clone, Copy, PartialEq)]
enum Logger {
    /// `log_statement`, before it runs.
    Before,
    Audit,
    /// `log_min_duration_statement`, after it has run.
    After,
}

/// A line that reports a statement.
#[derive(Clone)]
pub struct Statement {
    logger: Logger,
    /// As in `drop`.
    verb: String,
    sql: String,
    /// It is a change that may yet be refused.
    pub may_fail: bool,
}

impl Statement {
    pub fn of(fields: &Json<'_>) -> Option<Self> {
        let action = fields.text_at(&["action"])?.strip_prefix("postgres.")?;
        let verb = action.split('_').next()?;
        if is_error(fields) || matches!(verb, "message" | "login" | "logout") {
            return None;
        }
        let message = fields.text_at(&["message"])?;
        let class = fields.text_at(&["metadata", "class"]);
        let (logger, sql) = match (class, message.strip_prefix("AUDIT: ")) {
            (Some(_), Some(record)) => (Logger::Audit, plain(&audited_sql(record)?)),
            (Some(_), None) => (Logger::Audit, plain(message)),
            _ if message.starts_with("duration: ") => {
                (Logger::After, logged_sql(message.split_once(" ms ")?.1)?)
            }
            _ => (Logger::Before, logged_sql(message)?),
        };
        // pgAudit logs other changes only once they have succeeded.
        let is_early = logger == Logger::Before || class == Some("WRITE");
        Some(Self {
            logger,
            may_fail: is_early && !READS.contains(&verb),
            verb: verb.into(),
            sql,
        })
    }

    /// The same, small enough to keep for each session.
    pub fn shortened(&self) -> Self {
        Self {
            sql: self.start().into(),
            verb: self.verb.clone(),
            ..*self
        }
    }

    fn start(&self) -> &str {
        &self.sql[..self.sql.floor_char_boundary(REMEMBERED_BYTES)]
    }

    /// Whether another logger reported it in `earlier`, the session's line before. pgAudit may give
    /// only one of a line's statements.
    pub fn repeats(&self, earlier: &Self) -> bool {
        let (whole, audited) = match (earlier.logger, self.logger) {
            (Logger::Before, Logger::Audit) => (earlier, self),
            (Logger::Audit, Logger::After) => (self, earlier),
            _ => return false,
        };
        self.verb == earlier.verb && whole.sql.contains(audited.start())
    }

    /// Whether this error quotes the statement as the one that failed.
    pub fn failed_with(&self, error: &Json<'_>) -> bool {
        error.any_text(&mut |text| plain(text).ends_with(&self.sql))
    }
}

pub fn is_error(fields: &Json<'_>) -> bool {
    matches!(fields.text_at(&["outcome"]), Some("failure" | "denied"))
}

/// With single spaces, and no semicolon at its end.
fn plain(sql: &str) -> String {
    let words: Vec<&str> = sql.split_whitespace().collect();
    words.join(" ").trim_end_matches([';', ' ']).into()
}

/// What follows `statement: ` or `execute NAME: `, without the line of its parameters.
fn logged_sql(message: &str) -> Option<String> {
    let lines = message.split_once(": ")?.1.lines();
    let lines: Vec<&str> = lines
        .take_while(|line| !line.contains("DETAIL:  "))
        .collect();
    Some(plain(&lines.join(" ")))
}

/// The eighth field of pgAudit's CSV.
fn audited_sql(record: &str) -> Option<String> {
    let rest = record.splitn(8, ',').nth(7)?;
    let Some(quoted) = rest.strip_prefix('"') else {
        return rest.split(',').next().map(String::from);
    };
    let escaped = quoted.replace("\"\"", "\0");
    Some(escaped.split('"').next()?.replace('\0', "\""))
}
