//! A call between a simulated station and an echo on the access point.

use fairmac_protocol::Instant;

use super::packet::Stamp;
use super::udp::Stream;
use crate::call::{CallLog, PAYLOAD_LEN};
use crate::scenario::{AP, HEADERS_LEN};

/// The stream ids of the two directions, beyond those of any scenario's flows.
pub const VOICE: u32 = 1000;
pub const ECHO: u32 = 1001;

pub struct Call {
    pub station: usize,
    pub log: CallLog,
    voice: Stream,
    echo: Stream,
}

/// What became of a packet of the call.
pub enum Heard<'a> {
    AtEcho { answer: &'a [u8] },
    AtCaller,
}

impl Call {
    pub fn new(now: Instant, station: usize) -> Self {
        let len = HEADERS_LEN + PAYLOAD_LEN;
        Self {
            station,
            log: CallLog::new(now),
            voice: Stream::new(VOICE, station, AP, len),
            echo: Stream::new(ECHO, AP, station, len),
        }
    }

    pub fn poll(&mut self, now: Instant) -> Option<&[u8]> {
        self.log.poll(now).map(|due| self.voice.next_packet(due))
    }

    /// `None` for a packet that is not sound.
    pub fn accept(
        &mut self,
        now: Instant,
        node: usize,
        stamp: Stamp,
        packet: &[u8],
    ) -> Option<Heard<'_>> {
        if stamp.flow == VOICE {
            self.voice.accept(now, node, stamp, packet)?;
            return Some(Heard::AtEcho { answer: self.echo.next_packet(stamp.offered_at) });
        }
        self.echo.accept(now, node, stamp, packet)?;
        self.log.record_echo(now, stamp.offered_at);
        Some(Heard::AtCaller)
    }
}
