//! Commands that belong to no one pane, each with its forms and menus.

pub mod backup;
pub mod database;
pub mod formats;
pub mod help;
pub mod import;
pub mod log;
pub mod orgs;
pub mod palette;
pub mod policy;
pub mod reopen;
pub mod sources;
pub mod time_window;
pub mod tokens;
pub mod tracking;
pub mod users;
pub mod witnessed_logs;
