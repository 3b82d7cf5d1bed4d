//! The panes. Each folder has the pane's state, its drawing, and its commands with their forms.

pub mod audit;
pub mod cases;
pub mod findings;
pub mod inbox;
pub mod integrity;
pub mod reviews;
pub mod sessions;
pub mod webhooks;
