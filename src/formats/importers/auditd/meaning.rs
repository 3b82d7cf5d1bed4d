//! What the lines of one audit event say: who did what, to what, and with what result.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::formats::importers::{Fields, actor, flag, ip, resource};
use crate::model::address;
use crate::model::json::{Json, Members, Text};
use crate::model::kernel_audit::{AuditField, AuditLine, arguments_of};
use crate::model::secondary::Step;

/// Types of line that only add detail, and never give an event its action.
const DETAIL_TYPES: [&str; 8] = [
    "SYSCALL",
    "EXECVE",
    "CWD",
    "PATH",
    "PROCTITLE",
    "SOCKADDR",
    "BPRM_FCAPS",
    "EOE",
];

pub struct AuditEvent<'l> {
    lines: &'l [AuditLine<'l>],
    /// The line that gives the event its action.
    lead: Option<&'l AuditLine<'l>>,
    /// The fields of the lead, then those of the system call.
    known: Vec<AuditField<'l>>,
    is_whole: bool,
}

impl<'l> AuditEvent<'l> {
    pub fn new(lines: &'l [AuditLine<'l>]) -> Self {
        let lead = lines.iter().find(|line| !DETAIL_TYPES.contains(&line.kind));
        let syscall = lines.iter().find(|line| line.kind == "SYSCALL");
        let known = lead.into_iter().chain(syscall).flat_map(AuditLine::fields);
        Self {
            lines,
            lead,
            known: known.collect(),
            is_whole: true,
        }
    }

    /// One line of an event, as the message of a syslog line or a journal's record.
    pub fn of_message(line: &'l AuditLine<'l>) -> Self {
        Self {
            is_whole: false,
            ..Self::new(std::slice::from_ref(line))
        }
    }

    /// All but the time, the host and the message.
    pub fn fields(&self) -> Fields<'static> {
        let outcome = self.outcome();
        let (kind, target) = self.target().unzip();
        let hostname = self
            .plain("hostname")
            .filter(|name| address::parse(name).is_some());
        let step = self.step().filter(|_| outcome != "success");
        let operation = self.plain("op").unwrap_or_default();
        // A change to a group is logged again for its shadow file. A refused key is often followed
        // by a good one, and else by a failed USER_LOGIN.
        let is_secondary = operation.contains("shadow") || step == Some(Step::Probe);
        let metadata = Json::object([
            ("step", step.map(<&str>::from).into()),
            ("pid", copy(step.and(self.plain("pid"))).into()),
            ("secondary", flag(is_secondary)),
            ("file_change", self.file_change().into()),
            ("decoded", self.decoded_texts()),
        ]);
        vec![
            ("action", Json::String(self.action())),
            ("actor", self.actor()),
            (
                "resource",
                resource(kind.unwrap_or_default(), target.map(Text::Owned)),
            ),
            ("ip", ip(copy(self.plain("addr").or(hostname)))),
            ("session", copy(self.if_set("ses")).into()),
            ("outcome", Json::string(outcome)),
            ("metadata", metadata),
        ]
    }

    /// The command line of the process, unless the event has all of its arguments.
    pub fn title(&self) -> Option<String> {
        let line = self
            .of_kind("PROCTITLE")
            .filter(|_| self.of_kind("EXECVE").is_none())?;
        let title = line.fields().next()?;
        match title.hex_bytes().filter(|bytes| bytes.contains(&0)) {
            Some(bytes) => Some(quoted_command(bytes.split(|byte| *byte == 0))),
            None => title.decoded(),
        }
    }

    fn of_kind(&self, kind: &str) -> Option<&'l AuditLine<'l>> {
        self.lines.iter().find(|line| line.kind == kind)
    }

    fn kind(&self) -> &'l str {
        self.lead
            .or(self.lines.first())
            .map_or("", |line| line.kind)
    }

    fn field(&self, key: &str) -> Option<AuditField<'l>> {
        self.known.iter().copied().find(|field| field.key == key)
    }

    fn plain(&self, key: &str) -> Option<&'l str> {
        self.field(key)?.plain()
    }

    fn decoded(&self, key: &str) -> Option<String> {
        self.field(key)?.decoded()
    }

    fn if_set(&self, key: &str) -> Option<&'l str> {
        self.plain(key)
            .filter(|id| !matches!(*id, "4294967295" | "-1" | "unset"))
    }

    fn action(&self) -> Text<'static> {
        let syscall = self.plain("SYSCALL").or(self.plain("syscall"));
        Text::Borrowed(match self.kind() {
            _ if self.of_kind("EXECVE").is_some() => "process.exec",
            _ if let (None, Some(name)) = (self.lead, syscall) => {
                return format!("syscall.{name}").into();
            }
            "USER_LOGIN" => "user.login",
            "USER_LOGOUT" => "user.logout",
            "USER_AUTH" => "user.auth",
            "USER_START" => "session.open",
            "USER_END" => "session.close",
            "USER_CMD" => "sudo.command",
            "ADD_USER" => "user.add",
            "DEL_USER" => "user.delete",
            "SERVICE_START" => "service.start",
            "SERVICE_STOP" => "service.stop",
            other => return format!("audit.{}", other.to_lowercase()).into(),
        })
    }

    /// The account by name, else by number. sshd writes `(unknown user)` and the like for none.
    fn account(&self) -> Option<String> {
        let name = self.decoded("acct").filter(|name| !name.starts_with('('));
        name.or_else(|| {
            let id = self.if_set("id")?;
            Some(self.plain("ID").unwrap_or(id).into())
        })
    }

    fn actor(&self) -> Json<'static> {
        let is_interpreted = self.lines.iter().any(AuditLine::is_interpreted);
        let name = |key, id| copy(if is_interpreted { id } else { self.plain(key) });
        if let Some(id) = self.if_set("auid") {
            return actor("user", copy(Some(id)), name("AUID", Some(id)));
        }
        // Until a login succeeds, the ids are those of the daemon.
        let uid = self.plain("uid");
        let is_login = match self.kind() {
            "USER_LOGIN" => true,
            "USER_AUTH" => matches!(uid, None | Some("0" | "root")),
            "USER_ACCT" | "USER_ERR" | "CRED_ACQ" => self.plain("addr").is_some(),
            _ => false,
        };
        if is_login {
            let account = self.account().map(Text::Owned);
            return actor("user", account.clone(), account);
        }
        actor("system", copy(uid), name("UID", uid))
    }

    fn command(&self) -> Option<String> {
        match self.of_kind("EXECVE") {
            Some(line) if line.is_interpreted() => line.interpreted_command(),
            Some(_) => {
                let arguments = arguments_of(self.lines.iter().flat_map(AuditLine::arguments));
                // Redaction finds the arguments again only in a whole event's lines.
                let command = if self.is_whole {
                    String::from_utf8_lossy(&arguments.join(&b' ')).into_owned()
                } else {
                    quoted_command(arguments.iter().map(Vec::as_slice))
                };
                Some(command).filter(|command| !command.is_empty())
            }
            None => self.decoded("cmd"),
        }
    }

    /// The first path that is not just the folder of another. `ausearch -i` prints them backwards.
    fn file(&self) -> Option<String> {
        let paths = self.lines.iter().filter(|line| line.kind == "PATH");
        let named = paths.filter_map(|line| {
            let field = |key: &str| line.fields().find(|field| field.key == key);
            let role = field("nametype").or_else(|| field("objtype"));
            let is_parent = role.is_some_and(|role| role.value == "PARENT");
            let item = field("item").and_then(|item| item.value.parse::<u32>().ok());
            Some(((is_parent, item), field("name")?.decoded()?))
        });
        Some(named.min_by_key(|(rank, _)| *rank)?.1)
    }

    /// Whether the call made or removed a file. Its number alone does not say, since that depends
    /// on the processor.
    fn file_change(&self) -> Option<&'static str> {
        let paths = self.lines.iter().filter(|line| line.kind == "PATH");
        paths
            .flat_map(AuditLine::fields)
            .find_map(|field| match (field.key, field.value) {
                ("nametype" | "objtype", "CREATE") => Some("create"),
                ("nametype" | "objtype", "DELETE") => Some("delete"),
                _ => None,
            })
    }

    fn target(&self) -> Option<(&'static str, String)> {
        let account = || match self.kind() {
            "ADD_GROUP" | "DEL_GROUP" => {
                Some(("group", self.decoded("grp").or_else(|| self.account())?))
            }
            // In other types, `id` is no account.
            "ADD_USER" | "DEL_USER" | "USER_MGMT" | "USER_CHAUTHTOK" | "ACCT_LOCK"
            | "ACCT_UNLOCK" => Some(("account", self.account()?)),
            _ => Some((
                "account",
                self.decoded("acct").filter(|name| !name.starts_with('('))?,
            )),
        };
        self.command()
            .map(|command| ("command", command))
            .or_else(account)
            .or_else(|| Some(("group", self.decoded("grp")?)))
            .or_else(|| Some(("service", self.plain("unit")?.into())))
            .or_else(|| Some(("file", self.file()?)))
    }

    fn outcome(&self) -> &'static str {
        let is_refusal = |exit: &str| {
            let code = exit.split('(').next().unwrap_or(exit);
            matches!(code, "-1" | "-13" | "EPERM" | "EACCES")
        };
        match (self.plain("res"), self.plain("success")) {
            (Some("success" | "yes" | "1"), _) | (None, Some("yes")) => "success",
            (None, Some("no")) if self.plain("exit").is_some_and(is_refusal) => "denied",
            (Some("failed" | "fail" | "no" | "0"), _) | (None, Some("no")) => "failure",
            _ if self.lead.is_some_and(AuditLine::is_denial) => "denied",
            _ => "unknown",
        }
    }

    fn step(&self) -> Option<Step> {
        Some(match (self.kind(), self.plain("op")) {
            ("USER_LOGIN", _) => Step::AuditLogin,
            ("USER_AUTH", Some("password" | "challenge-response")) => Step::AuditPassword,
            (
                "USER_AUTH",
                Some("pubkey" | "pubkey_auth" | "key" | "gssapi" | "hostbased" | "none"),
            ) => Step::Probe,
            ("USER_AUTH", Some("maxtries")) => Step::Summary,
            ("USER_AUTH", _) => Step::AuditPam,
            _ => return None,
        })
    }

    /// Each text that the event has only in hex, so that a search finds it. The command and the
    /// title have fields of their own.
    fn decoded_texts(&self) -> Json<'static> {
        let mut texts = Members::new();
        for field in self.lines.iter().flat_map(AuditLine::fields) {
            let text = match field.key {
                "cmd" => None,
                "proctitle" if self.is_whole => None,
                "proctitle" => self.title(),
                "saddr" => socket_address(field),
                _ if field.is_encoded_text() => field.decoded(),
                _ => None,
            };
            let Some(text) = text.map(Json::string) else {
                continue;
            };
            match texts.iter_mut().find(|(key, _)| key == field.key) {
                Some((_, Json::Array(earlier))) => earlier.push(text),
                _ => texts.push((field.key.to_owned().into(), Json::Array(vec![text]))),
            }
        }
        if texts.is_empty() {
            Json::Null
        } else {
            Json::Object(texts)
        }
    }
}

fn copy(text: Option<&str>) -> Option<Text<'static>> {
    text.map(|text| Text::Owned(text.into()))
}

/// Joins arguments as a shell would take them, so that a secret with a space is masked whole.
fn quoted_command<'b>(arguments: impl Iterator<Item = &'b [u8]>) -> String {
    let quote = |bytes: &[u8]| {
        let argument = String::from_utf8_lossy(bytes);
        match (
            argument.contains(char::is_whitespace),
            argument.contains('\''),
        ) {
            (false, _) => argument.into_owned(),
            (true, false) => format!("'{argument}'"),
            (true, true) => format!(
                "\"{}\"",
                argument.replace('\\', "\\\\").replace('"', "\\\"")
            ),
        }
    };
    let arguments: Vec<String> = arguments
        .filter(|bytes| !bytes.is_empty())
        .map(quote)
        .collect();
    arguments.join(" ")
}

/// Reads a `struct sockaddr`, as little-endian machines write it.
fn socket_address(field: AuditField<'_>) -> Option<String> {
    let bytes = field.hex_bytes()?;
    let port = u16::from_be_bytes(bytes.get(2..4)?.try_into().ok()?);
    let address = match bytes[..2] {
        [1, 0] => {
            let path = bytes[2..]
                .split(|byte| *byte == 0)
                .find(|part| !part.is_empty())?;
            return Some(String::from_utf8_lossy(path).into_owned());
        }
        [2, 0] => Ipv4Addr::from(<[u8; 4]>::try_from(bytes.get(4..8)?).ok()?).into(),
        [10, 0] => Ipv6Addr::from(<[u8; 16]>::try_from(bytes.get(8..24)?).ok()?).into(),
        _ => return None,
    };
    Some(SocketAddr::new(address, port).to_string())
}
