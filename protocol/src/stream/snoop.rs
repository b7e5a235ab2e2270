//! Finds needless TCP retransmissions, as the Snoop agent does (Balakrishnan et al., 1995).
//!
//! A fade can outlast TCP's timeout, and a sender may then repeat all that it has in flight. The
//! copies would take as long as the originals and bring no new ACK, so it would time out again.

use super::classify::{FlowId, flow_of, plain_tcp};

/// Which bytes of a TCP connection a packet carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TcpRange {
    flow: FlowId,
    sequence: u32,
    len: u16,
}

impl TcpRange {
    /// `None` unless it has data, and neither opens nor closes its connection.
    pub fn of(packet: &[u8]) -> Option<Self> {
        let (sequence, len) = plain_tcp(packet).filter(|&(_, len)| len > 0)?;
        Some(Self { flow: flow_of(packet), sequence, len: len.try_into().ok()? })
    }

    /// Whether it repeats one of `held`. A copy of its flow's last does not count: that is a tail
    /// loss probe (RFC 8985), whose sender slows down unless it hears that both arrived.
    pub fn is_needless(self, held: impl Iterator<Item = Self>) -> bool {
        let (mut is_held, mut is_followed) = (false, false);
        for other in held.filter(|other| other.flow == self.flow) {
            is_held |= other == self;
            is_followed |= other.sequence.wrapping_sub(self.sequence).cast_signed() > 0;
        }
        is_held && is_followed
    }
}
