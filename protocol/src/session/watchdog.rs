//! `joined` means that packets get through. This notices a stream that is busy and gets nowhere.

use crate::time::{Instant, Span};

/// With the new handshake, a stalled session is replaced within five seconds.
const STALL: Span = Span::from_millis(2500);
/// Longer than the longest wait between retransmissions.
const PAUSE: Span = Span::from_millis(1500);

#[derive(Clone, Copy, Debug, Default)]
pub enum Watchdog {
    #[default]
    Content,
    /// Segments or ACKs have arrived from `since` to `last`, and none was of use.
    Suspicious { since: Instant, last: Instant },
}

impl Watchdog {
    /// Takes a segment or an ACK that arrived, and whether it moved the stream on.
    pub fn observe(&mut self, now: Instant, is_progress: bool) {
        *self = match *self {
            _ if is_progress => Self::Content,
            Self::Suspicious { since, last } if now - last < PAUSE => {
                Self::Suspicious { since, last: now }
            }
            _ => Self::Suspicious { since: now, last: now },
        };
    }

    pub fn is_stalled(&self) -> bool {
        matches!(*self, Self::Suspicious { since, last } if last - since > STALL)
    }
}
