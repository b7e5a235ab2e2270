//! What a node may be called, in any script.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Persian and Indic words need these between their letters.
const JOINERS: [char; 2] = ['\u{200c}', '\u{200d}'];
/// The last three are the middle dots and the apostrophe that Catalan, Japanese and Hebrew have in words.
const PUNCTUATION: &str = " -_.\u{b7}\u{30fb}\u{5f3}";

/// Names become file names, arguments and labels, so they hold nothing that needs escaping.
pub fn is_plain(name: &str) -> bool {
    let fits = |c: char| {
        c.is_alphanumeric()
            || is_combining_mark(c)
            || JOINERS.contains(&c)
            || PUNCTUATION.contains(c)
    };
    name.starts_with(char::is_alphanumeric) && name.chars().all(fits)
}

/// An accent may be part of its letter or follow it, and nobody can see which.
pub fn same_name(a: &str, b: &str) -> bool {
    a == b || (!(a.is_ascii() && b.is_ascii()) && a.nfc().eq(b.nfc()))
}
