//! The tokens of an entry: each word, each pair of words, each value with its path, and each changed key.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::model::diff;
use crate::model::json::Json;
use crate::model::query::Query;
use crate::model::words::for_each_word;

/// The hash of a word or value in its scope. A collision costs one needless candidate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct IndexToken(pub u32);

impl IndexToken {
    /// The token of two words that follow each other, by which a phrase of common words is found.
    pub fn followed_by(self, next: Self) -> Self {
        let both = u64::from(self.0) << 32 | u64::from(next.0);
        Self((both.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32)
    }
}

/// The namespace of a token: a dotted path, or one of the constants.
#[derive(Clone, Copy)]
pub struct TokenScope(u64);

impl TokenScope {
    pub const WORD: Self = Self(1);
    pub const CHANGED: Self = Self(2);
    const ROOT: Self = Self(0xcbf2_9ce4_8422_2325);

    pub fn of_path(path: &str) -> Self {
        Self::ROOT.enter(path)
    }

    /// The scope of `key` inside this one. FNV-1a hashes byte by byte, so `a` then `b.c` is the
    /// same as `a.b` then `c`.
    fn enter(self, key: &str) -> Self {
        let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        Self(key.bytes().fold(step(self.0, b'.'), step))
    }

    #[inline]
    pub fn token(self, text: &str) -> IndexToken {
        IndexToken(xxh3_64_with_seed(text.as_bytes(), self.0) as u32)
    }
}

/// Whether a word looks like an id. It narrows a phrase by itself, so its pairs are not indexed.
pub fn is_distinctive(word: &str) -> bool {
    word.len() >= 6 && word.bytes().any(|byte| byte.is_ascii_digit())
}

/// Whether a word is all but unique. A value that holds one is found by it, and needs no token.
pub fn is_long_id(word: &str) -> bool {
    word.len() >= 12 && is_distinctive(word)
}

pub fn tokens_of(fields: &Json<'_>) -> Vec<IndexToken> {
    let mut collector = Collector {
        tokens: Vec::with_capacity(112),
        scratch: String::new(),
    };
    for (key, value) in fields.members() {
        if key == "redacted_changed" {
            let paths = value.items().iter().filter_map(Json::text);
            paths.for_each(|path| collector.changed(path));
        }
        if Query::searches(key) {
            collector.walk(value, TokenScope::of_path(key));
        }
    }
    diff::changes(fields)
        .iter()
        .flat_map(|pair| &pair.path)
        .for_each(|key| collector.changed(key));
    // A long text repeats its words, and each repeat would weigh on the import's memory.
    if collector.tokens.len() > 4096 {
        collector.tokens.sort_unstable();
        collector.tokens.dedup();
        collector.tokens.shrink_to_fit();
    }
    collector.tokens
}

struct Collector {
    tokens: Vec<IndexToken>,
    scratch: String,
}

impl Collector {
    fn walk(&mut self, value: &Json<'_>, scope: TokenScope) {
        match value {
            Json::Object(members) => members
                .iter()
                .for_each(|(key, value)| self.walk(value, scope.enter(key))),
            Json::Array(items) => items.iter().for_each(|item| self.walk(item, scope)),
            scalar => {
                if let Some(text) = scalar.text() {
                    self.value(text, scope);
                }
            }
        }
    }

    fn value(&mut self, text: &str, scope: TokenScope) {
        let mut has_long_id = false;
        let mut previous: Option<IndexToken> = None;
        for_each_word(text, &mut self.scratch, |word| {
            let token = TokenScope::WORD.token(word.folded);
            self.tokens.push(token);
            let current = (!is_distinctive(word.folded)).then_some(token);
            if let Some((first, second)) = previous.zip(current) {
                self.tokens.push(first.followed_by(second));
            }
            previous = current;
            has_long_id |= is_long_id(word.folded);
        });
        if !has_long_id {
            self.tokens.push(scope.token(text));
        }
    }

    fn changed(&mut self, path: &str) {
        self.tokens
            .extend(path.split('.').map(|step| TokenScope::CHANGED.token(step)));
    }
}
