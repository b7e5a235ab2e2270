//! Splits a stream's airtime over its first hops, by weighted round robin.

use crate::model::NodeId;
use crate::rate::Rate;
use crate::time::{Airtime, Span};
use crate::wire::Route;

/// How far a route may run ahead or behind: about a turn.
const MAX_CREDIT: Airtime = Span::from_millis(6);

/// A hop goes this much earlier for each dB that it is above its mean, and makes up for it later.
/// So each is used while it is at its best (opportunistic scheduling).
const HEAD_START_PER_DB: Airtime = Span::from_millis(1);

#[derive(Clone, Copy, Debug)]
struct Planned {
    route: Route,
    credit: Airtime,
    head_start: Airtime,
}

#[derive(Debug)]
pub struct Routes {
    /// The first is the surest.
    planned: Vec<Planned>,
    /// The first hop while there is no plan.
    fallback: NodeId,
}

fn is_same(a: &Route, b: &Route) -> bool {
    (a.via, a.rate) == (b.via, b.rate)
}

impl Routes {
    pub fn new(fallback: NodeId) -> Self {
        Self { planned: Vec::new(), fallback }
    }

    pub fn planned(&self) -> impl Iterator<Item = &Route> {
        self.planned.iter().map(|planned| &planned.route)
    }

    pub fn set_fallback(&mut self, via: NodeId) {
        self.fallback = via;
    }

    pub fn fallback(&self) -> Route {
        Route { via: self.fallback, rate: None, share: 1 }
    }

    pub fn set(&mut self, routes: impl IntoIterator<Item = Route>) {
        let planned = |route| match self.planned.iter().find(|old| is_same(&old.route, &route)) {
            Some(old) => Planned { route, ..*old },
            None => Planned { route, credit: Span::ZERO, head_start: Span::ZERO },
        };
        self.planned = routes.into_iter().map(planned).collect();
    }

    pub fn remove(&mut self, via: NodeId) {
        self.planned.retain(|planned| planned.route.via != via);
    }

    /// Takes how far above its mean each first hop is.
    pub fn note_fades(&mut self, fade_db: impl Fn(NodeId) -> f64) {
        for planned in &mut self.planned {
            planned.head_start = HEAD_START_PER_DB.scaled(fade_db(planned.route.via));
        }
    }

    pub fn head_start(&self, via: NodeId) -> Airtime {
        let through = self.planned.iter().find(|planned| planned.route.via == via);
        through.map_or(Span::ZERO, |planned| planned.head_start)
    }

    /// The route for express segments.
    pub fn surest(&self) -> Route {
        self.planned().next().copied().unwrap_or(self.fallback())
    }

    pub fn has_choice(&self) -> bool {
        self.planned().any(|route| route.via != self.surest().via)
    }

    /// The first hop for a segment that has failed on `via`: the next in the list, or the first.
    pub fn after(&self, via: NodeId) -> NodeId {
        let hops = || self.planned().map(|route| route.via);
        let mut later = hops().skip_while(|&other| other != via).chain(hops());
        later.find(|&other| other != via).unwrap_or(self.surest().via)
    }

    /// Of the routes that are `open`, the one that is furthest behind its share.
    pub fn next(&self, open: impl Fn(NodeId) -> bool) -> Option<Route> {
        let usable = self.planned.iter().filter(|planned| open(planned.route.via));
        let best = usable.max_by_key(|planned| (planned.route.share > 0, planned.claim()));
        best.map(|planned| planned.route).or(Some(self.fallback()).filter(|route| open(route.via)))
    }

    /// The route through `via`, unless it has had more than its share.
    pub fn with_credit(&self, via: NodeId) -> Option<Route> {
        let has_credit = |planned: &&Planned| {
            planned.route.via == via
                && planned.route.share > 0
                && planned.claim() > Span::ZERO - MAX_CREDIT / 4
        };
        self.planned.iter().find(has_credit).map(|planned| planned.route)
    }

    /// `rate` is the rate that the frame's route named, if it named one.
    pub fn charge(&mut self, via: NodeId, rate: Option<Rate>, airtime: Airtime) {
        let total: i64 = self.planned().map(|route| i64::from(route.share)).sum();
        let through = self.planned().filter(|route| route.via == via && route.share > 0);
        if let Some(used) = through.max_by_key(|route| route.rate == rate).copied() {
            for Planned { route, credit, .. } in &mut self.planned {
                let spent = if is_same(route, &used) { airtime } else { Span::ZERO };
                let earned = airtime * route.share.into() / total;
                *credit = (*credit + earned - spent).clamp(Span::ZERO - MAX_CREDIT, MAX_CREDIT);
            }
        }
    }
}

impl Planned {
    fn claim(&self) -> Airtime {
        self.credit + self.head_start
    }
}
