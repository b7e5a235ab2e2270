//! What a station tells of itself: a regular hello that all hear, and news of its links in between.

use super::membership::Membership;
use crate::config::Scheme;
use crate::host::{Envelope, Host};
use crate::model::{NodeId, SnrFlag};
use crate::rate::Rate;
use crate::stream::FlowQueue;
use crate::time::{Instant, Span};
use crate::timing::hello_interval;
use crate::wire::{Audience, Goodput, LinkReport, Links, Record, Report};

/// Helpers offered to the planner beyond those in use: the best placed, and the closest of the rest.
const CANDIDATES: usize = 5;
const CLOSEST: usize = 2;
const MOST_LINKS: usize = 14;
/// A helper must promise this much more SNR than the direct link has.
const ADVANTAGE_DB: f64 = 0.5;
/// The first hellos come quickly, so that neighbours know a newcomer soon.
const EARLY: Span = Span::from_millis(1800);
const NAME_INTERVAL: u32 = 8;
/// Links are news when one has changed by this factor.
const CHANGE: f64 = 1.1;

#[derive(Debug)]
pub struct Reporter {
    pub hello_due: Instant,
    hellos: u32,
    early_until: Instant,
    told: Vec<LinkReport>,
    /// Links that have changed, to ride on the next frame.
    pub news: Option<Links>,
}

impl Reporter {
    pub fn new(now: Instant) -> Self {
        Self { hello_due: now, hellos: 0, early_until: now + EARLY, told: Vec::new(), news: None }
    }

    pub fn hello_soon(&mut self, now: Instant) {
        self.hello_due = self.hello_due.min(now);
    }
}

impl Membership {
    fn links(&self, host: &mut Host, now: Instant) -> Links {
        let mut peers = vec![NodeId::AP];
        if self.params.scheme != Scheme::Direct {
            let out_of_range = self.parent.id != NodeId::AP;
            let to_beat = if out_of_range {
                f64::MIN
            } else {
                host.links.estimate(NodeId::AP, now).snr_db + ADVANTAGE_DB
            };
            let mut helpers: Vec<_> = self
                .neighbours
                .helpers(host, now - self.silence(host))
                .into_iter()
                .map(|(id, _)| id)
                .collect();
            let in_use = |id: &NodeId| self.routes.routes().iter().any(|route| route.via == *id);
            peers.extend(helpers.extract_if(.., |id| in_use(id)));
            helpers.retain(|&id| host.links.guess_db(id) > to_beat);
            peers.extend(helpers.drain(..helpers.len().min(CANDIDATES)));
            // A neighbour as far out as we are can lend us its direct link, if its own data has a better way.
            helpers.sort_by(|&a, &b| host.links.guess_db(b).total_cmp(&host.links.guess_db(a)));
            peers.extend(helpers.into_iter().take(CLOSEST));
            peers.truncate(MOST_LINKS);
        }
        let report = |peer| {
            let estimate = host.links.estimate(peer, now);
            let snr = SnrFlag::from_db(estimate.snr_db);
            LinkReport {
                peer,
                snr,
                rate: Some(estimate.best.rate),
                goodput: Goodput(estimate.best.goodput),
            }
        };
        let links = peers.into_iter().map(report).collect();
        Links {
            station: self.id,
            access_overhead: ((host.pacer.channel_factor() - 1.0) * 128.0).round() as u8,
            links,
        }
    }

    /// Notes changes of the links in use. The others can wait for the next hello.
    pub(super) fn look_for_news(&mut self, host: &mut Host, now: Instant) {
        let routed =
            |peer| peer == NodeId::AP || self.routes.routes().iter().any(|route| route.via == peer);
        let changed = self.reporter.told.iter().filter(|told| routed(told.peer)).any(|told| {
            let goodputs = [told.goodput.0, host.links.estimate(told.peer, now).best.goodput]
                .map(|mbps| mbps + 0.5);
            !(1.0 / CHANGE..CHANGE).contains(&(goodputs[0] / goodputs[1]))
        });
        if changed {
            let links = self.links(host, now);
            self.reporter.told.clone_from(&links.links);
            self.reporter.news = Some(links);
        }
    }

    pub(super) fn send_hello(
        &mut self,
        host: &mut Host,
        now: Instant,
        queue: &FlowQueue,
        out: &mut Vec<u8>,
    ) -> Rate {
        let report = Report {
            station: self.id,
            parent: self.parent.id,
            key_generation: self.key_generation,
            ap_forced_rate: self.ap_rate_check.forced(),
            queue: queue.len().min(u8::MAX.into()) as u8,
            airtime_share: (host.airtime.per_micro(now) * 1e4) as u16,
            airtime_ms: (host.airtime.total() / 1000) as u32,
            retries: host.retries as u32,
        };
        let links = self.links(host, now);
        self.reporter.told.clone_from(&links.links);
        self.reporter.news = Some(links);
        let mut records = host.buffer();
        Record::Report(report).emit(&mut records);
        self.emit_riders(&mut records);
        let (hellos, early) = (self.reporter.hellos, now < self.reporter.early_until);
        if early || hellos.is_multiple_of(NAME_INTERVAL) {
            Record::Name(host.name.as_str().as_bytes()).emit(&mut records);
        }
        let interval = hello_interval(if early { self.stations / 3 } else { self.stations });
        self.reporter.hellos = hellos.wrapping_add(1);
        self.reporter.hello_due = now + interval * 3 / 4 + host.around(interval / 4);
        let envelope =
            Envelope { audience: Audience::ALL, ..self.envelope(host, now, queue, self.parent.id) };
        host.send(now, envelope, host.rates.base(), records, out)
    }
}
