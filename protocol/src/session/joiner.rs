//! A station's side of the handshake: whom to ask and when, directly or through a helper.
//!
//! Until a handshake succeeds, anything heard may be a recording, so it only suggests whom to ask.

use std::collections::{BTreeMap, VecDeque};

use pnet_base::MacAddr;
use rand::Rng;
use rand::rngs::SmallRng;
use tracing::trace;

use super::handshake::{Context, Initiator, JoinRequest, SessionKeys, Welcome};
use super::secrets::Secrets;
use crate::access::Clock;
use crate::config::Config;
use crate::details::ClosedDoor;
use crate::drops::DropReason;
use crate::model::NodeId;
use crate::name::Name;
use crate::radio::{Envelope, Outgoing, Poll, Received};
use crate::rate::Rate;
use crate::rate_control::NoiseFloor;
use crate::terms::MAX_STATIONS;
use crate::time::{Instant, Span};
use crate::wire::{CellId, Door, Handshake, Offer, Record};

/// The wait after the first try. It grows by a quarter with each, so a refused station ends at one
/// frame a second.
const FIRST_RETRY: Span = Span::from_millis(80);
const LONGEST_RETRY: Span = Span::from_millis(1000);
/// Stations that hear the same offer spread their first tries over this long.
const SPREAD: Span = Span::from_millis(200);
/// Among more neighbours than this, all waits grow in proportion, up to so many times.
const CROWD: f64 = 10.0;
const MOST_CROWDING: f64 = 5.0;
/// After this many tries, the network is said not to hear us.
const IGNORED_TRIES: u32 = 12;
/// How long a node that was heard is worth asking: more than a hello of the largest network.
const SIGHTING_LIFE: Span = Span::from_secs(4);
/// Tries whose welcomes are still taken.
const OPEN_TRIES: usize = 3;
/// A station has no map yet, and a hidden sender may cover most of each superframe. So until it is
/// ignored, it repeats each frame of a try at random times, of which one should fall between grants.
/// The first tries have fewer, since they may have been lost among other stations' joins.
const COPIES: f64 = 6.0;
const COPY_GAP: Span = Span::from_millis(12);
/// A station cannot know whether its ticket has been accepted, so a try is the ticket and then the
/// join. Once it is ignored, a try is one frame: this often the ticket.
const TICKET_SHARE: f64 = 0.3;
/// What a hop, three tries in vain and a second of silence each take off a node's merit, in dB.
const DEMERIT_DB: f64 = 3.0;
/// A stronger signal than this is no surer.
const STRONG_DB: f64 = 10.0;

/// Someone who could be asked.
#[derive(Clone, Copy, Debug)]
pub struct Prospect {
    pub cell: CellId,
    pub clock: Clock,
    pub via: NodeId,
    pub mac: MacAddr,
}

/// The session that a handshake is to go on with.
#[derive(Clone, Copy, Debug)]
pub struct Resumption {
    pub cell: CellId,
    pub association: u64,
    pub key_generation: u8,
    /// Whom to ask while the session is sound and only needs new keys.
    pub parent: Option<Prospect>,
}

/// A finished handshake.
pub struct Joined {
    pub asked: Prospect,
    pub welcome: Welcome,
    pub keys: SessionKeys,
}

#[derive(Clone, Copy, Debug)]
struct Sighting {
    prospect: Prospect,
    offer: Offer,
    at: Instant,
    snr_db: f64,
    tries: u32,
}

pub struct Joiner {
    sightings: BTreeMap<MacAddr, Sighting>,
    /// The latest first, each with its time.
    asked: VecDeque<(Instant, Prospect, Initiator)>,
    /// The frames of the latest try that have not gone yet, in order.
    due: VecDeque<(Instant, Envelope, Outgoing)>,
    next_try: Option<Instant>,
    tries: u32,
    secrets: Secrets,
    rng: SmallRng,
}

impl Joiner {
    pub fn new(secrets: &mut Secrets) -> Self {
        let (rng, secrets) = (secrets.jitter(), secrets.fork());
        Self {
            sightings: BTreeMap::new(),
            asked: VecDeque::new(),
            due: VecDeque::new(),
            next_try: None,
            tries: 0,
            secrets,
            rng,
        }
    }

    pub fn reseed(&mut self, secrets: &mut Secrets) {
        self.secrets = secrets.fork();
    }

    pub fn is_ignored(&self) -> bool {
        self.tries >= IGNORED_TRIES
    }

    /// The session is sound again. An answer that is on its way is still taken.
    pub fn pause(&mut self) -> Poll {
        (self.next_try, self.tries) = (None, 0);
        self.due.clear();
        Poll::Wait(Instant::NEVER)
    }

    /// No handshake is open from here on.
    pub fn rest(&mut self) {
        self.pause();
        self.asked.clear();
        // One that has led in before and is needed again may have been a poor way.
        self.sightings.values_mut().for_each(|sighting| sighting.tries = sighting.tries.min(3));
    }

    /// The neighbours that take no joins, if there is none that does.
    pub fn closed_doors(&self, now: Instant) -> Vec<ClosedDoor> {
        let lately = self.sightings.values().filter(|sighting| now - sighting.at < SIGHTING_LIFE);
        let closed = lately.map(|sighting| ClosedDoor::new(sighting.prospect.mac, sighting.offer));
        closed.collect::<Option<_>>().unwrap_or_default()
    }

    pub fn consider(&mut self, frame: &Received<'_>, offer: Offer) {
        let Received { now, header, info, airtime, .. } = *frame;
        if self.sightings.len() > MAX_STATIONS {
            self.sightings.retain(|_, sighting| now - sighting.at < SIGHTING_LIFE);
        }
        let is_same =
            |old: &&Sighting| old.prospect.cell == header.cell && now - old.at < SIGHTING_LIFE;
        let old = self.sightings.get(&header.transmitter).filter(is_same).copied();
        if old.is_none() && self.sightings.len() > 2 * MAX_STATIONS {
            return;
        }
        let clock = Clock::new(now, header.stamp + airtime);
        let prospect =
            Prospect { cell: header.cell, clock, via: header.sender, mac: header.transmitter };
        let snr_db =
            info.signal_dbm.map_or(STRONG_DB, |dbm| NoiseFloor::default().snr_db(dbm.into()));
        let tries = old.map_or(0, |old| old.tries);
        self.sightings
            .insert(header.transmitter, Sighting { prospect, offer, at: now, snr_db, tries });
        // A new way in is worth a try at once.
        if offer.door == Door::Open
            && old.is_none_or(|old| old.offer.door != Door::Open)
            && self.next_try.is_some()
            && (self.sightings.len() as f64) < CROWD
        {
            self.next_try = self.next_try.min(Some(now + SPREAD.scaled(self.rng.random())));
            self.tries = self.tries.min(IGNORED_TRIES / 2);
        }
    }

    pub fn poll(&mut self, now: Instant, config: &Config, resumption: Option<Resumption>) -> Poll {
        if self.due.is_empty() {
            self.try_if_due(now, config, resumption);
        }
        match self.due.pop_front_if(|(at, ..)| *at <= now) {
            Some((_, envelope, frame)) => Poll::Send(envelope, frame),
            None => {
                let at = self.due.front().map(|(at, ..)| *at).or(self.next_try);
                Poll::Wait(at.unwrap_or(Instant::NEVER))
            }
        }
    }

    fn try_if_due(&mut self, now: Instant, config: &Config, resumption: Option<Resumption>) {
        let parent =
            resumption.and_then(|session| session.parent).filter(|_| self.tries < IGNORED_TRIES);
        let is_open = |sighting: &Sighting| {
            sighting.offer.door == Door::Open && now - sighting.at < SIGHTING_LIFE
        };
        if parent.is_none() && !self.sightings.values().any(is_open) {
            self.next_try = None;
            return;
        }
        let crowding = self.crowding();
        let next_try = *self
            .next_try
            .get_or_insert_with(|| now + SPREAD.scaled(crowding * self.rng.random::<f64>()));
        if now < next_try {
            return;
        }
        let is_eager = !self.is_ignored();
        let ticket = (config.ticket.as_ref())
            .filter(|_| resumption.is_none() && (is_eager || self.rng.random_bool(TICKET_SHARE)));
        let joins = is_eager || ticket.is_none();
        let copies = if is_eager {
            (COPIES.min(1.0 + f64::from(self.tries) / 2.0) / crowding).max(1.0)
        } else {
            1.0
        };
        let Some(prospect) = parent.or_else(|| self.choose(now, joins)) else { return };
        let resumed = resumption.filter(|session| session.cell == prospect.cell);
        // New keys for a session replace those of the try before, so its answer gets more time.
        let retry = FIRST_RETRY.scaled(
            crowding
                * 1.25_f64.powi(self.tries.min(20) as i32)
                * if resumed.is_some() { 1.5 } else { 1.0 },
        );
        let next_try = now + retry.min(LONGEST_RETRY).scaled(self.rng.random_range(0.7..1.3));
        (self.tries, self.next_try) = (self.tries.saturating_add(1), Some(next_try));
        let request = JoinRequest {
            stamp: prospect.clock.time(now),
            association: resumed.map_or(0, |session| session.association),
            key_generation: resumed.map_or(0, |session| session.key_generation),
            name: Name::new(config.name.as_bytes()),
            is_adrift: parent.is_none(),
            abilities: config.usable_abilities(),
        };
        let context = |ticket: Option<_>| Context {
            key: config.key.as_ref(),
            cell: prospect.cell,
            station: config.mac,
            identities: (config.credential.as_ref())
                .map(|own| (ticket.unwrap_or(&own.private), own.access_point)),
        };
        trace!(via = prospect.via.0, self.tries, resumes = resumed.is_some(), "asking to join");
        let ticket = ticket.zip(config.credential.as_ref()).and_then(|(ticket, own)| {
            context(Some(ticket)).write_ticket(&mut self.secrets, own.private.public())
        });
        let join = joins.then(|| Initiator::start(&context(None), &mut self.secrets, &request));
        let join = join.flatten().map(|(initiator, noise)| {
            self.asked.truncate(if resumed.is_some() { 0 } else { OPEN_TRIES - 1 });
            self.asked.push_front((now, prospect, initiator));
            noise
        });
        // A helper passes on only what is later than the last.
        let messages = [(request.stamp - Span::from_micros(1), ticket), (request.stamp, join)];
        let mut at = now;
        for (stamp, noise) in messages {
            let Some(noise) = noise else { continue };
            let records = Record::Join(Handshake { station: config.mac, noise }).to_bytes();
            let frame = Outgoing::to(prospect.via, prospect.mac, Rate::BASE, records);
            for _ in 0..copies as usize {
                self.due.push_back((at, Envelope::outsider(prospect.cell, stamp), frame.clone()));
                at += COPY_GAP.scaled(self.rng.random());
            }
        }
    }

    /// How much slower to try among many neighbours, all of whom may be joining too.
    fn crowding(&self) -> f64 {
        (self.sightings.len() as f64 / CROWD).clamp(1.0, MOST_CROWDING)
    }

    /// A ticket gets no answer, so it says nothing against the node that it goes to.
    fn choose(&mut self, now: Instant, expects_answer: bool) -> Option<Prospect> {
        let open = self.sightings.values_mut().filter(|sighting| {
            sighting.offer.door == Door::Open && now - sighting.at < SIGHTING_LIFE
        });
        let merit = |sighting: &Sighting| {
            let demerits = f64::from(sighting.offer.hops)
                + f64::from(sighting.tries) / 3.0
                + (now - sighting.at).as_secs_f64();
            sighting.snr_db.min(STRONG_DB) - DEMERIT_DB * demerits
        };
        let best = open.max_by(|a, b| merit(a).total_cmp(&merit(b)))?;
        best.tries = best.tries.saturating_add(expects_answer.into());
        Some(best.prospect)
    }

    /// A wrong message leaves the handshakes open for the right one.
    pub fn finish(
        &mut self,
        now: Instant,
        config: &Config,
        noise: &[u8],
    ) -> Result<Joined, DropReason> {
        // Only a host that has slept gets an answer this late, which would set its clock back.
        self.asked.retain(|(at, ..)| now - *at < LONGEST_RETRY * 3 / 2);
        let failure =
            if self.asked.is_empty() { DropReason::Replayed } else { DropReason::BadHandshake };
        let finish = |(_, asked, initiator): &mut (_, Prospect, Initiator)| {
            initiator.finish(noise).map(|(welcome, keys)| Joined { asked: *asked, welcome, keys })
        };
        let joined = self.asked.iter_mut().find_map(finish).ok_or(failure)?;
        if config.access_point.is_some_and(|wanted| wanted != joined.welcome.mac) {
            return Err(DropReason::OtherCell);
        }
        self.rest();
        Ok(joined)
    }
}
