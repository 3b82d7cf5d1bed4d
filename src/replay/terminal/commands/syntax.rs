//! Just enough of the shell's syntax to tell that a command goes on in the next line.

use crate::model::recording::command::LEADING_WORDS;

/// Adds the next line to a command, as the shell does.
pub fn join(command: &str, line: &str) -> String {
    let backslashes = command.len() - command.trim_end_matches('\\').len();
    match backslashes % 2 {
        1 => format!("{}{line}", &command[..command.len() - 1]),
        _ => format!("{command}\n{line}"),
    }
}

pub fn is_unfinished(command: &str) -> bool {
    let mut scanner = Scanner::default();
    let mut lines = command.split('\n');
    while let Some(line) = lines.next() {
        scanner.read_line(line);
        for end in std::mem::take(&mut scanner.here_documents) {
            if !lines.any(|line| line.trim() == end) {
                return true;
            }
        }
    }
    scanner.quote.is_some() || scanner.needs_more || scanner.blocks > 0 || scanner.brackets > 0
}

#[derive(Default)]
struct Scanner {
    quote: Option<char>,
    /// How many of `if`, `for`, `{` and the like are open.
    blocks: usize,
    brackets: usize,
    /// The line ends in a backslash, or in an operator such as `|`.
    needs_more: bool,
    /// The words that end the here-documents of this line.
    here_documents: Vec<String>,
    word: String,
    is_past_command_name: bool,
    is_after_here_operator: bool,
}

impl Scanner {
    fn read_line(&mut self, line: &str) {
        let mut characters = line.chars().peekable();
        while let Some(character) = characters.next() {
            match (self.quote, character) {
                (Some(quote), _) if quote == character => self.quote = None,
                (None | Some('"' | '`'), '\\') => {
                    let escaped = characters.next();
                    self.needs_more = escaped.is_none();
                    self.word.extend(escaped);
                }
                (Some(_), _) => self.word.push(character),
                (None, '#') if self.word.is_empty() => break,
                (None, ' ') => self.end_word(),
                (None, '<') if characters.next_if_eq(&'<').is_some() => {
                    self.end_word();
                    characters.next_if_eq(&'-');
                    // `<<<` takes a word, and inside `$((…))` it shifts bits.
                    self.is_after_here_operator =
                        characters.next_if_eq(&'<').is_none() && self.brackets < 2;
                }
                (None, ';' | '&' | '|' | '(' | ')') => {
                    self.end_word();
                    self.is_past_command_name = false;
                    self.needs_more = character == '|'
                        || character == '&' && characters.next_if_eq(&'&').is_some();
                    self.brackets += usize::from(character == '(');
                    self.brackets = self.brackets.saturating_sub((character == ')').into());
                }
                (None, '\'' | '"' | '`') => {
                    self.needs_more = false;
                    self.quote = Some(character);
                }
                (None, _) => {
                    self.needs_more = false;
                    self.word.push(character);
                }
            }
        }
        if self.quote.is_none() {
            self.end_word();
            self.is_past_command_name = false;
        }
    }

    fn end_word(&mut self) {
        let word = std::mem::take(&mut self.word);
        if word.is_empty() {
            return;
        }
        if std::mem::take(&mut self.is_after_here_operator) {
            self.here_documents.push(word);
        } else if !self.is_past_command_name {
            match word.as_str() {
                "if" | "for" | "while" | "until" | "case" | "{" => self.blocks += 1,
                "fi" | "done" | "esac" | "}" => self.blocks = self.blocks.saturating_sub(1),
                _ => {}
            }
            self.is_past_command_name = !LEADING_WORDS.contains(&word.as_str());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_is_unfinished_until_its_last_line() {
        for command in [
            "echo 'a\nb'",
            "echo \"a \\\"\nb\"",
            "ls |\nwc -l",
            "true &&\n\nfalse",
            "for x in a b; do\necho done\ndone",
            "if true\nthen if false; then :; fi\nfi",
            "f() {\n:\n}",
            "case x in\nx) ls;;\nesac",
            "cat <<-'END' > f\nit's\nEND",
            "echo $(ls\n)",
        ] {
            for (end, _) in command.match_indices('\n') {
                assert!(is_unfinished(&command[..end]), "{}", &command[..end]);
            }
            assert!(!is_unfinished(command), "{command}");
        }
    }

    #[test]
    fn look_alikes_are_finished() {
        for command in [
            "sleep 9 &",
            "echo if for # it's",
            r"echo \' \\",
            "cat <<< x",
            "echo $((1 << 2))",
        ] {
            assert!(!is_unfinished(command), "{command}");
        }
        assert!(is_unfinished(r"rm \"));
        assert_eq!(join(r"rm \", "-rf x"), "rm -rf x");
    }
}
