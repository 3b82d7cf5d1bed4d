//! Text for people: escaping untrusted text, fitting it into columns, and wording counts and lists.

mod escape;
mod width;
mod wording;

pub use escape::{is_hidden, visible, visible_lines};
pub use width::{clip, cut, cut_start, fit, pad, wrap};
pub use wording::{closest, count_of_entries, counted, listed, thousands};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_overrides_become_visible() {
        assert_eq!(
            visible("a\u{1b}]0;x\u{7}\r\u{202e}\u{200b}\0é"),
            r"a\u001b]0;x\u0007\r\u202e\u200b\u0000é"
        );
    }

    #[test]
    fn fitting_keeps_the_end_and_counts_columns() {
        assert_eq!(
            fit("system:serviceaccount:ci:deployer", 16),
            "…unt:ci:deployer"
        );
        assert_eq!(fit("deployments.update", 13), "depl…s.update");
        assert_eq!(fit("oncall@example.com", 10), "oncall@ex…");
        assert_eq!(pad("東京東京東京", 8), "東…東京 ");
        assert_eq!(fit("abc", 0), "");
    }

    #[test]
    fn wrapping_loses_nothing() {
        assert_eq!(wrap("one two three", 9), ["one two ", "three"]);
        assert_eq!(wrap("東京", 1), ["東", "京"]);
        assert_eq!(wrap("", 5), [""]);
    }

    #[test]
    fn numbers_are_grouped() {
        assert_eq!(
            [0, 999, 1204, 1_000_000].map(thousands),
            ["0", "999", "1,204", "1,000,000"]
        );
    }
}
