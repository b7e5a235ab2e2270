//! A station's side of the handshake: whom to ask and when, directly or through a helper.
//!
//! Until a handshake succeeds, anything heard may be a recording, so it only suggests whom to ask.

use pnet_base::MacAddr;
use rand::Rng;
use rand::rngs::SmallRng;
use tracing::trace;

use super::handshake::{Capabilities, Context, Initiator, JoinRequest, SessionKeys, Welcome};
use super::secrets::Secrets;
use crate::config::Config;
use crate::drops::DropReason;
use crate::model::NodeId;
use crate::name::Name;
use crate::phy::{LONGEST_FADE, Phy};
use crate::radio::{Envelope, Outgoing, Poll, Received};
use crate::rate::{Rate, RateSet};
use crate::rate_control::NoiseFloor;
use crate::schedule::Clock;
use crate::time::{Instant, Span};
use crate::wire::{CellId, Record};

/// The wait after the first try; it grows with each, up to the longest.
const FIRST_RETRY: Span = Span::from_millis(120);
const LONGEST_RETRY: Span = Span::from_millis(400);
/// Stations that hear the same beacon spread their first tries over this long.
const SPREAD: Span = Span::from_millis(200);
/// Tries at the access point itself, before every other try goes through a helper.
const DIRECT_TRIES: u32 = 2;
/// A helper may be deafened by nodes that we do not hear, so a join goes to it this many more
/// times, each after a wait of up to this long.
const COPIES: usize = 3;
const COPY_GAP: Span = Span::from_millis(16);
/// After this many tries, the network is said not to hear us.
const IGNORED_TRIES: u32 = 6;
/// How long a helper that was heard is worth asking: several hellos.
const HELPER_PROSPECT_LIFE: Span = Span::from_secs(4);
/// Time to hear the access point before asking a helper that was heard first.
const LISTEN: Span = Span::from_millis(300);

/// Someone who could be asked.
#[derive(Clone, Copy, Debug)]
pub struct Prospect {
    pub cell: CellId,
    pub clock: Clock,
    pub via: NodeId,
    pub mac: MacAddr,
    pub rates: RateSet,
}

/// The session that a handshake is to go on with.
#[derive(Clone, Copy, Debug)]
pub struct Resumption {
    pub cell: CellId,
    pub association: u64,
    pub key_generation: u8,
    /// Whom to ask while the session is sound and only needs new keys.
    pub parent: Option<Prospect>,
    /// An answer through a helper waits for the helper's turn.
    pub period: Span,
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
    at: Instant,
    merit: f64,
}

enum Step {
    /// There is nobody to ask.
    Listening,
    Waiting {
        until: Instant,
    },
    Asking {
        prospect: Prospect,
        initiator: Initiator,
        until: Instant,
    },
}

pub struct Joiner {
    step: Step,
    ap: Option<Sighting>,
    helper: Option<Sighting>,
    /// Of the last join, each with its time; the next is the last.
    copies: Vec<(Instant, Envelope, Outgoing)>,
    tries: u32,
    secrets: Secrets,
    rng: SmallRng,
}

impl Joiner {
    pub fn new(secrets: &mut Secrets) -> Self {
        let rng = secrets.jitter();
        Self {
            step: Step::Listening,
            ap: None,
            helper: None,
            copies: Vec::new(),
            tries: 0,
            secrets: secrets.fork(),
            rng,
        }
    }

    pub fn reseed(&mut self, secrets: &mut Secrets) {
        self.secrets = secrets.fork();
    }

    pub fn is_ignored(&self) -> bool {
        self.tries >= IGNORED_TRIES
    }

    pub fn consider(&mut self, frame: &Received<'_>) {
        let Received { now, header, info, airtime, .. } = *frame;
        let from_ap = header.sender == NodeId::AP;
        if !from_ap && !header.helps {
            return;
        }
        // The weaker hop counts. Chance keeps a helper that never answers from being asked for ever.
        let hops =
            [info.signal_dbm.map(|dbm| NoiseFloor::default().snr_db(dbm.into())), header.snr.db()];
        let merit = hops.into_iter().flatten().fold(30.0, f64::min)
            + self.rng.random_range(0.0..f64::from(self.tries + 1));
        let prospect = Prospect {
            cell: header.cell,
            clock: Clock::new(now, header.stamp + airtime),
            via: header.sender,
            mac: header.transmitter,
            rates: if matches!(header.rate, Some(Rate::Ht(_))) {
                RateSet::Ht20
            } else {
                RateSet::Ofdm
            },
        };
        let known = if from_ap { &mut self.ap } else { &mut self.helper };
        let is_better = |old: Sighting| {
            old.prospect.cell != prospect.cell
                || old.merit < merit
                || now - old.at > LONGEST_RETRY * 2
        };
        if from_ap || known.is_none_or(is_better) {
            *known = Some(Sighting { prospect, at: now, merit });
        }
        if matches!(self.step, Step::Listening) {
            let listen = if from_ap { Span::ZERO } else { LISTEN };
            self.step = Step::Waiting { until: now + listen + SPREAD.scaled(self.rng.random()) };
        }
    }

    pub fn poll(&mut self, now: Instant, config: &Config, resumption: Option<Resumption>) -> Poll {
        if let Step::Waiting { until } | Step::Asking { until, .. } = self.step
            && now < until
        {
            return match self.copies.pop_if(|(at, ..)| *at <= now) {
                Some((_, envelope, frame)) => Poll::Send(envelope, frame),
                None => Poll::Wait(self.copies.last().map_or(until, |(at, ..)| until.min(*at))),
            };
        }
        self.copies.clear();
        let Some(prospect) =
            resumption.and_then(|session| session.parent).or_else(|| self.choose(now))
        else {
            self.step = Step::Listening;
            return Poll::Wait(Instant::NEVER);
        };
        self.tries += 1;
        let retry = (FIRST_RETRY * self.tries.into())
            .min(LONGEST_RETRY)
            .scaled(self.rng.random_range(0.5..1.5));
        let until = now + retry + resumption.map_or(Span::ZERO, |session| session.period * 2);
        let resumed = resumption.filter(|session| session.cell == prospect.cell);
        let request = JoinRequest {
            stamp: prospect.clock.time(now),
            association: resumed.map_or(0, |session| session.association),
            key_generation: resumed.map_or(0, |session| session.key_generation),
            name: Name::new(config.name.as_bytes()),
            capabilities: Capabilities::OURS,
        };
        let context = Context {
            key: config.key.as_ref(),
            cell: prospect.cell,
            station: config.mac,
            identities: config.credential.as_ref().map(|own| (&own.private, own.access_point)),
        };
        let Some((initiator, handshake)) = Initiator::start(&context, &mut self.secrets, &request)
        else {
            self.step = Step::Waiting { until };
            return Poll::Wait(until);
        };
        trace!(via = prospect.via.0, self.tries, resumes = resumed.is_some(), "asking to join");
        self.step = Step::Asking { prospect, initiator, until };
        let phy = Phy { set: prospect.rates, forced: None, max_frame: config.max_frame };
        let records = Record::Join { station: config.mac, handshake: &handshake }.to_bytes();
        let envelope = Envelope::new(prospect.cell, NodeId::ANY, request.stamp, phy);
        let frame = Outgoing::to(prospect.via, prospect.mac, phy.base(), records);
        if prospect.via != NodeId::AP && self.tries > DIRECT_TRIES {
            let mut at = now;
            for _ in 0..COPIES {
                at += COPY_GAP.scaled(self.rng.random());
                self.copies.insert(0, (at, envelope, frame.clone()));
            }
        }
        Poll::Send(envelope, frame)
    }

    fn choose(&mut self, now: Instant) -> Option<Prospect> {
        let ap = self.ap.filter(|ap| now - ap.at < LONGEST_FADE);
        let helper = self.helper.filter(|helper| now - helper.at < HELPER_PROSPECT_LIFE);
        if ap.is_some() && (helper.is_none() || self.tries < DIRECT_TRIES || self.tries % 2 == 1) {
            return ap.map(|ap| ap.prospect);
        }
        // Whoever is heard next may take its place.
        self.helper = helper.map(|helper| Sighting { merit: f64::MIN, ..helper });
        helper.map(|helper| helper.prospect)
    }

    /// A wrong message leaves the handshake open for the right one.
    pub fn finish(&mut self, now: Instant, handshake: &[u8]) -> Result<Joined, DropReason> {
        let Step::Asking { prospect, initiator, until } = &mut self.step else {
            return Err(DropReason::Replayed);
        };
        // Only a host that has slept gets here this late, and the answer would set its clock back.
        if now > *until + LONGEST_RETRY {
            return Err(DropReason::Replayed);
        }
        let (welcome, keys) = initiator.finish(handshake).ok_or(DropReason::BadHandshake)?;
        Ok(Joined { asked: *prospect, welcome, keys })
    }
}
