//! The files and pipes that a user names on the command line.

pub mod input;
mod matcher;
mod questions;
pub mod search;
