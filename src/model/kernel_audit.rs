//! The lines of Linux's audit log. The importer reads them, and redaction looks inside their hex.

use std::borrow::Cow;

use super::time::{DateOrder, Time, TimeHints, parse_time};

/// What separates the fields that auditd adds from those of the kernel.
const ENRICHMENT: char = '\u{1d}';
/// The keys that can follow a text with spaces in it, which `ausearch -i` does not quote.
const KEYS_AFTER_TEXT: [&str; 12] = [
    "exe", "terminal", "hostname", "res", "inode", "nametype", "objtype", "cmd", "subj", "key",
    "grp", "acct",
];

pub struct AuditLine<'a> {
    pub node: Option<&'a str>,
    pub kind: &'a str,
    /// `SECONDS.MILLIS:SERIAL`. `ausearch -i` writes a date and time, and the journal nothing.
    pub stamp: &'a str,
    body: &'a str,
}

#[derive(Clone, Copy)]
pub struct AuditField<'a> {
    pub key: &'a str,
    /// A slice of the line, without its quotes.
    pub value: &'a str,
    pub is_quoted: bool,
    /// `ausearch -i` has decoded it already.
    is_interpreted: bool,
}

impl<'a> AuditLine<'a> {
    /// Reads a line of auditd's log, or of the kernel's: `[ 1.5] audit: type=1400 audit(…): …`.
    pub fn read(line: &'a str) -> Option<Self> {
        let mut line = line.trim_start();
        if line.starts_with('[') {
            line = line.split_once("] ")?.1;
        }
        let line = line.strip_prefix("audit: ").unwrap_or(line);
        let (node, rest) = match line.strip_prefix("node=") {
            Some(rest) => rest
                .split_once(" type=")
                .map(|(node, rest)| (Some(node), rest))?,
            None => (None, line.strip_prefix("type=")?),
        };
        let (kind, rest) = rest.split_once(' ')?;
        let rest = rest.strip_prefix("msg=").unwrap_or(rest);
        let (stamp, body) = rest.strip_prefix("audit(")?.split_once(')')?;
        Some(Self {
            node,
            kind: type_name(kind),
            stamp,
            body: body.trim_start_matches([' ', ':']),
        })
    }

    /// Reads the journal's message for an audit record: `USER_LOGIN pid=…` or `<audit-1112> pid=…`.
    pub fn from_journal(message: &'a str) -> Option<Self> {
        let (kind, body) = message.split_once(' ').unwrap_or((message, ""));
        let number = kind
            .strip_prefix("<audit-")
            .and_then(|rest| rest.strip_suffix('>'))
            .or_else(|| kind.strip_prefix("AUDIT"));
        let kind = type_name(number.unwrap_or(kind));
        let is_type = |byte: u8| byte.is_ascii_uppercase() || byte.is_ascii_digit() || byte == b'_';
        (!kind.is_empty() && kind.bytes().all(is_type)).then_some(Self {
            node: None,
            kind,
            stamp: "",
            body,
        })
    }

    /// Whether `ausearch -i` wrote it.
    pub fn is_interpreted(&self) -> bool {
        self.stamp.contains(' ')
    }

    pub fn time(&self, hints: &TimeHints) -> Result<Time, String> {
        let no_stamp = || String::from("the line has no audit stamp");
        let (time, _serial) = self.stamp.rsplit_once(':').ok_or_else(no_stamp)?;
        if self.is_interpreted() {
            return interpreted_time(time, hints);
        }
        let since_epoch = || {
            let (seconds, millis) = time.split_once('.')?;
            let nanos = millis.parse::<u32>().ok()?.checked_mul(1_000_000)?;
            Time::from_timestamp(seconds.parse().ok()?, nanos)
        };
        since_epoch().ok_or_else(no_stamp)
    }

    /// Whether this is an SELinux or AppArmor denial, such as `avc:  denied  { read }`.
    pub fn is_denial(&self) -> bool {
        self.kind.ends_with("AVC")
            && (self.body.contains(" denied ")
                || self.body.contains("=DENIED")
                || self.body.contains("=\"DENIED\""))
    }

    /// The line's fields in order, including those inside `msg='…'`.
    pub fn fields(&self) -> impl Iterator<Item = AuditField<'a>> + use<'a> {
        read_fields(self.body, self.is_interpreted())
    }

    /// The command of an EXECVE line that `ausearch -i` wrote.
    pub fn interpreted_command(&self) -> Option<String> {
        Some(self.interpreted_arguments()?.join(" "))
    }

    /// Its arguments, which may hold spaces though they have no quotes.
    pub fn interpreted_arguments(&self) -> Option<Vec<&'a str>> {
        let mut rest = self.body.split_once("a0=")?.1;
        let mut arguments = Vec::new();
        while let Some((argument, after)) = rest.split_once(&format!(" a{}=", arguments.len() + 1))
        {
            arguments.push(argument);
            rest = after;
        }
        arguments.push(rest.trim_end());
        Some(arguments)
    }

    /// The arguments that an EXECVE line holds. A long one comes in pieces, as `a1[0]` and so on.
    pub fn arguments(&self) -> impl Iterator<Item = AuditField<'a>> + use<'a> {
        let is_execve = self.kind == "EXECVE";
        self.fields()
            .take_while(move |_| is_execve)
            .filter(AuditField::is_argument)
    }
}

/// `ausearch -i` writes the date as its locale does, and local time.
fn interpreted_time(text: &str, hints: &TimeHints) -> Result<Time, String> {
    // A year of two digits comes last here, which `parse_time` cannot know.
    let (date, clock) = text.split_once(' ').unwrap_or((text, ""));
    let text = match date.rsplit_once(['/', '.']) {
        Some((start, year)) if date.len() == 8 && year.len() == 2 => {
            Cow::Owned(format!("{}20{year} {clock}", &date[..=start.len()]))
        }
        _ => Cow::Borrowed(text),
    };
    parse_time(&text, hints).map_err(|mistake| {
        let ordered = TimeHints {
            order: Some(DateOrder::Dmy),
            ..*hints
        };
        match parse_time(&text, &ordered) {
            Ok(_) => format!(
                "the date \"{date}\" is ambiguous: import with --date-order mdy or dmy, or use \
                 the output of ausearch --raw"
            ),
            Err(_) => mistake,
        }
    })
}

/// The kernel's own log has numbers for types.
fn type_name(kind: &str) -> &str {
    match kind {
        "1006" => "LOGIN",
        "1100" => "USER_AUTH",
        "1101" => "USER_ACCT",
        "1102" => "USER_MGMT",
        "1103" => "CRED_ACQ",
        "1104" => "CRED_DISP",
        "1105" => "USER_START",
        "1106" => "USER_END",
        "1107" => "USER_AVC",
        "1108" => "USER_CHAUTHTOK",
        "1109" => "USER_ERR",
        "1110" => "CRED_REFR",
        "1112" => "USER_LOGIN",
        "1113" => "USER_LOGOUT",
        "1114" => "ADD_USER",
        "1115" => "DEL_USER",
        "1116" => "ADD_GROUP",
        "1117" => "DEL_GROUP",
        "1123" => "USER_CMD",
        "1130" => "SERVICE_START",
        "1131" => "SERVICE_STOP",
        "1132" => "GRP_MGMT",
        "1133" => "GRP_CHAUTHTOK",
        "1135" => "ACCT_LOCK",
        "1136" => "ACCT_UNLOCK",
        "1300" => "SYSCALL",
        "1302" => "PATH",
        "1305" => "CONFIG_CHANGE",
        "1306" => "SOCKADDR",
        "1307" => "CWD",
        "1309" => "EXECVE",
        "1320" => "EOE",
        "1321" => "BPRM_FCAPS",
        "1326" => "SECCOMP",
        "1327" => "PROCTITLE",
        "1400" => "AVC",
        name => name,
    }
}

/// The `key=value` fields of any text, such as an audit line that came through syslog.
pub fn fields_in(text: &str) -> impl Iterator<Item = AuditField<'_>> {
    read_fields(text, false)
}

fn read_fields(text: &str, is_interpreted: bool) -> impl Iterator<Item = AuditField<'_>> {
    let mut rest = text;
    std::iter::from_fn(move || {
        loop {
            let (before, after) = rest.split_once('=')?;
            let key = &before[before
                .trim_end_matches(|c: char| c.is_ascii_alphanumeric() || "_-[]".contains(c))
                .len()..];
            if let Some(inner) = after.strip_prefix('\'') {
                rest = inner;
                continue;
            }
            let (value, is_quoted);
            (value, rest, is_quoted) = match after.strip_prefix('"') {
                Some(inner) => inner
                    .split_once('"')
                    .map_or((inner, "", true), |(value, rest)| (value, rest, true)),
                None if is_interpreted && is_text_key(key) => {
                    let (value, rest) = after.split_at(end_of_interpreted(key, after));
                    (value.trim_end(), rest, false)
                }
                None => {
                    let (value, rest) = after.split_at(end_of_bare(after));
                    (value.trim_end_matches([',', ')']), rest, false)
                }
            };
            return Some(AuditField {
                key,
                value,
                is_quoted,
                is_interpreted,
            });
        }
    })
}

/// Whether the field holds a user's text. auditd writes that in hex, unless it is plain enough to
/// stand in quotes.
fn is_text_key(key: &str) -> bool {
    matches!(
        key,
        "proctitle"
            | "cmd"
            | "cwd"
            | "name"
            | "path"
            | "dir"
            | "exe"
            | "comm"
            | "acct"
            | "grp"
            | "key"
            | "data"
            | "watch"
            | "file"
    )
}

/// Where a text that `ausearch -i` decoded ends.
fn end_of_interpreted(key: &str, text: &str) -> usize {
    if matches!(key, "proctitle" | "data") {
        return text.len();
    }
    let starts_field = |at: &usize| {
        let mut keys = KEYS_AFTER_TEXT.iter();
        keys.any(|key| {
            text[at + 1..]
                .strip_prefix(key)
                .is_some_and(|rest| rest.starts_with('='))
        })
    };
    let mut spaces = memchr::memchr_iter(b' ', text.as_bytes());
    spaces.find(starts_field).unwrap_or(text.len())
}

/// Where an unquoted value ends. Copying a line can lose the separator, which leaves
/// `res=1UID="root"`.
fn end_of_bare(text: &str) -> usize {
    let end = text.find([' ', '\'', ENRICHMENT]).unwrap_or(text.len());
    let Some((value, _)) = text[..end].split_once('=') else {
        return end;
    };
    let glued = ["OLD-AUID", "SAUID", "AUID", "OUID", "UID", "ARCH", "SADDR"]
        .iter()
        .find_map(|key| value.strip_suffix(key));
    glued.map_or(end, str::len)
}

impl<'a> AuditField<'a> {
    /// In an EXECVE line: `a0`, or a piece such as `a1[0]`.
    pub fn is_argument(&self) -> bool {
        self.key.strip_prefix('a').is_some_and(|rest| {
            rest.starts_with(|c: char| c.is_ascii_digit()) && !rest.ends_with("_len")
        })
    }

    /// Whether this is a piece of an argument, and not its first.
    pub fn continues_argument(&self) -> bool {
        self.key.ends_with(']') && !self.key.ends_with("[0]")
    }

    /// The value, or None if it is a placeholder such as `?` or `(null)`.
    pub fn plain(self) -> Option<&'a str> {
        Some(self.value)
            .filter(|value| !matches!(*value, "" | "?" | "(null" | "(null)" | "(none" | "(none)"))
    }

    /// The bytes that the value spells in hex. auditd's hex is in upper case, so a short word such
    /// as `dead` is none.
    pub fn hex_bytes(self) -> Option<Vec<u8>> {
        let digits = self.value.as_bytes();
        let is_word = digits.len() < 12 && digits.iter().any(u8::is_ascii_lowercase);
        if self.is_quoted || self.is_interpreted || is_word || !digits.len().is_multiple_of(2) {
            return None;
        }
        let mut bytes = vec![0; digits.len() / 2];
        faster_hex::hex_decode(digits, &mut bytes).ok()?;
        Some(bytes)
    }

    fn bytes(self) -> Cow<'a, [u8]> {
        self.hex_bytes()
            .map_or(self.value.as_bytes().into(), Cow::Owned)
    }

    /// Whether it is a user's text in hex.
    pub fn is_encoded_text(self) -> bool {
        !self.is_quoted && is_text_key(self.key) && self.hex_bytes().is_some()
    }

    /// Decodes a field that holds a user's text, which is in hex unless it is quoted.
    pub fn decoded(self) -> Option<String> {
        self.plain()
            .map(|_| String::from_utf8_lossy(&self.bytes()).replace('\0', " "))
    }
}

/// The bytes of each argument, with its pieces put together.
pub fn arguments_of<'a>(fields: impl Iterator<Item = AuditField<'a>>) -> Vec<Vec<u8>> {
    let mut arguments: Vec<Vec<u8>> = Vec::new();
    for field in fields {
        match arguments.last_mut().filter(|_| field.continues_argument()) {
            Some(last) => last.extend_from_slice(&field.bytes()),
            None => arguments.push(field.bytes().into_owned()),
        }
    }
    arguments
}
