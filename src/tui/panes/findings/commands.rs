//! The keys of the Findings tab.

use super::RuleChoice;
use super::rows::Row;
use crate::features::detections::Detect;
use crate::model::sigma::Level;
use crate::operation::StreamingOperation;
use crate::tui::action::Command;
use crate::tui::app::App;
use crate::tui::commands::time_window::window_menu;
use crate::tui::panes::audit::view::View;
use crate::tui::panes::inbox::rule_import;
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, Item, Menu, Notice, file_path};

const LEVELS: &[&str] = <Level as strum::VariantNames>::VARIANTS;

pub const OPEN: Command = Command {
    needs: &[],
    run: |app| match app.findings.selected() {
        Some(Row::Ran(finding)) if finding.matches > 0 => {
            let view = View::matching(finding.query.clone());
            app.drill_down(view);
        }
        Some(Row::Heading { group, .. }) => app.findings.toggle(group),
        _ => show_details(app),
    },
};

pub const DETAILS: Command = Command {
    needs: &[],
    run: show_details,
};

pub const CHOOSE_RULES: Command = Command {
    needs: &[Detect::SPEC],
    run: |app| {
        let form = sigma_form(&app.findings.choice);
        let items = vec![
            Item::new(
                "s",
                "Sigma rules…",
                "from a file or a folder",
                Intent::open(|| form),
            ),
            Item::new(
                "o",
                "own rules",
                "the enabled alert rules",
                choose(RuleChoice::Own),
            ),
            Item::new("b", "starter set", "built in", choose(RuleChoice::Starter)),
        ];
        app.out.open(Menu::keyed("Rules to run", items));
    },
};

pub const IMPORT: Command = Command {
    needs: rule_import::IMPORT.needs,
    run: |app| {
        let path = match &app.findings.choice {
            RuleChoice::Sigma(paths, _) => paths.first().map(|path| path.display().to_string()),
            _ => None,
        };
        let form = rule_import::import_form(&path.unwrap_or_default());
        app.out.open(form);
    },
};

pub const CHOOSE_WINDOW: Command = Command {
    needs: &[Detect::SPEC],
    run: |app| app.out.open(window_menu(&app.findings.window)),
};

pub const FILTER: Command = Command {
    needs: &[Detect::SPEC],
    run: |app| {
        let fields = [Field::text(
            "Filter",
            &app.findings.filter,
            "such as host:web-*",
        )];
        let introduction = "The rules are tried only on the entries that match.";
        app.out
            .open(Form::new("Filter", introduction, fields, |[filter], _| {
                let filter = filter.to_owned();
                Ok(Intent::apply(move |app| {
                    app.findings.filter = filter;
                    app.findings.run_again();
                }))
            }));
    },
};

fn show_details(app: &mut App) {
    if let Some(row) = app.findings.selected() {
        let notice = Notice::of_paragraphs(&row.title(), row.details());
        app.out.open(notice);
    }
}

fn choose(choice: RuleChoice) -> Intent {
    Intent::apply(|app| {
        app.findings.choice = choice;
        app.findings.run_again();
    })
}

fn sigma_form(current: &RuleChoice) -> Form {
    let (path, lowest) = match current {
        RuleChoice::Sigma(paths, lowest) => (paths.first(), *lowest),
        _ => (None, Level::default()),
    };
    let path = path.map(|path| path.display().to_string());
    let fields = [
        Field::text("Path", &path.unwrap_or_default(), "such as ~/sigma/rules"),
        Field::choice("From level", LEVELS).chosen(lowest),
    ];
    let introduction = "A Sigma file, or a folder of them. For the public rules:\ngit clone https://github.com/SigmaHQ/sigma";
    Form::new("Sigma rules", introduction, fields, |[path, lowest], _| {
        let lowest: Level = lowest
            .parse()
            .map_err(|_| FieldError::new(1, "choose a level"))?;
        Ok(choose(RuleChoice::Sigma(vec![file_path(path)?], lowest)))
    })
}
