//! The places that can have the focus. A key means different things in each.

/// What has the focus.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    List,
    Detail,
    Table,
    Chart,
    Facets,
    Zoom,
    Integrity,
    Sessions,
    Endpoints,
    Deliveries,
    Delivery,
    Notifications,
    Alerts,
    Rules,
    Findings,
    Channels,
    Health,
    Cases,
    Case,
    Reviews,
    ReviewGroups,
    Player,
}

impl Scope {
    pub const ALL: &[Self] = &[
        Self::List,
        Self::Detail,
        Self::Table,
        Self::Chart,
        Self::Facets,
        Self::Zoom,
        Self::Integrity,
        Self::Sessions,
        Self::Endpoints,
        Self::Deliveries,
        Self::Delivery,
        Self::Notifications,
        Self::Alerts,
        Self::Rules,
        Self::Findings,
        Self::Channels,
        Self::Health,
        Self::Cases,
        Self::Case,
        Self::Reviews,
        Self::ReviewGroups,
        Self::Player,
    ];
    /// Every scope but the player, which covers the panes and may run without them.
    pub const PANES: &[Self] = Self::ALL.split_at(Self::ALL.len() - 1).0;

    pub fn title(self) -> &'static str {
        match self {
            Self::List => "In the list",
            Self::Detail => "In an entry",
            Self::Table => "In a question's table",
            Self::Chart => "In a chart",
            Self::Facets => "In the facets",
            Self::Zoom => "In the histogram",
            Self::Sessions => "In the Sessions pane",
            Self::Endpoints => "Among the webhooks",
            Self::Deliveries => "Among the deliveries",
            Self::Delivery => "In a delivery",
            Self::Notifications => "Among the notifications",
            Self::Alerts => "Among the alerts",
            Self::Rules => "Among the rules",
            Self::Findings => "Among the findings",
            Self::Channels => "Among the channels",
            Self::Health => "In the Health view",
            Self::Cases => "Among the cases",
            Self::Case => "In a case",
            Self::Reviews => "Among the reviews",
            Self::ReviewGroups => "In a review",
            Self::Player => "In the player",
            Self::Integrity => "In the Integrity pane",
        }
    }
}
