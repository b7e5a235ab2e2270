//! Finding a cell and joining it, directly or through a helper. Rekeying is joining again.
//!
//! Until a handshake succeeds, anything heard may be a recording, so it only suggests whom to ask.

use pnet_base::MacAddr;
use rand::Rng;

use super::Station;
use super::clock::Clock;
use super::membership::Membership;
use crate::crypto::{Context, Initiator, JoinRequest};
use crate::drops::DropReason;
use crate::host::{Envelope, Host, Poll, Received};
use crate::link::curve::NOISE_DBM;
use crate::model::NodeId;
use crate::rate::{Rate, RateSet};
use crate::status::Event;
use crate::time::{Instant, Span};
use crate::wire::{CellId, Record};

/// The wait after the first try; it grows with each, up to the longest.
const FIRST_RETRY: Span = Span::from_millis(120);
const LONGEST_RETRY: Span = Span::from_millis(600);
/// Stations that hear the same beacon spread their first tries over this long.
const SPREAD: Span = Span::from_millis(200);
/// Tries at the access point itself, before every other try goes through a helper.
const DIRECT_TRIES: u32 = 4;
/// After this many tries, the network is said not to hear us.
const IGNORED_TRIES: u32 = 6;
const AP_PROSPECT_LIFE: Span = Span::from_millis(700);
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
    pub heard: Instant,
    pub merit: f64,
}

pub struct Joiner {
    ap: Option<Prospect>,
    helper: Option<Prospect>,
    attempt: Option<(Prospect, Initiator)>,
    tries: u32,
    /// `None` until there is someone to ask.
    next_try: Option<Instant>,
}

impl Joiner {
    pub fn new() -> Self {
        Self { ap: None, helper: None, attempt: None, tries: 0, next_try: None }
    }

    pub fn is_ignored(&self) -> bool {
        self.tries >= IGNORED_TRIES
    }

    pub fn consider(&mut self, host: &mut Host, frame: &Received<'_>) {
        let Received { now, header, info, airtime, .. } = *frame;
        let from_ap = header.sender == NodeId::AP;
        if !from_ap && !header.helps {
            return;
        }
        // The weaker hop counts. Chance keeps a helper that never answers from being asked for ever.
        let hops = [info.signal_dbm.map(|dbm| f64::from(dbm) - NOISE_DBM), header.snr.db()];
        let merit = hops.into_iter().flatten().fold(30.0, f64::min)
            + host.rng.random_range(0.0..4.0 * f64::from(self.tries + 1));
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
            heard: now,
            merit,
        };
        let known = if from_ap { &mut self.ap } else { &mut self.helper };
        if known.is_none_or(|old| {
            from_ap
                || old.cell != prospect.cell
                || old.merit < merit
                || now - old.heard > LONGEST_RETRY * 2
        }) {
            *known = Some(prospect);
        }
        if self.next_try.is_none() {
            let listen = if from_ap { Span::ZERO } else { LISTEN };
            self.next_try = Some(now + listen + SPREAD.scaled(host.rng.random()));
        }
    }

    pub fn poll(
        &mut self,
        host: &mut Host,
        now: Instant,
        membership: Option<&Membership>,
        out: &mut Vec<u8>,
    ) -> Poll {
        let settled = membership.filter(|membership| !membership.is_in_doubt(host, now));
        if let Some(membership) = settled.filter(|membership| now < membership.rekey_at) {
            (self.tries, self.next_try) = (0, None);
            return Poll::Wait(membership.rekey_at);
        }
        let next_try =
            self.next_try.unwrap_or(if settled.is_some() { now } else { Instant::NEVER });
        if now < next_try {
            return Poll::Wait(next_try);
        }
        let Some(prospect) = settled
            .map(|membership| membership.as_prospect(host, now))
            .or_else(|| self.choose(now))
        else {
            self.next_try = None;
            return Poll::Wait(Instant::NEVER);
        };
        // An answer through a helper waits for the helper's turn.
        let turns = host.pacer.period() * 2;
        self.tries += 1;
        self.next_try =
            Some(now + turns + host.around((FIRST_RETRY * self.tries.into()).min(LONGEST_RETRY)));
        self.ask(
            host,
            now,
            prospect,
            membership.filter(|membership| membership.cell == prospect.cell),
            out,
        )
        .map_or(Poll::Wait(now + FIRST_RETRY), Poll::Sent)
    }

    fn choose(&mut self, now: Instant) -> Option<Prospect> {
        let ap = self.ap.filter(|ap| now - ap.heard < AP_PROSPECT_LIFE);
        let helper = self.helper.filter(|helper| now - helper.heard < HELPER_PROSPECT_LIFE);
        if ap.is_some() && (helper.is_none() || self.tries < DIRECT_TRIES || self.tries % 2 == 1) {
            return ap;
        }
        // Whoever is heard next may take its place.
        self.helper = helper.map(|helper| Prospect { merit: f64::MIN, ..helper });
        helper
    }

    fn ask(
        &mut self,
        host: &mut Host,
        now: Instant,
        prospect: Prospect,
        resume: Option<&Membership>,
        out: &mut Vec<u8>,
    ) -> Option<Rate> {
        let (station, time) = (host.config.mac, prospect.clock.time(now));
        let request = JoinRequest {
            stamp: time,
            association: resume.map_or(0, |membership| membership.association),
            key_generation: resume.map_or(0, |membership| membership.key_generation),
            name: host.name.clone(),
        };
        let context = Context { key: host.config.key.as_ref(), cell: prospect.cell, station };
        let (initiator, handshake) = Initiator::start(&context, &mut host.rng, &request)?;
        self.attempt = Some((prospect, initiator));
        let envelope =
            Envelope::new(prospect.cell, time, NodeId::ANY).to(prospect.via, prospect.mac);
        let mut records = host.buffer();
        Record::Join { station, handshake: &handshake }.emit(&mut records);
        Some(host.send(now, envelope, prospect.rates.base(), records, out))
    }
}

impl Station {
    pub(super) fn handle_welcome(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
        handshake: &[u8],
    ) -> Result<(), DropReason> {
        let (prospect, initiator) = self.joiner.attempt.as_mut().ok_or(DropReason::Replayed)?;
        let (welcome, keys) = initiator.finish(handshake).ok_or(DropReason::BadHandshake)?;
        let prospect = *prospect;
        self.joiner = Joiner::new();
        let resumes = |membership: &&mut Membership| {
            (membership.cell, membership.association) == (prospect.cell, welcome.association)
        };
        if let Some(membership) = self.membership.as_mut().filter(resumes) {
            membership.resume(host, frame, &prospect, &welcome, keys);
            return Ok(());
        }
        self.end_membership(host);
        if prospect.via == NodeId::AP {
            let patience = host.around(LONGEST_RETRY / 2);
            host.pacer.await_turn(frame.now + patience);
        }
        let membership =
            self.membership.insert(Membership::new(host, frame, &prospect, welcome, keys));
        host.emit_event(Event::Joined {
            name: membership.ap_name.as_str().into(),
            mac: membership.ap_mac,
        });
        Ok(())
    }
}
