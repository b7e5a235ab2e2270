//! Finds out a peer whose adapter ignores the requested rate. Only a second radio can tell.

use crate::rate::Rate;

/// One odd report may be our own adapter's mistake.
const CONVINCING: u8 = 3;

#[derive(Clone, Debug, Default)]
pub struct RateCheck {
    actual: Option<Rate>,
    streak: u8,
}

impl RateCheck {
    pub fn observe(&mut self, requested: Option<Rate>, actual: Option<Rate>) {
        if requested.is_none() || actual.is_none() {
            return;
        }
        match (actual == self.actual, actual == requested) {
            // Asking for the forced rate and getting it proves nothing.
            (true, true) => {}
            (true, false) => self.streak = self.streak.saturating_add(1),
            (false, true) => *self = Self::default(),
            (false, false) => *self = Self { actual, streak: 1 },
        }
    }

    pub fn forced(&self) -> Option<Rate> {
        self.actual.filter(|_| self.streak >= CONVINCING)
    }
}
