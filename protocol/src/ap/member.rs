//! What the access point knows of one station.

use std::collections::BTreeMap;

use pnet_base::MacAddr;

use super::guidance::Guidance;
use crate::credential::PublicKey;
use crate::meter::Meter;
use crate::model::NodeId;
use crate::name::Name;
use crate::session::Keying;
use crate::time::{Instant, Span};
use crate::wire::{Direction, Report, Request, Stamp};

/// A stream counts as backlogged for this long after it was, so that the plan outlasts a timeout of TCP.
const BACKLOG_MEMORY: Span = Span::from_millis(1500);
/// Timeouts grow with the superframe.
const BACKLOG_SUPERFRAMES: i64 = 30;

/// A newcomer has set its clock and made its first request by then.
const SETTLING: Span = Span::from_millis(700);

pub type Members = BTreeMap<NodeId, Member>;

pub struct Session {
    pub association: u64,
    pub keying: Keying,
    pub keyed_at: Instant,
    /// Of its latest join.
    pub join_stamp: Stamp,
    /// Set if it is invited.
    pub identity: Option<PublicKey>,
    /// It has used its keys, so the welcome has arrived.
    pub is_confirmed: bool,
}

pub struct Member {
    pub mac: MacAddr,
    pub name: Name,
    pub session: Session,
    joined: Instant,
    pub last_heard: Instant,
    pub report: Option<Report>,
    pub guidance: Guidance,
    /// The payload that has come for it.
    pub offered: Meter,
    request: Option<(Instant, Request)>,
    /// By direction.
    backlogged_until: [Option<Instant>; 2],
}

impl Member {
    pub fn new(
        now: Instant,
        mac: MacAddr,
        name: Name,
        session: Session,
        guidance: Guidance,
    ) -> Self {
        let offered = Meter::default();
        Self {
            mac,
            name,
            session,
            joined: now,
            last_heard: now,
            report: None,
            guidance,
            offered,
            request: None,
            backlogged_until: [None; 2],
        }
    }

    pub fn is_new(&self, now: Instant) -> bool {
        now - self.joined < SETTLING
    }

    pub fn is_confirmed(&self) -> bool {
        self.session.is_confirmed
    }

    /// Returns false for one that a later request has overtaken.
    pub fn note_request(&mut self, now: Instant, request: Request) -> bool {
        let is_later = |(at, old): (Instant, Request)| {
            request.number.wrapping_sub(old.number) as i8 > 0 || now - at > BACKLOG_MEMORY
        };
        let is_later = self.request.is_none_or(is_later);
        if is_later {
            self.request = Some((now, request));
        }
        is_later
    }

    /// Its latest, unless that came before `since`.
    pub fn request(&self, since: Instant) -> Option<Request> {
        self.request.filter(|&(at, _)| at >= since).map(|(_, request)| request)
    }

    /// Whether it was asking for time when it was last heard.
    pub fn was_active(&self) -> bool {
        self.request.is_some_and(|(_, request)| request.up.0 + request.down.0 > Span::ZERO)
    }

    /// Returns whether that is news.
    pub fn note_backlog(&mut self, now: Instant, direction: Direction, superframe: Span) -> bool {
        let was_backlogged = self.is_backlogged(now, direction);
        self.backlogged_until[direction as usize] =
            Some(now + BACKLOG_MEMORY.max(superframe * BACKLOG_SUPERFRAMES));
        !was_backlogged
    }

    pub fn is_backlogged(&self, now: Instant, direction: Direction) -> bool {
        self.backlogged_until[direction as usize].is_some_and(|until| now < until)
    }
}
