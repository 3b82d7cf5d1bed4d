//! What lets a third party check the log: its Merkle tree, and the checkpoints and statements that
//! keys sign. The formats are frozen; see docs/proof-format.md.

pub mod add_checkpoint;
pub mod checkpoint;
pub mod consistency;
pub mod cosignature;
pub mod keys;
pub mod merkle;
pub mod note;
pub mod receipt;
pub mod split;
pub mod statement;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod witness_tests;
