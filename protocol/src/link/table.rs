//! All of a node's links, and what they show of its own adapter.

use std::collections::BTreeMap;

use pnet_base::MacAddr;

use super::hop::Link;
use super::neighbour::Neighbour;
use super::queue::Parcel;
use crate::abilities::Abilities;
use crate::drops::DropReason;
use crate::model::{NodeId, SnrFlag};
use crate::radio::Received;
use crate::rate::Rate;
use crate::rate_control::{Choice, Fade, LinkEstimate, LinkRates, NoiseFloor, RateControl};
use crate::time::{Instant, Span};
use crate::wire::{BlockAck, Heard, LinkReport, Mbps, Stamp};

/// What a report has room for.
const MAX_HEARD: usize = 96;
const MAX_REPORTED_LINKS: usize = 16;
/// A neighbour of whose hellos fewer are heard counts as hidden.
const SENSED_PART: f64 = 0.5;

pub struct Links {
    links: BTreeMap<NodeId, Link>,
    new_rate_control: fn() -> Box<dyn RateControl>,
    abilities: Abilities,
    repair: bool,
    /// The rate that our adapter uses whatever it is asked, and the peer that says so.
    forced: Option<(Rate, NodeId)>,
    noise: NoiseFloor,
    fading_db: f64,
    /// No frame up to this stamp is taken: it may be from before we started.
    floor: Stamp,
}

impl Links {
    pub fn new(new_rate_control: fn() -> Box<dyn RateControl>, floor: Stamp) -> Self {
        let (links, noise) = (BTreeMap::new(), NoiseFloor::default());
        Self {
            links,
            new_rate_control,
            abilities: Abilities::SAFE,
            repair: false,
            forced: None,
            noise,
            fading_db: 0.0,
            floor,
        }
    }

    pub fn configure(&mut self, abilities: Abilities, repair: bool) {
        (self.abilities, self.repair) = (abilities, repair);
    }

    pub fn abilities(&self) -> Abilities {
        self.abilities
    }

    pub fn forced(&self) -> Option<Rate> {
        self.forced.map(|(rate, _)| rate)
    }

    pub fn noise_dbm(&self) -> f64 {
        self.noise.dbm()
    }

    /// The mean over all neighbours of how far their signals fade.
    pub fn fading_db(&self) -> f64 {
        self.fading_db
    }

    /// Brings the fading, and how often each neighbour is heard, up to date.
    pub fn review(&mut self, now: Instant, hello_period: Span) {
        let each = self.links.values().filter_map(|link| link.neighbour.signal.fading_db());
        let (sum, count) = each.fold((0.0, 0.0), |(sum, count), db| (sum + db, count + 1.0));
        self.fading_db = sum / f64::max(count, 1.0);
        for Link { neighbour, .. } in self.links.values_mut() {
            neighbour.heard_part = neighbour.hellos.heard_part(now, hello_period);
        }
    }

    /// A weak neighbour is heard only while its link fades upward, so its readings flatter it. The
    /// logarithm stands in for the inverse Mills ratio, which is that bias.
    fn signal_dbm(&self, link: &Link) -> Option<f64> {
        let bias_db = -self.fading_db * link.neighbour.heard_part.ln();
        Some(link.neighbour.signal.dbm()? - bias_db)
    }

    pub fn get(&self, id: NodeId) -> Option<&Link> {
        self.links.get(&id)
    }

    pub fn get_mut(&mut self, id: NodeId) -> Option<&mut Link> {
        self.links.get_mut(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (NodeId, &Link)> {
        self.links.iter().map(|(&id, link)| (id, link))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (NodeId, &mut Link)> {
        self.links.iter_mut().map(|(&id, link)| (id, link))
    }

    pub fn retain(&mut self, mut keep: impl FnMut(NodeId, &Link) -> bool) {
        self.links.retain(|&id, link| keep(id, link));
        self.forced.take_if(|(_, teller)| !self.links.contains_key(teller));
    }

    /// The link to this node, made if need be. An id that has passed to another station begins anew.
    pub fn open(&mut self, id: NodeId, mac: MacAddr) -> &mut Link {
        let fresh = || Link::new(Neighbour::new(mac, self.floor), (self.new_rate_control)());
        let link = self.links.entry(id).or_insert_with(fresh);
        if link.neighbour.mac != mac {
            *link = fresh();
        }
        link
    }

    /// Hands a segment that starts here to its first hop. With no such link its timer brings it back.
    pub fn enqueue(&mut self, parcel: Parcel) {
        if let Some(link) = self.links.get_mut(&parcel.head.path.first()) {
            link.queue.push(parcel);
        }
    }

    /// `rate`, unless one end lacks it.
    pub fn within_reach(&self, id: NodeId, rate: Rate) -> Rate {
        let has = |link: &Link| self.abilities.toward(link.neighbour.abilities).can_send(rate);
        if self.get(id).is_some_and(has) { rate } else { Rate::BASE }
    }

    /// Refuses a replay, and notes what else the frame shows of its sender.
    pub fn hear(&mut self, frame: &Received<'_>) -> Result<&mut Link, DropReason> {
        let Received { now, header, info, .. } = *frame;
        let (mut noise, is_intact) = (self.noise, frame.is_intact);
        info.signal_dbm
            .zip(info.rate)
            .filter(|_| is_intact)
            .inspect(|&(dbm, rate)| noise.observe(dbm, rate));
        let link = self.open(header.sender, header.transmitter);
        if !link.neighbour.replay.accept(header.stamp, is_intact) {
            return Err(DropReason::Replayed);
        }
        (link.neighbour.heard, link.neighbour.repairs) = (Some(now), header.repairs);
        link.neighbour.rate_check.observe(header.rate, info.rate);
        info.signal_dbm.inspect(|&dbm| link.observe_signal(now, dbm));
        self.noise = noise;
        self.links.get_mut(&header.sender).ok_or(DropReason::UnknownStation)
    }

    pub fn handle_ack(&mut self, now: Instant, from: NodeId, ack: &BlockAck) {
        match ack.forced {
            Some(rate) => self.forced = Some((rate, from)),
            None => self.forced = self.forced.filter(|&(_, teller)| teller != from),
        }
        if let Some(link) = self.prepared(from) {
            link.handle_ack(now, ack);
        }
    }

    /// The SNR at which a neighbour is heard.
    pub fn snr_db(&self, id: NodeId) -> Option<f64> {
        Some(self.noise.snr_db(self.signal_dbm(self.get(id)?)?))
    }

    /// Whether our card would sense this node's frames, and so wait for them.
    pub fn hears(&self, id: NodeId, since: Instant) -> bool {
        let is_sensed = |it: &Neighbour| it.heard >= Some(since) && it.heard_part >= SENSED_PART;
        self.get(id).is_some_and(|link| is_sensed(&link.neighbour))
    }

    fn prepared(&mut self, id: NodeId) -> Option<&mut Link> {
        let (reverse_db, forced) = (self.snr_db(id), self.forced());
        let link = self.links.get_mut(&id)?;
        let abilities = self.abilities.toward(link.neighbour.abilities);
        let peer_repairs = self.repair && link.neighbour.repairs;
        link.prepare(LinkRates { abilities, forced, peer_repairs }, reverse_db);
        Some(link)
    }

    /// Also returns the fade that is foretold.
    pub fn choose(
        &mut self,
        now: Instant,
        id: NodeId,
        is_short: bool,
        losses: u8,
    ) -> Option<(Choice, Fade)> {
        let may_check = self.repair;
        let link = self.prepared(id)?;
        link.estimate(now);
        Some(link.choose(now, is_short, losses, may_check))
    }

    pub fn estimate(&mut self, now: Instant, id: NodeId) -> Option<LinkEstimate> {
        Some(self.prepared(id)?.estimate(now))
    }

    /// The neighbours heard since then, the strongest first and the access point before all.
    pub fn heard(&self, since: Instant) -> Vec<Heard> {
        let lately = self.iter().filter(|(_, link)| link.neighbour.heard >= Some(since));
        let heard = |(peer, link): (NodeId, &Link)| Heard {
            peer,
            signal_dbm: self.signal_dbm(link).map_or(0, |dbm| dbm.round() as i8),
        };
        let mut heard: Vec<_> = lately.map(heard).collect();
        heard.sort_by_key(|heard| (heard.peer != NodeId::AP, -i16::from(heard.signal_dbm)));
        heard
    }

    /// The same, cut to fit a report.
    pub fn heard_for_report(&self, since: Instant) -> Vec<Heard> {
        self.heard(since).into_iter().take(MAX_HEARD).collect()
    }

    /// The links that have been measured or are down. `is_whole` lifts a report's limit.
    pub fn measured(&mut self, now: Instant, is_whole: bool) -> Vec<LinkReport> {
        let known = self.iter().filter(|(_, link)| link.is_down(now) || link.is_measured(now));
        let limit = if is_whole { usize::MAX } else { MAX_REPORTED_LINKS };
        let known: Vec<_> =
            known.map(|(peer, link)| (peer, link.is_down(now))).take(limit).collect();
        let report = |(peer, is_down)| {
            let LinkEstimate { quality, snr_db } = self.estimate(now, peer)?;
            let goodput = Mbps(if is_down { 0.0 } else { quality.goodput_mbps });
            let (snr, rate) = (SnrFlag::from_db(snr_db), Some(quality.rate));
            Some(LinkReport { peer, snr, rate, len: quality.len as u16, goodput })
        };
        known.into_iter().filter_map(report).collect()
    }

    /// How long our driver usually keeps a frame: what even the least late neighbour's suffer.
    pub fn host_delay(&self) -> Option<Span> {
        let measured =
            self.links.values().map(|link| &link.neighbour).filter(|it| it.delay.get().is_some());
        Some(self.common_delay()? + measured.map(|it| it.usual_lateness).min()?)
    }

    /// What delays the frames of every neighbour alike: half of the least round trip.
    pub fn common_delay(&self) -> Option<Span> {
        self.links
            .values()
            .filter_map(|link| link.neighbour.delay.get())
            .min()
            .map(|least| least.max(Span::ZERO) / 2)
    }
}
