//! Which keys name a secret, however they are spelled.

/// Endings that name a secret even with no break before them, as in `PGPASSWORD`.
const ENDINGS: &[&str] = &[
    "password",
    "passwords",
    "passwd",
    "passphrase",
    "passwordhash",
    "secret",
    "secretkey",
    "secretaccesskey",
    "token",
    "tokenhash",
    "apikey",
    "apikeys",
    "apikeyhash",
    "privatekey",
    "clientkeydata",
    "snmpcommunity",
    "authorization",
    "cookie",
    "cookies",
];

pub fn is_secret_key(key: &str) -> bool {
    // This runs on every key of every record, so compare the last three letters first.
    let mut letters = key.bytes().rev().filter(u8::is_ascii_alphanumeric);
    let mut next = || letters.next().map_or(0, |letter| letter.to_ascii_lowercase());
    let (last, second_last, third_last) = (next(), next(), next());
    if !matches!(
        &[third_last, second_last, last],
        b"ord"
            | b"rds"
            | b"swd"
            | b"ase"
            | b"ash"
            | b"ret"
            | b"key"
            | b"ken"
            | b"eys"
            | b"ata"
            | b"ity"
            | b"ion"
            | b"kie"
            | b"ies"
    ) {
        return false;
    }
    let backwards = || {
        let letters = key.bytes().rev().filter(u8::is_ascii_alphanumeric);
        letters.map(|letter| letter.to_ascii_lowercase())
    };
    ENDINGS.iter().any(|ending| backwards().take(ending.len()).eq(ending.bytes().rev()))
        || (third_last == b'a' && second_last == b's' && ends_with_words(key, "keyhash"))
}

/// The letters and digits of a key in lower case: `API-Key` and `api_key` give the same.
pub fn squash(key: &str) -> String {
    key.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether the last words of `key`, squashed, are `ending`.
pub fn ends_with_words(key: &str, ending: &str) -> bool {
    let mut wanted = ending.chars().rev().peekable();
    for (at, character) in key.char_indices().rev().filter(|(_, c)| c.is_alphanumeric()) {
        if !character.to_lowercase().rev().all(|lower| wanted.next() == Some(lower)) {
            return false;
        }
        if wanted.peek().is_none() {
            return starts_a_word(key, at);
        }
    }
    false
}

fn starts_a_word(key: &str, at: usize) -> bool {
    let Some(before) = key[..at].chars().next_back() else {
        return true;
    };
    let mut rest = key[at..].chars();
    let is_capital = rest.next().is_some_and(char::is_uppercase);
    let goes_on_small = rest.next().is_some_and(char::is_lowercase);
    !before.is_alphabetic() || (is_capital && (before.is_lowercase() || goes_on_small))
}
