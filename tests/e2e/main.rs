//! The real binary, against a real PostgreSQL and in a real pseudo-terminal.

mod chain;
mod cluster;
mod config;
mod dashboard;
mod dashboard_faults;
mod export;
mod import;
mod orgs;
mod player;
mod record;
mod recordings;
mod redaction;
mod samples;
mod search;
mod ssh;
mod stranger;
mod support;
mod verify;
