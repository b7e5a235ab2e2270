//! Frames that reach a station that has joined.

use super::helper::Relayed;
use super::membership::{Membership, OwedAck};
use super::status::Totals;
use crate::drops::DropReason;
use crate::host::{Host, Received};
use crate::model::NodeId;
use crate::name::Name;
use crate::stream::{Carried, ETHERNET_HEADER_LEN};
use crate::time::{Airtime, Instant};
use crate::timing::{ACK_DELAY, FRESHNESS, GAP_ACK_DELAY, RELAYED_WINDOW};
use crate::wire::{BlockMask, Direction, FRAME_OVERHEAD, Record, SegmentHead};

impl Membership {
    pub fn handle_frame(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
        totals: &mut Totals,
    ) -> Result<(), DropReason> {
        let Received { now, header, info, .. } = *frame;
        if header.cell != self.cell {
            return Err(DropReason::OtherCell);
        }
        // A stamp from the future is no recording. From the access point it means that our clock stood still.
        let age = self.clock.time(now) - header.stamp;
        if age > FRESHNESS || (age.abs() > FRESHNESS && header.sender != NodeId::AP) {
            return Err(DropReason::Replayed);
        }
        match header.sender {
            NodeId::ANY => return self.handle_join(host, frame),
            NodeId::AP if header.stamp <= self.ap_stamp => return Err(DropReason::Replayed),
            NodeId::AP => {
                self.ap_stamp = header.stamp;
                self.ap_rate_check.observe(header.rate, info.rate);
                host.links.hear(NodeId::AP, info.signal_dbm);
            }
            _ => self.neighbours.hear(host, frame, self.joined_stamp, self.silence(host))?,
        }
        if let Some(Ok(Record::Beacon(beacon))) = frame.records.clone().next() {
            self.handle_beacon(host, frame, &beacon, totals);
            return Ok(());
        }
        let is_ours_to_pass = header.receiver == self.id
            && header.sender != NodeId::AP
            && self.parent.id == NodeId::AP;
        for record in frame.records.clone() {
            let handled = record.map_err(|_| DropReason::Malformed).and_then(|record| {
                if is_ours_to_pass {
                    self.pass_up(host, frame, &record)?;
                }
                self.handle_record(host, frame, &record, totals)
            });
            if let Err(reason) = handled {
                host.drops.count(reason);
            }
        }
        if is_ours_to_pass { self.pass_demand(frame) } else { Ok(()) }
    }

    fn handle_join(&mut self, host: &Host, frame: &Received<'_>) -> Result<(), DropReason> {
        let Some(Ok(join @ Record::Join { station, .. })) = frame.records.clone().next() else {
            return Err(DropReason::Malformed);
        };
        if frame.header.receiver != self.id || !self.helps(host, frame.now) {
            return Err(DropReason::NotForUs);
        }
        if frame.header.stamp <= self.helper.last_join.max(self.joined_stamp) {
            return Err(DropReason::Replayed);
        }
        self.helper.last_join = frame.header.stamp;
        self.helper.pass_up(station, &join)
    }

    /// Takes on what another station has addressed to us for the access point.
    fn pass_up(
        &mut self,
        host: &Host,
        frame: &Received<'_>,
        record: &Record<'_>,
    ) -> Result<(), DropReason> {
        let Received { now, header, .. } = *frame;
        let (head, sealed) = match record {
            Record::Segment { head, sealed } if head.direction == Direction::Up => {
                (*head, sealed.to_vec())
            }
            Record::Blocks(blocks) => {
                let mut sealed = vec![0; blocks.segment_len];
                let whole =
                    blocks.copy_good_blocks(&mut sealed) == BlockMask::ALL.within(sealed.len());
                (blocks.head, whole.then_some(sealed).ok_or(DropReason::Malformed)?)
            }
            Record::Report(_) => {
                let neighbour =
                    self.neighbours.get_mut(header.sender).ok_or(DropReason::UnknownStation)?;
                neighbour.depended = now;
                let forced = Record::ForcedRate {
                    station: header.sender,
                    rate: neighbour.rate_check.forced(),
                };
                return self
                    .helper
                    .pass_up(header.transmitter, record)
                    .and(self.helper.pass_up(header.transmitter, &forced));
            }
            Record::Links(links) => {
                let neighbour =
                    self.neighbours.get_mut(header.sender).ok_or(DropReason::UnknownStation)?;
                neighbour.rate =
                    links.links.iter().find(|link| link.peer == self.id).and_then(|link| link.rate);
                return self.helper.pass_up(header.transmitter, record);
            }
            Record::DownAck { .. } | Record::Leave { .. } => {
                return self.helper.pass_up(header.transmitter, record);
            }
            _ => return Ok(()),
        };
        if head.station != header.sender || !self.fits_a_frame(&sealed, true) {
            return Err(DropReason::Malformed);
        }
        let hold_until = header.hold.then(|| now + host.pacer.period().scaled(1.5) + ACK_DELAY);
        let carried = Carried::new(sealed, head.key_phase);
        self.helper.overhear(
            head,
            Relayed { source: header.transmitter, carried, arrived: now, hold_until },
        )
    }

    fn fits_a_frame(&self, sealed: &[u8], relayed: bool) -> bool {
        FRAME_OVERHEAD + SegmentHead::record_overhead(relayed) + sealed.len()
            <= self.params.max_frame.into()
    }

    /// The access point does not hear the headers of frames that are meant for us.
    fn pass_demand(&mut self, frame: &Received<'_>) -> Result<(), DropReason> {
        let (station, demand) = (frame.header.sender, frame.header.demand);
        let neighbour = self.neighbours.get_mut(station).ok_or(DropReason::UnknownStation)?;
        let was_demanding =
            std::mem::replace(&mut neighbour.demanding, demand.airtime > Airtime::ZERO);
        if was_demanding || neighbour.demanding {
            self.helper.pass_up(frame.header.transmitter, &Record::Demand { station, demand })?;
        }
        Ok(())
    }

    fn handle_record(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
        record: &Record<'_>,
        totals: &mut Totals,
    ) -> Result<(), DropReason> {
        let Received { now, header, .. } = *frame;
        let from_ap = header.sender == NodeId::AP;
        match *record {
            Record::Segment { sealed, .. } if !self.fits_a_frame(sealed, false) => {
                return Err(DropReason::Malformed);
            }
            Record::Segment { head, sealed } => match head.direction {
                Direction::Down if head.station == self.id => {
                    return self.handle_downlink(host, now, head, sealed, totals);
                }
                Direction::Down if from_ap && header.receiver == self.id => {
                    return self.helper.pass_down(head, sealed);
                }
                Direction::Broadcast => {
                    let (delivered, is_ours) = (&mut host.delivered, head.station == self.id);
                    self.broadcast.accept(head.seq, sealed, &mut host.drops, |packet| {
                        delivered.extend((!is_ours).then_some(packet))
                    });
                    if from_ap
                        && self.dependents(host, now).any(|dependent| dependent != head.station)
                    {
                        return self.helper.pass_down(head, sealed);
                    }
                }
                Direction::Down | Direction::Up => {}
            },
            Record::Welcome { station, handshake } if from_ap && header.receiver == self.id => {
                return self.helper.pass_welcome(station, handshake);
            }
            Record::Leave { node: NodeId::AP } if from_ap => self.last_beacon = Instant::LONG_AGO,
            Record::Report(report) if report.parent != self.id => {
                self.neighbours
                    .get_mut(header.sender)
                    .into_iter()
                    .for_each(|neighbour| neighbour.depended = Instant::LONG_AGO);
            }
            Record::Name(name) => self
                .neighbours
                .get_mut(header.sender)
                .into_iter()
                .for_each(|neighbour| neighbour.name = Name::new(name)),
            Record::Probe { test }
                if from_ap || self.dependents(host, now).any(|id| id == header.sender) =>
            {
                host.hear_probe(frame, test)
            }
            Record::Tally(ref tally) => host.rate_tester.hear_tally(self.id, tally),
            _ if from_ap => self.handle_advice(host, now, record),
            _ => {}
        }
        Ok(())
    }

    fn handle_downlink(
        &mut self,
        host: &mut Host,
        now: Instant,
        head: SegmentHead,
        sealed: &[u8],
        totals: &mut Totals,
    ) -> Result<(), DropReason> {
        // A duplicate means that our ACK was lost, so it is owed all the same.
        let segments = self.owed_ack.segments + 1;
        let window = usize::from(self.params.window).min(if self.parent.id == NodeId::AP {
            usize::MAX
        } else {
            RELAYED_WINDOW
        });
        let delay = if self.inbox.skips(head.seq) { GAP_ACK_DELAY } else { ACK_DELAY };
        let due = self.owed_ack.due.min(if 4 * segments >= window { now } else { now + delay });
        self.owed_ack = OwedAck { due, rides: 2, segments };
        let delivered = &mut host.delivered;
        self.inbox.accept(head, sealed.to_vec(), &mut host.drops, |packet| {
            totals.downlink.add(now, (packet.len() - ETHERNET_HEADER_LEN) as u64);
            delivered.push_back(packet);
        })
    }

    /// The stations that reach the access point only through us.
    pub(super) fn dependents(&self, host: &Host, now: Instant) -> impl Iterator<Item = NodeId> {
        let since = now - self.silence(host);
        self.neighbours
            .iter()
            .filter(move |(_, neighbour)| neighbour.depended > since)
            .map(|(id, _)| id)
    }
}
