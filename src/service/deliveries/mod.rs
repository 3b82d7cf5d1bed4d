//! Webhooks, channels, and the queue that serves both.

mod catalogue;
mod channels;
mod dispatch;
mod endpoints;
mod history;
mod packer;
mod replay;
mod request;
mod webhooks;

pub use crate::outbound::Route;
pub use catalogue::EventType;
pub(super) use channels::{channel_ids, queue_messages};
pub use dispatch::{Errand, Orders, Report, Sent};
pub use history::{DeliveryDetail, Overview};
pub use request::{DeliveryReply, DeliveryRequest};
pub use webhooks::Missed;
