//! Readers and writers of files. Nothing here touches the database.
//!
//! - `logs` reads a log file into entries, and `importers` knows other systems' formats.
//! - `mapping` reads the formats that are described as data, and `syntaxes` parses their lines.
//! - `carriers` opens what lies around a record, and `usual` reads one that is in no known format.
//! - `follow` reads a log file as it grows and is rotated.
//! - `recordings` reads and writes session recordings.
//! - `export`, `evidence` and `archive` write entries out. The last two build on `signed_tar`.

pub mod archive;
mod carriers;
mod compression;
pub mod evidence;
pub mod export;
pub mod follow;
mod importers;
mod listing;
mod logs;
pub mod mapping;
pub mod markdown;
pub mod open;
pub mod partial_file;
pub mod recordings;
pub mod signed_tar;
mod syntaxes;
pub mod table;
mod usual;

pub use carriers::hec::Defaults as HecDefaults;
pub use carriers::otlp::Encoding as OtlpEncoding;
pub use compression::{is_zipped, unzipped};
pub use listing::ListedFormat;
pub use logs::messages;
pub use logs::{
    BadRecords, CarriedZones, EntryWork, Flow, Item, Note, ParallelItem, Protocol, ReadOptions,
    Reading, built_in_formats, is_reserved_name, read_in_parallel, unparsed,
};
#[cfg(test)]
pub use logs::{protocol_tests::sample_otlp_protobuf, read::read};
pub use mapping::{Mapping, Mappings};
