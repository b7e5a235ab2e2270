//! How a station follows the network: its settings, its routes and its parent.

use tracing::trace;

use super::cell::ADVICE_LIFE;
use super::membership::Membership;
use super::parent::Outlook;
use super::report::link_reports;
use crate::config::Config;
use crate::drops::Drops;
use crate::link::Link;
use crate::model::NodeId;
use crate::output::Output;
use crate::path::Relaying;
use crate::schedule::beacons_overdue;
use crate::session::AP_TIMEOUT;
use crate::time::{Instant, Span};
use crate::wire::Route;

/// Just under the time between idle beacons, so that each of those finds it due.
const UPKEEP: Span = Span::from_millis(90);

impl Membership {
    pub(super) fn relaying(&self) -> Relaying {
        Relaying::of(self.cell.params().scheme)
    }

    /// Whether to offer help to stations that cannot reach the access point.
    pub(super) fn helps(&self, now: Instant) -> bool {
        let mut routes = self.source().routes.planned().peekable();
        let reaches_ap = !self.cell.extended
            || routes.peek().is_none()
            || routes.any(|route| route.via == NodeId::AP);
        self.relaying() != Relaying::None
            && self.relay_limit > 0.0
            && (self.parent.id() == NodeId::AP
                || self.cell.extended
                    && self.parent.hears_reliably(now, self.transport.timebase().period))
            && reaches_ap
            && !self.is_in_doubt(now)
    }

    pub(super) fn set_routes(&mut self, now: Instant, routes: &[Route], drops: &mut Drops) {
        let links = &self.transport.links;
        // A release 1 access point goes on naming the direct link of a station that has lost it.
        let has_direct = self.cell.extended || self.parent.id() == NodeId::AP;
        let known: Vec<_> = routes
            .iter()
            .copied()
            .filter(|route| {
                links.get(route.via).is_some() && (has_direct || route.via != NodeId::AP)
            })
            .collect();
        self.source_mut().routes.set(known);
        self.routes_until = now + ADVICE_LIFE;
        self.prune_routes(now, drops);
    }

    /// A station does not wait for the next plan to leave a hop that has failed.
    fn prune_routes(&mut self, now: Instant, drops: &mut Drops) {
        if now > self.routes_until {
            self.source_mut().routes.set([]);
        }
        let hops: Vec<_> = self.source().routes.planned().map(|route| route.via).collect();
        for via in hops {
            if via != self.parent.id() && self.transport.links.is_dead(now, via) {
                self.transport.abandon_hop(via, drops);
            }
        }
    }

    /// Follows the access point's settings and the length of its rounds.
    pub(super) fn apply_params(&mut self, now: Instant, config: &Config, output: &mut Output) {
        let params = self.cell.params();
        self.transport.set_phy(self.cell.phy(now), config, params.window, output);
        self.transport.set_timebase(
            now,
            self.relaying(),
            self.cell.send_delay(),
            self.cell.host_delay().bound(),
        );
        if let Some(link) = self.transport.links.get_mut(NodeId::AP) {
            link.neighbour_mut().repairs = params.repairs;
        }
        let period = self.transport.timebase().period;
        let source = self.source_mut();
        source.outbox.set_window(params.window.into());
        source.queue.configure(usize::MAX, period);
    }

    /// Returns when it is next due.
    pub(super) fn upkeep(&mut self, now: Instant, config: &Config, output: &mut Output) -> Instant {
        if now < self.next_upkeep {
            return self.next_upkeep;
        }
        self.next_upkeep = now + UPKEEP;
        self.apply_params(now, config, output);
        let silence = self.cell.silence(self.transport.timebase().period);
        // Without our repeats a dependent has no turns, and its hellos get through even less.
        self.helper.expire(now - silence * 3);
        self.transport.inbound.expire(now - AP_TIMEOUT);
        let is_gone = |&(id, link): &(NodeId, &Link)| {
            id != NodeId::AP && id != self.parent.id() && now - link.neighbour().heard > AP_TIMEOUT
        };
        let gone: Vec<_> = self.transport.links.iter().filter(is_gone).map(|(id, _)| id).collect();
        gone.into_iter().for_each(|id| self.transport.close_link(id, &mut output.drops));
        if self.cell.has_missed_hello(now) && self.transport.pacer.has_turns(now) {
            self.reporter.hello_soon(now);
        }
        self.prune_routes(now, &mut output.drops);
        self.review_parent(now, now - silence, &mut output.drops);
        let guesses_since = self.guesses_since(now);
        let links = link_reports(now, &mut self.transport.links, guesses_since);
        self.reporter.offer(links, false);
        self.next_upkeep
    }

    /// `None` if our surveys reach the access point, so that it can guess at our links itself.
    pub(super) fn guesses_since(&self, now: Instant) -> Option<Instant> {
        (!self.transport.links.is_extended(self.parent.id()))
            .then(|| now - self.cell.silence(self.transport.timebase().period))
    }

    fn review_parent(&mut self, now: Instant, heard_since: Instant, drops: &mut Drops) {
        let before = self.parent.id();
        let period = self.transport.timebase().period;
        let has_routes = self.cell.extended && self.source().routes.planned().next().is_some();
        let may_try_direct = before == NodeId::AP || !self.transport.links.is_extended(before);
        let outlook = Outlook {
            has_uplink: has_routes
                || may_try_direct && !self.transport.links.is_dead(now, NodeId::AP),
            has_beacons: now - self.cell.last_beacon() < beacons_overdue(period),
            heard_since,
            period,
        };
        if self.parent.review(now, &mut self.transport.links, outlook) {
            let parent = self.parent.id();
            trace!(
                from = before.0,
                to = parent.0,
                beacon_delivery = self.parent.beacon_delivery(now, period),
                ?outlook,
                "a new parent"
            );
            self.source_mut().routes.set_fallback(parent);
            self.reporter.hello_soon(now);
            if !outlook.has_beacons || !outlook.has_uplink || !self.cell.extended {
                self.transport.abandon_hop(before, drops);
                self.helper.give_up();
            }
        }
    }
}
