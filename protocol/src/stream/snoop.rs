//! Tells TCP's needless retransmissions from its repairs, as the Snoop agent does
//! (Balakrishnan et al., 1995).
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Novelty {
    /// New data, or a copy of its flow's last packet. That is a tail loss probe (RFC 8985), whose
    /// sender slows down unless it hears that both arrived.
    Latest,
    /// A retransmission of what was lost.
    Repair,
    /// A retransmission of what is still on its way.
    Needless,
}

impl TcpRange {
    /// `None` unless it has data, and neither opens nor closes its connection.
    pub fn of(packet: &[u8]) -> Option<Self> {
        let (sequence, len) = plain_tcp(packet).filter(|&(_, len)| len > 0)?;
        Some(Self { flow: flow_of(packet), sequence, len: len.try_into().ok()? })
    }

    /// How it stands to the packets that are `held`.
    pub fn novelty(self, held: impl Iterator<Item = Self>) -> Novelty {
        let (mut is_held, mut is_followed) = (false, false);
        for other in held.filter(|other| other.flow == self.flow) {
            is_held |= other == self;
            is_followed |= other.sequence.wrapping_sub(self.sequence).cast_signed() > 0;
        }
        match (is_followed, is_held) {
            (false, _) => Novelty::Latest,
            (true, false) => Novelty::Repair,
            (true, true) => Novelty::Needless,
        }
    }
}
