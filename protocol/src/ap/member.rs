//! What the access point keeps for one station, beside its link and its streams.

use std::collections::BTreeMap;

use pnet_base::MacAddr;

use super::advice::Advice;
use crate::drops::Drops;
use crate::link::Timebase;
use crate::meter::Meter;
use crate::model::NodeId;
use crate::name::Name;
use crate::path::Load;
use crate::phy::{SHORT_FRAME, USUAL_CHANNEL_FACTOR};
use crate::schedule::{HostDelay, Need, Urgency};
use crate::session::{JoinRequest, Keying, Watchdog};
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Demand, Report, Request, Stamp};

/// A flow counts as backlogged for this long after it last was, which bridges TCP's pauses.
const BACKLOG_HOLD: Span = Span::from_millis(700);
/// More packets a second than a ping's, and fewer than a call's or a slow transfer's.
const STEADY_PER_SECOND: f64 = 4.0;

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

/// What the station has reported of itself.
#[derive(Debug)]
pub struct Reported {
    /// The helper that it last joined through or named, or the access point.
    pub parent: NodeId,
    pub report: Option<Report>,
    reported_at: Option<Instant>,
    /// The part of the time that it transmitted between its last two reports.
    airtime_share: Option<f64>,
    pub channel_factor: f64,
    pub relay_limit: f64,
    pub host_delay: Option<Span>,
    pub relayed_airtime: Option<Airtime>,
}

impl Reported {
    fn new(parent: NodeId) -> Self {
        Self {
            parent,
            report: None,
            reported_at: None,
            airtime_share: None,
            channel_factor: USUAL_CHANNEL_FACTOR,
            relay_limit: 1.0,
            host_delay: None,
            relayed_airtime: None,
        }
    }

    /// `None` unless its last report came after `since`.
    pub fn airtime_share(&self, since: Instant) -> Option<f64> {
        self.airtime_share.filter(|_| self.reported_at > Some(since))
    }

    pub fn take_report(&mut self, now: Instant, report: Report) {
        let last = self.report.replace(report);
        let spent_ms = last.map(|last| report.airtime_ms.wrapping_sub(last.airtime_ms) as i32);
        match spent_ms {
            // A report may come twice: overheard, and through a helper.
            Some(0) => {}
            // A later one may have overtaken it, and then nothing can be measured from it.
            Some(..0) => (self.reported_at, self.airtime_share) = (None, None),
            _ => {
                let measured = spent_ms.zip(self.reported_at.replace(now));
                self.airtime_share = measured
                    .map(|(ms, since)| Span::from_millis(ms.into()).ratio(now - since).min(1.0));
            }
        }
    }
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
            request: TurnRequest {
                need: Need::default(),
                backlogged: false,
                at: Instant::LONG_AGO,
                exact_at: Instant::LONG_AGO,
            },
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
        let is_steady = |meter: &Meter| meter.per_micro(now) * 1e6 > STEADY_PER_SECOND;
        let is_limited = |traffic: &Traffic| {
            is_steady(&traffic.packets)
                && traffic.has_full_packets(now)
                && !traffic.is_backlogged(now)
        };
        if is_limited(&self.uplink) || is_limited(&self.downlink) || is_steady(&self.express) {
            Urgency::Hurry
        } else if is_steady(&self.uplink.packets) && is_steady(&self.downlink.packets) {
            Urgency::TwoWay
        } else {
            Urgency::None
        }
    }

    /// A request says more than a demand, so a demand counts only where requests do not come.
    pub fn take_demand(&mut self, now: Instant, demand: Demand, timebase: &Timebase) {
        if now - self.request.exact_at > timebase.rounds(2.0 * Timebase::CONFIRMATION)
            || demand.airtime == Airtime::ZERO
        {
            self.set_request(
                now,
                Need::with_factor(demand.airtime, self.reported.channel_factor),
                demand.backlogged,
            );
        }
    }

    pub fn take_request(&mut self, now: Instant, request: Request) {
        let airtime = Span::from_micros(request.airtime_us.into());
        self.set_request(
            now,
            Need { airtime, frames: f64::from(request.quarter_frames) / 4.0 },
            request.backlogged,
        );
        self.request.exact_at = now;
    }

    fn set_request(&mut self, now: Instant, need: Need, backlogged: bool) {
        self.request = TurnRequest { need, backlogged, at: now, ..self.request };
        if backlogged {
            self.uplink.note_backlog(now);
        }
    }
}

/// What the station asks of each round.
#[derive(Clone, Copy, Debug)]
pub struct TurnRequest {
    need: Need,
    backlogged: bool,
    at: Instant,
    /// When it last came as a request, and not as a demand.
    exact_at: Instant,
}

impl TurnRequest {
    /// The need, if it was said after `since` and still stands.
    pub fn need(&self, now: Instant, since: Instant, timebase: &Timebase) -> Option<Need> {
        let rounds = if self.backlogged {
            Timebase::RECOVERY
        } else {
            Timebase::TIMEOUT + Timebase::CONFIRMATION
        };
        (self.at > since
            && now - self.at < timebase.rounds(rounds)
            && self.need.airtime > Airtime::ZERO)
            .then_some(self.need)
    }

    /// Whether the station fell silent in the middle of a backlog.
    pub fn has_vanished(&self, now: Instant, timebase: &Timebase) -> bool {
        self.backlogged && now - self.at > timebase.rounds(Timebase::RECOVERY).max(BACKLOG_HOLD)
    }
}

/// One direction of the station's traffic.
#[derive(Debug, Default)]
pub struct Traffic {
    pub bytes: Meter,
    packets: Meter,
    backlogged_until: Option<Instant>,
    /// Bytes that had arrived at the last plan.
    planned_at_bytes: u64,
}

impl Traffic {
    pub fn add_packet(&mut self, now: Instant, len: usize) {
        self.bytes.add(now, len as u64);
        self.packets.add(now, 1);
    }

    pub fn note_backlog(&mut self, now: Instant) {
        self.backlogged_until = Some(now + BACKLOG_HOLD);
    }

    pub fn is_backlogged(&self, now: Instant) -> bool {
        self.backlogged_until.is_some_and(|until| now < until)
    }

    fn has_full_packets(&self, now: Instant) -> bool {
        self.bytes.per_micro(now) > SHORT_FRAME as f64 * self.packets.per_micro(now)
    }

    /// The load since the last call, `elapsed` ago. `arrived` is the bytes that have arrived in all.
    pub fn load(&mut self, now: Instant, elapsed: Span, arrived: u64) -> Load {
        let bytes = arrived - std::mem::replace(&mut self.planned_at_bytes, arrived);
        if self.is_backlogged(now) {
            Load::Backlogged(8.0 * bytes as f64 / elapsed.as_micros().max(1) as f64)
        } else if self.has_full_packets(now) {
            Load::Limited(self.bytes.mbps(now))
        } else {
            Load::Light(self.bytes.mbps(now))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_that_was_overtaken_or_is_stale_gives_no_airtime_share() {
        let mut reported = Reported::new(NodeId::AP);
        let at = |seconds| Instant::ZERO + Span::from_secs(seconds);
        let reports = [(100, None), (200, Some(0.1)), (150, None), (400, None), (500, Some(0.1))];
        for (second, (airtime_ms, share)) in (1..).zip(reports) {
            let report = Report {
                station: NodeId(1),
                parent: NodeId::AP,
                key_generation: 0,
                ap_forced_rate: None,
                queue: 0,
                airtime_share: 0,
                airtime_ms,
                retries: 0,
            };
            reported.take_report(at(second), report);
            assert_eq!(reported.airtime_share(Instant::ZERO), share, "at {airtime_ms} ms");
        }
        assert_eq!(reported.airtime_share(at(6)), None);
    }
}
