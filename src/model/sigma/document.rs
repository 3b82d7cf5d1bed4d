//! Parses a file into its rules, correlations and filters. One faulty document spoils no other.

use rsigma_parser::{
    ConditionOperator, CorrelationCondition, CorrelationRule, FilterRule, LogSource,
    parse_sigma_yaml,
};
use yaml_serde::Value;

use super::yaml::{self, MAX_EXPANDED_BYTES, TotalSize, Yaml};
use super::{Level, Refusal, RuleFile, RuleInfo, checks};
use crate::model::text::clip;

const MAX_TITLE_CHARS: usize = 256;
/// The names of its fields are copied for each of its rules.
const MAX_CORRELATION_BYTES: usize = 20_000;
/// What a document takes in memory, however short it is.
const BYTES_PER_DOCUMENT: usize = 1024;

pub struct SigmaDocument {
    pub info: RuleInfo,
    /// What correlations and filters may call it, beside its id.
    pub name: Option<String>,
    pub body: Result<Body, Refusal>,
}

pub enum Body {
    Rule(Box<rsigma_parser::SigmaRule>),
    Correlation(Box<CorrelationRule>),
    Filter(Box<FilterRule>),
}

impl SigmaDocument {
    pub fn is_called(&self, reference: &str) -> bool {
        self.info.id == reference || self.name.as_deref() == Some(reference)
    }

    fn new(path: &str, value: &Value, body: Result<Body, Refusal>) -> Self {
        let text = |key: &str| Some(texts(&value[key]).join(", ")).filter(|it| !it.is_empty());
        let title = clip(&text("title").unwrap_or_default(), MAX_TITLE_CHARS).into_owned();
        let level = match text("level") {
            None => Ok(Level::Medium),
            Some(level) => level.to_lowercase().parse().map_err(|_| {
                Refusal::invalid(format!(
                    "its level is \"{level}\"; use informational, low, medium, high or critical"
                ))
            }),
        };
        let info = RuleInfo {
            id: (text("id").or_else(|| text("name"))).unwrap_or_else(|| title.clone()),
            title,
            // A rule of an unknown level must not be passed over as a low one.
            level: *level.as_ref().unwrap_or(&Level::Critical),
            author: text("author"),
            description: text("description"),
            tags: texts(&value["tags"]),
            references: texts(&value["references"]),
            false_positives: texts(&value["falsepositives"]),
            path: path.to_owned(),
        };
        Self {
            info,
            name: text("name"),
            body: level.and(body),
        }
    }
}

pub fn documents_of(file: &RuleFile, total: &TotalSize) -> Vec<SigmaDocument> {
    let text = file
        .text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n");
    let values = yaml::read(&text, total).and_then(|yaml| {
        total.add(yaml.documents.len() * (BYTES_PER_DOCUMENT + file.path.len()))?;
        complete_documents(yaml, total)
    });
    match values {
        Ok(values) => (values.iter())
            .map(|value| SigmaDocument::new(&file.path, value, parse(value)))
            .collect(),
        Err(reason) => {
            let refusal = Refusal::invalid(reason);
            let mut document = SigmaDocument::new(&file.path, &Value::Null, Err(refusal));
            document.info.title = unparsed_value(&text, "title:");
            document.info.id = unparsed_value(&text, "id:");
            vec![document]
        }
    }
}

/// Finds a rule's name in a file that is not YAML.
fn unparsed_value(text: &str, key: &str) -> String {
    let value = text.lines().find_map(|line| line.strip_prefix(key));
    clip(value.unwrap_or_default().trim(), MAX_TITLE_CHARS).into_owned()
}

/// Applies YAML's merge keys, and the `action` of Sigma's older files with several rules.
fn complete_documents(yaml: Yaml, total: &TotalSize) -> Result<Vec<Value>, String> {
    if yaml.documents.iter().any(|it| it.get("action").is_some()) {
        let repeated_bytes = yaml.expanded_bytes * yaml.documents.len();
        if repeated_bytes > MAX_EXPANDED_BYTES {
            return Err("it repeats too much with `action`; give each rule a file".into());
        }
        total.add(repeated_bytes)?;
    }
    let mut global = Value::Null;
    let mut complete: Vec<Value> = Vec::new();
    for mut value in yaml.documents.into_iter().filter(|it| !it.is_null()) {
        value.apply_merge().map_err(|error| error.to_string())?;
        let action = value.as_mapping_mut().and_then(|map| map.remove("action"));
        match action.as_ref().map(Value::as_str) {
            None => complete.push(merged(global.clone(), value)),
            Some(Some("global")) => global = value,
            Some(Some("reset")) => global = Value::Null,
            Some(Some("repeat")) => {
                complete.push(merged(complete.last().cloned().unwrap_or_default(), value));
            }
            Some(_) => return Err("`action` must be global, reset or repeat".into()),
        }
    }
    match complete.is_empty() {
        true => Err("it holds no rule".into()),
        false => Ok(complete),
    }
}

fn merged(base: Value, over: Value) -> Value {
    match (base, over) {
        (Value::Mapping(mut base), Value::Mapping(over)) => {
            for (key, value) in over {
                let earlier = base.remove(&key).unwrap_or_default();
                base.insert(key, merged(earlier, value));
            }
            Value::Mapping(base)
        }
        (_, over) => over,
    }
}

fn parse(value: &Value) -> Result<Body, Refusal> {
    if !value.is_mapping() {
        return Err(Refusal::invalid(
            "this is not a Sigma rule, which has a title, a logsource and a detection",
        ));
    }
    if value
        .get("sigma-version")
        .is_some_and(|version| !texts(version).concat().starts_with(['1', '2']))
    {
        return Err(Refusal::unsupported("auditty reads version 2 of Sigma"));
    }
    // The parser gets only what it is needed for, since a rule's prose is most of its text.
    let mut logic = yaml_serde::Mapping::new();
    for key in [
        "title",
        "logsource",
        "detection",
        "filter",
        "correlation",
        "generate",
    ] {
        logic.extend(value.get(key).map(|part| (key.into(), part.clone())));
    }
    checks::check(value)?;
    let text = yaml_serde::to_string(&logic).map_err(Refusal::invalid)?;
    if value.get("correlation").is_some() && text.len() > MAX_CORRELATION_BYTES {
        return Err(Refusal::invalid(format!(
            "a correlation can have {MAX_CORRELATION_BYTES} characters"
        )));
    }
    let mut parsed = parse_sigma_yaml(&text).map_err(Refusal::invalid)?;
    // A temporal correlation with no condition needs all of its rules. The parser says one.
    if let Some(rule) = parsed.correlations.last_mut()
        && value["correlation"].get("condition").is_none()
    {
        rule.condition = CorrelationCondition::Threshold {
            predicates: vec![(ConditionOperator::Gte, rule.rules.len() as u64)],
            field: None,
            percentile: None,
        };
    }
    (parsed.rules.pop().map(|rule| Body::Rule(rule.into())))
        .or_else(|| Some(Body::Correlation(parsed.correlations.pop()?.into())))
        .or_else(|| Some(Body::Filter(parsed.filters.pop()?.into())))
        .ok_or_else(|| Refusal::invalid(parsed.errors.join("; ")))
}

/// The product, the service and the category.
pub fn parts_of(source: &LogSource) -> [Option<&str>; 3] {
    [&source.product, &source.service, &source.category].map(Option::as_deref)
}

/// A text or a number, or each of a list's.
pub fn texts(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) => vec![text.trim().to_owned()],
        Value::Number(number) => vec![number.to_string()],
        Value::Sequence(items) => items.iter().flat_map(texts).collect(),
        _ => Vec::new(),
    }
}
