use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::Command;
use crate::model::recording::{Event, Moment, RecordingKind, Size};
use crate::replay::Emulator;

const EDIT: &str = "\x1b[?2004h";
const ENTER: &str = "\r\n\x1b[?2004l\r";
/// Stands for a key that was pressed.
const KEY: &str = "<key>";

/// Plays the outputs a second apart, on a screen of 30x5.
fn found(outputs: &[&str]) -> Vec<Command> {
    let mut emulator = Emulator::new(RecordingKind::Terminal);
    emulator.apply(Moment(0), Event::Resize(Size::new(30, 5)));
    emulator.watch_commands();
    for (second, output) in (1..).zip(outputs) {
        let event = match *output {
            KEY => Event::UnkeptInput(1),
            _ => Event::Output(output.as_bytes()),
        };
        emulator.apply(Moment(second * 1_000_000), event);
    }
    emulator.take_commands()
}

fn texts(outputs: &[&str]) -> Vec<String> {
    let commands = found(outputs).into_iter();
    commands.map(|command| command.text).collect()
}

#[test]
fn a_command_is_what_stood_behind_the_prompt_when_it_was_entered() {
    let expected = Command {
        at: Moment(4_000_000),
        text: "ls -l".into(),
        prompt: "ops@web:~$".into(),
        is_inferred: true,
    };
    let outputs = ["ops@web:~$ ", "lx", "\x08\x1b[Ks -l", "\r\ncosts $ 5\r\n"];
    assert_eq!(found(&outputs), [expected]);
}

#[test]
fn output_that_looks_like_a_prompt_is_no_command() {
    for start in ["Copying 50% ", "==> ", "#### ", "<html>", "Continue? "] {
        assert!(texts(&[start, "done\r\n"]).is_empty(), "{start}");
    }
    let file = "cat f\r\n# a comment\r\n$ make\r\n# ";
    assert_eq!(texts(&["# ", file]), ["cat f"]);
    // The second command was typed ahead, so its output follows the prompt.
    let typed_ahead = ["$ ", KEY, "true\r\ndate\r\n$ ", "Monday\r\n"];
    assert_eq!(texts(&typed_ahead), ["true"]);
}

#[test]
fn an_empty_or_cancelled_line_is_no_command() {
    assert!(texts(&["$ ", "\r\n$ ", "rm x", "^C\r\n$ "]).is_empty());
    let cancel = "\x08\x08\x08^C\x1b[?2004l\r\x1b[?2004h\x1b[?2004l\r\r\n";
    assert!(texts(&[EDIT, "$ ", "rm -r x", cancel]).is_empty());
    assert_eq!(texts(&[EDIT, "$ ", "rm x #^C", ENTER]), ["rm x #^C"]);
}

#[test]
fn a_password_is_no_command() {
    for (prompt, echo) in [
        ("Password: ", ""),
        ("Password> ", "shown"),
        ("API key> ", "shown"),
        ("Token for https://git> ", "shown"),
        ("code> ", "****"),
    ] {
        assert!(texts(&[prompt, KEY, echo, "\r\n"]).is_empty(), "{prompt}");
    }
    for prompt in ["ops@web:~/secret$ ", "secret $ ", "token=# ", "➜  key "] {
        assert_eq!(texts(&[EDIT, prompt, "ls", ENTER]), ["ls"], "{prompt}");
    }
}

#[test]
fn lines_that_were_typed_ahead_are_found_once() {
    let ahead = "cd /tmp\r\nops@web:/tmp$ ls\r\nops@web:/tmp$ ";
    assert_eq!(texts(&["ops@web:~$ ", ahead]), ["cd /tmp", "ls"]);
    let edited = format!("ls\r\n{EDIT}$ ls{ENTER}");
    assert_eq!(texts(&[&edited]), ["ls"]);
}

#[test]
fn an_editor_may_list_completions_clear_the_screen_and_take_several_lines() {
    let listing = "\r\nfa fb\r\nweb$ ls f";
    assert_eq!(
        texts(&[EDIT, "web$ ", "ls f", listing, "a", ENTER]),
        ["ls fa"]
    );
    let cleared = "\x1b[H\x1b[2Jweb$ l";
    assert_eq!(
        texts(&["\n\n", EDIT, "web$ ", "l", cleared, "s", ENTER]),
        ["ls"]
    );
    assert_eq!(texts(&[EDIT, "# ", "a\r\n# b\r\nc", ENTER]), ["a\n# b\nc"]);
}

#[test]
fn zsh_s_prompts_are_left_out() {
    let prompts = "➜  ~ \x1b[25G10:30\x1b[6G\x1b[?2004h";
    assert_eq!(texts(&[prompts, "ls", "\x1b[?2004l\r\r\n"]), ["ls"]);
}

#[test]
fn a_command_taller_than_the_screen_is_whole() {
    let long = format!("echo {}", "0123456 89".repeat(40));
    assert_eq!(texts(&[EDIT, "web$ ", &long, ENTER]), [long.as_str()]);
    assert_eq!(texts(&["web$ ", &long, "\r\n"]), [long]);
}

#[test]
fn a_wide_character_that_wraps_early_does_not_break_the_line() {
    let wide = format!("rm a{}", "日本語".repeat(6));
    assert_eq!(texts(&[EDIT, "web$ ", &wide, ENTER]), [wide.as_str()]);
}

#[test]
fn the_lines_of_one_command_are_joined() {
    let outputs = ["$ ", "rm \\\r\n> ", "-r 'a\r\n> ", "\r\n> ", "b'\r\n$ "];
    assert_eq!(texts(&outputs), ["rm -r 'a\n\nb'"]);
    // A program with another syntax.
    assert_eq!(texts(&["db> ", "it's\r\nerror\r\n"]), ["it's"]);
}

#[test]
fn only_a_command_between_the_shell_s_marks_is_certain() {
    let commands = found(&[
        "λ\x1b]133;B\x07",
        "ssh db\r\n\x1b]133;C\x07",
        "root@db:~# ",
        "exit\r\nλ\x1b]133;B\x07",
        "unconfirmed\r\nλ",
    ]);
    let kinds: Vec<_> = commands
        .iter()
        .map(|command| (command.text.as_str(), command.is_inferred))
        .collect();
    assert_eq!(
        kinds,
        [("ssh db", false), ("exit", true), ("unconfirmed", true)]
    );
}

#[test]
fn a_pane_s_commands_are_found_and_an_editor_s_text_is_not() {
    let window = "\x1b[?1049hleft│\r\nleft│\r\nleft│\r\nleft│\x1b[1;6Ha@b$ ";
    let enter = "\x1b[2;6Hout\x1b[3;6Ha@b$ ";
    assert_eq!(texts(&[window, "ls | wc", enter, "x"]), ["ls | wc"]);
    let listing = "\x1b[2;6Hfa fb\x1b[3;6Ha@b$ ls f";
    assert!(texts(&[window, "ls f", listing, "a"]).is_empty());
    assert!(texts(&["\x1b[?1049h$ ", "make", "\r\nx", "\x1b[?1049l"]).is_empty());
}

#[test]
fn any_output_gives_only_commands_that_are_not_empty() {
    let pieces = [
        EDIT,
        ENTER,
        KEY,
        "a@b:~$ ",
        "> ",
        "\r\n",
        "\r",
        "界é",
        "'",
        "\\",
        "│",
        "^C",
        "<<x",
        "\x1b[A",
        "\x1b[2J",
        "\x1b[9;99H",
        "\x1b[2;3r",
        "\x1b[?1049h",
        "\x1b[?1049l",
        "\x1bc",
        "\x1b]133;B\x07",
        "\x1b]133;C\x07",
        "a long word that has to wrap around",
    ];
    let mut random = StdRng::seed_from_u64(1);
    let mut count = 0;
    for _ in 0..300 {
        let outputs: Vec<&str> = (0..60)
            .map(|_| pieces[random.random_range(0..pieces.len())])
            .collect();
        let commands = texts(&outputs);
        assert!(commands.iter().all(|text| !text.trim().is_empty()));
        count += commands.len();
    }
    assert!(count > 0);
}
