//! The real binary, against a real PostgreSQL and in a real pseudo-terminal.

mod alerts;
mod chain;
mod channels;
mod cluster;
mod config;
mod dashboard;
mod dashboard_faults;
mod dashboard_sending;
mod deliveries;
mod export;
mod import;
mod orgs;
mod peers;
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
mod webhooks;
