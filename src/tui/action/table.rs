//! The one table of actions. Keys, the hint line, help, the palette and permission checks all read it.

use super::binding::{Binding, bind};
use super::{Action, Scope};
use crate::tui::commands::{
    backup, database, formats, help, import, log, orgs, palette, policy, reopen, sources, tokens,
    tracking, users, witnessed_logs,
};
use crate::tui::panes::audit::{answer, columns, export, facets, related, saved_queries};
use crate::tui::panes::cases;
use crate::tui::panes::findings::commands as findings;
use crate::tui::panes::inbox::{
    alerts, channels, exceptions, explain, notifications, rule_import, rules, rules_file, silences,
};
use crate::tui::panes::integrity::{
    breaks, erase, evidence, holds, keys, purge, verify, witnesses,
};
use crate::tui::panes::reviews;
use crate::tui::panes::sessions::{find, recordings};
use crate::tui::panes::webhooks::{deliveries, endpoints, event_types, subscriptions};
use crate::tui::player;

const ALL: &[Scope] = Scope::ALL;
const LIST: &[Scope] = &[Scope::List];
const DETAIL: &[Scope] = &[Scope::Detail];
const ROWS: &[Scope] = &[Scope::Table];
const CHART: &[Scope] = &[Scope::Chart];
const ANSWER: &[Scope] = &[Scope::Table, Scope::Chart];
const FACETS: &[Scope] = &[Scope::Facets];
const ZOOM: &[Scope] = &[Scope::Zoom];
const INTEGRITY: &[Scope] = &[Scope::Integrity];
const SESSIONS: &[Scope] = &[Scope::Sessions];
const WEBHOOKS: &[Scope] = &[Scope::Endpoints];
const DELIVERIES: &[Scope] = &[Scope::Deliveries];
const DELIVERY: &[Scope] = &[Scope::Deliveries, Scope::Delivery];
const NOTIFICATIONS: &[Scope] = &[Scope::Notifications];
const ALERTS: &[Scope] = &[Scope::Alerts];
const RULES: &[Scope] = &[Scope::Rules];
const FINDINGS: &[Scope] = &[Scope::Findings];
const CHANNELS: &[Scope] = &[Scope::Channels];
const ENDPOINT: &[Scope] = &[Scope::Endpoints, Scope::Channels];
const INBOX: &[Scope] = &[
    Scope::Notifications,
    Scope::Alerts,
    Scope::Rules,
    Scope::Findings,
    Scope::Channels,
    Scope::Health,
];
const CASES: &[Scope] = &[Scope::Cases];
const TIMELINE: &[Scope] = &[Scope::Case];
const CASE: &[Scope] = &[Scope::Cases, Scope::Case];
const PINNABLE: &[Scope] = &[
    Scope::List,
    Scope::Detail,
    Scope::Table,
    Scope::Chart,
    Scope::Facets,
    Scope::Sessions,
    Scope::Alerts,
    Scope::Player,
];
const REVIEWS: &[Scope] = &[Scope::Reviews];
const GROUPS: &[Scope] = &[Scope::ReviewGroups];
const REVIEW: &[Scope] = &[Scope::Reviews, Scope::ReviewGroups];
const PLAYER: &[Scope] = &[Scope::Player];
const PANES: &[Scope] = Scope::PANES;
const ENTRY: &[Scope] = &[Scope::List, Scope::Detail];
const VIEW: &[Scope] = &[Scope::List, Scope::Table, Scope::Chart, Scope::Facets];
const MATCHES: &[Scope] = &[Scope::List, Scope::Facets];
const SUMMARY: &[Scope] = &[Scope::Table, Scope::Chart, Scope::Facets];

/// The columns are the action, its name, its keys, its scopes, its hint and its help.
///
/// Hints are shown in this order, for as long as they fit. An action has a row for each meaning.
#[rustfmt::skip]
pub static TABLE: &[Binding] = {
    use Action::*;
    &[
        bind(Open,          "open",           "enter",         LIST,      "open",     "open the entry"),
        bind(Open,          "open",           "enter",         DETAIL,    "fold",     "fold, show a value whole, or list what Seen counts"),
        bind(Open,          "open",           "enter",         FACETS,    "list",     "list the entries with this value"),
        bind(Hide,          "hide",           "-",             FACETS,    "hide",     "hide entries with this value"),
        bind(GroupBy,       "group-by",       "b",             FACETS,    "group by", "count by this field, with all of its values"),
        bind(Reverse,       "reverse",        "R",             FACETS,    "rarest",   "the rarest values, or the commonest"),
        bind(Narrow,        "narrow",         "+ =",           FACETS,    "keep",     "keep only entries with this value, and stay here"),
        bind(FindField,     "find-field",     "f",             FACETS,    "find field", "go to a field by its name, or by a value"),
        bind(Chart,         "chart",          "T",             FACETS,    "chart",    "chart this field over time"),
        bind(Columns,       "columns",        "c",             FACETS,    "column",   "show this field as a column of the list"),
        bind(Left,          "left",           "h left",        FACETS,    "",         "previous field"),
        bind(Right,         "right",          "l right",       FACETS,    "field",    "next field"),
        bind(Open,          "open",           "enter",         ROWS,      "entries",  "list the entries behind this row"),
        bind(Left,          "left",           "h left",        ROWS,      "",         "sort by the previous column"),
        bind(Right,         "right",          "l right",       ROWS,      "sort",     "sort by the next column"),
        bind(Reverse,       "reverse",        "R",             ROWS,      "reverse",  "reverse the order"),
        bind(Chart,         "chart",          "T",             ROWS,      "chart",    "chart these groups over time"),
        bind(Hide,          "hide",           "-",             ROWS,      "hide",     "leave this row's entries out"),
        bind(Open,          "open",           "enter",         CHART,     "entries",  "list the entries behind this bar"),
        bind(Left,          "left",           "h left",        CHART,     "",         "an earlier bar"),
        bind(Right,         "right",          "l right",       CHART,     "bar",      "a later bar"),
        bind(Down,          "down",           "j down",        CHART,     "series",   "show only the next series"),
        bind(Up,            "up",             "k up",          CHART,     "",         "the previous series; at the top, all of them"),
        bind(Chart,         "chart",          "T",             CHART,     "table",    "show the chart's numbers as a table"),
        bind(Zoom,          "zoom",           "z",             CHART,     "zoom",     "narrow the time window to this bar"),
        bind(Hide,          "hide",           "-",             CHART,     "hide",     "leave this series out"),
        bind(Open,          "open",           "enter",         ZOOM,      "zoom in",  "zoom into the chosen time"),
        bind(Verify,        "verify",         "v",             INTEGRITY, "verify",   "verify the chain")
            .runs(verify::CHAIN),
        bind(Open,          "open",           "enter",         INTEGRITY, "open",     "jump to the break, or show the checkpoint"),
        bind(RecordBreak,   "record-break",   "R",             INTEGRITY, "record it", "put the break on record, so that signing goes on")
            .runs(breaks::RECORD),
        bind(Evidence,      "evidence",       "e",             INTEGRITY, "evidence", "bundle the Audit pane's matches for an auditor")
            .runs(evidence::EXPORT),
        bind(Checkpoint,    "checkpoint",     "s",             INTEGRITY, "sign",     "sign a checkpoint now, and show it")
            .runs(keys::SIGN_CHECKPOINT),
        bind(Keys,          "keys",           "K",             INTEGRITY, "keys",     "show or rotate the signing key")
            .runs(keys::MENU),
        bind(Holds,         "holds",          "H",             INTEGRITY, "holds",    "list, add and release legal holds")
            .runs(holds::LIST),
        bind(Witnesses,     "witnesses",      "W",             INTEGRITY, "witnesses", "list, add and remove this log's witnesses")
            .runs(witnesses::LIST),
        bind(Purge,         "purge",          "P",             INTEGRITY, "purge",    "remove what was stored before a time")
            .runs(purge::PURGE),
        bind(VerifyEvidence, "verify-evidence", "E",            INTEGRITY, "",         "check an evidence bundle")
            .runs(evidence::VERIFY),
        bind(AddHold,       "add-hold",       "",              INTEGRITY, "",         "add a legal hold")
            .runs(holds::ADD),
        bind(AddWitness,    "add-witness",    "",              INTEGRITY, "",         "ask another machine to cosign this log")
            .runs(witnesses::ADD),
        bind(RemoveWitness, "remove-witness", "",              INTEGRITY, "",         "stop asking a witness")
            .runs(witnesses::REMOVE),
        bind(ListKey,       "list-key",       "",              INTEGRITY, "",         "add or retire another machine's signing key")
            .runs(keys::SET_TRUST),
        bind(Filter,        "filter",         "/",             VIEW,      "filter",   "edit the filter"),
        bind(Ask,           "ask",            "|",             VIEW,      "ask",      "add a stage: count, group, sort or chart"),
        bind(Facets,        "stats",          "s",             &[Scope::List, Scope::Table, Scope::Chart], "facets", "facets: every field, with its commonest values")
            .runs(facets::TOGGLE),
        bind(Window,        "window",         "t",             VIEW,      "time",     "choose the time window"),
        bind(Pivot,         "pivot",          "p",             ENTRY,     "pivot",    "show all with the same actor, action, resource..."),
        bind(Related,       "related",        "o",             ENTRY,     "session",  "play its session; else list those of its request")
            .runs(related::SESSION),
        bind(Pin,           "pin",            "b",             ENTRY,     "pin",      "pin it, or the marked range, to the current case")
            .runs(cases::pin::PIN),
        bind(Pin,           "pin",            "b",             ANSWER,    "pin",      "pin this query and its result to the current case")
            .runs(cases::pin::PIN),
        bind(Hide,          "hide",           "-",             ENTRY,     "",         "hide entries with the same actor, action, resource..."),
        bind(Facets,        "stats",          "s",             FACETS,    "",         "close the facets")
            .runs(facets::TOGGLE),
        bind(Zoom,          "zoom",           "z",             &[Scope::List, Scope::Table], "zoom", "choose a time in the histogram"),
        bind(ZoomOut,       "zoom-out",       "Z",             &[Scope::List, Scope::Table, Scope::Chart, Scope::Zoom], "", "widen the time window"),
        bind(Export,        "export",         "x",             MATCHES,   "export",   "export what the filter matches")
            .runs(export::EXPORT),
        bind(Export,        "export",         "x",             ANSWER,    "export",   "export every row, as CSV, JSON or Markdown")
            .runs(export::EXPORT),
        bind(Copy,          "copy",           "y",             ANSWER,    "copy",     "copy the table, as Markdown, CSV or JSON")
            .runs(answer::COPY),
        bind(Chart,         "chart",          "T",             LIST,      "",         "chart the matches over time"),
        bind(NextEntry,     "next-entry",     "J",             DETAIL,    "next",     "the next entry in the list"),
        bind(PreviousEntry, "previous-entry", "K",             DETAIL,    "",         "the previous entry in the list"),
        bind(Around,        "around",         "C",             ENTRY,     "around",   "those around it; again: on its host, by its actor"),
        bind(AroundHost,    "around-host",    "",              ENTRY,     "",         "the entries around this one, on its host"),
        bind(AroundActor,   "around-actor",   "",              ENTRY,     "",         "the entries around this one, by its actor"),
        bind(Columns,       "columns",        "c",             LIST,      "columns",  "add or remove a column: any field")
            .runs(columns::CHOOSE),
        bind(Columns,       "columns",        "c",             DETAIL,    "column",   "show the field under the cursor as a column")
            .runs(columns::CHOOSE),
        bind(Reverse,       "reverse",        "R",             LIST,      "reverse",  "oldest first, or newest first"),
        bind(Follow,        "follow",         "F",             LIST,      "follow",   "keep the newest entry selected"),
        bind(NextTab,       "next-tab",       "] right l",     LIST,      "tab",      "next tab: activity, requests, SCIM, all"),
        bind(PreviousTab,   "previous-tab",   "[ left h",      LIST,      "",         "previous tab"),
        bind(Left,          "left",           "h left",        DETAIL,    "",         "fold"),
        bind(Right,         "right",          "l right",       DETAIL,    "",         "unfold"),
        bind(FoldAll,       "fold-all",       "z",             DETAIL,    "fold all", "fold or unfold everything"),
        bind(NextKind,      "next-kind",      "]",             SUMMARY,   "",         "next tab: activity, requests, SCIM, all"),
        bind(PreviousKind,  "previous-kind",  "[",             SUMMARY,   "",         "previous tab"),
        bind(Left,          "left",           "h left",        ZOOM,      "earlier",  "earlier"),
        bind(Right,         "right",          "l right",       ZOOM,      "later",    "later"),
        bind(Mark,          "mark",           "space",         ZOOM,      "range",    "start a range here"),
        bind(Preview,       "preview",        "d",             &[Scope::List, Scope::Table], "",         "show or hide the preview"),
        bind(SavedQueries,  "saved-queries",  "@",             VIEW,      "saved",    "apply a saved query")
            .runs(saved_queries::LIST),
        bind(SaveQuery,     "save-query",     "S",             VIEW,      "",         "save the query, with its columns, under a name")
            .runs(saved_queries::SAVE),
        bind(RuleFromFilter, "rule-from-filter","A",             MATCHES,   "alert",    "turn the filter into an alert rule")
            .runs(rules::ADD_FROM_FILTER),
        bind(Evidence,      "evidence",       "e",             MATCHES,   "",         "bundle what the filter matches for an auditor")
            .runs(evidence::EXPORT),
        bind(Erase,         "erase",          "X",             LIST,      "",         "erase what the filter matches, or else this entry")
            .runs(erase::ENTRIES),
        bind(Erase,         "erase",          "X",             DETAIL,    "",         "erase this entry, for good")
            .runs(erase::ENTRIES),
        bind(RuleFromFilter, "rule-from-filter","A",            ANSWER,    "",         "alert rule: takes a filter only, so open a row first"),
        bind(Evidence,      "evidence",       "e",             ANSWER,    "",         "evidence: likewise"),
        bind(Erase,         "erase",          "X",             ANSWER,    "",         "erase: likewise"),
        bind(Copy,          "copy",           "y",             ENTRY,     "copy",     "copy the entry as JSON"),
        bind(CopyCommand,   "copy-command",   "Y",             &[Scope::List, Scope::Detail, Scope::Table, Scope::Chart, Scope::Facets], "", "copy the command that reopens this view")
            .runs(reopen::COPY_COMMAND),
        bind(Reload,        "reload",         "r",             VIEW,      "",         "read it all again"),
        bind(VerifyFull,    "verify-full",    "V",             INTEGRITY, "full",     "verify the chain, the index and every recording")
            .runs(verify::FULL),
        bind(CancelVerify,  "cancel-verify",  "c",             INTEGRITY, "cancel",   "stop verifying"),
        bind(VerifyFile,    "verify-file",    "f",             INTEGRITY, "file",     "verify a file, or against a checkpoint, key or witness")
            .runs(verify::WITH_OPTIONS),
        bind(Open,          "open",           "enter",         SESSIONS,  "play",     "play the recording, or watch the session live"),
        bind(Grep,          "find-in-recordings", "f",             SESSIONS,  "find text", "find text that appeared in any of these recordings")
            .runs(find::IN_RECORDINGS),
        bind(Filter,        "filter",         "/",             SESSIONS,  "filter",   "filter by host and user"),
        bind(Window,        "window",         "t",             SESSIONS,  "time",     "choose the time window"),
        bind(Export,        "export",         "x",             SESSIONS,  "export",   "save the recording as a .cast or another file")
            .runs(recordings::EXPORT),
        bind(Erase,         "erase",          "X",             SESSIONS,  "",         "erase the recording, for good")
            .runs(erase::RECORDING),
        bind(ImportRecording, "import-recording", "I",             SESSIONS,  "import",   "import a recording")
            .runs(recordings::IMPORT),
        bind(Reload,        "reload",         "r",             SESSIONS,  "",         "read the list again"),
        bind(Open,          "open",           "enter",         WEBHOOKS,  "deliveries", "list its deliveries"),
        bind(Open,          "open",           "enter",         DELIVERIES, "open",     "its attempts and its request"),
        bind(Open,          "open",           "enter",         NOTIFICATIONS, "open",     "open what is behind it, and mark it as read")
            .runs(notifications::OPEN),
        bind(Explain,       "explain",        "i",             ALERTS,    "why",      "say why it fired")
            .runs(explain::ALERT),
        bind(Acknowledge,   "acknowledge",    "a",             ALERTS,    "ack",      "take it on, which stops its reminders")
            .runs(alerts::ACKNOWLEDGE),
        bind(Except,        "except",         "x",             ALERTS,    "except",   "make its rule ignore this actor, host or address")
            .runs(exceptions::ADD_FROM_ALERT),
        bind(Silence,       "silence",        "s",             ALERTS,    "silence",  "tell nobody for a time")
            .runs(alerts::SILENCE),
        bind(Resolve,       "resolve",        "r",             ALERTS,    "resolve",  "end it")
            .runs(alerts::RESOLVE),
        bind(Open,          "open",           "enter",         ALERTS,    "entries",  "list the entries behind it")
            .runs(alerts::OPEN),
        bind(NoteAlert,     "note-alert",     "n",             ALERTS,    "note",     "take it on with a note, or add another")
            .runs(alerts::NOTE),
        bind(AddWebhook,    "add-webhook",    "a",             WEBHOOKS,  "add",      "add a webhook")
            .runs(subscriptions::ADD),
        bind(AddRule,       "add-rule",       "a",             RULES,     "add",      "add a rule")
            .runs(rules::ADD),
        bind(ImportRules,   "import-rules",   "I",             RULES,     "",         "import Sigma rules, or update them")
            .runs(rule_import::IMPORT),
        bind(AddChannel,    "add-channel",    "a",             CHANNELS,  "add",      "add a channel")
            .runs(channels::ADD),
        bind(Edit,          "edit",           "e",             WEBHOOKS,  "edit",     "change its settings")
            .runs(subscriptions::EDIT),
        bind(Edit,          "edit",           "e",             CHANNELS,  "edit",     "change its settings")
            .runs(channels::EDIT),
        bind(Edit,          "edit",           "e",             RULES,     "edit",     "change its settings")
            .runs(rules::EDIT),
        bind(Test,          "test",           "t",             ENDPOINT,  "test",     "send it something now, and show the answer")
            .runs(endpoints::TEST),
        bind(Test,          "test",           "t",             RULES,     "test",     "show what it would have fired on in the last week")
            .runs(rules::TEST),
        bind(Toggle,        "toggle",         "space",         WEBHOOKS,  "on/off",   "enable or disable it")
            .runs(subscriptions::TOGGLE),
        bind(Toggle,        "toggle",         "space",         RULES,     "on/off",   "enable or disable it")
            .runs(rules::TOGGLE),
        bind(Open,          "open",           "enter",         RULES,     "entries",  "list the entries that it matches")
            .runs(rules::OPEN),
        bind(Explain,       "explain",        "i",             RULES,     "show",     "show all about it")
            .runs(explain::RULE),
        bind(Filter,        "filter",         "/",             RULES,     "find",     "find rules by name, state or severity")
            .runs(rules::FIND),
        bind(RuleExceptions, "rule-exceptions", "x",           RULES,     "",         "list, add and remove its exceptions")
            .runs(exceptions::LIST_OF_RULE),
        bind(Silences,      "silences",       "S",             &[Scope::Alerts, Scope::Rules], "", "list, add and remove silences for planned work")
            .runs(silences::LIST),
        bind(StarterRules,  "starter-rules",  "+",             RULES,     "",         "turn on the starter set of rules")
            .runs(rules_file::STARTER),
        bind(ExportRules,   "export-rules",   "E",             RULES,     "",         "write every rule to a file")
            .runs(rules_file::EXPORT),
        bind(ApplyRules,    "apply-rules",    "A",             RULES,     "",         "make the rules as a file says")
            .runs(rules_file::APPLY),
        bind(Open,          "open",           "enter",         CHANNELS,  "deliveries", "list its deliveries")
            .runs(channels::OPEN),
        bind(Retry,         "retry",          "r",             DELIVERY,  "retry",    "try it again now, with its count reset")
            .runs(deliveries::RETRY),
        bind(Filter,        "filter",         "/",             DELIVERIES, "filter",   "filter by status, event type, response and endpoint"),
        bind(Filter,        "filter",         "/",             &[Scope::Endpoints, Scope::Delivery], "",         "filter the deliveries"),
        bind(RetryFailed,   "retry-failed",   "R",             ENDPOINT,  "retry failed", "retry all of its failed deliveries")
            .runs(endpoints::RETRY_FAILED),
        bind(RetryFailed,   "retry-failed",   "R",             DELIVERIES, "retry failed", "retry all failed deliveries, of the filter's endpoint")
            .runs(deliveries::RETRY_FAILED),
        bind(Redeliver,     "redeliver",      "d",             DELIVERY,  "redeliver", "send the same bytes as a new delivery")
            .runs(deliveries::REDELIVER),
        bind(Copy,          "copy",           "y",             DELIVERY,  "curl",     "copy it as a curl command, without secrets")
            .runs(deliveries::COPY_AS_CURL),
        bind(Related,       "related",        "o",             DELIVERY,  "entry",    "open its entry")
            .runs(deliveries::OPEN_ENTRY),
        bind(Replay,        "replay",         "p",             WEBHOOKS,  "replay",   "send it the entries that match a query")
            .runs(subscriptions::REPLAY),
        bind(Rotate,        "rotate",         "s",             WEBHOOKS,  "secret",   "rotate its secret")
            .runs(subscriptions::ROTATE_SECRET),
        bind(EventTypes,    "event-types",    "E",             WEBHOOKS,  "event types", "list the event types, with samples")
            .runs(event_types::LIST),
        bind(RevealUrl,     "reveal-url",     "U",             ENDPOINT,  "",         "show its whole URL; that is logged")
            .runs(endpoints::REVEAL_URL),
        bind(Remove,        "remove",         "D delete",      ENDPOINT,  "remove",   "remove it")
            .runs(endpoints::REMOVE),
        bind(Remove,        "remove",         "D delete",      RULES,     "remove",   "remove it")
            .runs(rules::REMOVE),
        bind(NextTab,       "next-tab",       "] right l",     &[Scope::Endpoints, Scope::Deliveries], "other list", "switch between the webhooks and the deliveries"),
        bind(PreviousTab,   "previous-tab",   "[ left h",      &[Scope::Endpoints, Scope::Deliveries], "",         "the same"),
        bind(MarkRead,      "mark-read",      "m",             NOTIFICATIONS, "read",     "mark it as read")
            .runs(notifications::MARK_READ),
        bind(ReadAll,       "mark-all-read",  "M",             NOTIFICATIONS, "all read", "mark all notifications as read")
            .runs(notifications::MARK_ALL_READ),
        bind(Open,          "open",           "enter",         FINDINGS,  "entries",  "list the entries that the rule found; fold a group")
            .runs(findings::OPEN),
        bind(ChooseRules,   "choose-rules",   "f",             FINDINGS,  "rules",    "run Sigma rules, your own, or the starter set")
            .runs(findings::CHOOSE_RULES),
        bind(ImportRules,   "import-rules",   "I",             FINDINGS,  "",         "make live rules of these Sigma rules")
            .runs(findings::IMPORT),
        bind(Window,        "window",         "t",             FINDINGS,  "time",     "choose the time window")
            .runs(findings::CHOOSE_WINDOW),
        bind(RuleDetails,   "rule-details",   "i",             FINDINGS,  "about",    "all about the rule, or why it did not run")
            .runs(findings::DETAILS),
        bind(Filter,        "filter",         "/",             FINDINGS,  "filter",   "try the rules on some entries only")
            .runs(findings::FILTER),
        bind(Reload,        "reload",         "r",             FINDINGS,  "",         "run the rules again"),
        bind(NextTab,       "next-tab",       "] right l",     INBOX,     "tab",      "next tab: alerts, rules, findings and more"),
        bind(PreviousTab,   "previous-tab",   "[ left h",      INBOX,     "",         "previous tab"),
        bind(UnreadOnly,    "unread-only",    "U",             NOTIFICATIONS, "unread",   "show only unread notifications, or all"),
        bind(Filter,        "filter",         "/",             NOTIFICATIONS, "category", "filter by category"),
        bind(Notify,        "notify",         "n",             NOTIFICATIONS, "notify",   "send a notification")
            .runs(notifications::SEND),
        bind(Reload,        "reload",         "r",             &[Scope::Health], "check again", "check again"),
        bind(Pin,           "pin",            "b",             &[Scope::Sessions, Scope::Alerts], "pin", "pin it to the current case")
            .runs(cases::pin::PIN),
        bind(PinWithNote,   "pin-with-note",  "B",             PINNABLE,  "",         "pin with a note, or to another case")
            .runs(cases::pin::PIN_WITH_NOTE),
        bind(PinQuery,      "pin-query",      "Q",             VIEW,      "",         "pin the query and its result to the current case")
            .runs(cases::pin::PIN_QUERY),
        bind(Mark,          "mark",           "space",         LIST,      "",         "start a range of entries to pin, or drop it"),
        bind(Open,          "open",           "enter",         CASES,     "open",     "its timeline; pins go to it from then on"),
        bind(Open,          "open",           "enter",         TIMELINE,  "go to it", "go to the entry, the moment, the alert or the query")
            .runs(cases::items::OPEN),
        bind(OpenCase,      "open-case",      "a",             CASES,     "new",      "start a case")
            .runs(cases::manage::OPEN),
        bind(Export,        "export",         "x",             CASE,      "export",   "save it as a Markdown report, or as evidence")
            .runs(cases::export::EXPORT),
        bind(CaseNote,      "case-note",      "n",             CASE,      "note",     "add a note to the timeline")
            .runs(cases::items::ADD_NOTE),
        bind(Edit,          "edit",           "e",             TIMELINE,  "edit note", "write or change this item's note")
            .runs(cases::items::EDIT_NOTE),
        bind(CloseCase,     "close-case",     "C",             CASE,      "close",    "close the case, with a summary")
            .runs(cases::manage::CLOSE),
        bind(ReopenCase,    "reopen-case",    "R",             CASE,      "reopen",   "open the case again")
            .runs(cases::manage::REOPEN),
        bind(Remove,        "remove",         "D delete",      TIMELINE,  "unpin",    "take this item out of the case")
            .runs(cases::items::UNPIN),
        bind(Copy,          "copy",           "y",             CASE,      "copy",     "copy the report, as Markdown")
            .runs(cases::export::COPY),
        bind(Edit,          "edit",           "e",             CASES,     "title",    "change its title")
            .runs(cases::manage::RETITLE),
        bind(NextTab,       "next-tab",       "] right l",     &[Scope::Cases, Scope::Case, Scope::Reviews], "tab", "switch between the cases and the reviews"),
        bind(PreviousTab,   "previous-tab",   "[ left h",      &[Scope::Cases, Scope::Case, Scope::Reviews], "",    "the same"),
        bind(Reload,        "reload",         "r",             CASE,      "",         "read it again"),
        bind(Back,          "back",           "esc",           TIMELINE,  "back",     "back to the list of cases"),
        bind(Open,          "open",           "enter",         REVIEWS,   "review",   "go through what waits")
            .runs(reviews::OPEN),
        bind(AddReview,     "add-review",     "a",             REVIEWS,   "add",      "have a query's matches reviewed each day or week")
            .runs(reviews::forms::ADD),
        bind(PassGroup,     "pass",           "space",         GROUPS,    "pass",     "pass this group, or take that back"),
        bind(Pin,           "pin",            "b",             GROUPS,    "to case",  "send this group to the current case")
            .runs(reviews::sign::SEND_TO_CASE),
        bind(SignOff,       "sign-off",       "s",             GROUPS,    "sign off", "sign that you have reviewed these entries")
            .runs(reviews::sign::SIGN_OFF),
        bind(Open,          "open",           "enter",         GROUPS,    "entries",  "list this group's entries")
            .runs(reviews::sign::ENTRIES),
        bind(PassFamiliar,  "pass-familiar",  "A",             GROUPS,    "pass usual", "pass every group that is not new and has no failure"),
        bind(PassPerson,    "pass-person",    "P",             GROUPS,    "pass person", "pass all of this person's groups"),
        bind(Export,        "export",         "x",             REVIEW,    "report",   "write the auditor's report")
            .runs(reviews::report::EXPORT),
        bind(ReviewHistory, "review-history", "H",             REVIEW,    "history",  "its past periods, signed and missed")
            .runs(reviews::report::HISTORY),
        bind(Edit,          "edit",           "e",             REVIEWS,   "edit",     "change its settings")
            .runs(reviews::forms::EDIT),
        bind(Remove,        "remove",         "D delete",      REVIEWS,   "remove",   "end it; its sign-offs stay")
            .runs(reviews::forms::REMOVE),
        bind(Reload,        "reload",         "r",             REVIEW,    "",         "add what has arrived since"),
        bind(ReviewsTab,    "reviews",        "",              PANES,     "",         "the reviews, and what waits for them"),
        bind(PlayPause,     "play-pause",     "space",         PLAYER,    "play/pause",    "play or pause"),
        bind(Left,          "left",           "h left",        PLAYER,    "back",     "5 seconds back"),
        bind(Right,         "right",          "l right",       PLAYER,    "on",       "5 seconds on"),
        bind(Filter,        "filter",         "/",             PLAYER,    "find",     "find text that appeared on screen"),
        bind(Pin,           "pin",            "b",             PLAYER,    "pin",      "pin this moment to the current case")
            .runs(cases::pin::PIN),
        bind(Faster,        "faster",         "+ =",           PLAYER,    "faster",   "faster, up to 16 times"),
        bind(Slower,        "slower",         "-",             PLAYER,    "",         "slower, down to a quarter"),
        bind(SkipIdle,      "skip-idle",      "i",             PLAYER,    "skip idle", "skip pauses of over a second"),
        bind(Marks,         "marks",          "m",             PLAYER,    "marks",    "list the commands ($), markers and entries (#)"),
        bind(NextMark,      "next-mark",      "]",             PLAYER,    "",         "the next command, marker or entry"),
        bind(PreviousMark,  "previous-mark",  "[",             PLAYER,    "",         "the previous one"),
        bind(NextHit,       "next-hit",       "n",             PLAYER,    "",         "the next hit (*)"),
        bind(PreviousHit,   "previous-hit",   "N",             PLAYER,    "",         "the previous hit"),
        bind(NextFrame,     "next-frame",     ".",             PLAYER,    "",         "one frame on"),
        bind(PreviousFrame, "previous-frame", ",",             PLAYER,    "",         "one frame back"),
        bind(GoTo,          "go-to",          "t",             PLAYER,    "go to",    "go to a time"),
        bind(PageDown,      "page-down",      "pgdn ctrl-d",   PLAYER,    "",         "a minute on"),
        bind(PageUp,        "page-up",        "pgup ctrl-u",   PLAYER,    "",         "a minute back"),
        bind(Top,           "top",            "g home",        PLAYER,    "",         "to the start"),
        bind(Bottom,        "bottom",         "G end",         PLAYER,    "",         "to the end, or live"),
        bind(Down,          "down",           "j down",        PLAYER,    "",         "pan down"),
        bind(Up,            "up",             "k up",          PLAYER,    "",         "pan up"),
        bind(PanLeft,       "pan-left",       "H",             PLAYER,    "",         "pan left"),
        bind(PanRight,      "pan-right",      "L",             PLAYER,    "",         "pan right"),
        bind(Zoom,          "zoom",           "z",             PLAYER,    "",         "zoom into a desktop"),
        bind(ZoomOut,       "zoom-out",       "Z",             PLAYER,    "",         "zoom out; follow the cursor again"),
        bind(Copy,          "copy",           "y",             PLAYER,    "copy",     "copy the screen"),
        bind(SaveScreen,    "save-screen",    "P",             PLAYER,    "",         "save this moment: a desktop as PNG")
            .runs(player::commands::SAVE_SCREEN),
        bind(Export,        "export",         "x",             PLAYER,    "",         "export the recording")
            .runs(player::commands::EXPORT),
        bind(Back,          "back",           "esc",           &[Scope::Detail, Scope::Facets, Scope::Zoom, Scope::Deliveries, Scope::Delivery], "back", "go back"),
        bind(Back,          "back",           "esc",           ANSWER,    "",         "stop a slow question; else go back"),
        bind(Down,          "down",           "j down",        ALL,       "",         "down"),
        bind(Up,            "up",             "k up",          ALL,       "",         "up"),
        bind(PageDown,      "page-down",      "pgdn ctrl-d",   ALL,       "",         "a page down"),
        bind(PageUp,        "page-up",        "pgup ctrl-u",   ALL,       "",         "a page up"),
        bind(Top,           "top",            "g home",        ALL,       "",         "to the top"),
        bind(Bottom,        "bottom",         "G end",         ALL,       "",         "to the bottom"),
        bind(AuditPane,     "audit",          "1",             PANES,     "",         "the Audit pane"),
        bind(IntegrityPane, "integrity",      "2",             PANES,     "",         "the Integrity pane"),
        bind(SessionsPane,  "sessions",       "3",             PANES,     "",         "the Sessions pane"),
        bind(WebhooksPane,  "webhooks",       "4",             PANES,     "",         "the Webhooks pane"),
        bind(InboxPane,     "inbox",          "5",             PANES,     "",         "the Inbox pane"),
        bind(CasesPane,     "cases",          "6",             PANES,     "",         "the Cases pane, with the reviews"),
        bind(AlertsTab,     "alerts",         "",              PANES,     "",         "the alerts, in the Inbox pane"),
        bind(RulesTab,      "rules",          "",              PANES,     "",         "the alert rules"),
        bind(Exceptions,    "exceptions",     "",              PANES,     "",         "list, add and remove the exceptions of rules")
            .runs(exceptions::LIST),
        bind(FindingsTab,   "findings",       "!",             PANES,     "",         "what rules find in the log, by level"),
        bind(ChannelsTab,   "channels",       "",              PANES,     "",         "the channels"),
        bind(HealthTab,     "health",         "",              PANES,     "",         "the database, key, workers, queue, sources and jobs"),
        bind(NextPane,      "next-pane",      "tab backtab",   PANES,     "",         "the next pane"),
        bind(Filter,        "filter",         "/",             PANES,     "",         "edit the filter"),
        bind(Verify,        "verify",         "v",             PANES,     "",         "verify the chain")
            .runs(verify::CHAIN),
        bind(TimeZone,      "time-zone",      "u",             ALL,       "",         "switch between UTC and local time"),
        bind(Organisations, "organisations",  "O",             PANES,     "",         "switch organisation")
            .runs(orgs::SWITCH),
        bind(SearchEverywhere, "search-all-orgs", "",           PANES,     "",         "the filter's latest matches in all your organisations")
            .runs(orgs::SEARCH_ALL),
        bind(Users,         "users",          "",              PANES,     "",         "list and edit the users")
            .runs(users::LIST),
        bind(AddUser,       "add-user",       "",              PANES,     "",         "add a user")
            .runs(users::ADD),
        bind(RemoveUser,    "remove-user",    "",              PANES,     "",         "remove a user")
            .runs(users::REMOVE),
        bind(Tokens,        "tokens",         "",              PANES,     "",         "list and revoke tokens")
            .runs(tokens::LIST),
        bind(AddToken,      "add-token",      "",              PANES,     "",         "make a token")
            .runs(tokens::ADD),
        bind(WitnessedLogs, "witnessed-logs", "",              PANES,     "",         "the logs that this server witnesses")
            .runs(witnessed_logs::LIST),
        bind(AllowLog,      "allow-log",      "",              PANES,     "",         "be a witness for another log")
            .runs(witnessed_logs::ALLOW),
        bind(WitnessKey,    "witness-key",    "",              PANES,     "",         "show this server's key as a witness")
            .runs(witnessed_logs::SHOW_KEY),
        bind(ReplaceWitnessKey, "replace-witness-key", "",     PANES,     "",         "replace this server's key as a witness")
            .runs(witnessed_logs::REPLACE_KEY),
        bind(AddOrg,        "add-org",        "",              PANES,     "",         "add an organisation")
            .runs(orgs::ADD),
        bind(RemoveOrg,     "remove-org",     "",              PANES,     "",         "remove an organisation")
            .runs(orgs::REMOVE),
        bind(RemoveQuery,   "remove-query",   "",              PANES,     "",         "remove a saved query")
            .runs(saved_queries::REMOVE),
        bind(Log,           "log",            "",              PANES,     "",         "add an entry by hand")
            .runs(log::LOG),
        bind(Import,        "import",         "",              PANES,     "",         "import or follow a file or a directory")
            .runs(import::IMPORT),
        bind(Formats,       "formats",        "",              PANES,     "",         "list the log formats, and copy one's mapping")
            .runs(formats::LIST),
        bind(Sources,       "sources",        "",              PANES,     "",         "where entries come from, and their last ones")
            .runs(sources::LIST),
        bind(RemoveSource,  "remove-source",  "",              PANES,     "",         "forget a source that is gone")
            .runs(sources::REMOVE),
        bind(Track,         "track",          "",              PANES,     "",         "log every change to a table")
            .runs(tracking::TRACK),
        bind(Untrack,       "untrack",        "",              PANES,     "",         "list the tracked tables, and stop one")
            .runs(tracking::UNTRACK),
        bind(CancelJob,     "cancel-job",     "",              ALL,       "",         "stop the running import, export or test"),
        bind(Policy,        "policy",         "",              PANES,     "",         "show or change what is redacted, flagged and kept")
            .runs(policy::EDIT),
        bind(Database,      "database",       "",              PANES,     "",         "the database's state, and its URL for psql")
            .runs(database::STATUS),
        bind(Compact,       "compact",        "",              PANES,     "",         "pack and index whatever is due")
            .runs(database::COMPACT),
        bind(Reindex,       "reindex",        "",              PANES,     "",         "rebuild the search index")
            .runs(database::REINDEX),
        bind(Backup,        "backup",         "",              PANES,     "",         "write the database and the keys to one file")
            .runs(backup::BACKUP),
        bind(Restore,       "restore",        "",              PANES,     "",         "replace the database with a backup")
            .runs(backup::RESTORE),
        bind(Palette,       "palette",        ":",             ALL,       "commands", "every command by name")
            .runs(palette::OPEN),
        bind(Help,          "help",           "?",             ALL,       "",         "help for what is in focus")
            .runs(help::OPEN),
        bind(Back,          "back",           "esc",           ALL,       "",         "go back; at the top, clear the filter"),
        bind(Close,         "close",          "q",             ALL,       "",         "go back; at the top, quit"),
        bind(Redraw,        "redraw",         "ctrl-l",        ALL,       "",         "draw the screen anew"),
        bind(Suspend,       "suspend",        "ctrl-z",        ALL,       "",         "suspend"),
        bind(Quit,          "quit",           "ctrl-c",        ALL,       "",         "quit"),
    ]
};
