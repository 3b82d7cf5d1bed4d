//! The examples that end each command's help. A test parses every one.

use clap::Command;

pub const QUERY_HELP: &str = "\
Queries:
  action:host.*  actor:ops@example.com  outcome:failure,denied  status:4xx  ip:192.0.2.0/24
  metadata.ticket:OPS-1  changed:role  since:24h  until:2026-03-01  seq:100..200
  word  \"two words\"  -term  a OR b  ( )  @saved  message:~\"REGEX\"  hour:22..5

Stages, in search, export and the dashboard:
  | stats count, dc(actor) as accounts, earliest(time) by ip  | top 10 ip  | rare actor
  | timechart span=1h count by outcome  | where count:>5  | sort -count  | head 20
  | fields time, actor  | dedup actor, ip  | rex message \"user (?<user>\\w+)\"";

/// Each belongs to the command that it runs. `VKEY` stands for a verifier key, and `WITNESS_KEY`
/// for a witness's.
const EXAMPLES: &str = include_str!("examples.txt");

/// `path` is how `command` is called, such as `auditty rule add`.
pub fn add_examples(mut command: Command, path: &str) -> Command {
    let names: Vec<String> = command
        .get_subcommands()
        .map(|inner| inner.get_name().to_owned())
        .collect();
    for name in names {
        command = command.mut_subcommand(&name, |inner| {
            add_examples(inner, &format!("{path} {name}"))
        });
    }
    let is_own = |example: &&str| {
        example.split("| ").any(|part| {
            part.strip_prefix(path)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(' '))
        })
    };
    if !path.contains(' ') {
        return command;
    }
    // A command with subcommands shows only a sample of theirs.
    let max_examples = if command.has_subcommands() {
        2
    } else {
        usize::MAX
    };
    let own: Vec<_> = EXAMPLES.lines().filter(is_own).take(max_examples).collect();
    let notes = command
        .get_after_help()
        .map(|notes| format!("{notes}\n\n"))
        .unwrap_or_default();
    command.after_help(format!("{notes}Examples:\n  {}", own.join("\n  ")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::args::Cli;
    use crate::model::proof::cosignature::Cosigner;
    use crate::model::proof::note::SecretKey;

    #[test]
    fn every_command_has_an_example_and_every_example_parses() {
        let mut commands: Vec<_> = Cli::described().get_subcommands().cloned().collect();
        while let Some(command) = commands.pop() {
            assert!(
                command
                    .get_after_help()
                    .unwrap()
                    .to_string()
                    .contains("Examples:\n  auditty"),
                "{}",
                command.get_name()
            );
            commands.extend(command.get_subcommands().cloned());
        }
        let witness = Cosigner::new("witness", SecretKey::from_seed(&[2; 32])).unwrap();
        for example in EXAMPLES
            .replace("WITNESS_KEY", &witness.key().to_string())
            .replace("VKEY", &SecretKey::from_seed(&[1; 32]).public().to_string())
            .lines()
        {
            let words = shlex::split(
                example[example.find("auditty ").unwrap()..]
                    .split(" > ")
                    .next()
                    .unwrap(),
            )
            .unwrap();
            Cli::described()
                .try_get_matches_from(words)
                .unwrap_or_else(|error| panic!("{example}: {error}"));
        }
    }
}
