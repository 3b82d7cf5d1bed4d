//! Facets: every field that the matches have, with its commonest or rarest values.

mod draw;

use super::AuditPane;
use super::computation::Computation;
use super::view::{View, negated};
use crate::features::search::ComputeFacets;
use crate::model::chain::Seq;
use crate::model::facets::{Facet, FacetValue, Facets};
use crate::model::query::both;
use crate::model::question::value_term;
use crate::model::text::thousands;
use crate::model::time::Time;
use crate::operation::{Progress, StreamingOperation};
use crate::tui::action::{Action, Command, Scope};
use crate::tui::effect::{Outbox, Slot};
use crate::tui::widgets::dialog::{Intent, Item, Menu};

const VALUES_PER_FIELD: usize = 10;
/// These always come first, so that the same keys always reach them.
const FIRST_FIELDS: [&str; 3] = ["action", "resource.type", "actor"];

/// These mostly repeat `actor` and `resource`.
const REPEATED_FIELDS: [&str; 5] = [
    "actor.id",
    "actor.name",
    "actor.email",
    "resource.id",
    "resource.name",
];

pub const TOGGLE: Command = Command {
    needs: &[ComputeFacets::SPEC],
    run: |app| app.audit.act(Action::Facets, app.now, &mut app.out),
};

#[derive(Default)]
pub struct FacetsView {
    pub computation: Computation,
    facets: Option<Facets>,
    /// The facets belong to an earlier view.
    pub is_stale: bool,
    shows_rarest: bool,
    /// The field with the focus, and the value in it.
    field: usize,
    value: usize,
    /// The first row of cards on screen, and the first value in the focused card.
    first_row: usize,
    first_value: usize,
    /// As last drawn.
    cards_per_row: usize,
    cards_per_page: usize,
}

/// Fields that tell the matches apart come before those with one value, or with another for each.
fn rank(facet: &Facet) -> (usize, u8) {
    let first = FIRST_FIELDS.iter().position(|field| *field == facet.field);
    let dullness = match facet.distinct {
        _ if REPEATED_FIELDS.contains(&facet.field.as_str()) => 1,
        ..=1 => 1,
        distinct if distinct >= facet.present && distinct > VALUES_PER_FIELD as u64 => 2,
        _ => 0,
    };
    (first.unwrap_or(FIRST_FIELDS.len()), dullness)
}

impl FacetsView {
    /// Counts again for another view. The focus stays on its field.
    pub fn restart(&mut self) {
        self.computation.restart();
        self.is_stale = true;
        self.value = 0;
    }

    fn fields(&self) -> &[Facet] {
        self.facets.as_ref().map_or(&[], |facets| &facets.fields)
    }

    pub fn has_fields(&self) -> bool {
        !self.fields().is_empty()
    }

    pub fn matched(&self) -> Option<u64> {
        let facets = self
            .facets
            .as_ref()
            .filter(|_| self.computation.is_complete());
        facets.map(|facets| facets.matched)
    }

    fn values_of<'f>(&self, facet: &'f Facet) -> &'f [FacetValue] {
        if self.shows_rarest {
            &facet.rare
        } else {
            &facet.top
        }
    }

    fn value_count(&self) -> usize {
        let facet = self.fields().get(self.field);
        facet.map_or(0, |facet| self.values_of(facet).len())
    }

    fn selected(&self) -> Option<(&Facet, Option<&FacetValue>)> {
        let facet = self.fields().get(self.field).filter(|_| !self.is_stale)?;
        Some((facet, self.values_of(facet).get(self.value)))
    }

    pub fn fetch_missing(&mut self, filter: &str, head: Seq, now: Time, out: &mut Outbox) {
        if !self.computation.take_due(head, now) {
            return;
        }
        let compute = ComputeFacets {
            query: filter.into(),
            everywhere: false,
            values: VALUES_PER_FIELD,
        };
        out.run_with_progress(
            Slot::Facets,
            compute,
            |app, partial| {
                let total = app.audit.list.total();
                let progress = Progress {
                    done: partial.matched,
                    total,
                };
                if let Some(view) = &mut app.audit.facets
                    && view.computation.report(Some(progress))
                {
                    view.show(partial);
                }
            },
            |app, result| {
                if let Some(view) = &mut app.audit.facets
                    && let Some(facets) = view.computation.finish(result, app.now)
                {
                    view.show(facets);
                }
            },
        );
    }

    /// The cursor stays on its field and its value.
    fn show(&mut self, mut facets: Facets) {
        facets.fields.sort_by_key(rank);
        let field = self
            .fields()
            .get(self.field)
            .map(|facet| facet.field.clone());
        let value = self
            .selected()
            .and_then(|(_, value)| value)
            .filter(|_| self.value > 0);
        let value = value.map(|selected| selected.value.clone());
        let is_focused = |facet: &Facet| Some(&facet.field) == field.as_ref();
        self.field = facets.fields.iter().position(is_focused).unwrap_or(0);
        let values = facets
            .fields
            .get(self.field)
            .map_or(&[][..], |facet| self.values_of(facet));
        let is_selected = |other: &FacetValue| Some(&other.value) == value.as_ref();
        self.value = values.iter().position(is_selected).unwrap_or(0);
        self.facets = Some(facets);
        self.is_stale = false;
    }

    fn focus(&mut self, field: usize) {
        self.field = field.min(self.fields().len().saturating_sub(1));
        self.value = 0;
        self.first_value = 0;
    }

    /// Up and down go through a field's values, and on into the card above or below.
    fn move_cursor(&mut self, action: Action) {
        let across = self.cards_per_row.max(1);
        let last_row = self.fields().len().saturating_sub(1) / across;
        match action {
            Action::Down if self.value + 1 < self.value_count() => self.value += 1,
            Action::Down if self.field / across < last_row => self.focus(self.field + across),
            Action::Up if self.value > 0 => self.value -= 1,
            Action::Up if self.field >= across => {
                self.focus(self.field - across);
                self.value = self.value_count().saturating_sub(1);
            }
            Action::Up | Action::Down => {}
            Action::Left => self.focus(self.field.saturating_sub(1)),
            Action::Right => self.focus(self.field + 1),
            _ => {
                if let Some(field) =
                    action.moved(self.field, self.fields().len(), self.cards_per_page)
                {
                    self.focus(field);
                }
            }
        }
    }

    fn fields_menu(&self) -> Menu {
        let items = self.fields().iter().map(|facet| {
            let name = facet.field.clone();
            let go = Intent::apply(move |app| {
                if let Some(view) = &mut app.audit.facets
                    && let Some(field) = view.fields().iter().position(|facet| facet.field == name)
                {
                    view.focus(field);
                }
            });
            let values = facet.top.iter().filter_map(|top| top.value.text());
            let values: Vec<_> = values.collect();
            let detail = format!("{}: {}", thousands(facet.distinct), values.join(", "));
            Item::new("", &facet.field, &detail, go)
        });
        Menu::searchable("Go to a field", items.collect())
    }
}

impl AuditPane {
    pub(super) fn toggle_facets(&mut self, out: &mut Outbox) {
        if self.facets.take().is_some() {
            out.cancel(Slot::Facets);
        } else {
            self.facets = Some(FacetsView::default());
        }
        self.scope = Scope::List;
    }

    pub(super) fn act_on_facets(&mut self, action: Action, now: Time, out: &mut Outbox) {
        let Some(view) = &mut self.facets else { return };
        let selected = view.selected();
        let field = selected.map(|(facet, _)| facet.field.clone());
        let term = selected.and_then(|(facet, value)| value_term(&facet.field, &value?.value));
        match (action, field, term) {
            (Action::Reverse, ..) => {
                view.shows_rarest = !view.shows_rarest;
                view.focus(view.field);
            }
            (Action::FindField, ..) => out.open(view.fields_menu()),
            (Action::Open, _, Some(term)) => {
                let filter = both(&self.filter_without_stages(now), &term);
                self.drill_down(
                    View {
                        filter,
                        ..self.view.clone()
                    },
                    now,
                );
            }
            (Action::Hide, _, Some(term)) => {
                self.view_in_facets(both(&self.view.filter, &negated(&term)), now)
            }
            (Action::Narrow, _, Some(term)) => {
                self.view_in_facets(both(&self.view.filter, &term), now)
            }
            (Action::Open | Action::Hide | Action::Narrow, Some(_), None) => {
                out.show_error("No filter can name this value")
            }
            (Action::GroupBy, Some(field), _) => {
                let order = if view.shows_rarest {
                    " | sort count"
                } else {
                    ""
                };
                self.ask_about_matches(&format!("stats count by {field}{order}"), now)
            }
            (Action::Chart, Some(field), _) => {
                self.ask_about_matches(&format!("timechart count by {field}"), now)
            }
            (Action::Columns, Some(field), _) => self.toggle_column(&field.replace('"', ""), out),
            _ => view.move_cursor(action),
        }
    }

    /// Changes the filter, and stays in the facets.
    fn view_in_facets(&mut self, filter: String, now: Time) {
        let mut facets = self.facets.take();
        self.drill_down(
            View {
                filter,
                ..self.view.clone()
            },
            now,
        );
        facets.iter_mut().for_each(FacetsView::restart);
        self.facets = facets;
    }
}
