//! The OpenAPI document, made from the routes and their types.

use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use schemars::transform::{ReplaceBoolSchemas, Transform};
use serde_json::{Map, Value, json};

use super::dialect::{Dialect, HecReply, OtlpStatus};
use super::interface::{Content, JSON, JSON_LINES};
use super::route::Route;
use crate::features::OPERATIONS;
use crate::server::error::ErrorBody;

/// A route that needs no token.
pub struct PublicRoute {
    pub path: &'static str,
    pub summary: &'static str,
    pub media_type: &'static str,
}

pub fn document(routes: &[Route], public_routes: &[PublicRoute]) -> Value {
    let mut generator = SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .with_transform(without_bool_schemas())
        .into_generator();
    let mut paths = json!({});
    for route in routes {
        let method = route.method.as_str().to_lowercase();
        paths[&route.path][method] = operation(route, &mut generator);
    }
    for route in public_routes {
        paths[route.path]["get"] = public_operation(route);
    }
    let socket_calls: Map<String, Value> = OPERATIONS
        .iter()
        .map(|operation| (operation.spec.name.into(), json!(operation.spec.needs)))
        .collect();
    json!({
        "openapi": "3.1.0",
        "info": {"title": "auditty", "version": env!("CARGO_PKG_VERSION")},
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": with_named_variants(generator.take_definitions(true)),
        },
        "x-socket-calls": socket_calls,
    })
}

/// Client generators do not understand `true` as the schema of any value, so it becomes `{}`.
fn without_bool_schemas() -> ReplaceBoolSchemas {
    let mut transform = ReplaceBoolSchemas::default();
    transform.skip_additional_properties = true;
    transform
}

/// Gives each object in a union a schema of its own. Client generators trip over unnamed ones.
fn with_named_variants(mut schemas: Map<String, Value>) -> Map<String, Value> {
    let mut named = Map::new();
    for (name, schema) in &mut schemas {
        let variants = schema.get_mut("oneOf").and_then(Value::as_array_mut);
        for (number, variant) in (1..).zip(variants.into_iter().flatten()) {
            if variant["type"] == "object" {
                let name = format!("{name}Variant{number}");
                let reference = json!({"$ref": format!("#/components/schemas/{name}")});
                named.insert(name, std::mem::replace(variant, reference));
            }
        }
    }
    schemas.extend(named);
    schemas
}

fn operation(route: &Route, generator: &mut SchemaGenerator) -> Value {
    let interface = &route.interface;
    let mut success = json!({"description": "Done"});
    if !interface.answers.is_empty() {
        success["content"] = content(&interface.answers, generator);
    }
    let error = match route.dialect {
        Dialect::Own => Content::of::<ErrorBody>(JSON),
        Dialect::Hec => Content::of::<HecReply>(JSON),
        Dialect::Otlp => Content::of::<OtlpStatus>(JSON),
    };
    let error = content(&[error], generator);
    let mut operation = json!({
        "operationId": operation_id(route.method.as_str(), route.short_path()),
        "tags": [tag(route)],
        "summary": route.summary,
        "parameters": parameters(route),
        "x-permissions": route.spec.needs,
        "responses": {
            interface.status.as_str(): success,
            "default": {"description": "An error", "content": error},
        },
    });
    if let Some(body) = &interface.body {
        let content = content(std::slice::from_ref(body), generator);
        if let Some(description) = description_of(&content[JSON]["schema"], generator) {
            operation["description"] = description.clone();
        }
        operation["requestBody"] = json!({"required": true, "content": content});
    }
    operation
}

fn public_operation(route: &PublicRoute) -> Value {
    let schema_type = if route.media_type == JSON {
        "object"
    } else {
        "string"
    };
    let content = json!({route.media_type: {"schema": {"type": schema_type}}});
    json!({
        "operationId": operation_id("get", route.path),
        "tags": ["server"],
        "summary": route.summary,
        "security": [],
        "responses": {"200": {"description": "Done", "content": content}},
    })
}

/// Such as `delete_holds_name`. A generated client names its functions after these.
fn operation_id(method: &str, path: &str) -> String {
    let method = method.to_lowercase();
    let mut words = vec![method.as_str()];
    words.extend(words_of(path));
    words.join("_")
}

/// Groups routes by the first word of their paths.
fn tag(route: &Route) -> Option<&str> {
    words_of(route.short_path()).find(|word| *word != "v1")
}

fn words_of(path: &str) -> impl Iterator<Item = &str> {
    path.split(['/', '.', '{', '}'])
        .filter(|word| !word.is_empty())
}

fn parameters(route: &Route) -> Vec<Value> {
    let in_path = route
        .path
        .split('/')
        .filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'))
        .map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}));
    let in_query = route.interface.query.iter().map(|parameter| {
        let description = parameter.schema["description"].as_str().unwrap_or_default();
        json!({"name": parameter.name, "in": "query", "description": description, "schema": parameter.schema})
    });
    in_path.chain(in_query).collect()
}

fn content(forms: &[Content], generator: &mut SchemaGenerator) -> Value {
    let describe = |form: &Content| {
        let mut schema = (form.schema)(generator);
        without_bool_schemas().transform(&mut schema);
        // OpenAPI 3.1 cannot describe each line of a body. 3.2 has `itemSchema` for that.
        let media = if form.media_type == JSON_LINES {
            json!({"schema": {"type": "string"}, "x-item-schema": schema})
        } else {
            json!({"schema": schema})
        };
        (form.media_type, media)
    };
    forms.iter().map(describe).collect()
}

/// The doc comment of the type that a schema refers to.
fn description_of<'a>(schema: &Value, generator: &'a SchemaGenerator) -> Option<&'a Value> {
    let (_, name) = schema["$ref"].as_str()?.rsplit_once('/')?;
    generator.definitions().get(name)?.get("description")
}
