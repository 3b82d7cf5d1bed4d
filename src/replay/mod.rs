//! Plays recorded events: to a screen, to searchable text, and to the caches that make seeking
//! fast. No recorded escape sequence gets past this module: it puts out only cells and pixels.

pub mod caches;
pub mod desktop;
mod emulator;
pub mod mask;
pub mod picture;
mod terminal;
#[cfg(test)]
mod tests;

pub use emulator::Emulator;
pub use terminal::commands::Command;
pub use terminal::grid::panic_is_contained;
pub use terminal::lines::{Line, LineEnd};
