//! The SQL for rules, alerts, silences and notifications.

pub mod inbox;
mod rules;
mod silences;
