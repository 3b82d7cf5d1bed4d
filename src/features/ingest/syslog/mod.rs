//! Stores the syslog that a listener receives.
//!
//! Connections put messages into the `queue`. The `receiver` takes a batch at a time, has `drafts`
//! parse it while `store` commits the one before, and so takes no more while the database is away.

mod drafts;
mod losses;
mod queue;
mod receiver;
mod store;

pub use losses::Loss;
pub use queue::{Chunk, SyslogQueue, SyslogSender};
pub use receiver::SyslogReceiver;
