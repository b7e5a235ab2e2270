//! Decides which link sends next, fills its frame, and hands confirmations to links and streams.

use std::collections::BTreeSet;

use tracing::trace;

use super::filling::{self, Pending};
use super::relayed::Relayed;
use super::source::Source;
use super::sources::Sources;
use crate::drops::{DropReason, Drops};
use crate::link::{
    Confirmation, Draft, Fate, Link, Links, Part, Repeats, Segment, Selection, Timebase,
};
use crate::model::{NodeId, Packing};
use crate::path::Relaying;
use crate::phy::{Phy, SHORT_FRAME, airtime_at};
use crate::radio::Outgoing;
use crate::rate::Rate;
use crate::schedule::Grant;
use crate::time::{Airtime, Instant};
use crate::wire::{Direction, FRAME_OVERHEAD, SegmentHead};

pub struct Outbound {
    me: NodeId,
    pub sources: Sources,
    /// The links that hold segments.
    busy: BTreeSet<NodeId>,
    /// Links take turns, in the order of their peers.
    last_hop: NodeId,
    relaying: Relaying,
    timebase: Timebase,
    relayed: Relayed,
    retries: u64,
}

impl Outbound {
    pub fn new(me: NodeId) -> Self {
        Self {
            me,
            sources: Sources::new(),
            busy: BTreeSet::new(),
            last_hop: NodeId::AP,
            relaying: Relaying::Packed,
            timebase: Timebase::default(),
            relayed: Relayed::default(),
            retries: 0,
        }
    }

    pub fn configure(&mut self, relaying: Relaying, timebase: Timebase) {
        self.relaying = relaying;
        self.timebase = timebase;
    }

    pub fn timebase(&self) -> Timebase {
        self.timebase
    }

    pub fn relayed(&self) -> &Relayed {
        &self.relayed
    }

    /// Whether any segment of ours or of another is on its way.
    pub fn is_busy(&self) -> bool {
        !self.busy.is_empty() || self.sources.iter().any(|source| source.outbox.has_unconfirmed())
    }

    pub fn retries(&self) -> u64 {
        self.retries
    }

    pub fn close(&mut self, station: NodeId, links: &mut Links) -> Option<Source> {
        for (_, link) in links.iter_mut().filter(|(_, link)| !link.queue().is_idle()) {
            link.queue_mut().give_up(|head| head.station == station);
            link.take_departures();
        }
        self.sources.remove(station)
    }

    pub fn abandon_hop(&mut self, via: NodeId, links: &mut Links, drops: &mut Drops) {
        if let Some(link) = links.get_mut(via) {
            link.queue_mut().give_up(|_| true);
            self.collect(Instant::LONG_AGO, via, link, drops);
        }
        for source in self.sources.iter_mut() {
            source.routes.remove(via);
            source.outbox.recall(via);
        }
    }

    /// Queues a segment on the link to `via`.
    pub fn enqueue(
        &mut self,
        now: Instant,
        via: NodeId,
        segment: Segment,
        held_until: Option<Instant>,
        links: &mut Links,
    ) -> Result<(), DropReason> {
        self.busy.insert(via);
        links
            .get_mut(via)
            .ok_or(DropReason::UnknownStation)?
            .queue_mut()
            .push(now, segment, held_until)
    }

    /// Runs timers, and moves sparse packets to their links. Returns when to call it again.
    pub fn poll(
        &mut self,
        now: Instant,
        links: &mut Links,
        repeats: Repeats,
        drops: &mut Drops,
    ) -> Instant {
        let mut wake = Instant::NEVER;
        let mut busy = std::mem::take(&mut self.busy);
        busy.retain(|&via| {
            let Some(link) = links.get_mut(via) else { return false };
            link.run_timers(now, &self.timebase, repeats);
            self.collect(now, via, link, drops);
            wake = wake.min(link.next_timer(&self.timebase));
            !link.queue().is_idle()
        });
        self.busy = busy;
        for source in self.sources.iter_mut().filter(|source| !source.is_paused) {
            self.retries += source.resend(now, &self.timebase, links, &mut self.busy);
            source.send_express(now, links, &mut self.busy, drops);
            wake = wake.min(source.outbox.next_review());
        }
        wake
    }

    fn selection(&self, now: Instant, via: NodeId, express_only: bool) -> Selection {
        let own = self.sources.get(self.me).filter(|_| via == NodeId::AP);
        Selection {
            express_only,
            period: self.timebase.period,
            packing: if via == NodeId::AP { self.relaying.packing() } else { Packing::Packed },
            own_waits: own
                .is_some_and(|own| own.queue.is_backlogged(now) && own.next_route().is_some()),
        }
    }

    /// The peer that the next frame goes to. As a rule, what links hold goes before anything new.
    pub fn next_hop(&self, now: Instant, links: &Links, express_only: bool) -> Option<NodeId> {
        let ready = |express_only| {
            let in_turn = self.busy.iter().filter(|&&via| via > self.last_hop).chain(&self.busy);
            in_turn.copied().find(|&via| {
                links
                    .get(via)
                    .is_some_and(|link| link.has_ready(self.selection(now, via, express_only)))
            })
        };
        let new = || Some(self.sources.next(None)?.1.next_route()?.via);
        ready(true).or_else(|| match ready(false) {
            _ if express_only => None,
            held if held != Some(NodeId::AP) && self.relayed.is_own_due() => new().or(held),
            held => held.or_else(new),
        })
    }

    fn pending(
        &self,
        now: Instant,
        via: NodeId,
        link: &mut Link,
        selection: Selection,
        control_len: usize,
    ) -> Pending {
        let own = self
            .sources
            .iter()
            .filter(|source| !selection.express_only && source.route_through(via).is_some());
        let ready = if link.has_ready(selection) { link.queue().ready_bytes() } else { 0 };
        let losses = link.queue_mut().peek(selection).map_or(0, |(_, losses)| losses);
        let (bytes, is_backlogged) = own.fold((ready, false), |(bytes, any), source| {
            (bytes + source.sendable(), any || source.was_backlogged(now))
        });
        Pending { bytes, losses, control_len, is_app_limited: bytes > ready && !is_backlogged }
    }

    /// Whether what is left of a turn makes a frame to `via` that is worth its overhead.
    pub fn fits(&self, now: Instant, via: NodeId, links: &mut Links, grant: &Grant) -> bool {
        let Some(link) = links.get_mut(via) else { return false };
        let pending = self.pending(now, via, link, self.selection(now, via, grant.express_only), 0);
        let shortest = (FRAME_OVERHEAD + pending.bytes).min(SHORT_FRAME);
        !grant.is_turn || link.quality(now).rate.airtime(shortest) <= grant.airtime
    }

    /// The room that a frame to `via` has for other records without losing its first segment.
    pub fn spare_room(&self, now: Instant, via: NodeId, links: &mut Links) -> usize {
        let selection = self.selection(now, via, false);
        let room = links.phy().max_records();
        let first = links.get_mut(via).and_then(|link| link.queue_mut().peek(selection));
        first.map_or(room, |(len, _)| room.saturating_sub(len + SegmentHead::record_overhead(true)))
    }

    /// A frame to `via` that begins with `records`, and its parts.
    pub fn fill(
        &mut self,
        now: Instant,
        via: NodeId,
        records: Vec<u8>,
        grant: &Grant,
        links: &mut Links,
        drops: &mut Drops,
    ) -> Option<(Outgoing, Vec<Part>)> {
        let phy = links.phy();
        let selection = self.selection(now, via, grant.express_only);
        let pending = self.pending(now, via, links.get_mut(via)?, selection, records.len());
        let own_route = self.sources.get(self.me).and_then(|own| own.route_through(via));
        let (choice, hold) =
            match own_route.and_then(|route| route.rate).filter(|_| !grant.express_only) {
                Some(target) => filling::at_target_rate(
                    now,
                    links,
                    target,
                    self.relaying.keeps_damaged(),
                    pending,
                    grant,
                ),
                None => (filling::choose(now, links.get_mut(via)?, pending, grant, &phy), false),
            };
        let link = links.get_mut(via)?;
        let mut draft = link.draft(records, choice, &phy);
        link.queue_mut().fill(now, &mut draft, selection);
        let new_bytes = if grant.express_only {
            0
        } else {
            self.add_new(now, via, link, &mut draft, &phy, drops)
        };
        link.sent(now, &draft, grant.start, &self.timebase);
        let mac = link.neighbour().mac;
        self.busy.insert(via);
        self.last_hop = via;
        self.charge(now, via, own_route.and_then(|route| route.rate), &draft);
        if let Some(direct) = links.get_mut(NodeId::AP) {
            direct.queue_mut().note_own_data(new_bytes);
        }
        trace!(via = via.0, rate = %choice.rate, len = draft.frame_len(), choice.as_blocks, pending.bytes, pending.losses, grant_us = grant.airtime.as_micros(), grant.is_turn, "filled a frame");
        let (records, parts) = draft.finish();
        (!records.is_empty())
            .then(|| (Outgoing { hold, ..Outgoing::to(via, mac, choice.rate, records) }, parts))
    }

    /// Fills the rest of a frame with new segments, and returns their length.
    fn add_new(
        &mut self,
        now: Instant,
        via: NodeId,
        link: &mut Link,
        draft: &mut Draft,
        phy: &Phy,
        drops: &mut Drops,
    ) -> usize {
        let mut new_bytes = 0;
        while let Some((station, _)) = self.sources.next(Some(via))
            && let Some(source) = self.sources.get_mut(station)
        {
            let to_helper = via != NodeId::AP && via != station;
            let packing =
                if self.me == station { self.relaying.packing() } else { Packing::Packed };
            let longest = filling::longest_segment(phy, packing, to_helper, draft.choice.as_blocks);
            let max_len = draft.longest_segment().min(longest);
            let Some(segment) = source.outbox.cut(now, &mut source.queue, max_len, via, drops)
            else {
                break;
            };
            let parts = draft.parts().len();
            new_bytes += segment.sealed.len();
            link.queue_mut().send_new(now, draft, segment, self.timebase.period);
            if draft.parts().len() == parts {
                break;
            }
        }
        new_bytes
    }

    /// Shares a frame's airtime among the streams in it.
    fn charge(&mut self, now: Instant, via: NodeId, named_rate: Option<Rate>, draft: &Draft) {
        let airtime = draft.choice.rate.airtime(draft.frame_len());
        let total: usize = draft.parts().iter().map(|part| part.len).sum();
        for part in draft.parts() {
            let share = airtime.scaled(part.len as f64 / total as f64);
            self.retries += u64::from(part.is_retry);
            self.relayed.note_sent(now, part.head, share);
            // The weight of a helper's direct route includes what it forwards to the access point.
            let payer =
                if part.head.direction == Direction::Up { self.me } else { part.head.station };
            self.sources.charge(payer, via, named_rate, share);
        }
        self.sources.advance();
    }

    /// Takes an ACK or a receipt, from whomever it was heard.
    pub fn confirm(
        &mut self,
        now: Instant,
        confirmation: &Confirmation<'_>,
        links: &mut Links,
        drops: &mut Drops,
    ) -> Option<bool> {
        let own_direction = if self.me == NodeId::AP { Direction::Down } else { Direction::Up };
        let is_own = confirmation.direction == own_direction
            && self.sources.get(confirmation.station).is_some();
        // Of another's stream we hold segments only for the last hop.
        if !is_own
            && (self.busy.is_empty() || !confirmation.is_final() || confirmation.holder == self.me)
        {
            return None;
        }
        let hops: Vec<_> = if is_own && confirmation.is_final() {
            self.busy.iter().copied().collect()
        } else {
            vec![confirmation.holder]
        };
        for via in hops {
            if let Some(link) = links.get_mut(via) {
                link.confirm(now, confirmation, &self.timebase);
                self.collect(now, via, link, drops);
            }
        }
        let source = self.sources.get_mut(confirmation.station).filter(|source| {
            is_own && confirmation.is_final() && source.outbox.has_unconfirmed()
        })?;
        let mut is_progress = !confirmation.gaps.is_empty();
        source.outbox.handle_ack(now, confirmation.ack, |confirmed| {
            is_progress = true;
            let helper = Some(confirmed.via).filter(|&via| via != confirmation.holder);
            source.delivered.add(now, confirmed, helper.is_some());
            if let Some(link) = helper.and_then(|via| links.get_mut(via)) {
                link.note_forwarding(now, true);
            }
        });
        Some(is_progress)
    }

    /// Tells streams and counters what has left a link's queue.
    fn collect(&mut self, now: Instant, via: NodeId, link: &mut Link, drops: &mut Drops) {
        for (segment, fate) in link.take_departures() {
            let head = segment.head;
            match (self.sources.get_mut(head.station).filter(|_| head.relayed.is_none()), fate) {
                (Some(source), Fate::Taken) => source.outbox.note_taken(now, head.seq, via),
                (Some(source), Fate::GivenUp) => source.outbox.note_returned(head.seq, via),
                (None, Fate::Taken) => self.relayed.note_taken(&segment),
                (None, Fate::GivenUp) => drops.count(DropReason::RelayExpired),
            }
        }
    }

    /// The airtime that would clear what links hold, and what streams have not yet handed to one.
    pub fn backlog(&self, now: Instant, links: &mut Links) -> Airtime {
        let mut cost = |via, bytes| match links.get_mut(via) {
            Some(link) if bytes > 0 => airtime_at(link.quality(now).goodput_mbps, bytes),
            _ => Airtime::ZERO,
        };
        let first_hop = |source: &Source| source.next_route().unwrap_or(source.routes.surest()).via;
        let waiting = self.sources.iter().filter(|source| source.backlog() > 0);
        let own: Airtime = waiting.map(|source| cost(first_hop(source), source.backlog())).sum();
        let held = self.busy.iter().filter_map(|&via| {
            let link = links.get_mut(via).filter(|link| link.queue().ready_bytes() > 0)?;
            Some(airtime_at(link.quality(now).goodput_mbps, link.queue().ready_bytes()))
        });
        own + held.sum()
    }
}
