//! Erasing a text from every table that holds people's text, besides entries and recordings.

use futures_util::TryStreamExt;
use serde::de::DeserializeOwned;
use sqlx::{AssertSqlSafe, Row};

use crate::features::holds::Hold;
use crate::model::alerting::alert::Alert;
use crate::model::alerting::rule::Rule;
use crate::model::alerting::silence::Silence;
use crate::model::delivery::channel::ChannelMessage;
use crate::model::delivery::endpoint::Endpoint;
use crate::model::erasure::TextFinder;
use crate::model::error::{Error, Result};
use crate::model::text::counted;
use crate::storage::{Topic, Transaction};

struct Table {
    name: &'static str,
    /// What a row is called, in the singular and the plural.
    nouns: [&'static str; 2],
    columns: &'static [Column],
    treatment: Treatment,
}

/// What is done to a row that holds the text.
enum Treatment {
    Replace,
    DeleteRow,
    /// The row is signed, so its feature replaces it.
    SignAgain,
    /// An erasure must not change access as a side effect. Holds the command that removes the row.
    Refuse(&'static str),
}

struct Column {
    name: &'static str,
    is_array: bool,
    /// Whether auditty could still parse a changed value. It matters for JSON with a fixed shape.
    is_readable: fn(&str) -> bool,
}

const fn text(name: &'static str) -> Column {
    Column {
        name,
        is_array: false,
        is_readable: |_| true,
    }
}

const fn array(name: &'static str) -> Column {
    Column {
        is_array: true,
        ..text(name)
    }
}

const fn json<T: DeserializeOwned>(name: &'static str) -> Column {
    Column {
        is_readable: |text| serde_json::from_str::<T>(text).is_ok(),
        ..text(name)
    }
}

/// In the order in which other transactions lock them, to avoid deadlocks.
const TABLES: &[Table] = &[
    Table {
        name: "inbox",
        nouns: [
            "waiting change of an application",
            "waiting changes of applications",
        ],
        columns: &[
            text("db_user"),
            text("actor"),
            text("request_id"),
            text("event"),
            text("table_name"),
            text("before"),
            text("after"),
        ],
        treatment: Treatment::Replace,
    },
    Table {
        name: "holds",
        nouns: ["legal hold", "legal holds"],
        columns: &[text("name"), json::<Hold>("content")],
        treatment: Treatment::Replace,
    },
    Table {
        name: "review_steps",
        nouns: ["step of a review", "steps of reviews"],
        columns: &[text("note")],
        treatment: Treatment::SignAgain,
    },
    Table {
        name: "rules",
        nouns: ["rule", "rules"],
        columns: &[json::<Rule>("content"), text("error")],
        treatment: Treatment::Replace,
    },
    Table {
        name: "rule_groups",
        nouns: ["count of a rule", "counts of rules"],
        columns: &[text("key"), text("content")],
        treatment: Treatment::DeleteRow,
    },
    Table {
        name: "alerts",
        nouns: ["alert", "alerts"],
        columns: &[json::<Alert>("content"), text("external")],
        treatment: Treatment::Replace,
    },
    Table {
        name: "silences",
        nouns: ["silence", "silences"],
        columns: &[json::<Silence>("content")],
        treatment: Treatment::Replace,
    },
    Table {
        name: "endpoints",
        nouns: ["webhook or channel", "webhooks or channels"],
        columns: &[text("name"), json::<Endpoint>("settings")],
        treatment: Treatment::Replace,
    },
    Table {
        name: "deliveries",
        nouns: ["delivery", "deliveries"],
        columns: &[
            text("event_type"),
            json::<ChannelMessage>("message"),
            text("last_error"),
            array("attempts"),
        ],
        treatment: Treatment::Replace,
    },
    Table {
        name: "notifications",
        nouns: ["notification", "notifications"],
        columns: &[text("recipient"), text("kind"), text("content")],
        treatment: Treatment::DeleteRow,
    },
    Table {
        name: "readings",
        nouns: ["read mark", "read marks"],
        columns: &[text("reader")],
        treatment: Treatment::Replace,
    },
    Table {
        name: "followed",
        nouns: ["followed file", "followed files"],
        columns: &[text("origin"), text("content")],
        treatment: Treatment::Refuse("source remove"),
    },
    Table {
        name: "sources",
        nouns: ["source", "sources"],
        columns: &[text("origin"), text("name")],
        treatment: Treatment::DeleteRow,
    },
    Table {
        name: "rejections",
        nouns: ["count of rejected records", "counts of rejected records"],
        columns: &[text("origin")],
        treatment: Treatment::DeleteRow,
    },
    Table {
        name: "saved_queries",
        nouns: ["saved query", "saved queries"],
        columns: &[text("name"), text("query"), text("columns")],
        treatment: Treatment::Replace,
    },
    Table {
        name: "policies",
        nouns: ["key of the policy", "keys of the policy"],
        columns: &[json::<Vec<String>>("value")],
        treatment: Treatment::Replace,
    },
    Table {
        name: "jobs",
        nouns: ["error of a job", "errors of jobs"],
        columns: &[text("error")],
        treatment: Treatment::Replace,
    },
    Table {
        name: "witnessed_logs",
        nouns: ["witnessed log", "witnessed logs"],
        columns: &[text("origin")],
        treatment: Treatment::Refuse("witness remove"),
    },
    Table {
        name: "witnesses",
        nouns: ["witness", "witnesses"],
        columns: &[text("name"), text("url"), text("key"), text("failure")],
        treatment: Treatment::Refuse("witness remove"),
    },
    Table {
        name: "members",
        nouns: ["user", "users"],
        columns: &[text("email"), array("hosts")],
        treatment: Treatment::Refuse("user remove"),
    },
    Table {
        name: "tokens",
        nouns: ["token", "tokens"],
        columns: &[text("label"), text("content")],
        treatment: Treatment::Refuse("token remove"),
    },
];

impl Column {
    /// SQL for its value as text.
    fn as_text(&self) -> String {
        if self.is_array {
            format!("to_json({})::text", self.name)
        } else {
            self.name.into()
        }
    }
}

/// The values of one column that hold the text, each with its replacement.
#[derive(Default)]
struct Replacements {
    old: Vec<String>,
    new: Vec<String>,
}

/// Where one table holds the text.
struct TableMatches {
    rows: u64,
    /// In the order of the table's columns.
    columns: Vec<Replacements>,
}

impl Table {
    fn describe_rows(&self, rows: u64) -> String {
        counted(rows, self.nouns[0], self.nouns[1])
    }
}

impl Transaction {
    /// Where a text is, such as `2 notifications`. Fails if it cannot be erased there.
    pub async fn places_of_text(&mut self, finder: &TextFinder) -> Result<Vec<String>> {
        let mut places = Vec::new();
        for table in TABLES {
            let found = self.find_text(table, finder, "erased").await?;
            if found.rows > 0 {
                places.push(table.describe_rows(found.rows));
            }
        }
        Ok(places)
    }

    /// Puts `replacement` in the text's place, or removes the row.
    pub async fn erase_text(&mut self, finder: &TextFinder, replacement: &str) -> Result<()> {
        for table in TABLES {
            if matches!(table.treatment, Treatment::SignAgain) {
                continue;
            }
            let found = self.find_text(table, finder, replacement).await?;
            for (column, values) in table.columns.iter().zip(found.columns) {
                if !values.old.is_empty() {
                    self.apply_replacements(table, column, values).await?;
                }
            }
        }
        for topic in [
            Topic::Endpoints,
            Topic::Alerts,
            Topic::Inbox,
            Topic::Deliveries,
        ] {
            self.announce(topic).await?;
        }
        Ok(())
    }

    async fn find_text(
        &mut self,
        table: &Table,
        finder: &TextFinder,
        replacement: &str,
    ) -> Result<TableMatches> {
        let columns: Vec<String> = table.columns.iter().map(Column::as_text).collect();
        let select = format!(
            "SELECT {} FROM auditty.{} WHERE org_id = $1",
            columns.join(", "),
            table.name
        );
        let mut rows = sqlx::query(AssertSqlSafe(select))
            .bind(self.org.id)
            .fetch(self.guard.connection());
        let mut found = TableMatches {
            rows: 0,
            columns: columns.iter().map(|_| Replacements::default()).collect(),
        };
        while let Some(row) = rows.try_next().await? {
            let mut has_text = false;
            for (index, column) in table.columns.iter().enumerate() {
                let Some(old) = row.try_get::<Option<&str>, _>(index)? else {
                    continue;
                };
                let Some(new) = finder.replace(old, replacement) else {
                    continue;
                };
                if !(column.is_readable)(&new) {
                    return Err(Error::input(format!(
                        "nothing was erased: auditty itself uses this text in its {}; erase the entries with a query that names a field",
                        table.nouns[1]
                    )));
                }
                has_text = true;
                found.columns[index].old.push(old.into());
                found.columns[index].new.push(new);
            }
            found.rows += u64::from(has_text);
        }
        match table.treatment {
            Treatment::Refuse(command) if found.rows > 0 => Err(Error::input(format!(
                "nothing was erased: this text is part of {}; use `auditty {command}` first",
                table.describe_rows(found.rows)
            ))),
            _ => Ok(found),
        }
    }

    async fn apply_replacements(
        &mut self,
        table: &Table,
        column: &Column,
        values: Replacements,
    ) -> Result<()> {
        let new_value = if column.is_array {
            "ARRAY(SELECT json_array_elements_text(new_text::json))"
        } else {
            "new_text"
        };
        let action = match table.treatment {
            Treatment::DeleteRow => format!("DELETE FROM auditty.{} USING", table.name),
            _ => format!(
                "UPDATE auditty.{} SET {} = {new_value} FROM",
                table.name, column.name
            ),
        };
        let statement = format!(
            "{action} unnest($2::text[], $3::text[]) change (old_text, new_text) WHERE org_id = $1 AND {} = old_text",
            column.as_text()
        );
        let statement = sqlx::query(AssertSqlSafe(statement)).bind(self.org.id);
        statement
            .bind(values.old)
            .bind(values.new)
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }
}
