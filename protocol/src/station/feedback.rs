//! When a station's receipts and its request for turns go out.
//!
//! They piggyback on frames toward the access point. Once in each turn, or outside rounds soon after a
//! segment has come, they get a frame even if there is nothing else to send.

use crate::link::Timebase;
use crate::notices::BRIEF_SENDS;
use crate::time::Instant;

#[derive(Debug)]
pub struct Feedback {
    /// When the oldest segment that no receipt has confirmed may wait no longer.
    due: Instant,
    segments: usize,
    sends: u8,
    /// The start of the last turn in which they went out.
    turn: Option<Instant>,
}

impl Feedback {
    pub fn new() -> Self {
        Self { due: Instant::NEVER, segments: 0, sends: 0, turn: None }
    }

    pub fn note_segment(&mut self, now: Instant, window: u16, is_incomplete: bool) {
        self.segments += 1;
        self.sends = BRIEF_SENDS;
        self.due = self.due.min(now + Timebase::ack_delay(self.segments, window, is_incomplete));
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn is_owed_in(&self, turn: Instant) -> bool {
        self.turn != Some(turn)
    }

    pub fn may_piggyback(&self) -> bool {
        self.sends > 0
    }

    pub fn note_sent(&mut self, turn: Option<Instant>) {
        let sends =
            if turn.is_some_and(|turn| self.is_owed_in(turn)) { BRIEF_SENDS } else { self.sends };
        *self = Self {
            due: Instant::NEVER,
            segments: 0,
            sends: sends.saturating_sub(1),
            turn: turn.or(self.turn),
        };
    }
}
