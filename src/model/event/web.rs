//! A request in a web server's access log, with the W3C names that rules use for its parts.

use super::{Event, EventTest, record_of};
use crate::model::json::Json;

pub(super) fn request_event(entry: &Json<'_>, test: EventTest<'_>) -> bool {
    let record = record_of(entry);
    let url = entry.text_at(&["resource", "id"]);
    let stem = url.and_then(|url| url.split('?').next());
    let query = url.and_then(|url| Some(url.split_once('?')?.1));
    let file = stem.and_then(|stem| stem.rsplit('/').next());
    let extension = file.and_then(|file| Some(file.rsplit_once('.')?.1));
    // In a line, the request is the first text in quotes, and the referer the second.
    let quoted = |number: usize| record.text()?.split('"').nth(2 * number + 1);
    let request = record.text_at(&["request"]).or_else(|| quoted(0));
    let method = request
        .filter(|_| url.is_some())
        .and_then(|it| it.split(' ').next());
    // Rules look for paths in `cs-uri-query` as often as for parameters.
    let queries = url.map_or(Json::Null, |url| {
        Json::Array(vec![query.into(), Json::string(url)])
    });
    let fields = Json::object([
        (
            "cs-method",
            method
                .or_else(|| record.text_at(&["request_method"]))
                .into(),
        ),
        ("cs-uri-stem", stem.into()),
        ("cs-uri-query", queries.clone()),
        ("c-uri-query", queries),
        ("c-uri-extension", extension.into()),
        ("cs-referer", quoted(1).filter(|it| *it != "-").into()),
    ]);
    test(&Event {
        entry,
        roots: &[&fields, record],
        text: record,
    })
}
