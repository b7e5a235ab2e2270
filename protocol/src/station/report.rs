//! What a station tells of itself: a regular hello that all hear, and changes of its links in between.

use rand::Rng;
use rand::rngs::SmallRng;

use super::parent::offering;
use crate::link::Links;
use crate::model::{NodeId, SnrFlag};
use crate::rate_control::expected_quality;
use crate::schedule::hello_interval;
use crate::time::{Instant, Span};
use crate::wire::{Goodput, Heard, LinkReport};

/// So many keep a hello short enough for a weak link.
const MAX_LINKS: usize = 14;
const MAX_HEARD: usize = 48;
/// Helpers that a release 1 access point is offered beside those in use.
const CANDIDATES: usize = 6;
/// The first hellos come quickly, so that neighbours know a newcomer soon.
const EARLY: Span = Span::from_millis(1800);
/// The first waits up to this long for each station, so that a crowd of newcomers does not drown itself.
const FIRST_SPREAD: Span = Span::from_millis(2);
/// One hello in so many has our name, which only people read.
const NAME_INTERVAL: u32 = 8;
/// Links are reported at once when one has changed by this factor.
const CHANGE: f64 = 1.15;

/// What the next hello says beside its report.
#[derive(Clone, Copy, Debug)]
pub struct Extras {
    pub name: bool,
    pub survey: bool,
}

#[derive(Debug)]
pub struct Reporter {
    hello_due: Instant,
    hellos: u32,
    early_until: Instant,
    reported: Vec<LinkReport>,
    /// Links that have changed, for the next frame.
    changes: Option<Vec<LinkReport>>,
    rng: SmallRng,
}

impl Reporter {
    pub fn new(now: Instant, id: NodeId, mut rng: SmallRng) -> Self {
        let hello_due = now + (FIRST_SPREAD * id.0.min(50).into()).scaled(rng.random());
        Self {
            hello_due,
            hellos: 0,
            early_until: now + EARLY,
            reported: Vec::new(),
            changes: None,
            rng,
        }
    }

    pub fn hello_due(&self) -> Instant {
        self.hello_due
    }

    pub fn hello_soon(&mut self, now: Instant) {
        self.hello_due = self.hello_due.min(now);
    }

    pub fn jitter(&mut self, up_to: Span) -> Span {
        up_to.scaled(self.rng.random())
    }

    /// Notes that a hello goes out.
    pub fn hello(&mut self, now: Instant, stations: usize) -> Extras {
        let is_early = now < self.early_until;
        let interval = hello_interval(if is_early { stations / 3 } else { stations });
        self.hello_due = now + interval.scaled(self.rng.random_range(0.875..1.125));
        self.hellos = self.hellos.wrapping_add(1);
        Extras {
            name: is_early || self.hellos.is_multiple_of(NAME_INTERVAL),
            survey: is_early || self.hellos.is_multiple_of(2),
        }
    }

    /// Has the next frame report these links if they have changed, or in any case if `always`.
    pub fn offer(&mut self, links: Vec<LinkReport>, always: bool) {
        let has_changed = |link: &LinkReport| {
            let reported = self.reported.iter().find(|reported| reported.peer == link.peer);
            reported.is_none_or(|reported| {
                !(1.0 / CHANGE..CHANGE)
                    .contains(&((reported.goodput.0 + 0.5) / (link.goodput.0 + 0.5)))
            })
        };
        if always || links.iter().any(has_changed) {
            self.reported.clone_from(&links);
            self.changes = Some(links);
        }
    }

    pub fn take_changes(&mut self) -> Option<Vec<LinkReport>> {
        self.changes.take()
    }
}

/// The links that deliveries have measured. An access point that gets no surveys is also told the
/// guesses at the direct link and at the best helpers that were heard since `guess_since`.
pub fn link_reports(
    now: Instant,
    links: &mut Links,
    guess_since: Option<Instant>,
) -> Vec<LinkReport> {
    let mut peers: Vec<_> =
        links.iter().filter(|(_, link)| link.rate().is_measured(now)).map(|(id, _)| id).collect();
    if let Some(since) = guess_since {
        let mut helpers = offering(links, since);
        // A release 1 access point takes every link for one to a helper.
        peers.retain(|peer| helpers.iter().any(|(id, _)| id == peer));
        helpers.retain(|(id, _)| !peers.contains(id));
        helpers.sort_by(|a, b| b.1.total_cmp(&a.1));
        peers.insert(0, NodeId::AP);
        peers.extend(helpers.into_iter().take(CANDIDATES).map(|(id, _)| id));
    }
    let rates = links.phy().set;
    let report = |peer| {
        let link = links.get_mut(peer)?;
        let snr_db = link.rate_mut().snr_db(now);
        // A mean over all that an untried link might be is so low that it would never be tried.
        let quality = if link.rate().is_measured(now) {
            link.quality(now)
        } else {
            expected_quality(rates, snr_db)
        };
        Some(LinkReport {
            peer,
            snr: SnrFlag::from_db(snr_db),
            rate: Some(quality.rate),
            goodput: Goodput(if link.is_black_hole(now) { 0.0 } else { quality.goodput_mbps }),
        })
    };
    peers.into_iter().take(MAX_LINKS).filter_map(report).collect()
}

/// The access point, and the strongest of the stations, if they were heard `since`.
pub fn heard(links: &Links, since: Instant) -> Vec<Heard> {
    let recent = links.iter().filter(|(_, link)| link.neighbour().heard > since);
    let mut heard: Vec<_> = recent
        .map(|(peer, link)| Heard {
            peer,
            signal_dbm: link.signal_dbm().map_or(0, |dbm| dbm.round() as i8),
        })
        .collect();
    heard.sort_by_key(|heard| (heard.peer != NodeId::AP, std::cmp::Reverse(heard.signal_dbm)));
    heard.truncate(MAX_HEARD);
    heard
}
