//! What the access point keeps for one station, beside its link and its streams.

use std::collections::BTreeMap;

use pnet_base::MacAddr;

use super::advice::Advice;
use super::reported::Reported;
use super::traffic::{Traffic, is_steady};
use super::turn_request::TurnRequest;
use crate::drops::Drops;
use crate::link::Timebase;
use crate::meter::Meter;
use crate::model::NodeId;
use crate::name::Name;
use crate::schedule::{HostDelay, Urgency};
use crate::session::{JoinRequest, Keying, Watchdog};
use crate::time::Instant;
use crate::wire::{Demand, Request, Stamp};

pub type Members = BTreeMap<NodeId, Member>;

pub struct Member {
    pub mac: MacAddr,
    pub name: Name,
    pub session: Session,
    pub last_heard: Instant,
    pub request: TurnRequest,
    pub delay: HostDelay,
    pub reported: Reported,
    pub advice: Advice,
    pub uplink: Traffic,
    pub downlink: Traffic,
    /// Its express segments.
    pub express: Meter,
    pub counters: Counters,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionState {
    /// It has been sent a welcome, which may have been lost.
    Welcomed,
    Confirmed,
}

pub struct Session {
    pub state: SessionState,
    pub association: u64,
    pub extended: bool,
    pub join_stamp: Stamp,
    pub keying: Keying,
    pub uplink_watchdog: Watchdog,
    pub downlink_watchdog: Watchdog,
}

#[derive(Debug, Default)]
pub struct Counters {
    pub own: u64,
    pub relayed: u64,
    pub relayed_by: u64,
    pub relayed_bytes: u64,
    pub duplicate_bytes: u64,
    pub repaired: u64,
    pub drops: Drops,
}

impl Member {
    pub fn new(
        now: Instant,
        mac: MacAddr,
        request: &JoinRequest,
        association: u64,
        parent: NodeId,
    ) -> Self {
        Self {
            mac,
            name: request.name.clone(),
            session: Session {
                state: SessionState::Welcomed,
                association,
                extended: request.capabilities.is_extended(),
                join_stamp: request.stamp,
                keying: Keying::Settled { generation: 0 },
                uplink_watchdog: Watchdog::default(),
                downlink_watchdog: Watchdog::default(),
            },
            last_heard: now,
            request: TurnRequest::NONE,
            delay: HostDelay::default(),
            reported: Reported::new(parent),
            advice: Advice::default(),
            uplink: Traffic::default(),
            downlink: Traffic::default(),
            express: Meter::default(),
            counters: Counters::default(),
        }
    }

    pub fn is_confirmed(&self) -> bool {
        self.session.state == SessionState::Confirmed
    }

    pub fn is_busy(&self, now: Instant) -> bool {
        self.uplink.is_backlogged(now) || self.downlink.is_backlogged(now)
    }

    pub fn urgency(&self, now: Instant) -> Urgency {
        let (up, down) = (&self.uplink, &self.downlink);
        if up.is_limited(now) || down.is_limited(now) || is_steady(now, &self.express) {
            Urgency::Hurry
        } else if up.is_steady(now) && down.is_steady(now) {
            Urgency::TwoWay
        } else {
            Urgency::None
        }
    }

    pub fn take_demand(&mut self, now: Instant, demand: Demand, timebase: &Timebase) {
        let is_taken =
            self.request.take_demand(now, demand, self.reported.channel_factor, timebase);
        if is_taken && demand.backlogged {
            self.uplink.note_backlog(now);
        }
    }

    pub fn take_request(&mut self, now: Instant, request: Request) {
        self.request = TurnRequest::exact(now, request);
        if request.backlogged {
            self.uplink.note_backlog(now);
        }
    }
}
