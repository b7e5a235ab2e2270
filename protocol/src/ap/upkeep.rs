//! What the access point does by the clock: expiry, plans, maps and beacons.

use std::collections::BTreeMap;

use super::access_point::AccessPoint;
use super::claims::Claims;
use super::planning::Loads;
use crate::access::{Outline, hello_period, silence};
use crate::drops::DropReason;
use crate::meter::Meter;
use crate::model::NodeId;
use crate::output::Output;
use crate::path::Flow;
use crate::radio::Poll;
use crate::rate::Rate;
use crate::session::{AP_TIMEOUT, KEY_LIFETIME};
use crate::status::Event;
use crate::time::{Instant, Span};
use crate::transport::Urgency;
use crate::tuning::TUNING;
use crate::wire::{Beacon, Counted, Direction, Fraction, Message, Pairing, Record, Request};

/// As in 802.11, while there are no grants.
const BEACON_INTERVAL: Span = Span::from_micros(102_400);
/// A stream counts as a transfer for this long after a long packet, which outlasts TCP's first timeouts.
const TRANSFER_MEMORY: Span = Span::from_secs(1);
/// A welcome that has not been used by then has been lost.
const WELCOME_LIFE: Span = Span::from_secs(4);
/// A beacon's bytes on the air without its grants, and with each.
const BEACON_LEN: (usize, usize) = (115, 3);
/// Multicast may take as much of the channel as this many backlogged flows.
const MULTICAST_SHARES: f64 = 2.0;

impl AccessPoint {
    /// `airtime` is all that this node has spent.
    pub fn poll_transmit(&mut self, now: Instant, airtime: &Meter, output: &mut Output) -> Poll {
        while let Some(routed) = self.switch.poll(now) {
            self.forward(now, routed, output);
        }
        let has_begun = self.transport.advance(now, &mut output.drops);
        if has_begun {
            self.note_backlogs(now);
        }
        if self.planning.due().is_none_or(|due| due <= now) {
            self.expire(now, output);
            self.replan(now, airtime, output);
        }
        if has_begun || now >= self.beacon_at {
            self.guide(now);
            self.schedule(now);
        }
        match self.transport.poll(now, &mut output.drops) {
            Poll::Wait(at) => {
                Poll::Wait(at.min(self.beacon_at).min(self.planning.due().unwrap_or(now)))
            }
            send => send,
        }
    }

    fn note_backlogs(&mut self, now: Instant) {
        for (id, _) in
            self.transport.endpoints.iter().filter(|(_, endpoint)| endpoint.is_backlogged())
        {
            if self.members.get_mut(id).is_some_and(|member| {
                member.note_backlog(now, Direction::Down, self.planning.superframe())
            }) {
                self.planning.hurry();
            }
        }
    }

    fn expire(&mut self, now: Instant, output: &mut Output) {
        for id in self.members.keys().copied().collect::<Vec<_>>() {
            let member = &self.members[&id];
            let timeout = if member.is_confirmed() { AP_TIMEOUT } else { WELCOME_LIFE };
            if now - member.last_heard > timeout {
                self.remove(id, output);
            } else if now - member.session.keyed_at > KEY_LIFETIME {
                output.drops.count(DropReason::KeysExpired);
                self.remove(id, output);
            } else if self
                .transport
                .endpoints
                .get(&id)
                .is_some_and(|endpoint| endpoint.is_stalled(now))
            {
                output.drops.count(DropReason::SessionStalled);
                output.push_event(Event::Stalled {
                    name: member.name.as_str().into(),
                    mac: member.mac,
                });
                self.transport.say_goodbye(now, id);
                self.remove(id, output);
            } else if self.is_barred(id) {
                self.transport.say_goodbye(now, id);
                self.remove(id, output);
            }
        }
        let goes_on = |a, b| {
            self.members.contains_key(&a)
                && self.members.contains_key(&b)
                && self.switch.may_talk_directly(a, b)
        };
        for (a, b, number) in self.pairs.end(now, goes_on) {
            for (from, to) in [(a, b), (b, a)] {
                self.transport.post(
                    from,
                    Message::Pairing(Pairing::ended(to, number)),
                    Urgency::From(now),
                );
            }
        }
    }

    /// A station with no path keeps its last one, but not through a helper that may not relay.
    fn is_barred(&self, id: NodeId) -> bool {
        // The planner's limit is 0 also for a silent helper, and the owner's may be newer than the plan.
        let refuses = |helper: &NodeId| {
            let set = |it: &super::member::Member| self.config.controls.get(it.name.as_str());
            self.members.get(helper).and_then(set).is_some_and(|set| set.relay_limit == 0.0)
                && self.planning.controls_of(*helper).relay_limit == 0.0
        };
        self.planning.assignment(id).is_some_and(|planned| {
            planned.uplink.routes.0.iter().all(|route| route.path.helpers().iter().any(refuses))
        })
    }

    /// Requests that came before this are void.
    fn requests_since(&self, now: Instant) -> Instant {
        now - TUNING.longest_fade - self.transport.pacer.superframe() * 4
    }

    /// Whether a station has been heard as lately as it should have.
    pub(super) fn is_present(&self, now: Instant, id: NodeId) -> bool {
        self.members.get(&id).is_some_and(|member| {
            let is_missed = || self.planning.table.is_missed(id, member.last_heard);
            let since = if member.was_active() || is_missed() {
                self.requests_since(now)
            } else {
                now - silence(self.stations())
            };
            member.last_heard >= since
        })
    }

    pub(super) fn stations(&self) -> u8 {
        self.members.len().min(u8::MAX.into()) as u8
    }

    fn loads(&self, now: Instant) -> Loads {
        let (mut flows, mut controls, mut airtimes) =
            (Vec::new(), BTreeMap::new(), BTreeMap::new());
        for (&id, member) in &self.members {
            let is_present = member.is_confirmed() && self.is_present(now, id);
            let own_limit = member
                .report
                .as_ref()
                .filter(|_| is_present)
                .map_or(0.0, |report| report.relay_limit.0);
            let set = self.config.controls.get(member.name.as_str()).copied().unwrap_or_default();
            controls.insert(id, set.within(own_limit));
            // What waits for a dead station must not set the level of all others.
            let Some(endpoint) = self.transport.endpoints.get(&id).filter(|_| is_present) else {
                continue;
            };
            let streams = [
                (NodeId::AP, id, &member.offered, &endpoint.sent),
                (id, NodeId::AP, &endpoint.received.bytes, &endpoint.received),
            ];
            for (source, destination, offered, carried) in streams {
                let (mbps, is_backlogged) =
                    (offered.mbps(now), member.is_backlogged(now, Direction::from_source(source)));
                let is_busy =
                    is_backlogged || carried.long_at.is_some_and(|at| now - at < TRANSFER_MEMORY);
                let flow = Flow {
                    source,
                    destination,
                    offered_mbps: (!is_backlogged).then_some(mbps),
                    is_busy,
                };
                flows.extend((is_busy || mbps > 0.0).then_some(flow));
            }
            let airtime = member.request(self.requests_since(now)).map(|request| request.airtime.0);
            airtimes.extend(airtime.map(|airtime| (id, airtime)));
        }
        flows.extend(self.pairs.flows(now));
        Loads {
            nodes: std::iter::once(NodeId::AP).chain(self.members.keys().copied()).collect(),
            flows,
            controls,
            airtimes,
            active: self
                .members
                .iter()
                .filter(|&(&id, member)| member.was_active() && self.is_present(now, id))
                .count(),
            stretch: self.scheduler.stretch(),
            fullness: self.scheduler.fullness(),
            fading_db: self.transport.links.fading_db(),
        }
    }

    fn replan(&mut self, now: Instant, airtime: &Meter, output: &mut Output) {
        self.transport.configure(self.config.usable_abilities());
        let own = self.transport.report(now, airtime, 1.0);
        self.planning.table.note_report(now, NodeId::AP, &own);
        self.transport.note_forced_rate(output);
        self.planning.replan(now, &self.config, self.loads(now));
        for (&id, member) in &mut self.members {
            self.planning
                .assignment(id)
                .into_iter()
                .for_each(|assignment| member.guidance.update(now, assignment));
            if let Some((endpoint, routes)) =
                self.transport.endpoints.get_mut(&id).zip(self.planning.routes(NodeId::AP, id))
            {
                endpoint.set_routes(routes);
            }
        }
        for Flow { source, destination, .. } in self.pairs.flows(now).collect::<Vec<_>>() {
            if let Some(routes) = self.planning.routes(source, destination) {
                self.pairs.set_routes(source, destination, routes);
            }
        }
        let busy = self
            .planning
            .plan()
            .flows
            .iter()
            .filter(|planned| planned.flow.offered_mbps.is_none())
            .count();
        let senders = 1 + self.planning.tree().repeaters().count();
        let share = MULTICAST_SHARES / (MULTICAST_SHARES + busy as f64) / senders as f64;
        self.transport.multicast_share =
            self.planning.superframe().scaled(share * TUNING.data_share);
        self.transport.cast.rate = self.planning.tree().rate(NodeId::AP);
    }

    /// Tells stations what they do not know yet.
    fn guide(&mut self, now: Instant) {
        let epoch = self.transport.groups.newest().epoch();
        let lacks_key = |member: &super::member::Member| {
            member.report.as_ref().is_none_or(|report| report.group_epoch != epoch)
        };
        let key =
            self.rekey.poll(now, &mut self.transport.groups, !self.members.values().any(lacks_key));
        // In a segment of data they would wait behind each helper's backlog.
        let at_once = Urgency::From(now - self.transport.pacer.superframe());
        for (&id, member) in self.members.iter_mut().filter(|(_, member)| member.is_confirmed()) {
            let key = key.clone().filter(|_| lacks_key(member)).map(Message::GroupKey);
            for message in member
                .guidance
                .poll(now, self.transport.pacer.superframe())
                .map(Message::Assignment)
                .into_iter()
                .chain(key)
            {
                self.transport.post(id, message, at_once);
            }
        }
        let is_drained = |id, time| {
            self.transport.endpoints.get(&id).is_some_and(|endpoint| endpoint.is_drained(time))
        };
        for (from, to) in self.pairs.poll(now, is_drained) {
            self.pairing(from, to)
                .into_iter()
                .for_each(|pairing| self.transport.post(from, Message::Pairing(pairing), at_once));
        }
    }

    fn pairing(&self, from: NodeId, to: NodeId) -> Option<Pairing> {
        /// What a message has room for.
        const MAX_ADDRESSES: usize = 8;
        let pair = self.pairs.get(from, to)?;
        let addresses = |port| {
            Counted(self.switch.own_addresses(port).into_iter().take(MAX_ADDRESSES).collect())
        };
        Some(Pairing {
            peer: to,
            number: pair.number,
            mac: self.members.get(&to)?.mac,
            secret: *pair.secret,
            is_clear: pair.side(from, to).is_clear,
            own_addresses: addresses(from),
            peer_addresses: addresses(to),
            routes: pair.side(from, to).routes.clone()?,
        })
    }

    /// Makes the next map if there is room for one, and sends a beacon if one is due.
    fn schedule(&mut self, now: Instant) {
        let time = self.transport.pacer.clock.time(now);
        let has_changed = self.scheduler.is_due(time) && self.make_map(now);
        let is_awaited = !self.scheduler.is_due(time) || self.transport.pacer.is_scheduled();
        if !has_changed && !is_awaited && now < self.beacon_at {
            return;
        }
        self.beacon_at = now + BEACON_INTERVAL.max(self.transport.pacer.superframe() * 2);
        let beacon = Beacon {
            time,
            params: self.params(),
            stations: self.stations(),
            free_share: Fraction(self.scheduler.free_share(self.stations())),
            quota: self.planning.usual_quota(),
            map: self.scheduler.map().clone(),
        };
        self.transport.follow(now, &beacon);
        let mut records = Record::Beacon(beacon).to_bytes();
        self.planned_move.take_if(|planned| planned.at <= time);
        self.planned_move.into_iter().for_each(|planned| Record::Move(planned).emit(&mut records));
        self.transport.announce(now, records);
    }

    fn make_map(&mut self, now: Instant) -> bool {
        if !self.config.pacing {
            return false;
        }
        let since = self.requests_since(now);
        let stations = self
            .members
            .iter()
            .map(|(&id, member)| (id, member.request(since).unwrap_or_default()));
        let requests: Vec<(_, Request)> =
            std::iter::once((NodeId::AP, self.transport.request(now))).chain(stations).collect();
        let asking = requests
            .iter()
            .filter(|(_, request)| request.up.0 + request.down.0 > Span::ZERO)
            .count();
        let beacon = Rate::BASE
            .channel_time(BEACON_LEN.0 + BEACON_LEN.1 * self.scheduler.map().grants.len());
        let allowance = Claims::allowance(&requests, &self.planning);
        let claim = |&(id, request): &(NodeId, Request)| {
            self.claims.of(id, request, &self.planning, (beacon, allowance), asking.max(1))
        };
        let claims: Vec<_> = requests.iter().map(claim).collect();
        let idle = claims.iter().filter(|claim| claim.time == [Span::ZERO; 2]).count();
        let delays =
            self.members.values().filter_map(|member| Some(member.report.as_ref()?.host_delay.0));
        let hop = TUNING.turnaround * 2
            + delays.max().unwrap_or_default()
            + self.transport.links.common_delay().unwrap_or_default();
        let outline = Outline {
            superframe: self.planning.superframe(),
            has_backlog: self.planning.plan().level_mbps.is_some(),
            idle_hellos: idle as f64 / hello_period(self.stations()).as_secs_f64(),
            newcomers: self.members.values().filter(|member| member.is_new(now)).count(),
            spread: hop * self.planning.tree().depth() as i64,
        };
        self.scheduler.plan(self.transport.pacer.clock.time(now), &claims, outline, &self.planning)
    }
}
