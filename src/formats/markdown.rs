//! Writes Markdown in which every given text stays text.

use crate::model::text::visible;

/// A document, built block by block. Every argument is plain text.
#[derive(Default)]
pub struct Markdown {
    blocks: Vec<String>,
}

impl Markdown {
    pub fn heading(&mut self, level: usize, text: &str) {
        // A heading would drop the `#` at its end.
        let text = escape(text.trim()).replace('#', r"\#");
        self.blocks.push(format!("{} {text}", "#".repeat(level)));
    }

    /// Keeps the text's line breaks. A blank line starts a new paragraph.
    pub fn paragraph(&mut self, text: &str) {
        self.blocks.extend(paragraphs(text));
    }

    pub fn quote(&mut self, text: &str) {
        let body = paragraphs(text).join("\n\n");
        self.push_lines(body.lines().map(|line| format!("> {line}")));
    }

    pub fn bullets(&mut self, items: impl IntoIterator<Item = impl AsRef<str>>) {
        let items = items.into_iter();
        self.push_lines(items.map(|item| format!("- {}", escape_line(item.as_ref()))));
    }

    pub fn table(&mut self, titles: &[&str], rows: impl IntoIterator<Item = Vec<String>>) {
        let rule = format!("|{}", " --- |".repeat(titles.len()));
        let rows = rows.into_iter().map(|cells| table_row(&cells));
        self.push_lines([table_row(titles), rule].into_iter().chain(rows));
    }

    /// `language` is our own word, such as `text`.
    pub fn code_block(&mut self, language: &str, lines: impl IntoIterator<Item = impl AsRef<str>>) {
        let lines: Vec<String> = lines
            .into_iter()
            .map(|line| visible(line.as_ref()).into_owned())
            .collect();
        // No line can end a fence that is longer than all of its runs of backticks.
        let runs = lines.iter().flat_map(|line| line.split(|c| c != '`'));
        let longest_run = runs.map(str::len).max().unwrap_or(0);
        let fence = "`".repeat(longest_run.max(2) + 1);
        let opening = format!("{fence}{language}");
        self.push_lines([opening].into_iter().chain(lines).chain([fence]));
    }

    pub fn finish(self) -> String {
        self.blocks.join("\n\n") + "\n"
    }

    fn push_lines(&mut self, lines: impl Iterator<Item = String>) {
        let lines: Vec<String> = lines.collect();
        if !lines.is_empty() {
            self.blocks.push(lines.join("\n"));
        }
    }
}

fn table_row(cells: &[impl AsRef<str>]) -> String {
    let cells: Vec<String> = cells.iter().map(|cell| escape(cell.as_ref())).collect();
    format!("| {} |", cells.join(" | "))
}

fn paragraphs(text: &str) -> Vec<String> {
    let lines: Vec<String> = text.lines().map(escape_line).collect();
    lines
        .split(String::is_empty)
        .filter(|lines| !lines.is_empty())
        .map(|lines| lines.join("  \n"))
        .collect()
}

/// As `escape`, for a text that starts a line, where more characters are markup.
fn escape_line(text: &str) -> String {
    let mut line = escape(text.trim());
    let digits = line.bytes().take_while(u8::is_ascii_digit).count();
    let marks: &[char] = if digits == 0 {
        &['#', '-', '+', '=']
    } else {
        &['.', ')']
    };
    if line[digits..].starts_with(marks) {
        line.insert(digits, '\\');
    }
    line
}

/// Text that Markdown shows as it is: it ends no cell, and makes no link, image, tag or emphasis.
pub fn escape(text: &str) -> String {
    let text = visible(text);
    let mut escaped = String::with_capacity(text.len());
    for (at, character) in text.char_indices() {
        let (before, rest) = text.split_at(at);
        let is_inside_word = before.ends_with(char::is_alphanumeric)
            && rest[character.len_utf8()..].starts_with(char::is_alphanumeric);
        let is_markup = match character {
            '_' => !is_inside_word,
            // These would make a link of an address.
            ':' => rest.starts_with("://"),
            '.' => before.ends_with("www"),
            _ => r"\`*[]<>|~&$".contains(character),
        };
        escaped.extend(is_markup.then_some('\\'));
        escaped.push(character);
    }
    escaped
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use pulldown_cmark::{Event, Options, Parser, Tag};

    use super::*;
    use crate::testing::seeded;

    /// The text that a renderer shows, and how many elements it opens.
    fn render(markdown: &str) -> (String, usize) {
        let options = Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_MATH;
        let mut shown = String::new();
        let mut elements = 0;
        for event in Parser::new_ext(markdown, options) {
            match event {
                Event::Text(text) => shown += &text,
                Event::Start(Tag::TableHead | Tag::TableRow) | Event::End(_) => {}
                _ => elements += 1,
            }
        }
        (shown, elements)
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_text_is_shown_as_it_is_in_every_block(
            text in r"(```|---|1\.|<b>|&lt;|!\[a\]\(b\)|[a#*_|~$>+=\\)-]){1,3}( ?[a#*_`|:\\-]){0,3}",
        ) {
            let mut document = Markdown::default();
            document.heading(2, &text);
            document.paragraph(&text);
            document.quote(&text);
            document.bullets([&text]);
            document.table(&[&text], [vec![text.clone()]]);
            document.code_block("text", [&text]);
            prop_assert_eq!(render(&document.finish()), (text.repeat(7) + "\n", 10));
        }
    }

    #[test]
    fn lines_and_paragraphs_stay_apart() {
        let mut document = Markdown::default();
        document.paragraph("one\r\n===\n\n\n    2. two");
        assert_eq!(document.finish(), "one  \n\\===\n\n2\\. two\n");
    }
}
