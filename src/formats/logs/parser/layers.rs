//! The carriers around a record, and what they add to its entry.

use crate::formats::carriers::Envelope;
use crate::model::json::{Json, Text};

/// One carrier, and those around it.
pub struct Layer<'l> {
    pub envelope: &'l Envelope<'l>,
    pub outer: Layers<'l>,
}

/// The innermost carrier. None for a record that lies in its file as it is.
pub type Layers<'l> = Option<&'l Layer<'l>>;

/// From the inside out.
pub fn envelopes<'l>(layers: Layers<'l>) -> impl Iterator<Item = &'l Envelope<'l>> {
    std::iter::successors(layers, |layer| layer.outer).map(|layer| layer.envelope)
}

pub fn time<'l>(layers: Layers<'l>) -> Option<&'l str> {
    envelopes(layers).find_map(|envelope| envelope.time.as_deref())
}

pub fn host<'l>(layers: Layers<'l>) -> Option<&'l str> {
    envelopes(layers).find_map(|envelope| envelope.host.as_deref())
}

/// The innermost carrier that has a name of its own.
pub fn name(layers: Layers<'_>) -> Option<&'static str> {
    let mut names = envelopes(layers).map(|envelope| envelope.name);
    names.find(|name| !matches!(*name, "log" | "text"))
}

/// Gives a record in our own shape the time, host and id that it lacks.
pub fn fill_in<'l>(record: &mut Json<'l>, layers: Layers<'l>) {
    if layers.is_none() {
        return;
    }
    let id = envelopes(layers).find_map(|envelope| envelope.id.as_deref());
    for (field, known) in [("time", time(layers)), ("host", host(layers)), ("id", id)] {
        if known.is_some() && record.text_at(&[field]).is_none_or(str::is_empty) {
            record.push(field, known.into());
        }
    }
}

/// The rest of each carrier, by its name, from the outside in. None if there is nothing.
pub fn details<'l>(layers: Layers<'l>) -> Option<Json<'l>> {
    let mut all: Vec<(Text<'l>, Json<'l>)> = envelopes(layers)
        .map(|envelope| (envelope.name.into(), envelope.details()))
        .filter(|(_, details)| details.text().is_some() || !details.members().is_empty())
        .collect();
    all.reverse();
    (!all.is_empty()).then_some(Json::Object(all))
}
