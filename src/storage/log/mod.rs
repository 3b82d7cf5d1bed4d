//! The entries themselves. Each is either a row of `entries`, or packed into a row of `blocks`, and
//! the two can alternate. Readers get both from one statement, so packing never hides an entry.

pub mod append;
mod copy;
pub mod duplicates;
pub mod head;
pub mod pack;
pub mod parallel;
pub mod read;
mod run;
