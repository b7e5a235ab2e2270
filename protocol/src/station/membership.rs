//! What a station keeps while it has a session with an access point.

use pnet_base::MacAddr;

use super::clock::Clock;
use super::helper::Helper;
use super::join::Prospect;
use super::neighbours::Neighbours;
use super::parent::Parent;
use super::report::Reporter;
use super::routes::RouteTable;
use crate::config::Scheme;
use crate::crypto::{SegmentKey, SessionKeys, Welcome};
use crate::host::{Host, Received};
use crate::link::RateCheck;
use crate::model::NodeId;
use crate::name::Name;
use crate::stream::{BroadcastInbox, Inbox, LossDetector, Outbox};
use crate::time::{Instant, Span};
use crate::timing::{STATION_PATIENCE, silence};
use crate::wire::{CellId, Direction, Params, Stamp};

const REKEY: Span = Span::from_secs(120);
/// Without a beacon for this long and four rounds, the access point may have restarted.
const BEACON_SILENCE: Span = Span::from_millis(700);
/// How long word that our adapter ignores the rate stands.
const FORCED_RATE_LIFE: Span = Span::from_secs(5);

/// The ACK that a station owes for the downlink.
#[derive(Clone, Copy, Debug)]
pub struct OwedAck {
    /// When it gets a frame of its own.
    pub due: Instant,
    /// Frames that it still rides on.
    pub rides: u8,
    pub segments: usize,
}

pub struct Membership {
    pub cell: CellId,
    pub id: NodeId,
    pub association: u64,
    pub key_generation: u8,
    pub rekey_at: Instant,
    pub ap_name: Name,
    pub ap_mac: MacAddr,
    pub params: Params,
    pub stations: usize,
    pub clock: Clock,
    /// Nothing from before the session is believed.
    pub joined_stamp: Stamp,
    pub ap_stamp: Stamp,
    pub beacon_time: Stamp,
    pub last_beacon: Instant,
    /// When the access point last showed that it hears us.
    pub last_confirmed: Instant,
    pub ap_rate_check: RateCheck,
    pub forced_rate_said: Instant,

    pub outbox: Outbox,
    pub loss: LossDetector,
    pub inbox: Inbox,
    pub broadcast: BroadcastInbox,
    pub owed_ack: OwedAck,

    pub parent: Parent,
    pub neighbours: Neighbours,
    pub routes: RouteTable,
    pub helper: Helper,
    pub reporter: Reporter,
    pub next_upkeep: Instant,
}

impl OwedAck {
    pub const NONE: Self = Self { due: Instant::NEVER, rides: 0, segments: 0 };
}

impl Membership {
    pub fn new(
        host: &mut Host,
        frame: &Received<'_>,
        asked: &Prospect,
        welcome: Welcome,
        keys: SessionKeys,
    ) -> Self {
        let Received { now, header, .. } = *frame;
        let Welcome { id, key_generation, params, .. } = welcome;
        host.last_stamp = Stamp::default();
        let mut membership = Self {
            cell: asked.cell,
            id,
            association: welcome.association,
            key_generation,
            rekey_at: now + host.around(REKEY),
            ap_name: welcome.name,
            ap_mac: welcome.mac,
            params,
            stations: 1,
            clock: Clock::new(now, header.stamp + frame.airtime),
            joined_stamp: header.stamp,
            ap_stamp: header.stamp,
            beacon_time: Stamp::default(),
            last_beacon: now,
            last_confirmed: now,
            ap_rate_check: RateCheck::default(),
            forced_rate_said: now,
            outbox: Outbox::new(id, Direction::Up, keys.up, key_generation, params.window.into()),
            loss: LossDetector::new(),
            inbox: Inbox::new(keys.down, key_generation),
            broadcast: BroadcastInbox::new(
                SegmentKey::new(&welcome.broadcast_key, host.is_clear()),
                welcome.broadcast_position,
            ),
            owed_ack: OwedAck::NONE,
            parent: Parent::new(asked.via, now),
            neighbours: Neighbours::default(),
            routes: RouteTable::default(),
            helper: Helper::new(),
            reporter: Reporter::new(now),
            next_upkeep: now,
        };
        membership.apply_params(host, now);
        membership.answered_by(host, frame, asked);
        membership
    }

    /// Goes on with the same streams under new keys.
    pub fn resume(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
        asked: &Prospect,
        welcome: &Welcome,
        keys: SessionKeys,
    ) {
        let now = frame.now;
        if self.is_in_doubt(host, now) {
            self.clock = Clock::new(now, frame.header.stamp + frame.airtime);
            host.last_stamp =
                host.last_stamp.min(self.clock.time(now) + crate::timing::FRESHNESS / 2);
            self.broadcast.catch_up(welcome.broadcast_position, &mut host.drops);
            host.links.forget(asked.via);
            self.answered_by(host, frame, asked);
        }
        self.key_generation = welcome.key_generation;
        self.outbox.rekey(keys.up, self.key_generation);
        self.inbox.add_key(keys.down, self.key_generation);
        (self.rekey_at, self.last_beacon, self.last_confirmed) =
            (now + host.around(REKEY), now, now);
        self.reporter.hello_soon(now);
    }

    fn answered_by(&mut self, host: &mut Host, frame: &Received<'_>, asked: &Prospect) {
        if frame.header.sender != NodeId::AP {
            // It is a neighbour like any other; if the frame is old to us, we know it already.
            let _ = self.neighbours.hear(host, frame, Stamp::default(), Span::ZERO);
        }
        host.links.hear(frame.header.sender, frame.info.signal_dbm);
        self.parent = Parent::new(asked.via, frame.now);
    }

    pub fn apply_params(&mut self, host: &mut Host, now: Instant) {
        let Params { rates, repairs, window, max_frame, .. } = self.params;
        if now - self.forced_rate_said > FORCED_RATE_LIFE {
            host.set_forced_rate(None);
        }
        host.rates = rates;
        host.links.configure(rates, host.forced_rate, max_frame.into(), repairs);
        self.outbox.set_window(window.into());
        self.helper.relay.set_window(window.into());
    }

    pub fn silence(&self, host: &Host) -> Span {
        silence(self.stations, host.pacer.period())
    }

    /// Whether to look for the access point anew. Traffic goes on meanwhile.
    pub fn is_in_doubt(&self, host: &Host, now: Instant) -> bool {
        now - self.last_beacon > BEACON_SILENCE + host.pacer.period() * 4
            || now - self.last_confirmed > BEACON_SILENCE + self.silence(host)
    }

    pub fn is_lost(&self, now: Instant) -> bool {
        now - self.last_confirmed > STATION_PATIENCE
    }

    /// Whether to offer help to stations that cannot reach the access point.
    pub fn helps(&self, host: &Host, now: Instant) -> bool {
        self.params.scheme != Scheme::Direct
            && self.parent.id == NodeId::AP
            && !self.is_in_doubt(host, now)
    }

    pub fn mac_of(&self, id: NodeId) -> MacAddr {
        self.neighbours.get(id).map_or(self.ap_mac, |neighbour| neighbour.mac)
    }

    /// Whom to ask for new keys.
    pub fn as_prospect(&self, host: &Host, now: Instant) -> Prospect {
        let via = self.parent.id;
        Prospect {
            cell: self.cell,
            clock: self.clock,
            via,
            mac: self.mac_of(via),
            rates: host.rates,
            heard: now,
            merit: 0.0,
        }
    }
}
