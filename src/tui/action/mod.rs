//! Everything that a key or the palette can do, and where each action works.

mod binding;
mod scope;
mod table;

pub use binding::{Binding, Command};
pub use scope::Scope;
pub use table::TABLE;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Open,
    Filter,
    Window,
    Pivot,
    Hide,
    Around,
    AroundHost,
    AroundActor,
    Columns,
    Reverse,
    Related,
    Ask,
    Facets,
    Narrow,
    GroupBy,
    FindField,
    Chart,
    Zoom,
    ZoomOut,
    Mark,
    Follow,
    NextTab,
    PreviousTab,
    /// As `NextTab`, where the arrow keys have other work.
    NextKind,
    PreviousKind,
    NextEntry,
    PreviousEntry,
    FoldAll,
    Preview,
    SavedQueries,
    SaveQuery,
    RemoveQuery,
    Export,
    Copy,
    CopyCommand,
    Reload,
    Verify,
    VerifyFull,
    VerifyFile,
    CancelVerify,
    Checkpoint,
    Keys,
    ListKey,
    Evidence,
    VerifyEvidence,
    Erase,
    Purge,
    Holds,
    AddHold,
    Witnesses,
    AddWitness,
    RemoveWitness,
    RecordBreak,
    Grep,
    ImportRecording,
    AddWebhook,
    EventTypes,
    Edit,
    Test,
    Toggle,
    Remove,
    Rotate,
    RevealUrl,
    Replay,
    Retry,
    RetryFailed,
    Redeliver,
    MarkRead,
    ReadAll,
    UnreadOnly,
    Notify,
    Acknowledge,
    Silence,
    Resolve,
    Explain,
    NoteAlert,
    Except,
    Exceptions,
    RuleExceptions,
    Silences,
    StarterRules,
    ExportRules,
    ApplyRules,
    AddRule,
    ImportRules,
    RuleFromFilter,
    ChooseRules,
    RuleDetails,
    AddChannel,
    Pin,
    PinWithNote,
    PinQuery,
    OpenCase,
    CloseCase,
    ReopenCase,
    CaseNote,
    AddReview,
    PassGroup,
    PassPerson,
    PassFamiliar,
    SignOff,
    ReviewHistory,
    ReviewsTab,
    PlayPause,
    Faster,
    Slower,
    SkipIdle,
    NextFrame,
    PreviousFrame,
    NextMark,
    PreviousMark,
    Marks,
    GoTo,
    NextHit,
    PreviousHit,
    SaveScreen,
    PanLeft,
    PanRight,
    Down,
    Up,
    Left,
    Right,
    PageDown,
    PageUp,
    Top,
    Bottom,
    AuditPane,
    IntegrityPane,
    SessionsPane,
    WebhooksPane,
    InboxPane,
    CasesPane,
    AlertsTab,
    RulesTab,
    FindingsTab,
    ChannelsTab,
    HealthTab,
    NextPane,
    TimeZone,
    Organisations,
    SearchEverywhere,
    Users,
    AddUser,
    RemoveUser,
    Tokens,
    AddToken,
    WitnessedLogs,
    AllowLog,
    WitnessKey,
    ReplaceWitnessKey,
    AddOrg,
    RemoveOrg,
    Log,
    Import,
    Formats,
    Sources,
    RemoveSource,
    Track,
    Untrack,
    CancelJob,
    Policy,
    Database,
    Compact,
    Reindex,
    Backup,
    Restore,
    Palette,
    Help,
    Back,
    Close,
    Redraw,
    Suspend,
    Quit,
}

/// The actions that work in `scope`, each once, in its most specific meaning.
pub fn bindings_in(scope: Scope) -> impl Iterator<Item = &'static Binding> {
    distinct(
        TABLE
            .iter()
            .filter(move |binding| binding.scopes.contains(&scope)),
    )
}

/// The scopes that the palette can go to, in order of preference.
const HOMES: &[Scope] = &[
    Scope::List,
    Scope::Integrity,
    Scope::Sessions,
    Scope::Endpoints,
    Scope::Notifications,
    Scope::Rules,
    Scope::Channels,
    Scope::Cases,
    Scope::Reviews,
];

/// What the palette offers in `scope`: its own actions, then those of the other scopes. Actions
/// on another list's selected row are left out, since the user cannot see that row.
pub fn commands_in(scope: Scope) -> impl Iterator<Item = &'static Binding> {
    use Action::*;
    let others = HOMES
        .iter()
        .copied()
        .filter(move |_| scope != Scope::Player)
        .flat_map(bindings_in);
    let needs_a_row = |action| {
        matches!(
            action,
            Edit | Test | RevealUrl | Toggle | Remove | Rotate | Replay | RetryFailed | MarkRead
        ) || matches!(
            action,
            CloseCase | ReopenCase | CaseNote | ReviewHistory | Explain | RuleExceptions
        )
    };
    distinct(bindings_in(scope).chain(others.filter(move |binding| !needs_a_row(binding.action))))
}

fn distinct(
    bindings: impl Iterator<Item = &'static Binding>,
) -> impl Iterator<Item = &'static Binding> {
    let mut seen = Vec::new();
    bindings.filter(move |binding| {
        let is_new = !seen.contains(&binding.action);
        seen.push(binding.action);
        is_new
    })
}

impl Action {
    fn binding_in(self, scope: Scope) -> Option<&'static Binding> {
        TABLE
            .iter()
            .find(|binding| binding.action == self && binding.scopes.contains(&scope))
    }

    pub fn works_in(self, scope: Scope) -> bool {
        self.binding_in(scope).is_some()
    }

    /// Its command in `scope`, or in its home if it does not work in `scope`.
    pub fn command(self, scope: Scope) -> Option<Command> {
        let binding = self
            .binding_in(scope)
            .or_else(|| self.binding_in(self.home()?));
        binding?.command
    }

    /// Where the palette goes to run it, when it does not work in the current scope.
    pub fn home(self) -> Option<Scope> {
        HOMES.iter().copied().find(|scope| self.works_in(*scope))
    }

    /// Where a cursor at `at` goes among `length` rows, if this action is a movement.
    pub fn moved(self, at: usize, length: usize, page: usize) -> Option<usize> {
        let to = match self {
            Self::Down => at.saturating_add(1),
            Self::Up => at.saturating_sub(1),
            Self::PageDown => at.saturating_add(page.max(1)),
            Self::PageUp => at.saturating_sub(page.max(1)),
            Self::Top => 0,
            Self::Bottom => usize::MAX,
            _ => return None,
        };
        Some(to.min(length.saturating_sub(1)))
    }
}
