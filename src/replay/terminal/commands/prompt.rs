//! What a prompt looks like.

const SIGNS: [char; 5] = ['$', '#', '>', '%', '❯'];
const PASSWORD_WORDS: [&str; 7] = [
    "password",
    "passphrase",
    "passcode",
    "secret",
    "token",
    "key",
    "pin",
];
const STARS: [char; 4] = ['*', '•', '●', '∗'];

/// Whether all of this text, which the cursor waits behind, is a prompt.
pub fn is_prompt(text: &str) -> bool {
    let bare = text.strip_suffix(' ').unwrap_or(text);
    let Some(name) = bare.strip_suffix(SIGNS) else {
        return false;
    };
    let sign = &bare[name.len()..];
    if bare == text {
        // As on a network device: `switch-1#`.
        return matches!(sign, "#" | ">")
            && name.starts_with(char::is_alphabetic)
            && !name.contains([' ', '#', '<']);
    }
    match sign {
        // Not a percentage, a progress bar or an arrow.
        "%" => !name.ends_with(|last: char| last.is_ascii_digit()) || name.contains('@'),
        "#" => !name.ends_with('#'),
        ">" => {
            matches!(name, "" | ">>")
                || name.contains(char::is_alphanumeric) && !name.ends_with(" -")
        }
        _ => true,
    }
}

/// The prompt that a line begins with: up to the first sign that a space follows.
pub fn at_start(line: &str) -> Option<&str> {
    let ends = line.match_indices([' ', '\n']).map(|(at, _)| at);
    let end = ends.into_iter().find(|end| line[..*end].ends_with(SIGNS))?;
    Some(&line[..=end])
}

/// The prompt in the text that a line editor waits behind. It needs no sign.
pub fn of_editor(text: &str) -> Option<&str> {
    let first = at_start(text);
    if first.is_some_and(names_a_shell) {
        return first;
    }
    if is_prompt(text) {
        return Some(text);
    }
    let is_question = text.trim_end().ends_with([':', '?', ']']);
    let has_no_sign = text.ends_with(' ') && !text.trim().is_empty() && !is_question;
    first.or(has_no_sign.then_some(text))
}

/// Whether it is surely a shell's, such as `ops@web-1:~$ ` or `bash-5.2# `.
pub fn names_a_shell(prompt: &str) -> bool {
    let mut words = prompt.split_whitespace().take(2);
    words.any(|word| word.contains('@') || word.starts_with("bash-") || word.starts_with("sh-"))
}

/// The part of a shell's prompt that stays when the directory changes.
pub fn fixed_start(prompt: &str) -> Option<&str> {
    let name = prompt.find('@').or_else(|| prompt.find("sh-"))?;
    let length = prompt[name..].find([':', ' '])?;
    names_a_shell(prompt).then(|| &prompt[..=name + length])
}

/// Whether it is the prompt for a command's next line: `> `, or zsh's `dquote> `.
pub fn asks_for_next_line(prompt: &str) -> bool {
    let name = prompt.trim_end().strip_suffix('>');
    name.is_some_and(|name| name.chars().all(|c| c.is_ascii_lowercase() || c == ' '))
}

/// Whether the text answers a question for a password, or is only the stars of one.
pub fn is_password(prompt: &str, text: &str) -> bool {
    // A shell's prompt may show a directory or a database with any name.
    let has_directory = prompt.contains(['/', '~']) && !prompt.contains("://");
    let has_shell_sign =
        prompt.ends_with(['$', '%', '❯']) || prompt.ends_with("=#") || prompt.starts_with('➜');
    let is_shell =
        names_a_shell(prompt) && !prompt.contains("'s ") || has_directory || has_shell_sign;
    let prompt = prompt.to_lowercase();
    let mut words = prompt.split(|c: char| !c.is_alphabetic());
    !is_shell && words.any(|word| PASSWORD_WORDS.contains(&word))
        || text.chars().all(|character| STARS.contains(&character))
}
