//! What a node has heard lately, which tells why it has no peer.

use crate::drops::DropReason;
use crate::status::LinkState;
use crate::time::{Instant, Span};

/// Longer than the time between hellos in the largest network.
const LATELY: Span = Span::from_secs(4);
/// Fewer failed checks than this may be unflagged damage.
const WRONG_KEY_FRAMES: u64 = 3;

#[derive(Debug)]
pub struct Diagnosis {
    authentic: Instant,
    anything: Instant,
    bad_tag: Instant,
    bad_tags_in_a_row: u64,
}

impl Diagnosis {
    pub fn new() -> Self {
        let never = Instant::LONG_AGO;
        Self { authentic: never, anything: never, bad_tag: never, bad_tags_in_a_row: 0 }
    }

    pub fn authentic(&mut self, now: Instant) {
        self.authentic = now;
        self.bad_tags_in_a_row = 0;
    }

    pub fn dropped(&mut self, now: Instant, reason: DropReason, count: u64) {
        use DropReason::{BadRadiotap, BadTag, Damaged, Foreign, Truncated, UnknownVersion};
        if count > 0
            && matches!(
                reason,
                BadRadiotap | BadTag | Damaged | Foreign | Truncated | UnknownVersion
            )
        {
            self.anything = now;
            if reason == BadTag {
                self.bad_tag = now;
                self.bad_tags_in_a_row = self.bad_tags_in_a_row.saturating_add(count);
            }
        }
    }

    /// The state of a node that has no peer. `ignored` says that its joins go unanswered.
    pub fn diagnose(&self, now: Instant, ignored: bool) -> LinkState {
        let lately = |heard: Instant| now - heard < LATELY;
        if lately(self.bad_tag)
            && self.bad_tags_in_a_row >= WRONG_KEY_FRAMES
            && now - self.authentic > LATELY / 4
        {
            LinkState::WrongKey
        } else if lately(self.authentic) {
            if ignored { LinkState::NotHeard } else { LinkState::Joining }
        } else if lately(self.anything) {
            LinkState::OnlyForeignFrames
        } else {
            LinkState::NothingHeard
        }
    }
}
