//! The names that logs usually give to who, what, when, where and the result.
//!
//! A name is in lower case and without punctuation. That of a nested value is its keys run
//! together, so `sourceip` is `Source IP`, `source_ip` and `{"source": {"ip": …}}` alike.

use std::sync::LazyLock;

use foldhash::HashMap;

/// What a name says about its value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Action,
    /// It is the action only if nothing else is.
    VagueAction,
    Method,
    Time,
    Zone,
    Actor(Part),
    Resource(Part),
    Host,
    Ip,
    /// A word such as `failed`, or an HTTP status.
    Outcome,
    /// Yes means success.
    Succeeded,
    /// Yes means success, and no means denied.
    Allowed,
    /// Yes, or any text, means failure.
    Error,
    ExitCode,
    Message,
    UserAgent,
    RequestId,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Part {
    Id,
    Name,
    Email,
    Type,
}

#[derive(Clone, Copy)]
pub struct Name {
    pub role: Role,
    /// The lowest is preferred. The parts of one actor or resource share a rank, so that one
    /// person's id is never put together with another's address.
    pub rank: usize,
    /// It names a person, and not just any actor.
    pub is_person: bool,
}

/// The names of each role, the most telling first.
const NAMES: &[(Role, &str)] = &[
    (
        Role::Action,
        "action eventaction actionname actiontype auditaction eventname eventtype event \
         auditevent activity activityname activitytype operation operationname operationtype \
         optype op what detailtype",
    ),
    (
        Role::VagueAction,
        "verb type command cmd eventcode task category",
    ),
    (Role::Method, "method httpmethod requestmethod methodname"),
    (
        Role::Time,
        "time timestamp eventtime eventtimestamp eventdatetime datetime dateandtime ts \
         timeutc timestamputc datetimeutc utctime dateutc occurredat occurred occured occurredon \
         happenedat performedat loggedat logtime auditedat activitydatetime activitytime when \
         eventdate date day timeofday timeiso8601 timelocal asctime timestampms timems \
         timemillis epoch epochms unixtime timestampdate timestampseconds timegenerated \
         timestampderived utctimestamp timecreated createddatetime eventcreationtime createdat createdatiso created createdon createdtime createddate createtime \
         creationtime creationdate datecreated insertedat requesttime starttime startedat \
         published receivedat recordedat t tdate",
    ),
    (Role::Zone, "timezone tz"),
    (
        Role::Host,
        "host hostname hosthostname server servername computer computername machine machinename \
         node nodename devname devicename",
    ),
    (
        Role::Ip,
        "ip clientip sourceip srcip remoteip remoteaddr remoteaddress ipaddress ipaddr \
         clientipaddress sourceipaddress remoteipaddress clientaddress clientaddr sourceaddress \
         actorip actoripaddress userip useripaddress callerip calleripaddress requestip originip \
         realip xrealip peerip peeraddress fromip remotehost rhost src client source remote from \
         addr where",
    ),
    (Role::Outcome, "outcome eventoutcome outcomeresult"),
    (Role::Succeeded, "success succeeded successful issuccess ok"),
    (Role::Allowed, "allowed granted authorized permitted"),
    (
        Role::Outcome,
        "result eventresult resulttype decision verdict disposition status eventstatus \
         loginstatus statuscode httpstatus httpstatuscode responsestatus responsecode \
         responsestatuscode",
    ),
    (Role::ExitCode, "exitcode exitstatus"),
    (
        Role::Error,
        "failed error errorcode errormessage err failurereason",
    ),
    (
        Role::Message,
        "message msg description summary text details",
    ),
    (Role::UserAgent, "useragent httpuseragent useragentoriginal"),
    (Role::RequestId, "requestid reqid correlationid"),
];

/// Words for whoever acted, each with whether that is a person. `user` comes late: beside one of
/// the others, it is whoever was acted on.
const ACTORS: &[(&str, bool)] = &[
    ("actor", false),
    ("actoruser", true),
    ("performedby", true),
    ("initiatedby", false),
    ("initiator", false),
    ("changedby", true),
    ("modifiedby", true),
    ("updatedby", true),
    ("editedby", true),
    ("deletedby", true),
    ("removedby", true),
    ("grantedby", true),
    ("revokedby", true),
    ("disabledby", true),
    ("enabledby", true),
    ("requestedby", true),
    ("executedby", true),
    ("actinguser", true),
    ("currentuser", true),
    ("who", true),
    ("whodunnit", true),
    ("by", true),
    ("principal", false),
    ("caller", false),
    ("operator", true),
    ("admin", true),
    ("adminuser", true),
    ("user", true),
    ("enduser", true),
    ("remoteuser", true),
    ("usr", true),
    ("author", true),
    ("employee", true),
    ("identity", false),
    // These often describe the past of what was acted on. See `is_doer_of`.
    ("createdby", true),
    ("addedby", true),
    ("invitedby", true),
    ("assignedby", true),
    ("approvedby", true),
    ("rejectedby", true),
    ("suspendedby", true),
    ("lockedby", true),
];
const ACTOR_PARTS: &[(&str, Part)] = &[
    ("id", Part::Id),
    ("uid", Part::Id),
    ("uuid", Part::Id),
    ("", Part::Id),
    ("name", Part::Name),
    ("username", Part::Name),
    ("login", Part::Name),
    ("principalname", Part::Name),
    ("displayname", Part::Name),
    ("fullname", Part::Name),
    ("email", Part::Email),
    ("mail", Part::Email),
    ("emailaddress", Part::Email),
];
/// These describe the same person as `user`.
const USER_NAMES: &[(&str, Part)] = &[
    ("uid", Part::Id),
    ("upn", Part::Name),
    ("uname", Part::Name),
    ("loginname", Part::Name),
    ("accountname", Part::Name),
    ("email", Part::Email),
    ("emailaddress", Part::Email),
];

const RESOURCES: &str = "resource target object entity targetuser document file repository \
                         path requestpath uri requesturi url item";
const RESOURCE_PARTS: &[(&str, Part)] = &[
    ("id", Part::Id),
    ("", Part::Id),
    ("name", Part::Name),
    ("type", Part::Type),
];

static BY_NAME: LazyLock<HashMap<String, Name>> = LazyLock::new(|| {
    let mut names = HashMap::default();
    let mut add = |name: String, role, rank, is_person| {
        names.entry(name).or_insert(Name {
            role,
            rank,
            is_person,
        });
    };
    let plain = NAMES
        .iter()
        .flat_map(|(role, names)| names.split_whitespace().map(move |name| (*role, name)));
    for (rank, (role, name)) in plain.enumerate() {
        add(name.into(), role, rank, false);
    }
    for (rank, (actor, is_person)) in ACTORS.iter().enumerate() {
        for (ending, part) in ACTOR_PARTS {
            add(
                format!("{actor}{ending}"),
                Role::Actor(*part),
                rank,
                *is_person,
            );
        }
        for (name, part) in USER_NAMES.iter().filter(|_| *actor == "user") {
            add((*name).into(), Role::Actor(*part), rank, true);
        }
    }
    for (rank, resource) in RESOURCES.split_whitespace().enumerate() {
        for (ending, part) in RESOURCE_PARTS {
            add(
                format!("{resource}{ending}"),
                Role::Resource(*part),
                rank,
                false,
            );
        }
    }
    names
});

impl Name {
    /// The word for an actor that this name starts with, such as `user` for `user_email`.
    pub fn actor_word(self) -> Option<&'static str> {
        match self.role {
            Role::Actor(_) => ACTORS.get(self.rank).map(|(word, _)| *word),
            _ => None,
        }
    }

    /// Whether it names who did this action, as `created_by` does for `user.created`. The action
    /// is in lower case.
    pub fn is_doer_of(self, action: &str) -> bool {
        let verb = self.actor_word().and_then(|word| word.strip_suffix("edby"));
        // In `request.approved`, the request is what was acted on.
        verb.is_some_and(|verb| verb != "request" && action.contains(verb))
    }
}

pub fn look_up(name: &str) -> Option<Name> {
    BY_NAME.get(name).copied()
}

/// What the members of a nested object are about.
#[derive(Clone, Copy, PartialEq)]
pub enum Container {
    /// The event, like the members at the top.
    Context,
    /// Perhaps whatever was acted on: an `email` in there need not be the actor's.
    Content,
}

pub fn container(name: &str) -> Option<Container> {
    match name {
        "event" | "audit" | "auditlog" | "log" | "context" | "ctx" | "request" | "req"
        | "response" | "res" | "result" | "http" | "httprequest" | "auth" | "authentication"
        | "meta" | "mdc" | "extra" | "fields" | "network" | "connection" | "headers" => {
            Some(Container::Context)
        }
        "data" | "detail" | "details" | "payload" | "properties" | "attributes" | "metadata"
        | "body" | "message" | "record" | "session" => Some(Container::Content),
        _ => None,
    }
}
