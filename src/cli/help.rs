//! The list of commands in `auditty --help`. clap has one heading for all commands, so the list is
//! written here, from clap's own names and descriptions.

use clap::Command;

/// Each heading, with its commands in the order in which they are shown.
#[rustfmt::skip]
const GROUPS: &[(&str, &[&str])] = &[
    ("Investigate", &["ui", "demo", "open", "search", "show", "facets", "detect", "stats", "export", "query"]),
    ("Add entries", &["log", "import", "format", "source", "track", "untrack"]),
    ("Write up", &["case"]),
    ("Prove", &["verify", "checkpoint", "key", "witness", "evidence", "review", "break"]),
    ("Keep and remove", &["policy", "hold", "erase", "purge"]),
    ("Recordings", &["record", "recording"]),
    ("Send and alert", &["webhook", "delivery", "channel", "rule", "alert", "exception", "silence", "notify", "inbox"]),
    ("Team", &["user", "token", "org"]),
    ("Run", &["serve", "worker", "doctor", "db", "completions", "man"]),
];

const LINE_WIDTH: usize = 80;

/// Changes only how help is laid out. No command is hidden, so completions and man pages see all.
pub fn group_commands(root: Command) -> Command {
    let header = root.get_styles().get_header();
    let literal = root.get_styles().get_literal();
    let names = root.get_subcommands().map(Command::get_name);
    let name_width = names.map(str::len).max().unwrap_or_default();
    let indent = name_width + 4;

    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n");
    for (heading, names) in GROUPS {
        template += &format!("\n{header}{heading}:{header:#}\n");
        for command in names.iter().filter_map(|name| root.find_subcommand(name)) {
            let name = command.get_name();
            let about = command.get_about().map(ToString::to_string);
            let lines = wrap(&about.unwrap_or_default(), LINE_WIDTH - indent);
            let about = lines.join(&format!("\n{:indent$}", ""));
            template += &format!("  {literal}{name:name_width$}{literal:#}  {about}\n");
        }
    }
    template += "\n`auditty help COMMAND` describes a command, with examples.\n";
    template += &format!("\n{header}Options:{header:#}\n{{options}}{{after-help}}");
    root.help_template(template)
}

/// Breaks text between words. clap does not wrap the text of a template.
fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < width => line.extend([" ", word]),
            _ => lines.push(word.into()),
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::args::Cli;

    #[test]
    fn every_command_is_in_exactly_one_group() {
        let root = Cli::described();
        let mut commands: Vec<&str> = root.get_subcommands().map(Command::get_name).collect();
        let mut grouped: Vec<&str> = GROUPS
            .iter()
            .flat_map(|(_, names)| names.iter().copied())
            .collect();
        commands.sort_unstable();
        grouped.sort_unstable();
        assert_eq!(grouped, commands, "GROUPS must list each command once");
    }

    #[test]
    fn help_shows_commands_under_their_headings_and_keeps_the_flags() {
        let help = Cli::described().render_help().to_string();
        for expected in [
            "\nAdd entries:\n  log          Add one entry\n",
            "--database",
            "Exit codes",
        ] {
            assert!(help.contains(expected), "{expected}: {help}");
        }
    }
}
