//! What a station asks of each round: exactly in a request, or roughly in the demand of any header.

use super::traffic::BACKLOG_HOLD;
use crate::link::Timebase;
use crate::schedule::Need;
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Demand, Request};

#[derive(Clone, Copy, Debug)]
pub struct TurnRequest {
    need: Need,
    backlogged: bool,
    at: Instant,
    /// When it last came as a request, and not as a demand.
    exact_at: Instant,
}

impl TurnRequest {
    pub const NONE: Self = Self {
        need: Need { airtime: Airtime::ZERO, frames: 0.0 },
        backlogged: false,
        at: Instant::LONG_AGO,
        exact_at: Instant::LONG_AGO,
    };

    pub fn exact(now: Instant, request: Request) -> Self {
        let airtime = Span::from_micros(request.airtime_us.into());
        let need = Need { airtime, frames: f64::from(request.quarter_frames) / 4.0 };
        Self { need, backlogged: request.backlogged, at: now, exact_at: now }
    }

    /// A demand counts only where requests do not come. Returns whether this one did.
    pub fn take_demand(
        &mut self,
        now: Instant,
        demand: Demand,
        channel_factor: f64,
        timebase: &Timebase,
    ) -> bool {
        let counts = now - self.exact_at > timebase.rounds(2.0 * Timebase::CONFIRMATION)
            || demand.airtime == Airtime::ZERO;
        if counts {
            let need = Need::with_factor(demand.airtime, channel_factor);
            *self = Self { need, backlogged: demand.backlogged, at: now, ..*self };
        }
        counts
    }

    /// The need, if it was said after `since` and still stands.
    pub fn need(&self, now: Instant, since: Instant, timebase: &Timebase) -> Option<Need> {
        let rounds = if self.backlogged {
            Timebase::RECOVERY
        } else {
            Timebase::TIMEOUT + Timebase::CONFIRMATION
        };
        (self.at > since
            && now - self.at < timebase.rounds(rounds)
            && self.need.airtime > Airtime::ZERO)
            .then_some(self.need)
    }

    /// Whether the station fell silent in the middle of a backlog.
    pub fn has_vanished(&self, now: Instant, timebase: &Timebase) -> bool {
        self.backlogged && now - self.at > timebase.rounds(Timebase::RECOVERY).max(BACKLOG_HOLD)
    }
}
