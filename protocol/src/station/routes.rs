//! Splits a station's airtime over the routes that the access point has named.

use crate::time::{Airtime, Instant, Span};
use crate::wire::Route;

/// Routes that are not said again within this time are void: the word of their end was lost.
const LIFETIME: Span = Span::from_secs(4);
/// How far a route may run ahead or behind.
const MOST_CREDIT: Airtime = Span::from_millis(6);

#[derive(Debug, Default)]
pub struct RouteTable {
    routes: Vec<Route>,
    credits: Vec<Airtime>,
    updated: Instant,
    /// Own frames since one went straight to the access point.
    pub since_direct: u32,
}

fn same_way(a: &Route, b: &Route) -> bool {
    (a.via, a.rate) == (b.via, b.rate)
}

impl RouteTable {
    pub fn routes(&self) -> &[Route] {
        &self.routes
    }

    pub fn set(&mut self, now: Instant, routes: Vec<Route>) {
        let credit = |route| {
            self.routes
                .iter()
                .position(|old| same_way(old, route))
                .map_or(Span::ZERO, |at| self.credits[at])
        };
        self.credits = routes.iter().map(credit).collect();
        (self.routes, self.updated) = (routes, now);
    }

    /// Drops the routes that have expired or are not `usable`, until they are named again.
    pub fn prune(&mut self, now: Instant, mut usable: impl FnMut(&Route) -> bool) {
        let kept: Vec<_> = self
            .routes
            .iter()
            .copied()
            .filter(|route| now - self.updated < LIFETIME && usable(route))
            .collect();
        self.set(self.updated, kept);
    }

    /// The route that is furthest behind its share.
    pub fn next(&self) -> Option<Route> {
        self.routes
            .iter()
            .zip(&self.credits)
            .max_by_key(|(_, credit)| **credit)
            .map(|(route, _)| *route)
    }

    pub fn is_overdrawn(&self, used: &Route) -> bool {
        let mut routes = self.routes.iter().zip(&self.credits);
        routes
            .any(|(route, credit)| same_way(route, used) && *credit < Span::ZERO - MOST_CREDIT / 4)
    }

    /// Airtime off the routes is shared by all of them.
    pub fn charge(&mut self, used: &Route, airtime: Airtime) {
        let total: i64 = self.routes.iter().map(|route| i64::from(route.share)).sum();
        if self.routes.iter().any(|route| same_way(route, used)) {
            for (route, credit) in self.routes.iter().zip(&mut self.credits) {
                let spent = if same_way(route, used) { airtime } else { Span::ZERO };
                let earned = airtime * route.share.into() / total.max(1);
                *credit = (*credit + earned - spent).clamp(Span::ZERO - MOST_CREDIT, MOST_CREDIT);
            }
        }
    }
}
