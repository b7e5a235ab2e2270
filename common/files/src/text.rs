//! Text from users and from the air, made safe to show.

use std::borrow::Cow;

/// Escapes whatever could move the cursor, start a new line or reorder a terminal's text.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    Cow::Owned(shown)
}

fn is_unsafe(c: char) -> bool {
    let changes_direction =
        matches!(c, '\u{061c}' | '\u{200e}' | '\u{200f}' | '\u{2066}'..='\u{2069}');
    c.is_control() || changes_direction || matches!(c, '\u{2028}'..='\u{202e}')
}

/// The choice that `word` is most likely a slip for, if any is close.
pub fn nearest<'a>(word: &str, choices: &[&'a str]) -> Option<&'a str> {
    let word = word.trim().to_lowercase();
    choices
        .iter()
        .map(|&choice| (strsim::jaro_winkler(&word, choice), choice))
        .filter(|&(likeness, _)| likeness > 0.7)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, choice)| choice)
}

/// Hides runs of hex digits that are long enough to be part of a key pasted in the wrong place.
pub(crate) fn without_secrets(text: &str) -> String {
    const SHORTEST_SECRET: usize = 24;
    let mut shown = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let run = rest.bytes().take_while(u8::is_ascii_hexdigit).count();
        let (piece, after) = rest.split_at(run.max(first.len_utf8()));
        shown.push_str(if run >= SHORTEST_SECRET { "<hidden>" } else { piece });
        rest = after;
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_terminal_controls_and_keeps_letters() {
        assert_eq!(printable("küche\u{1b}[2J\n\u{202e}"), "küche\\u{1b}[2J\\n\\u{202e}");
    }

    #[test]
    fn suggests_only_what_is_close() {
        assert_eq!(nearest("Chanel", &["role", "channel"]), Some("channel"));
        assert_eq!(nearest("zzz", &["role", "channel"]), None);
    }

    #[test]
    fn hides_keys_but_not_fingerprints() {
        let text = format!("é {} 0123456789abcdef", "5a".repeat(32));
        assert_eq!(without_secrets(&text), "é <hidden> 0123456789abcdef");
    }
}
