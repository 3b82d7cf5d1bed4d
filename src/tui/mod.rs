//! The dashboard. Panes are plain state: they take actions and results, ask for effects, and draw.
//! Only `runtime`, `terminal` and background tasks do I/O, so no key ever waits for the database.
//!
//! To put an operation in the dashboard:
//!
//! 1. Write a `Command` beside its pane, or in `commands/` if it works everywhere. It names the
//!    operation's `SPEC`, and opens a form or starts a `Job`. `panes/integrity/holds.rs` is a
//!    short example.
//! 2. Name an `Action` for it, and give that a row in `action/table.rs`. The key, the hint line,
//!    the help, the palette and the permission check all come from that row.

mod action;
mod app;
mod backend;
mod capabilities;
mod commands;
mod effect;
mod job;
mod keymap;
mod launch;
mod panes;
mod player;
mod refresh;
mod runtime;
mod task;
mod terminal;
#[cfg(test)]
mod tests;
mod widgets;

pub use backend::Backend;
pub use commands::import::import_job;
pub use keymap::Keymap;
pub use launch::{AttentionSignal, Launch, Origin, PaneName};
pub use panes::audit::view::{Tab, View, Window};
pub use panes::findings::RuleChoice;
pub use player::PlayerStart;
pub use runtime::run;
