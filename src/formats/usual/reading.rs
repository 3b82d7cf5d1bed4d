//! Chooses a value for each field among a record's candidates, and notes what that assumes.

use super::candidates::{self, Candidate, is_placeholder};
use super::names::{Name, Part, Role};
use super::time::{self, Found};
use super::{Setting, outcome};
use crate::model::address;
use crate::model::entry::{ACTOR_TYPES, OUTCOMES};
use crate::model::json::Json;
use crate::model::text::{clip, listed};

const HTTP_METHODS: [&str; 7] = ["get", "head", "post", "put", "patch", "delete", "options"];

/// How clearly a record says what was done.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum ActionEvidence {
    Missing,
    /// Under a name such as `type`, or as an HTTP method.
    Vague,
    Stated,
}

/// What the usual names say about one record.
pub struct Reading<'a> {
    fields: Vec<(&'static str, Json<'a>)>,
    /// Each is a phrase such as `time from "ts"`.
    pub assumed: Vec<String>,
    pub action: ActionEvidence,
    /// Why the record cannot be read without a mapping.
    pub doubt: Option<String>,
    pub has_time: bool,
    /// It has an actor or an address.
    pub names_someone: bool,
    pub has_message: bool,
}

impl<'a> Reading<'a> {
    pub fn of(record: &Json<'a>, setting: &Setting) -> Self {
        let mut reading = Self {
            fields: Vec::new(),
            assumed: Vec::new(),
            action: ActionEvidence::Missing,
            doubt: None,
            has_time: false,
            names_someone: false,
            has_message: false,
        };
        let mut found = candidates::of(record);
        let action = reading.read_action(&found);
        let action_name = action.map_or(String::new(), |it| it.text().to_ascii_lowercase());
        let implied = implied_outcome(action, &found);
        if action.is_some_and(|action| !action.is_in_content) {
            let is_own = record.get("action").is_some();
            found.retain(|found| !found.is_in_content || is_about_the_caller(found, is_own));
        }
        reading.read_time(record, &found, setting);
        let actor = reading.read_actor(record, &found, &action_name);
        reading.read_resource(record, &found, actor);
        reading.read_texts(record, &found);
        reading.read_outcome(record, &found, implied);
        reading
    }

    /// Gives a record with no action a general one, such as `log.message`.
    pub fn assume_action(&mut self, prefix: &str) {
        let action = if self.has_message {
            format!("{prefix}.message")
        } else {
            format!("{prefix}.record")
        };
        self.assumed
            .push(format!("action {action}, as none is named"));
        self.fields.push(("action", Json::string(action)));
    }

    /// Adds the fields to the record. Where it has one already, that one moves into the metadata.
    pub fn add_to(self, record: &mut Json<'a>) {
        for (field, value) in self.fields {
            record.push(field, value);
        }
    }

    fn set(&mut self, field: &'static str, value: Json<'a>, paths: &[String]) {
        self.fields.push((field, value));
        // A field under its own name, in any case, is no assumption.
        if !matches!(paths, [path] if path.eq_ignore_ascii_case(field)) {
            let quoted: Vec<_> = paths.iter().map(|path| quoted(path)).collect();
            self.assumed
                .push(format!("{field} from {}", listed(&quoted)));
        }
    }

    fn copy(&mut self, field: &'static str, found: &Candidate<'_, 'a>) {
        if found.path[..] != [field] || !matches!(found.value, Json::String(_)) {
            self.set(field, as_string(found), &[found.dotted_path()]);
        }
    }

    fn read_action<'c, 'r>(
        &mut self,
        found: &'c [Candidate<'r, 'a>],
    ) -> Option<&'c Candidate<'r, 'a>> {
        let first = |role| {
            let mut all = found
                .iter()
                .filter(|found| !matches!(found.value, Json::Bool(_)));
            all.find(|found| found.role() == role)
        };
        // A word says more than a code, which may stand beside it.
        let is_word = |found: &&Candidate<'_, '_>| {
            found.role() == Role::Action && matches!(found.value, Json::String(_))
        };
        if let Some(action) = found.iter().find(is_word).or_else(|| first(Role::Action)) {
            self.action = ActionEvidence::Stated;
            self.copy("action", action);
            return Some(action);
        }
        // Structured loggers put an event's name where a sentence would be.
        let is_event_name = |found: &&Candidate<'_, '_>| {
            let is_name_part = |c: char| c.is_ascii_lowercase() || matches!(c, '.' | '_');
            let text = found.text();
            text.trim_matches('.').contains(['.', '_']) && text.chars().all(is_name_part)
        };
        let action = first(Role::Message)
            .filter(is_event_name)
            .or_else(|| first(Role::Method))
            .or_else(|| first(Role::VagueAction))?;
        self.action = ActionEvidence::Vague;
        let method = action.text().to_ascii_lowercase();
        if action.role() == Role::Method && HTTP_METHODS.contains(&&*method) {
            let name = Json::string(format!("http.{method}"));
            self.set("action", name, &[action.dotted_path()]);
        } else {
            self.copy("action", action);
        }
        Some(action)
    }

    fn read_time(&mut self, record: &Json<'a>, found: &[Candidate<'_, 'a>], setting: &Setting) {
        match time::find(record, found, setting) {
            Found::Time { text, paths } => {
                self.has_time = true;
                // Our own spelling keeps its digits, and leaves no copy in the metadata.
                let own = record.text_at(&["time"]).filter(|_| paths == ["time"]);
                if own.is_none_or(|own| setting.is_row && !time::reads_as(own, &text, setting)) {
                    self.set("time", Json::string(text), &paths);
                }
            }
            Found::Several(keys) => {
                let keys: Vec<_> = keys.iter().take(8).map(|key| quoted(key)).collect();
                self.doubt = Some(format!("{} could each be the time", listed(&keys)));
            }
            Found::Nothing => {}
        }
    }

    /// Returns the name under which the actor was found. `action` is in lower case.
    fn read_actor(
        &mut self,
        record: &Json<'a>,
        found: &[Candidate<'_, 'a>],
        action: &str,
    ) -> Option<Name> {
        if is_identified(record.get("actor")) {
            self.names_someone = true;
            return None;
        }
        let is_name = |found: &&Candidate<'_, '_>| {
            let word = found.text().to_ascii_lowercase();
            let is_flag = word.len() > 1 && outcome::yes_or_no(&word).is_some();
            // Loggers call their own line of code the caller, as in `main.go:42`.
            let is_code = found.path.last() == Some(&"caller") && word.contains(".go:");
            matches!(found.role(), Role::Actor(_)) && !is_flag && !is_code
        };
        let mut parts = parts_of_first(found.iter().filter(is_name));
        let word = parts.first()?.name.actor_word();
        if !matches!(word, Some("actor" | "actoruser" | "performedby")) {
            let names = found.iter().filter(is_name);
            let doer = parts_of_first(names.filter(|found| found.name.is_doer_of(action)));
            if !doer.is_empty() {
                parts = doer;
            }
        }
        let first = parts.first()?;
        let part = |part| parts.iter().find(|found| found.role() == Role::Actor(part));
        let [id, name, email] = [Part::Id, Part::Name, Part::Email].map(part);
        let own_type = record.text_at(&["actor", "type"]);
        let kind = match own_type {
            Some(own) => ACTOR_TYPES.iter().copied().find(|kind| *kind == own),
            None => first.name.is_person.then_some("user"),
        };
        let email = email.or(id.or(name).filter(|found| found.text().contains('@')));
        let value =
            |found: Option<&&Candidate<'_, 'a>>| found.map_or(Json::Null, |it| as_string(it));
        let actor = Json::object([
            ("type", kind.into()),
            ("id", value(id.or(name).or(email))),
            ("name", value(name)),
            ("email", value(email)),
        ]);
        self.names_someone = true;
        self.set("actor", actor, &paths_of(&parts));
        Some(first.name)
    }

    fn read_resource(
        &mut self,
        record: &Json<'a>,
        found: &[Candidate<'_, 'a>],
        actor: Option<Name>,
    ) {
        if record.get("resource").is_some_and(|own| !own.is_null()) {
            return;
        }
        let is_resource = |found: &&Candidate<'_, '_>| {
            matches!(found.role(), Role::Resource(_)) && !matches!(found.value, Json::Bool(_))
        };
        let parts = parts_of_first(found.iter().filter(is_resource));
        let value = |part| {
            let found = parts
                .iter()
                .find(|found| found.role() == Role::Resource(part));
            found.map_or(Json::Null, |found| as_string(found))
        };
        if !parts.is_empty() {
            let members = [("type", Part::Type), ("id", Part::Id), ("name", Part::Name)];
            let resource = Json::object(members.map(|(key, part)| (key, value(part))));
            self.set("resource", resource, &paths_of(&parts));
            return;
        }
        // Beside a name such as `deleted_by`, the user is whoever was acted on.
        let actor_word = actor.and_then(Name::actor_word);
        if actor_word.is_some_and(|word| word.ends_with("by"))
            && let Some(user) = found.iter().find(|it| it.name.actor_word() == Some("user"))
        {
            let resource = Json::object([("type", Json::string("user")), ("id", as_string(user))]);
            self.set("resource", resource, &[user.dotted_path()]);
        }
    }

    fn read_texts(&mut self, record: &Json<'a>, found: &[Candidate<'_, 'a>]) {
        for (field, role) in [
            ("host", Role::Host),
            ("ip", Role::Ip),
            ("user_agent", Role::UserAgent),
            ("request_id", Role::RequestId),
            ("message", Role::Message),
        ] {
            let fits = |found: &&Candidate<'_, '_>| {
                found.role() == role
                    && !matches!(found.value, Json::Bool(_))
                    && (role != Role::Ip || address::parse(found.text()).is_some())
            };
            let has_own = record
                .text_at(&[field])
                .is_some_and(|own| !is_placeholder(own));
            let other = found.iter().find(fits).filter(|_| !has_own);
            match other {
                Some(other) if role == Role::Ip => {
                    let ip = Json::string(address::canonical(other.text()).into_owned());
                    self.set(field, ip, &[other.dotted_path()]);
                }
                Some(other) => self.copy(field, other),
                None => {}
            }
            let is_there = has_own || other.is_some();
            self.names_someone |= is_there && role == Role::Ip;
            self.has_message |= is_there && role == Role::Message;
        }
        // A record that was written for auditty keeps its own spelling of an address.
        if let Some(own) = record.text_at(&["ip"]).filter(|_| !self.assumed.is_empty()) {
            let ip = address::canonical(own).into_owned();
            if ip != own {
                self.fields.push(("ip", Json::string(ip)));
            }
        }
        // An entry's source names a log. Elsewhere, it is where a request came from.
        let is_place = |source: &str| source.contains("://") || address::parse(source).is_some();
        if !self.assumed.is_empty() && record.text_at(&["source"]).is_some_and(is_place) {
            self.fields.push(("source", Json::Null));
        }
        // These are numbers in an entry. Any other value moves into the metadata.
        for field in ["status", "duration_ms"] {
            let text = record.text_at(&[field]);
            if text.is_some_and(|text| !text.is_empty() && text.parse::<f64>().is_err()) {
                self.fields.push((field, Json::Null));
            }
        }
    }

    fn read_outcome(
        &mut self,
        record: &Json<'a>,
        found: &[Candidate<'_, 'a>],
        implied: Option<(&'static str, String)>,
    ) {
        let own = record.text_at(&["outcome"]).map(str::trim);
        if own.is_some_and(|own| OUTCOMES.iter().any(|ours| ours.eq_ignore_ascii_case(own))) {
            return;
        }
        let is_assuming = !self.assumed.is_empty();
        let own = own.filter(|own| !is_placeholder(own));
        let stated = found.iter().find_map(|found| {
            let is_own = found.path[..] == ["outcome"];
            // Our own `status` is a number that says nothing of the outcome.
            let is_own_status = found.path[..] == ["status"] && found.text().parse::<u16>().is_ok();
            if (own.is_some() && !is_own) || (is_own_status && !is_assuming) {
                return None;
            }
            let outcome = outcome::of_value(found.role(), found.text())?;
            Some((outcome, found.dotted_path()))
        });
        let implied = implied.filter(|_| is_assuming && own.is_none());
        if let Some((outcome, path)) = stated.or(implied) {
            self.set("outcome", Json::string(outcome), &[path]);
        } else if own.is_none() && (is_assuming || record.get("outcome").is_some()) {
            self.fields.push(("outcome", Json::string("unknown")));
        }
    }
}

/// The outcome that the action states, or the message if there is no action, and its path.
fn implied_outcome(
    action: Option<&Candidate<'_, '_>>,
    found: &[Candidate<'_, '_>],
) -> Option<(&'static str, String)> {
    if let Some(action) = action {
        return Some((outcome::of_action(action.text())?, action.dotted_path()));
    }
    let message = found.iter().find(|found| found.role() == Role::Message)?;
    Some((outcome::of_message(message.text())?, message.dotted_path()))
}

/// Whether a value inside `data` or the like describes the event, and not what was acted on. In
/// our own records, `metadata` is never looked into.
fn is_about_the_caller(found: &Candidate<'_, '_>, is_own: bool) -> bool {
    let is_caller = match found.role() {
        Role::Ip | Role::UserAgent => true,
        Role::Actor(_) => found.name.rank == 0 || found.path[0] == "session",
        _ => false,
    };
    is_caller && !(is_own && found.path[0] == "metadata")
}

fn is_identified(actor: Option<&Json<'_>>) -> bool {
    actor.is_some_and(|actor| {
        let parts = ["id", "name", "email"].map(|key| actor.text_at(&[key]));
        actor.text().is_some() || parts.iter().any(Option::is_some)
    })
}

/// The first candidate, and one of each other part of the same actor or resource.
fn parts_of_first<'c, 'r, 'a>(
    all: impl Iterator<Item = &'c Candidate<'r, 'a>>,
) -> Vec<&'c Candidate<'r, 'a>> {
    let mut parts: Vec<&Candidate<'_, '_>> = Vec::new();
    for found in all {
        let owner =
            |found: &Candidate<'_, '_>| (found.name.rank, found.nesting, found.is_in_content);
        let belongs = parts
            .first()
            .is_none_or(|first| owner(first) == owner(found));
        if belongs && parts.iter().all(|part| part.role() != found.role()) {
            parts.push(found);
        }
    }
    parts
}

fn paths_of(parts: &[&Candidate<'_, '_>]) -> Vec<String> {
    parts.iter().map(|part| part.dotted_path()).collect()
}

fn as_string<'a>(found: &Candidate<'_, 'a>) -> Json<'a> {
    match found.value {
        Json::Number(digits) => Json::String(digits.clone()),
        other => other.clone(),
    }
}

fn quoted(path: &str) -> String {
    format!("\"{}\"", clip(path, 60))
}
