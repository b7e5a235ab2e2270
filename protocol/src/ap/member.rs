//! What the access point keeps for one station.

use pnet_base::MacAddr;

use super::fulfilment::Fulfilment;
use super::schedule::Delay;
use crate::crypto::{SegmentKey, SessionKeys};
use crate::drops::Drops;
use crate::link::RateCheck;
use crate::meter::Meter;
use crate::model::NodeId;
use crate::name::Name;
use crate::rate::Rate;
use crate::stream::{Copies, FlowQueue, Inbox, LossDetector, Outbox};
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Demand, Direction, Links, Report, Route, Stamp};

/// Beacons that repeat an ACK, so that one lost beacon costs nothing.
pub const REPEATS: u8 = 3;
/// A station counts as backlogged for this long after it last said so, which bridges TCP's pauses.
const BACKLOG_HOLD: Span = Span::from_millis(700);
/// Rounds for which a demand stands without news: from a backlogged station, and from another.
const DEMAND_ROUNDS: [u8; 2] = [2, 6];

#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub own: u64,
    pub relayed: u64,
    pub relayed_by: u64,
    pub relayed_bytes: u64,
    pub duplicate_bytes: u64,
    pub repaired: u64,
}

pub struct Member {
    pub id: NodeId,
    pub mac: MacAddr,
    pub name: Name,
    pub association: u64,
    /// Whether the station has shown that its welcome arrived.
    pub confirmed: bool,
    pub last_news: Instant,
    pub last_stamp: Stamp,
    pub join_stamp: Stamp,
    pub key_generation: u8,
    /// The next downlink key, until the station shows that it has it.
    pub pending_key: Option<SegmentKey>,

    pub inbox: Inbox,
    pub copies: Copies,
    pub acks_owed: u8,
    /// Segments since the last beacon.
    pub unacknowledged: usize,

    pub queue: FlowQueue,
    pub outbox: Outbox,
    pub loss: LossDetector,
    /// The member with the least goes next.
    pub downlink_airtime: Airtime,

    demand: Demand,
    pub has_turns: bool,
    /// Turns given since the last news.
    pub silent_turns: u8,
    backlogged_until: Instant,
    pub delay: Delay,
    pub report: Option<Report>,
    pub links: Option<Links>,
    /// The helper that the station last joined through or named.
    pub parent: NodeId,
    pub routes: Vec<Route>,
    /// The part of a full share that the routes can use.
    pub usage: f64,
    pub fulfilment: Fulfilment,
    pub routes_owed: u8,
    pub routes_sent: Instant,
    pub heard_sent: Instant,

    pub rate_check: RateCheck,
    pub forced_rate: Option<Rate>,
    pub forced_rate_owed: u8,

    pub counters: Counters,
    pub uplink: Meter,
    pub downlink: Meter,
    pub drops: Drops,
}

impl Member {
    pub fn new(
        id: NodeId,
        mac: MacAddr,
        name: Name,
        association: u64,
        keys: SessionKeys,
        now: Instant,
    ) -> Self {
        Self {
            id,
            mac,
            name,
            association,
            confirmed: false,
            last_news: now,
            last_stamp: Stamp::default(),
            join_stamp: Stamp::default(),
            key_generation: 0,
            pending_key: None,
            inbox: Inbox::new(keys.up, 0),
            copies: Copies::default(),
            acks_owed: 0,
            unacknowledged: 0,
            queue: FlowQueue::new(),
            outbox: Outbox::new(id, Direction::Down, keys.down, 0, 1),
            loss: LossDetector::new(),
            downlink_airtime: Airtime::ZERO,
            demand: Demand::default(),
            has_turns: false,
            silent_turns: 0,
            backlogged_until: Instant::LONG_AGO,
            delay: Delay::default(),
            report: None,
            links: None,
            parent: NodeId::AP,
            routes: Vec::new(),
            usage: 1.0,
            fulfilment: Fulfilment::default(),
            routes_owed: 0,
            routes_sent: Instant::LONG_AGO,
            heard_sent: Instant::LONG_AGO,
            rate_check: RateCheck::default(),
            forced_rate: None,
            forced_rate_owed: 0,
            counters: Counters::default(),
            uplink: Meter::default(),
            downlink: Meter::default(),
            drops: Drops::default(),
        }
    }

    pub fn is_out_of_range(&self) -> bool {
        self.parent != NodeId::AP
    }

    pub fn is_backlogged(&self, now: Instant) -> bool {
        now < self.backlogged_until
    }

    pub fn set_demand(&mut self, now: Instant, demand: Demand) {
        (self.demand, self.silent_turns) = (demand, 0);
        if demand.backlogged {
            self.backlogged_until = now + BACKLOG_HOLD;
        }
    }

    /// The airtime that the station wants of the next round.
    pub fn demand(&self) -> Airtime {
        let stands = self.silent_turns < DEMAND_ROUNDS[usize::from(self.demand.backlogged)];
        if stands { self.demand.airtime } else { Airtime::ZERO }
    }

    /// Channel time for each unit of the station's airtime.
    pub fn channel_factor(&self) -> f64 {
        1.0 + self.links.as_ref().map_or(0.2, |links| f64::from(links.access_overhead) / 128.0)
    }

    /// Whether the station fell silent in the middle of a backlog.
    pub fn has_vanished(&self) -> bool {
        self.demand.backlogged && self.silent_turns >= DEMAND_ROUNDS[1]
    }

    /// The station says which key it uses. If that is the pending one, so does the downlink now.
    pub fn uses_key(&mut self, generation: u8) {
        if let Some(key) =
            self.pending_key.take_if(|_| generation == self.key_generation.wrapping_add(1))
        {
            self.key_generation = generation;
            self.outbox.rekey(key, generation);
        }
    }
}
