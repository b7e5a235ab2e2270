//! The parts that move a member's data, and their upkeep.

use std::collections::{BTreeMap, VecDeque};

use pnet_base::MacAddr;

use super::cast::Cast;
use super::endpoint::Endpoint;
use super::mailbox::Urgency;
use super::relay::Relay;
use super::tally::{Forwarded, Tally};
use crate::abilities::Abilities;
use crate::access::{Clock, Demand, Lateness, Pacer, hello_period, silence};
use crate::config::Config;
use crate::details::{Details, millis};
use crate::drops::{DropReason, Drops};
use crate::link::{Assembly, Band, Links};
use crate::meter::Meter;
use crate::model::NodeId;
use crate::name::Name;
use crate::output::Output;
use crate::radio::{Outgoing, RateTester};
use crate::rate::{Rate, RateSet};
use crate::session::{AP_TIMEOUT, GroupKeys, Secrets};
use crate::status::Event;
use crate::time::{Instant, Span};
use crate::wire::{
    Audience, Beacon, CellId, Counted, Delay, Direction, Door, Fraction, Goodbye, Handshake,
    Message, Params, Record, Report, Request, Stamp, Ticks,
};

/// How often what is too old is looked for.
const SWEEP: Span = Span::from_millis(100);
/// A node asks for grants for this long after its last data.
const ACTIVE: Span = Span::from_millis(500);
/// Nobody confirms a welcome, so it goes twice, up to this far apart.
const WELCOME_GAP: Span = Span::from_millis(15);
const MAX_WELCOMES: usize = 64;
/// After one join, more are likely for this long.
const STORM: Span = Span::from_millis(400);
/// The channel time of a short frame at a usual rate.
pub(super) const SHORT_FRAME_TIME: Span = Span::from_micros(180);

/// Who this node is in its cell.
#[derive(Clone, Debug)]
pub struct Identity {
    pub id: NodeId,
    pub mac: MacAddr,
    pub name: Name,
    pub cell: CellId,
}

pub struct Transport {
    pub me: Identity,
    pub params: Params,
    pub groups: GroupKeys,
    pub links: Links,
    pub endpoints: BTreeMap<NodeId, Endpoint>,
    pub cast: Cast,
    pub pacer: Pacer,
    pub demand: Demand,
    pub lateness: Lateness,
    pub rate_tester: RateTester,
    pub tally: Tally,
    /// What each helper has forwarded to us, and what we have for each source.
    pub forwarded_by: BTreeMap<NodeId, Forwarded>,
    pub forwarded_for: BTreeMap<NodeId, u64>,
    /// What our offers say: the hops to the access point, and whether we take joins.
    pub(super) door: (u8, Door),
    /// The channel time of the access point's multicast in each superframe.
    pub multicast_share: Span,
    pub(super) may_relay: bool,
    pub(super) test_rates: RateSet,
    pub(super) assembly: Assembly,
    pub relay: Relay,
    /// The records of a beacon to send, and from when.
    pub(super) beacon: Option<(Instant, Vec<u8>)>,
    pub(super) hello_at: Instant,
    pub(super) welcomes: VecDeque<(Instant, Outgoing)>,
    pub(super) stations: u8,
    /// Joins keep to no grant, so until then losses and lateness say nothing of the channel.
    pub(super) storm_until: Instant,
    pub(super) active_at: Option<Instant>,
    /// Grants no longer count: the node is about to stop.
    pub(super) is_leaving: bool,
    logged_forced: Option<Rate>,
    usual_quota: u32,
    superframe_start: Option<Stamp>,
    swept: Instant,
    joined: Instant,
}

impl Transport {
    /// No broadcast before `broadcast_position` is taken.
    pub fn new(
        now: Instant,
        me: Identity,
        config: &Config,
        (params, groups, broadcast_position): (Params, GroupKeys, u64),
        clock: Clock,
        secrets: &mut Secrets,
    ) -> Self {
        let mut transport = Self {
            params,
            groups,
            links: Links::new(config.rate_control, clock.time(now) - Span::from_micros(1)),
            endpoints: BTreeMap::new(),
            cast: Cast::new(u64::from_le_bytes(secrets.draw()), broadcast_position),
            pacer: Pacer::new(now, me.id, clock, config.pacing, secrets.jitter()),
            demand: Demand::default(),
            lateness: Lateness::default(),
            rate_tester: RateTester::new(secrets.jitter()),
            tally: Tally::default(),
            forwarded_by: BTreeMap::new(),
            forwarded_for: BTreeMap::new(),
            door: if me.id == NodeId::AP { (0, Door::Open) } else { (0, Door::Adrift) },
            multicast_share: Span::ZERO,
            may_relay: config.relay_limit > 0.0 || me.id == NodeId::AP,
            test_rates: config.rates,
            assembly: Assembly::default(),
            relay: Relay::default(),
            beacon: None,
            hello_at: now,
            welcomes: VecDeque::new(),
            stations: 0,
            storm_until: now,
            active_at: None,
            is_leaving: false,
            usual_quota: 0,
            logged_forced: None,
            superframe_start: None,
            swept: now,
            joined: now,
            me,
        };
        transport.configure(config.usable_abilities());
        transport
    }

    /// Takes the adapter's abilities, which the network's ceiling may lower.
    pub fn configure(&mut self, abilities: Abilities) {
        self.links.configure(abilities.within(self.params.ceiling), self.params.repair);
    }

    /// Follows the newest beacon.
    pub fn follow(&mut self, now: Instant, beacon: &Beacon) {
        if beacon.stations > self.stations {
            self.storm_until = now + STORM;
        }
        (self.params, self.stations, self.usual_quota) =
            (beacon.params, beacon.stations, beacon.quota);
        self.pacer.learn(now, beacon);
    }

    /// Sends a beacon's records at the next chance. Hidden parents must not all repeat at once.
    pub fn announce(&mut self, now: Instant, records: Vec<u8>) {
        let is_repeat = self.me.id != NodeId::AP && !self.pacer.has_grant();
        let wait = if is_repeat { self.pacer.jitter(Span::from_millis(4)) } else { Span::ZERO };
        self.beacon = Some((self.beacon.as_ref().map_or(now + wait, |(at, _)| *at), records));
    }

    pub fn pass_welcome(&mut self, now: Instant, welcome: Handshake) {
        let audience = Audience::of(welcome.station);
        let records = Record::Welcome(welcome).to_bytes();
        let frame = Outgoing { audience, is_public: true, ..Outgoing::to_all(Rate::BASE, records) };
        self.welcomes.truncate(MAX_WELCOMES);
        for at in [now, now + self.pacer.jitter(WELCOME_GAP)] {
            self.welcomes.insert(
                self.welcomes.partition_point(|(other, _)| *other <= at),
                (at, frame.clone()),
            );
        }
    }

    pub fn post(&mut self, peer: NodeId, message: Message, urgency: Urgency) {
        if let Some(endpoint) = self.endpoints.get_mut(&peer) {
            endpoint.post(message, urgency);
        }
    }

    /// Hands the peer's goodbye to its link, so that the endpoint may go.
    pub fn say_goodbye(&mut self, now: Instant, peer: NodeId) {
        self.post(peer, Message::Goodbye(Goodbye), Urgency::Urgent);
        if let Some(endpoint) = self.endpoints.get_mut(&peer) {
            self.links.enqueue(endpoint.cut_messages(now));
        }
    }

    /// Logs once that peers hear our frames at a rate that we did not ask for.
    pub fn note_forced_rate(&mut self, output: &mut Output) {
        let forced = self.links.forced();
        if let Some(rate) =
            forced.filter(|_| std::mem::replace(&mut self.logged_forced, forced) != forced)
        {
            output.push_event(Event::RateIgnored {
                name: self.me.name.as_str().into(),
                mac: self.me.mac,
                actual_mbps: rate.mbps(),
            });
        }
    }

    /// Its number, version and backlog are left to the caller. An idle node asks for nothing.
    pub fn request(&self, now: Instant) -> Request {
        if !self.is_active(now) {
            return Request::default();
        }
        let (lateness, heard) = self.lateness.get();
        let [down, up] = Direction::BOTH.map(|direction| Ticks(self.demand.request(direction)));
        let (airtime, contention) =
            (Ticks(self.demand.airtime()), Delay(self.demand.out_of_turn()));
        Request {
            down,
            up,
            airtime,
            contention,
            lateness: Delay(lateness),
            heard: Delay(heard),
            ..Request::default()
        }
    }

    /// The part that is the same in both roles.
    pub fn details(&self) -> Details {
        let mac = |&id: &NodeId| Some(self.links.get(id)?.neighbour.mac);
        Details {
            round_ms: self.pacer.is_scheduled().then(|| millis(self.pacer.superframe())),
            relayed_airtime_s: self.tally.relayed_airtime.as_secs_f64(),
            abilities: Some(self.links.abilities()),
            rate_test_peers: self.rate_tester.answered_by().iter().filter_map(mac).collect(),
            ..Details::default()
        }
    }

    pub fn leave(&mut self) {
        self.is_leaving = true;
    }

    /// A newcomer says hello more often, so that its neighbours soon know it.
    pub(super) fn hello_gap(&mut self, now: Instant) -> Span {
        let period = hello_period(self.stations)
            .min((now - self.joined).max(hello_period(self.stations) / 4));
        period * 3 / 4 + self.pacer.jitter(period / 2)
    }

    /// Neighbours that have not been heard since then are out of reach.
    pub fn heard_since(&self, now: Instant) -> Instant {
        now - silence(self.stations)
    }

    /// A door that opens is announced at once.
    pub fn set_door(&mut self, now: Instant, hops: u8, door: Door) {
        if std::mem::replace(&mut self.door, (hops, door)).1 != door && door == Door::Open {
            self.hello_at = self.hello_at.min(now + self.pacer.jitter(WELCOME_GAP));
        }
    }

    pub fn test_rates(&self) -> RateSet {
        self.test_rates
    }

    pub fn stations(&self) -> u8 {
        self.stations
    }

    /// Whether the node has lately had data to send, forward or confirm.
    pub fn is_active(&self, now: Instant) -> bool {
        self.active_at.is_some_and(|at| now - at < ACTIVE)
            || self.endpoints.values().any(|end| end.queue().len() > 0)
    }

    pub fn relay_queue(&self) -> usize {
        self.relay.held()
    }

    pub fn queued_packets(&self) -> usize {
        self.endpoints.values().map(|endpoint| endpoint.queue().len()).sum::<usize>()
            + self.cast.queued_packets()
    }

    /// Does what is due by the clock. Returns whether a superframe has begun.
    pub fn advance(&mut self, now: Instant, drops: &mut Drops) -> bool {
        if (now - self.swept).abs() >= SWEEP {
            self.swept = now;
            self.sweep(now, drops);
        }
        let start = self.pacer.superframe_start(now);
        let superframe = self.pacer.superframe();
        // A clock that is set back a little must not begin a superframe twice.
        if self.superframe_start.is_some_and(|last| {
            start - last < superframe.min(Span::from_millis(8)) / 2 && last - start < superframe
        }) {
            return false;
        }
        let passed = self
            .superframe_start
            .replace(start)
            .map_or(1.0, |last| (start - last).ratio(superframe));
        let is_scheduled = self.pacer.is_scheduled();
        for _ in 0..if is_scheduled && self.pacer.has_grant() {
            1
        } else {
            passed.round().clamp(1.0, 16.0) as usize
        } {
            self.demand.end_superframe(
                Direction::BOTH.map(|direction| self.backlog(now, direction)),
                superframe,
            );
            self.lateness.end_superframe(superframe);
            self.cast.refill(self.multicast_share);
            for endpoint in self.endpoints.values_mut() {
                endpoint.begin_superframe(now, superframe, is_scheduled, self.usual_quota);
            }
        }
        true
    }

    fn sweep(&mut self, now: Instant, drops: &mut Drops) {
        for (_, link) in self.links.iter_mut() {
            link.set_superframe(self.pacer.superframe());
            drops.add(DropReason::RelayExpired, link.expire(now));
            self.tally.retries += link.take_retries();
        }
        let is_known = |heard: Option<Instant>| heard.is_some_and(|heard| now - heard < AP_TIMEOUT);
        self.links
            .retain(|id, link| is_known(link.neighbour.heard) || self.endpoints.contains_key(&id));
        self.links.review(now, hello_period(self.stations));
        self.assembly.expire(now, self.pacer.superframe(), drops);
        self.relay.expire(now);
        self.groups.expire(now);
        self.cast.expire(now);
    }

    /// The channel time for all that waits and may go, less what streams have sent ahead of their quotas.
    pub(super) fn backlog(&self, now: Instant, direction: Direction) -> Span {
        let is_own = direction == Direction::from_source(self.me.id);
        let of_link = |(_, link): (NodeId, &crate::link::Link)| {
            let bytes = link.queue.bytes(Band::Granted(direction))
                + if is_own { link.queue.bytes(Band::Sparse) } else { 0 };
            let has_frame = bytes > 0 || is_own && link.owed().is_some();
            if has_frame { link.time_for(bytes as f64) + SHORT_FRAME_TIME } else { Span::ZERO }
        };
        let of_stream = |endpoint: &Endpoint| {
            let waiting = endpoint.sendable(now).max(if endpoint.has_sparse() {
                endpoint.queue().bytes()
            } else {
                0
            });
            let link =
                self.links.get(endpoint.shaper().surest().path.first()).filter(|_| waiting > 0)?;
            let admitted = endpoint.shaper().credit().min(waiting as f64);
            let routes = endpoint.shaper().routes().iter();
            let of_route = |route: &crate::wire::Route| {
                self.links
                    .get(route.path.first())
                    .unwrap_or(link)
                    .time_for(admitted * route.share.0)
            };
            Some(routes.map(of_route).sum::<Span>() + SHORT_FRAME_TIME)
        };
        let own: Span = self.endpoints.values().filter(|_| is_own).filter_map(of_stream).sum();
        let cast = if direction == Direction::Down { self.cast.backlog() } else { Span::ZERO };
        self.links.iter().map(of_link).sum::<Span>() + own + cast
    }

    /// `airtime` is all that the node has spent.
    pub fn report(&mut self, now: Instant, airtime: &Meter, relay_limit: f64) -> Report {
        let (since, is_ap) = (self.heard_since(now), self.me.id == NodeId::AP);
        Report {
            abilities: self.links.abilities(),
            forced: self.links.forced(),
            relay_limit: Fraction(relay_limit),
            group_epoch: self.groups.newest().epoch(),
            noise_dbm: self.links.noise_dbm().round() as i8,
            host_delay: Delay(self.pacer.clock.host_delay()),
            queue: self.queued_packets().min(u16::MAX.into()) as u16,
            airtime_share: Fraction(airtime.per_micro(now)),
            airtime_ms: (airtime.total() / 1000) as u32,
            relayed_ms: (self.tally.relayed_airtime.as_micros() / 1000) as u32,
            retries: self.tally.retries as u32,
            heard: Counted(if is_ap {
                self.links.heard(since)
            } else {
                self.links.heard_for_report(since)
            }),
            links: Counted(self.links.measured(now, is_ap)),
        }
    }
}
