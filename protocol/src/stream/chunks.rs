//! Packets inside segments. A segment holds whole packets or parts of them, each behind two bytes.
//!
//! A TCP ACK that follows another in one segment may be written as the bytes that differ.

use super::classify::{is_bare_ack, is_ethernet};
use crate::config::MAX_PACKET_LEN;
use crate::drops::{DropReason, Drops};
use crate::wire::{Field, Reader};

pub const CHUNK_HEAD_LEN: usize = 2;
const FIRST: u16 = 0x8000;
const LAST: u16 = 0x4000;
const DELTA: u16 = 0x2000;
const LEN: u16 = 0x07ff;
/// An ACK over IPv6 with every option. It bounds how much a segment can swell.
const MAX_DELTA_PACKET: usize = 120;

/// Cuts packets to fit segments.
#[derive(Debug, Default)]
pub struct Cutter {
    packet: Vec<u8>,
    sent: usize,
    writes_deltas: bool,
}

fn is_short_ack(packet: &[u8]) -> bool {
    packet.len() <= MAX_DELTA_PACKET && is_bare_ack(packet)
}

/// A bit for each byte, and then the bytes whose bits are set because they differ from `previous`.
fn delta(previous: &[u8], packet: &[u8]) -> Vec<u8> {
    let mut delta = vec![0; packet.len().div_ceil(8)];
    for (at, (old, new)) in previous.iter().zip(packet).enumerate() {
        if old != new {
            delta[at / 8] |= 1 << (at % 8);
            delta.push(*new);
        }
    }
    delta
}

fn apply_delta(previous: &[u8], delta: &[u8]) -> Option<Vec<u8>> {
    let (bitmap, bytes) = delta.split_at_checked(previous.len().div_ceil(8))?;
    let mut bytes = bytes.iter();
    let byte = |(at, old): (usize, &u8)| {
        if bitmap[at / 8] & 1 << (at % 8) == 0 { Some(*old) } else { bytes.next().copied() }
    };
    previous.iter().enumerate().map(byte).collect()
}

impl Cutter {
    /// For a destination that reads deltas, which release 1 does not.
    pub fn with_deltas() -> Self {
        Self { writes_deltas: true, ..Self::default() }
    }

    /// What is left of the packet being cut.
    pub fn remaining(&self) -> usize {
        self.packet.len() - self.sent
    }

    /// Fills `segment` up to `len` bytes, and returns how many packets end in it.
    pub fn fill(
        &mut self,
        segment: &mut Vec<u8>,
        len: usize,
        mut next: impl FnMut() -> Option<Vec<u8>>,
    ) -> u16 {
        let (mut ended, mut follows_ack) = (0, false);
        while segment.len() + CHUNK_HEAD_LEN < len {
            if self.remaining() == 0 {
                let Some(packet) = next() else { break };
                let previous = std::mem::replace(&mut self.packet, packet);
                let is_ack = self.writes_deltas && is_short_ack(&self.packet);
                self.sent = 0;
                if std::mem::replace(&mut follows_ack, is_ack)
                    && is_ack
                    && previous.len() == self.packet.len()
                    && let delta = delta(&previous, &self.packet)
                    && delta.len() <= previous.len().min(len - segment.len() - CHUNK_HEAD_LEN)
                {
                    (delta.len() as u16 | FIRST | LAST | DELTA).write(segment);
                    segment.extend(delta);
                    (self.sent, ended) = (self.packet.len(), ended + 1);
                    continue;
                }
            }
            let size = self.remaining().min(len - segment.len() - CHUNK_HEAD_LEN);
            let (first, last) = (self.sent == 0, size == self.remaining());
            (size as u16 | (FIRST * u16::from(first)) | (LAST * u16::from(last))).write(segment);
            segment.extend_from_slice(&self.packet[self.sent..][..size]);
            self.sent += size;
            ended += u16::from(last);
        }
        ended
    }
}

/// Puts packets together again.
#[derive(Debug, Default)]
pub struct Reassembler {
    partial: Option<Vec<u8>>,
}

impl Reassembler {
    pub fn take(&mut self, segment: &[u8], drops: &mut Drops, mut deliver: impl FnMut(Vec<u8>)) {
        let (mut reader, mut previous) = (Reader(segment), Vec::new());
        while let Some(head) = reader.get::<u16>() {
            let Some(chunk) = reader.take(usize::from(head & LEN)) else {
                self.partial = None;
                return drops.count(DropReason::Malformed);
            };
            let whole =
                (head & DELTA != 0).then(|| apply_delta(&previous, chunk).unwrap_or_default());
            let chunk = whole.as_deref().unwrap_or(chunk);
            previous.clear();
            if chunk.len() <= MAX_DELTA_PACKET {
                previous.extend_from_slice(chunk);
            }
            if head & FIRST != 0 {
                self.skip_gap(drops);
                self.partial = Some(Vec::with_capacity(if head & LAST != 0 {
                    chunk.len()
                } else {
                    MAX_PACKET_LEN
                }));
            }
            let Some(packet) = &mut self.partial else { continue };
            if packet.len() + chunk.len() > MAX_PACKET_LEN {
                self.partial = None;
                drops.count(DropReason::BadPacket);
                continue;
            }
            packet.extend_from_slice(chunk);
            match self.partial.take_if(|_| head & LAST != 0) {
                Some(packet) if is_ethernet(&packet) => deliver(packet),
                Some(_) => drops.count(DropReason::BadPacket),
                None => {}
            }
        }
    }

    pub fn is_mid_packet(&self) -> bool {
        self.partial.is_some()
    }

    /// Gives up the packet in progress, because a segment is missing.
    pub fn skip_gap(&mut self, drops: &mut Drops) {
        if self.partial.take().is_some() {
            drops.count(DropReason::Incomplete);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn ack(number: u32) -> Vec<u8> {
        let mut packet = vec![0; 54];
        packet[12..18].copy_from_slice(&[0x08, 0x00, 0x45, 0, 0, 40]);
        packet[23] = 6;
        packet[42..46].copy_from_slice(&(number * 2896).to_be_bytes());
        packet[46..48].copy_from_slice(&[0x50, 0x10]);
        packet
    }

    #[test]
    fn acks_in_a_row_shrink_and_come_out_as_they_were_at_any_segment_length() {
        let packets: Vec<_> = (0..20).map(|n| if n == 9 { vec![7; 54] } else { ack(n) }).collect();
        for len in 3..1200 {
            let (mut cutter, mut reassembler) = (Cutter::with_deltas(), Reassembler::default());
            let (mut source, mut joined, mut total) = (packets.iter().cloned(), Vec::new(), 0);
            while joined.len() < packets.len() {
                let mut segment = Vec::new();
                cutter.fill(&mut segment, len, || source.next());
                assert!((1..=len).contains(&segment.len()));
                reassembler.take(&segment, &mut Drops::default(), |packet| joined.push(packet));
                total += segment.len();
            }
            assert_eq!(joined, packets, "in segments of {len}");
            assert!(len < 400 || total < 400, "{total} bytes in segments of {len}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(64) })]

        #[test]
        fn packets_survive_any_cutting(
            packets in vec(vec(any::<u8>(), 14..=MAX_PACKET_LEN), 0..8),
            lengths in vec(3..1520_usize, 1..8),
        ) {
            let (mut cutter, mut reassembler, mut joined) = (Cutter::default(), Reassembler::default(), Vec::new());
            let mut source = packets.iter().cloned();
            for &len in lengths.iter().cycle() {
                let mut segment = Vec::new();
                cutter.fill(&mut segment, len, || source.next());
                if segment.is_empty() {
                    break;
                }
                prop_assert!(segment.len() <= len);
                reassembler.take(&segment, &mut Drops::default(), |packet| joined.push(packet));
            }
            prop_assert_eq!(joined, packets);
        }
    }
}
