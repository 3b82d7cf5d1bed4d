//! Writing a recording out: for a user, or into an archive before it is purged.

pub mod archive;
mod clip;
pub mod file;
