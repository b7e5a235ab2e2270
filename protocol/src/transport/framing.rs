//! What goes into a frame: segments, block ACKs, beacons and hellos.

use super::mailbox::Urgency;
use super::plane::{SHORT_FRAME_TIME, Transport};
use super::survey::Work;
use crate::access::{Opening, Scope};
use crate::link::{Band, Link, Parcel};
use crate::model::{NodeId, SnrFlag};
use crate::radio::{Envelope, Outgoing, Poll};
use crate::rate::{ACCESS_DELAY, Rate};
use crate::rate_control::{Choice, Sample};
use crate::time::{Instant, Span};
use crate::tuning::TUNING;
use crate::wire::{Class, Delay, Direction, FRAME_OVERHEAD, Hello, Message, Offer, Piece, Record};

/// Up to this many bytes a frame goes at a sure rate, and whole whatever is left of its grant.
const SHORT_FRAME: usize = 600;
/// An announcement takes block ACKs up to this length, which leaves room for the longest.
const ROOM_FOR_ACKS: usize = 900;
/// A frame may end this much after its grant, which the next sender's backoff hides.
const OVERRUN: Span = Span::from_micros(80);
/// This far under a sure SNR, block ACKs go round by the surest path.
const POOR_DB: f64 = 1.0;

impl Transport {
    /// Whether the link to this neighbour is too poor for the block ACKs of the other direction.
    pub(super) fn is_detoured(&self, to: NodeId) -> bool {
        let least_db = TUNING.sure_snr_db(self.links.fading_db()) - POOR_DB;
        let is_poor = |link: &Link| link.neighbour.forward_snr_db.is_none_or(|db| db < least_db);
        [to, self.me.id].contains(&NodeId::AP)
            && self
                .endpoints
                .get(&to)
                .map(|end| end.shaper().surest().path.first())
                .is_some_and(|via| via != to && self.links.get(via).is_some_and(Link::takes_more))
            && self.links.get(to).is_some_and(is_poor)
    }

    /// A block ACK alone, or as a message if the link does not work that way.
    pub(super) fn send_ack(&mut self, now: Instant, to: NodeId, scope: Scope) -> Option<Poll> {
        if !self.is_detoured(to) {
            let (Choice { rate, .. }, _) = self.links.choose(now, to, true, 0)?;
            let frame =
                Outgoing::to(to, self.links.get(to)?.neighbour.mac, rate, self.feedback(to));
            let direction = match scope {
                Scope::Grant(direction) => Some(direction),
                _ if scope == Scope::Urgent && self.pacer.is_scheduled() => None,
                _ => Some(Direction::from_source(self.me.id)),
            };
            return Some(self.send(
                now,
                if scope == Scope::Urgent { Scope::Upkeep } else { scope },
                direction,
                frame,
            ));
        }
        let (snr_db, own_delay) = (self.links.snr_db(to), self.own_delay());
        let link = self.links.get_mut(to)?;
        let urgency = if link.owed()?.is_prompt {
            Urgency::Urgent
        } else {
            Urgency::From(now - self.pacer.superframe())
        };
        link.take_holdings(to).count();
        let ack = link.take_ack(to, snr_db, own_delay)?;
        self.endpoints.get_mut(&to)?.post(Message::BlockAck(ack), urgency);
        None
    }

    /// Only the access point's clock includes its own driver's delay in what it measures.
    fn own_delay(&self) -> Span {
        (self.me.id == NodeId::AP).then(|| self.links.common_delay()).flatten().unwrap_or_default()
    }

    /// The records that tell a neighbour what has arrived of its frames.
    fn feedback(&mut self, to: NodeId) -> Vec<u8> {
        let mut records = Vec::new();
        if self.links.get(to).is_some_and(Link::has_feedback) {
            let (snr_db, own_delay) = (self.links.snr_db(to), self.own_delay());
            if let Some(link) = self.links.get_mut(to) {
                link.take_holdings(to)
                    .for_each(|holding| Record::Holding(holding).emit(&mut records));
                link.take_ack(to, snr_db, own_delay)
                    .into_iter()
                    .for_each(|ack| Record::BlockAck(ack).emit(&mut records));
            }
        }
        records
    }

    /// A joint packet: what waits for the link, and then our own data.
    pub(super) fn send_on_link(
        &mut self,
        now: Instant,
        to: NodeId,
        opening: Opening,
        mut is_own_first: bool,
    ) -> Option<Poll> {
        let Opening { scope, budget, is_fresh } = opening;
        let link = self.links.get(to)?;
        let first = if let Scope::Grant(direction) = scope { direction as usize } else { 0 };
        let all = [
            Band::Sparse,
            Band::Granted(Direction::BOTH[first]),
            Band::Granted(Direction::BOTH[1 - first]),
        ];
        let mut stream = self.stream_for(now, to).filter(|_| scope != Scope::Urgent);
        let waiting =
            link.queue.total_bytes() + stream.map_or(0, |peer| self.endpoints[&peer].sendable(now));
        // Sparse segments share no frame with bulk, whose rate is less sure.
        let is_sparse_alone =
            link.has(Band::Sparse) && (scope == Scope::Urgent || waiting > SHORT_FRAME);
        let bands = if is_sparse_alone { &all[..1] } else { &all[..] };
        stream.take_if(|_| is_sparse_alone);
        let head = bands.iter().find_map(|&band| link.queue.front(band));
        let route = stream.map(|peer| self.endpoints[&peer].shaper().due());
        let (losses, fixed, is_overheard) = match head {
            Some(parcel) => {
                (parcel.losses, parcel.rate, parcel.head.is_overheard && parcel.relayed.is_none())
            }
            None => (0, route?.rate, route?.is_overheard),
        };
        let is_short = is_sparse_alone || waiting <= SHORT_FRAME;
        let (mut choice, fade) = self.links.choose(now, to, is_short, losses)?;
        if let Some(rate) = fixed.filter(|_| losses < 3 && self.links.forced().is_none()) {
            (choice.rate, choice.is_checked) =
                (self.links.within_reach(to, rate), choice.is_checked || is_overheard);
        }
        let fitting = choice.rate.len_within(budget + OVERRUN - ACCESS_DELAY);
        if fitting < SHORT_FRAME.min(choice.len / 3) && !is_short && !is_fresh {
            return None;
        }
        let limit = choice.len.min(fitting.max(if is_short {
            SHORT_FRAME + 2 * FRAME_OVERHEAD
        } else {
            SHORT_FRAME / 2
        })) - FRAME_OVERHEAD;
        let (mut records, mut parcels) = (self.feedback(to), Vec::<Parcel>::new());
        loop {
            let queue = &mut self.links.get_mut(to)?.queue;
            let band = bands.iter().find(|&&band| queue.front(band).is_some());
            let is_own_due = std::mem::take(&mut is_own_first) && stream.is_some();
            if let Some(&band) = band.filter(|_| !is_own_due) {
                let Some(parcel) = queue.emit(band, choice.is_checked, limit, &mut records) else {
                    break;
                };
                parcels.push(parcel);
                continue;
            }
            let Some(endpoint) = stream.and_then(|peer| self.endpoints.get_mut(&peer)) else {
                break;
            };
            let len = Piece::longest(
                &endpoint.shaper().due().path,
                choice.is_checked,
                limit.saturating_sub(records.len()),
            );
            match endpoint.cut(now, len) {
                Some(parcel) => queue.push_front(parcel),
                None if is_own_due => {}
                None => break,
            }
            stream = self
                .stream_for(now, to)
                .filter(|peer| self.endpoints[peer].shaper().standing() > -1.0);
        }
        let mut frame = Outgoing::to(to, self.links.get(to)?.neighbour.mac, choice.rate, records);
        let Some(direction) =
            parcels.iter().max_by_key(|parcel| parcel.len()).map(Parcel::direction)
        else {
            return (!frame.records.is_empty()).then(|| self.send(now, scope, None, frame));
        };
        self.pacer.note_segments_sent();
        let has_sparse = parcels[0].head.is_sparse;
        self.note_carried(now, &parcels, frame.rate.airtime(frame.len()));
        frame.is_prompt = !self.pacer.is_scheduled()
            || scope == Scope::Free && frame.len() > SHORT_FRAME
            || has_sparse && self.pacer.afford(now, SHORT_FRAME_TIME);
        let sample =
            Sample { rate: frame.rate, len: frame.len(), is_repairable: choice.is_checked, fade };
        // A loss out of turn is most likely a collision, which no rate cures.
        let is_telling = now >= self.storm_until
            && (!self.pacer.is_scheduled() || matches!(scope, Scope::Grant(_)));
        let ends = self.pacer.ends_at(now, frame.rate.channel_time(frame.len()));
        let answer_by = if frame.is_prompt {
            // Sparse frames often collide with a grant's, and a call cannot wait for the longest round trip.
            let has_packets = parcels.iter().any(|parcel| parcel.head.class == Class::Data);
            let is_hurried = has_sparse && has_packets && self.pacer.has_room_out_of_turn();
            self.links.get(to)?.usual_answer().filter(|_| is_hurried).map(|trip| ends + trip)
        } else {
            // Later frames would draw a block ACK, but only a probe can show the loss of the last.
            let is_tail = !self.has_data_for(now, to) && !self.is_detoured(to);
            is_tail.then(|| self.pacer.answer_by(ends, to)).flatten()
        };
        frame.numbering = self.links.get_mut(to)?.note_sent(
            (ends, answer_by),
            is_telling.then_some(sample),
            frame.is_prompt,
            parcels,
        );
        let is_out_of_turn = scope == Scope::Urgent && self.pacer.is_scheduled();
        Some(self.send(now, scope, (!is_out_of_turn).then_some(direction), frame))
    }

    fn note_carried(&mut self, now: Instant, parcels: &[Parcel], airtime: Span) {
        let data = || parcels.iter().filter(|parcel| parcel.head.class == Class::Data);
        let relayed: usize =
            data().filter(|parcel| parcel.relayed.is_some()).map(Parcel::len).sum();
        self.tally.forwarded.bytes += relayed as u64;
        let airtime =
            airtime.scaled(relayed as f64 / parcels.iter().map(Parcel::len).sum::<usize>() as f64);
        self.tally.relayed_airtime += airtime;
        self.relay.pay(now, airtime);
        self.active_at = data().next().map(|_| now).or(self.active_at);
    }

    /// An offer, with the beacon and the hello if they are due.
    pub(super) fn send_announcement(&mut self, now: Instant, scope: Scope, work: &Work) -> Poll {
        let (hops, door) = self.door;
        let mut records = Record::Offer(Offer { hops, door, tag: [0; 8] }).to_bytes();
        records.extend(self.beacon.take().into_iter().flat_map(|(_, beacon)| beacon));
        // It rides with a beacon a little early, to save a frame.
        let has_hello = self.hello_at <= now + Span::from_millis(100);
        let direction = if let Scope::Grant(direction) = scope {
            direction
        } else {
            Direction::from_source(self.me.id)
        };
        let scope = if scope == Scope::Free { Scope::Upkeep } else { scope };
        let hello =
            |sealed_name| Record::Hello(Hello { abilities: self.links.abilities(), sealed_name });
        let group = self.groups.current();
        if has_hello {
            hello(group.seal_name(&self.me.name, self.me.id, self.pacer.next_stamp(now, scope)))
                .emit(&mut records);

            self.hello_at = now + self.hello_gap(now);
        }
        // Each block ACK that rides here saves a frame.
        for &to in &work.acks {
            if records.len() < ROOM_FOR_ACKS && !self.is_detoured(to) {
                records.extend(self.feedback(to));
            }
        }
        self.send(now, scope, Some(direction), Outgoing::to_all(Rate::BASE, records))
    }

    /// Accounts for a frame. With no `direction` it is one that no grant should be asked for.
    pub(super) fn send(
        &mut self,
        now: Instant,
        scope: Scope,
        direction: Option<Direction>,
        frame: Outgoing,
    ) -> Poll {
        let forced = self.links.forced();
        let airtime = forced.unwrap_or(frame.rate).airtime(frame.len());
        let is_out_of_turn =
            direction.is_none() || scope == Scope::Free && self.pacer.is_scheduled();
        self.demand.note_sent(direction, is_out_of_turn, airtime + ACCESS_DELAY, airtime);
        let (stamp, leads) = self.pacer.note_sent(now, scope, airtime + ACCESS_DELAY);
        let at_ap = self.links.get(NodeId::AP).and_then(|link| link.neighbour.forward_snr_db);
        let group = self.groups.current();
        let envelope = Envelope {
            cell: self.me.cell,
            sender: self.me.id,
            stamp,
            leads,
            advance: Delay(self.pacer.clock.advance()),
            snr: at_ap.map_or(SnrFlag::UNKNOWN, SnrFlag::from_db),
            forced,
            group: Some((group.frames.clone(), group.phase())),
        };
        let (from, to, len) = (self.me.id.0, frame.receiver.0, frame.len());
        tracing::trace!(from, to, ?now, ?scope, rate = %frame.rate, len, "a frame");
        Poll::Send(envelope, frame)
    }
}
