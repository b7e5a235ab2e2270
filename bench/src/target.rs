//! How a figure is judged against its target.

pub fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "MISSED" }
}
