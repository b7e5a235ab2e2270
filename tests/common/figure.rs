//! Figures taken in real time depend on the host, so each has a target and a wider limit.

/// Set by `make figures`. A figure must then reach its target, and not only its limit.
const STRICT_VARIABLE: &str = "FAIRMAC_STRICT";

/// Prints each figure, and fails the test when dropped if one fell short.
#[derive(Default)]
pub struct Figures {
    misses: Vec<String>,
}

impl Figures {
    pub fn at_least(&mut self, name: &str, value: f64, target: f64, limit: f64) {
        self.record(
            format!("{name}: {value:.3} (target ≥ {target})"),
            value >= target,
            value >= limit,
        );
    }

    pub fn at_most(&mut self, name: &str, value: f64, target: f64, limit: f64) {
        self.record(
            format!("{name}: {value:.3} (target ≤ {target})"),
            value <= target,
            value <= limit,
        );
    }

    fn record(&mut self, line: String, on_target: bool, within_limit: bool) {
        println!("figure: {line}{}", if on_target { "" } else { " MISSED" });
        let strict = std::env::var_os(STRICT_VARIABLE).is_some();
        if !(if strict { on_target } else { within_limit }) {
            self.misses.push(line);
        }
    }
}

impl Drop for Figures {
    fn drop(&mut self) {
        assert!(std::thread::panicking() || self.misses.is_empty(), "{:#?}", self.misses);
    }
}
