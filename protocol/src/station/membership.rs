//! What a station keeps while it has a session, and how that begins, changes keys and ends.

use rand::Rng;

use super::cell::Cell;
use super::feedback::Feedback;
use super::helper::Helper;
use super::parent::Parent;
use super::report::Reporter;
use crate::config::Config;
use crate::drops::{DropReason, Drops};
use crate::link::Links;
use crate::model::NodeId;
use crate::radio::{RateTester, Received};
use crate::schedule::Pacer;
use crate::session::{
    BroadcastKeys, FRESHNESS, Joined, KEY_LIFETIME, Proofs, Prospect, Resumption, Secrets, Watchdog,
};
use crate::stream::{BroadcastInbox, FlowQueue, Inbox, Ordering, Outbox};
use crate::time::{Instant, Span};
use crate::transport::{Delivered, Source, Transport};
use crate::wire::Direction;

/// The mean time between handshakes, as in WireGuard.
const REKEY: Span = Span::from_secs(120);
/// The access point goes on asking for a handshake until the new keys have reached it.
const RENEWAL_GAP: Span = Span::from_millis(500);
/// How long after its last part in relaying a station goes on overhearing.
const OVERHEARING: Span = Span::from_secs(5);

pub struct Session {
    pub id: NodeId,
    association: u64,
    pub key_generation: u8,
    pub rekey_at: Instant,
    keyed_at: Instant,
    /// Only if we are invited.
    pub proofs: Option<Proofs>,
    /// The access point has said goodbye, with proof.
    pub is_dismissed: bool,
    pub uplink_watchdog: Watchdog,
    pub downlink_watchdog: Watchdog,
    /// Whether any segment of the downlink has arrived.
    pub has_downlink: bool,
}

impl Session {
    pub fn renew_soon(&mut self, now: Instant) {
        if self.proofs.is_some() && now - self.keyed_at > RENEWAL_GAP {
            self.rekey_at = self.rekey_at.min(now);
        }
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        now - self.keyed_at > KEY_LIFETIME
    }
}

pub struct Membership {
    pub(super) session: Session,
    pub(super) cell: Cell,
    pub(super) transport: Transport,
    pub(super) broadcast: BroadcastInbox,
    pub(super) parent: Parent,
    pub(super) helper: Helper,
    pub(super) feedback: Feedback,
    pub(super) reporter: Reporter,
    pub(super) relay_limit: f64,
    /// When a segment last went to, came from or passed through a helper here.
    pub(super) last_relaying: Instant,
    pub(super) routes_until: Instant,
    pub(super) next_upkeep: Instant,
}

impl Membership {
    /// `queue` and `delivered` outlive a session, so that packets wait for the next and counts go on.
    pub fn new(
        frame: &Received<'_>,
        joined: Joined,
        config: &Config,
        queue: FlowQueue,
        delivered: Delivered,
        secrets: &mut Secrets,
    ) -> Self {
        let Joined { asked, welcome, keys } = joined;
        let (now, id) = (frame.now, welcome.id);
        let cell = Cell::new(asked.cell, frame, &welcome);
        let links = Links::new(cell.phy(now), welcome.params.window);
        let pacer = Pacer::new(id, config.pacing, now, secrets.jitter());
        let mut transport = Transport::new(id, links, pacer, RateTester::new(secrets.jitter()));
        let ordering = if cell.extended { Ordering::ByFlow } else { Ordering::Total };
        let mut source =
            Source::new(queue, Outbox::new(id, Direction::Up, ordering, keys.up), asked.via);
        source.delivered = delivered;
        source.outbox.set_window(welcome.params.window.into());
        transport.outbound.sources.insert(id, source);
        let prover = keys.proofs.as_ref().map(|proofs| proofs.own.clone());
        transport.inbound.open(id, Inbox::new(ordering, keys.down).proven_by(prover));
        transport.links.open(NodeId::AP, cell.mac, cell.joined_stamp()).neighbour_mut().extended =
            cell.extended;
        let mut membership = Self {
            session: Session {
                id,
                association: welcome.association,
                key_generation: welcome.key_generation,
                rekey_at: rekey_time(now, secrets),
                keyed_at: now,
                proofs: keys.proofs,
                is_dismissed: false,
                uplink_watchdog: Watchdog::default(),
                downlink_watchdog: Watchdog::default(),
                has_downlink: false,
            },
            cell,
            transport,
            broadcast: BroadcastInbox::new(
                BroadcastKeys::new(&welcome, config.key.is_none()),
                welcome.broadcast_position,
            ),
            parent: Parent::new(asked.via, now),
            helper: Helper::default(),
            feedback: Feedback::new(),
            reporter: Reporter::new(now, id, secrets.jitter()),
            relay_limit: config.relay_limit,
            last_relaying: Instant::LONG_AGO,
            routes_until: now,
            next_upkeep: now,
        };
        membership.answered_by(frame, &asked);
        membership
    }

    /// Frames for others tell of fades, bring receipts a round sooner, and may hold our own
    /// downlink. Only a station that helps or is helped gains enough to wake for them.
    pub fn overhears(&self, now: Instant) -> bool {
        self.cell.extended && now - self.last_relaying < OVERHEARING
    }

    pub fn is_resumed_by(&self, joined: &Joined) -> bool {
        (self.cell.id, self.session.association) == (joined.asked.cell, joined.welcome.association)
    }

    /// Goes on with the same streams under new keys.
    pub fn resume(
        &mut self,
        frame: &Received<'_>,
        joined: Joined,
        secrets: &mut Secrets,
        drops: &mut Drops,
    ) {
        let (now, Joined { asked, welcome, keys }) = (frame.now, joined);
        if self.is_in_doubt(now) {
            // Our clock may have stood still or been led astray, so all that rests on it starts anew.
            self.cell = Cell::new(asked.cell, frame, &welcome);
            self.transport.rewind_stamps(self.cell.joined_stamp() + FRESHNESS / 2);
            for (_, link) in self.transport.links.iter_mut() {
                link.neighbour_mut().refuse_only_up_to(frame.header.stamp);
            }
            self.broadcast.catch_up(welcome.broadcast_position, drops);
            self.answered_by(frame, &asked);
        }
        self.cell.note_handshake(now);
        self.session.key_generation = welcome.key_generation;
        self.session.rekey_at = rekey_time(now, secrets);
        self.session.keyed_at = now;
        self.broadcast.keys.update(&welcome);
        let is_invited = self.session.proofs.is_some();
        let outbox = &mut self.source_mut().outbox;
        outbox.rekey(keys.up);
        // A segment under the new key is our proof of it. As a returned one, it takes the next frame.
        if is_invited && let Some(empty) = outbox.cut_empty(now, NodeId::AP) {
            outbox.note_returned(empty.head.seq, NodeId::AP);
        }
        if let Some(inbox) = self.transport.inbound.inbox_mut(self.session.id) {
            inbox.add_key(keys.down);
        }
        self.reporter.hello_soon(now);
    }

    /// Whoever passed the welcome on is our parent, and the link to it is known to work.
    fn answered_by(&mut self, frame: &Received<'_>, asked: &Prospect) {
        let links = &mut self.transport.links;
        if links.get(asked.via).is_none() {
            links.open(asked.via, asked.mac, frame.header.stamp);
        }
        if let Some(link) = links.get_mut(asked.via) {
            link.rate_mut().forget();
            link.neighbour_mut().refuse_only_up_to(frame.header.stamp - Span::from_micros(1));
        }
        // If it came from someone else, it says nothing of that link.
        let _ = links.hear(frame);
        self.parent = Parent::new(asked.via, frame.now);
        let routes = &mut self.source_mut().routes;
        routes.set_fallback(asked.via);
        routes.set([]);
    }

    /// Counts what is lost with the session, and returns what outlives it.
    pub fn end(&mut self, drops: &mut Drops) -> Option<(FlowQueue, Delivered)> {
        let Transport { links, outbound, inbound, .. } = &mut self.transport;
        drops.add(
            DropReason::RelayExpired,
            links.iter().map(|(_, link)| link.queue().relayed().count() as u64).sum(),
        );
        inbound.close(self.session.id, drops);
        outbound.close(self.session.id, links).map(|source| source.abandon(drops))
    }

    pub fn source(&self) -> &Source {
        self.transport
            .outbound
            .sources
            .get(self.session.id)
            .expect("the stream lasts as long as the session")
    }

    pub fn source_mut(&mut self) -> &mut Source {
        self.transport
            .outbound
            .sources
            .get_mut(self.session.id)
            .expect("the stream lasts as long as the session")
    }

    pub fn is_in_doubt(&self, now: Instant) -> bool {
        self.cell.is_in_doubt(now, self.transport.timebase().period)
    }

    pub fn is_stalled(&self) -> bool {
        self.session.uplink_watchdog.is_stalled() || self.session.downlink_watchdog.is_stalled()
    }

    pub fn resumption(&self, now: Instant) -> Resumption {
        let via = self.parent.id();
        let via = if via == NodeId::AP { self.source().routes.surest().via } else { via };
        let parent =
            self.transport.links.get(via).filter(|_| !self.is_in_doubt(now)).map(|link| Prospect {
                cell: self.cell.id,
                clock: *self.cell.clock(),
                via,
                mac: link.neighbour().mac,
                rates: self.cell.params().rates,
            });
        let Session { association, key_generation, .. } = self.session;
        Resumption {
            cell: self.cell.id,
            association,
            key_generation,
            parent,
            period: self.transport.timebase().period,
        }
    }
}

fn rekey_time(now: Instant, secrets: &mut Secrets) -> Instant {
    now + REKEY.scaled(secrets.jitter().random_range(0.5..1.5))
}
