//! What the command line tells the dashboard when it starts.

use super::job::Job;
use super::keymap::Keymap;
use super::panes::audit::view::View;
use super::panes::findings::RuleChoice;
use super::player::PlayerStart;
use crate::formats::Mappings;
use crate::model::chain::Seq;
use crate::model::columns::ListLayout;
use crate::storage::FilterHistory;

#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
pub enum PaneName {
    #[default]
    Audit,
    Integrity,
    Sessions,
    Webhooks,
    Inbox,
    Cases,
}

/// How a new notification gets attention, besides its toast.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AttentionSignal {
    #[default]
    None,
    Bell,
    Desktop,
}

/// Where the entries on screen come from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Origin {
    Log,
    Demo,
    Files,
    /// No entries: only the player.
    Player,
}

/// How the dashboard starts.
pub struct Launch {
    pub origin: Origin,
    /// The arguments that would open it again, without those that describe the view.
    pub command: Vec<String>,
    pub view: View,
    pub layout: ListLayout,
    pub pane: PaneName,
    pub at: Option<Seq>,
    pub local_time: bool,
    pub mappings: Mappings,
    pub keymap: Keymap,
    pub ring: AttentionSignal,
    pub history: Option<FilterHistory>,
    /// Work to start at once, in the background.
    pub job: Option<Job>,
    pub play: Option<PlayerStart>,
    /// Start in the Findings tab, with these rules.
    pub findings: Option<RuleChoice>,
}
