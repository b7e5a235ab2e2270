//! Columns of plain text, measured as a terminal shows them.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Align {
    Left,
    Right,
}

/// `text` in exactly `width` columns: padded, or cut with a `~` for what is missing.
pub fn fit(text: &str, width: usize, align: Align) -> String {
    let mut shown = String::from(text);
    if text.width() > width {
        let mut used = 1;
        let fits = |c: &char| {
            used += c.width().unwrap_or(0);
            used <= width
        };
        shown = text.chars().take_while(fits).chain((width > 0).then_some('~')).collect();
    }
    let padding = " ".repeat(width.saturating_sub(shown.width()));
    match align {
        Align::Left => shown + &padding,
        Align::Right => padding + &shown,
    }
}

/// One line for each row, with every column as wide as its widest cell.
pub fn lines<const N: usize>(aligns: [Align; N], rows: &[[String; N]]) -> Vec<String> {
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: [String; N] = std::array::from_fn(|i| fit(&row[i], widths[i], aligns[i]));
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_letters_count_twice_and_a_cut_is_marked() {
        assert_eq!(fit("台所", 5, Align::Right), " 台所");
        assert_eq!(fit("台所の棚", 6, Align::Left), "台所~ ");
        assert_eq!(fit("kitchen", 0, Align::Left), "");
    }
}
