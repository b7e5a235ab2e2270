//! Tells when a sender should retransmit sooner than smoltcp would.
//!
//! smoltcp never times out in under a second, and repairs only the first loss of a window without
//! a timeout. Linux does better on both counts, and a link must not be blamed for the difference.
//! This follows the sender's segments with RFC 6298's timer at Linux's floor, and with the partial
//! acknowledgments of NewReno (RFC 6582).

use fairmac_protocol::{Instant, Span};
use smoltcp::wire::TcpSeqNumber;

const MIN_RTO: Span = Span::from_millis(200);
const INITIAL_RTO: Span = Span::from_secs(1);
const MAX_BACKOFF: u32 = 8;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Open,
    /// After a fast retransmit, until this is acknowledged.
    Recovery(TcpSeqNumber),
    /// After a timeout, until this is acknowledged.
    Loss(TcpSeqNumber),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ack {
    Ordinary,
    /// It shows that a further segment of the window is missing.
    Partial,
}

pub struct Recovery {
    state: State,
    acked: TcpSeqNumber,
    sent: TcpSeqNumber,
    /// The end of the segment whose round trip is being timed, and when it left.
    timed: Option<(TcpSeqNumber, Instant)>,
    /// SRTT and RTTVAR.
    estimate: Option<(Span, Span)>,
    backoff: u32,
    pub deadline: Instant,
}

impl Recovery {
    pub fn new(first: TcpSeqNumber) -> Self {
        Self {
            state: State::Open,
            acked: first,
            sent: first,
            timed: None,
            estimate: None,
            backoff: 0,
            deadline: Instant::NEVER,
        }
    }

    fn restart_timer(&mut self, now: Instant) {
        let rto =
            self.estimate.map_or(INITIAL_RTO, |(srtt, rttvar)| srtt + MIN_RTO.max(rttvar * 4));
        self.deadline = now + rto * (1 << self.backoff);
    }

    pub fn on_send(&mut self, now: Instant, seq: TcpSeqNumber, len: usize) {
        if seq == self.acked {
            self.restart_timer(now);
        }
        if seq + len > self.sent {
            self.sent = seq + len;
            self.timed.get_or_insert((self.sent, now));
        } else {
            // Karn's rule.
            self.timed = None;
            if self.state == State::Open {
                self.state = State::Recovery(self.sent);
            }
        }
    }

    pub fn on_ack(&mut self, now: Instant, ack: TcpSeqNumber) -> Ack {
        if ack <= self.acked {
            return Ack::Ordinary;
        }
        (self.acked, self.backoff) = (ack, 0);
        if let Some((_, sent_at)) = self.timed.take_if(|(end, _)| ack >= *end) {
            let rtt = now - sent_at;
            self.estimate = Some(self.estimate.map_or((rtt, rtt / 2), |(srtt, rttvar)| {
                ((srtt * 7 + rtt) / 8, (rttvar * 3 + (srtt - rtt).abs()) / 4)
            }));
        }
        if ack < self.sent {
            self.restart_timer(now)
        } else {
            self.deadline = Instant::NEVER
        }
        match self.state {
            State::Recovery(end) if ack < end => return Ack::Partial,
            State::Loss(end) if ack < end => {}
            _ => self.state = State::Open,
        }
        Ack::Ordinary
    }

    /// Whether the timer has run out. It then starts again, for twice as long.
    pub fn poll_timeout(&mut self, now: Instant) -> bool {
        let expired = self.deadline <= now;
        if expired {
            self.state = State::Loss(self.sent);
            self.backoff = MAX_BACKOFF.min(self.backoff + 1);
            self.restart_timer(now);
        }
        expired
    }
}
