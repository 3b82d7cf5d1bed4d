//! The one table of actions. Dispatch, the hint line, help and the palette all read it.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Open,
    Filter,
    Window,
    Pivot,
    Hide,
    Around,
    Related,
    Stats,
    Zoom,
    ZoomOut,
    Mark,
    Follow,
    NextTab,
    PreviousTab,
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
    NextPane,
    TimeZone,
    Organisations,
    AddOrg,
    RemoveOrg,
    Log,
    Import,
    CancelJob,
    Policy,
    Database,
    Reindex,
    Palette,
    Help,
    Back,
    Close,
    Redraw,
    Suspend,
    Quit,
}

/// What has the focus.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    List,
    Detail,
    Stats,
    Zoom,
    Integrity,
}

impl Scope {
    pub const ALL: &[Self] = &[Self::List, Self::Detail, Self::Stats, Self::Zoom, Self::Integrity];

    pub fn title(self) -> &'static str {
        match self {
            Self::List => "In the list",
            Self::Detail => "In an entry",
            Self::Stats => "In the statistics",
            Self::Zoom => "In the histogram",
            Self::Integrity => "In the Integrity pane",
        }
    }
}

pub struct Binding {
    pub action: Action,
    /// For the palette and the config.
    pub name: &'static str,
    /// The default keys, between spaces.
    pub keys: &'static str,
    pub scopes: &'static [Scope],
    /// A word for the hint line; empty keeps it off that line.
    pub hint: &'static str,
    pub help: &'static str,
}

const fn bind(
    action: Action,
    name: &'static str,
    keys: &'static str,
    scopes: &'static [Scope],
    hint: &'static str,
    help: &'static str,
) -> Binding {
    Binding { action, name, keys, scopes, hint, help }
}

const ALL: &[Scope] = Scope::ALL;
const LIST: &[Scope] = &[Scope::List];
const DETAIL: &[Scope] = &[Scope::Detail];
const STATS: &[Scope] = &[Scope::Stats];
const ZOOM: &[Scope] = &[Scope::Zoom];
const INTEGRITY: &[Scope] = &[Scope::Integrity];
const ENTRY: &[Scope] = &[Scope::List, Scope::Detail];
const VIEW: &[Scope] = &[Scope::List, Scope::Stats];

/// Hints are shown in this order, for as long as they fit. An action has a row for each meaning.
#[rustfmt::skip]
pub const TABLE: &[Binding] = {
    use Action::*;
    &[
        bind(Open,          "open",           "enter",         LIST,      "open",     "open the entry"),
        bind(Open,          "open",           "enter",         DETAIL,    "fold",     "fold, unfold, or show a long value whole"),
        bind(Open,          "open",           "enter",         STATS,     "list",     "list the entries with this value"),
        bind(Open,          "open",           "enter",         ZOOM,      "zoom in",  "zoom into the chosen time"),
        bind(Verify,        "verify",         "v",             INTEGRITY, "verify",   "verify the chain"),
        bind(Open,          "open",           "enter",         INTEGRITY, "jump",     "jump to the break"),
        bind(Filter,        "filter",         "/",             VIEW,      "filter",   "edit the filter"),
        bind(Window,        "window",         "t",             VIEW,      "time",     "choose the time window"),
        bind(Pivot,         "pivot",          "p",             ENTRY,     "pivot",    "show all with the same actor, action, resource..."),
        bind(Hide,          "hide",           "-",             ENTRY,     "",         "hide entries with the same actor, action, resource..."),
        bind(Hide,          "hide",           "-",             STATS,     "hide",     "hide entries with this value"),
        bind(Stats,         "stats",          "s",             LIST,      "stats",    "statistics by action, resource type and actor"),
        bind(Stats,         "stats",          "s",             STATS,     "",         "back to the list"),
        bind(Zoom,          "zoom",           "z",             LIST,      "zoom",     "choose a time in the histogram"),
        bind(ZoomOut,       "zoom-out",       "Z",             &[Scope::List, Scope::Zoom], "", "widen the time window"),
        bind(Export,        "export",         "x",             VIEW,      "export",   "export what the filter matches"),
        bind(NextEntry,     "next-entry",     "J",             DETAIL,    "next",     "the next entry in the list"),
        bind(PreviousEntry, "previous-entry", "K",             DETAIL,    "",         "the previous entry in the list"),
        bind(Around,        "around",         "C",             ENTRY,     "around",   "the entries around this one, unfiltered"),
        bind(Related,       "related",        "o",             ENTRY,     "",         "the entries of the same session or request"),
        bind(Follow,        "follow",         "F",             LIST,      "follow",   "keep the newest entry selected"),
        bind(NextTab,       "next-tab",       "] right l",     LIST,      "tab",      "next tab: activity, requests, SCIM, all"),
        bind(PreviousTab,   "previous-tab",   "[ left h",      LIST,      "",         "previous tab"),
        bind(Left,          "left",           "h left",        DETAIL,    "",         "fold"),
        bind(Right,         "right",          "l right",       DETAIL,    "",         "unfold"),
        bind(FoldAll,       "fold-all",       "z",             DETAIL,    "fold all", "fold or unfold everything"),
        bind(Left,          "left",           "h left",        STATS,     "",         "previous chart"),
        bind(Right,         "right",          "l right",       STATS,     "chart",    "next chart"),
        bind(Left,          "left",           "h left",        ZOOM,      "earlier",  "earlier"),
        bind(Right,         "right",          "l right",       ZOOM,      "later",    "later"),
        bind(Mark,          "mark",           "space",         ZOOM,      "range",    "start a range here"),
        bind(Preview,       "preview",        "d",             LIST,      "",         "show or hide the preview"),
        bind(SavedQueries,  "saved-queries",  "@",             VIEW,      "saved",    "apply a saved query"),
        bind(SaveQuery,     "save-query",     "S",             VIEW,      "",         "save the filter under a name"),
        bind(Copy,          "copy",           "y",             ENTRY,     "copy",     "copy the entry as JSON"),
        bind(CopyCommand,   "copy-command",   "Y",             &[Scope::List, Scope::Detail, Scope::Stats], "", "copy the command that reopens this view"),
        bind(Reload,        "reload",         "r",             VIEW,      "",         "read the list again"),
        bind(VerifyFull,    "verify-full",    "V",             INTEGRITY, "full",     "verify the chain and the search index"),
        bind(CancelVerify,  "cancel-verify",  "c",             INTEGRITY, "cancel",   "stop verifying"),
        bind(VerifyFile,    "verify-file",    "f",             INTEGRITY, "file",     "verify an exported chain"),
        bind(Back,          "back",           "esc",           &[Scope::Detail, Scope::Stats, Scope::Zoom], "back", "go back"),
        bind(Down,          "down",           "j down",        ALL,       "",         "down"),
        bind(Up,            "up",             "k up",          ALL,       "",         "up"),
        bind(PageDown,      "page-down",      "pgdn ctrl-d",   ALL,       "",         "a page down"),
        bind(PageUp,        "page-up",        "pgup ctrl-u",   ALL,       "",         "a page up"),
        bind(Top,           "top",            "g home",        ALL,       "",         "to the top"),
        bind(Bottom,        "bottom",         "G end",         ALL,       "",         "to the bottom"),
        bind(AuditPane,     "audit",          "1",             ALL,       "",         "the Audit pane"),
        bind(IntegrityPane, "integrity",      "2",             ALL,       "",         "the Integrity pane"),
        bind(NextPane,      "next-pane",      "tab backtab",   ALL,       "",         "the next pane"),
        bind(Filter,        "filter",         "/",             ALL,       "",         "edit the filter"),
        bind(Verify,        "verify",         "v",             ALL,       "",         "verify the chain"),
        bind(TimeZone,      "time-zone",      "u",             ALL,       "",         "switch between UTC and local time"),
        bind(Organisations, "organisations",  "O",             ALL,       "",         "switch organisation"),
        bind(AddOrg,        "add-org",        "",              ALL,       "",         "add an organisation"),
        bind(RemoveOrg,     "remove-org",     "",              ALL,       "",         "remove an organisation"),
        bind(RemoveQuery,   "remove-query",   "",              ALL,       "",         "remove a saved query"),
        bind(Log,           "log",            "",              ALL,       "",         "add an entry by hand"),
        bind(Import,        "import",         "",              ALL,       "",         "import a file or a directory"),
        bind(CancelJob,     "cancel-job",     "",              ALL,       "",         "stop the running import or export"),
        bind(Policy,        "policy",         "",              ALL,       "",         "show or change what is redacted"),
        bind(Database,      "database",       "",              ALL,       "",         "the database's state, and its URL for psql"),
        bind(Reindex,       "reindex",        "",              ALL,       "",         "rebuild the search index"),
        bind(Palette,       "palette",        ":",             ALL,       "commands", "every command by name"),
        bind(Help,          "help",           "?",             ALL,       "",         "help for what is in focus"),
        bind(Back,          "back",           "esc",           ALL,       "",         "go back; at the top, clear the filter"),
        bind(Close,         "close",          "q",             ALL,       "",         "go back; at the top, quit"),
        bind(Redraw,        "redraw",         "ctrl-l",        ALL,       "",         "draw the screen anew"),
        bind(Suspend,       "suspend",        "ctrl-z",        ALL,       "",         "suspend"),
        bind(Quit,          "quit",           "ctrl-c",        ALL,       "",         "quit"),
    ]
};

/// The actions that work in `scope`, each once, in its most specific meaning.
pub fn bindings_in(scope: Scope) -> impl Iterator<Item = &'static Binding> {
    distinct(TABLE.iter().filter(move |binding| binding.scopes.contains(&scope)))
}

/// What the palette offers in `scope`: its own actions, then those of the panes' main views.
pub fn commands_in(scope: Scope) -> impl Iterator<Item = &'static Binding> {
    distinct([scope, Scope::List, Scope::Integrity].into_iter().flat_map(bindings_in))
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
    pub fn works_in(self, scope: Scope) -> bool {
        TABLE.iter().any(|binding| binding.action == self && binding.scopes.contains(&scope))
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
