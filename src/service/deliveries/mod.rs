//! Webhooks, channels, and the queue that serves both.

mod catalogue;
mod channels;
mod dispatch;
mod endpoints;
mod history;
mod packer;
mod replay;
mod webhooks;

pub use crate::outbound::Route;
pub use catalogue::EventType;
pub(super) use channels::{channel_ids, queue_messages};
pub use dispatch::{Errand, Orders, Report, Sent};
pub use history::{DeliveryDetail, Listed, Overview};
pub use replay::Replayed;
pub use webhooks::Missed;
