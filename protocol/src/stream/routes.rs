//! Splits a stream's airtime over its first hops, by weighted round robin.

use crate::model::NodeId;
use crate::rate::Rate;
use crate::time::{Airtime, Span};
use crate::wire::Route;

/// How far a route may run ahead or behind: about a turn.
const MAX_CREDIT: Airtime = Span::from_millis(6);

#[derive(Clone, Copy, Debug)]
struct Planned {
    route: Route,
    credit: Airtime,
}

#[derive(Debug)]
pub struct RouteSplit {
    /// The first is the surest.
    planned: Vec<Planned>,
    /// The first hop while there is no plan.
    fallback: NodeId,
}

fn is_same(a: &Route, b: &Route) -> bool {
    (a.via, a.rate) == (b.via, b.rate)
}

impl RouteSplit {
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
            None => Planned { route, credit: Span::ZERO },
        };
        self.planned = routes.into_iter().map(planned).collect();
    }

    pub fn remove(&mut self, via: NodeId) {
        self.planned.retain(|planned| planned.route.via != via);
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

    /// Of the routes that are `open`, the one that is furthest behind its share. Backups take nothing
    /// new: no airtime is planned for them, and their losses cost more than a wait.
    pub fn next(&self, open: impl Fn(NodeId) -> bool) -> Option<Route> {
        let mut shared = self.planned.iter().filter(|planned| planned.route.share > 0).peekable();
        if shared.peek().is_none() {
            return Some(self.surest()).filter(|route| open(route.via));
        }
        let usable = shared.filter(|planned| open(planned.route.via));
        usable.max_by_key(|planned| planned.credit).map(|planned| planned.route)
    }

    /// A route that the plan has slowed down to use up airtime, beside a quick one to the same hop.
    pub fn slowed(&self) -> Option<Route> {
        let shared = || self.planned().filter(|route| route.share > 0);
        let has_quick = |via| shared().any(|route| route.via == via && route.rate.is_none());
        shared().find(|route| route.rate.is_some() && has_quick(route.via)).copied()
    }

    /// The route through `via`, unless it has had more than its share.
    pub fn with_credit(&self, via: NodeId) -> Option<Route> {
        let has_credit = |planned: &&Planned| {
            planned.route.via == via
                && planned.route.share > 0
                && planned.credit > Span::ZERO - MAX_CREDIT / 4
        };
        self.planned.iter().find(has_credit).map(|planned| planned.route)
    }

    /// `rate` is the rate that the frame's route named, if it named one.
    pub fn charge(&mut self, via: NodeId, rate: Option<Rate>, airtime: Airtime) {
        let total: i64 = self.planned().map(|route| i64::from(route.share)).sum();
        let through = self.planned().filter(|route| route.via == via && route.share > 0);
        if let Some(used) = through.max_by_key(|route| route.rate == rate).copied() {
            for Planned { route, credit } in &mut self.planned {
                let spent = if is_same(route, &used) { airtime } else { Span::ZERO };
                let earned = airtime * route.share.into() / total;
                *credit = (*credit + earned - spent).clamp(Span::ZERO - MAX_CREDIT, MAX_CREDIT);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_route_beside_a_quicker_one_counts_as_slowed() {
        let slow = Route { via: NodeId(1), rate: Some(Rate::Legacy(12)), share: 100 };
        let mut routes = RouteSplit::new(NodeId::AP);
        for (share, slowed) in [(155, Some(slow)), (0, None)] {
            routes.set([Route { rate: None, share, ..slow }, slow]);
            assert_eq!(routes.slowed(), slowed);
        }
    }

    #[test]
    fn new_segments_wait_for_a_planned_route_unless_only_backups_are_left() {
        let (helper, backup) = (NodeId(1), NodeId(2));
        let mut routes = RouteSplit::new(NodeId::AP);
        routes.set([(helper, 255), (backup, 0)].map(|(via, share)| Route {
            via,
            rate: None,
            share,
        }));
        assert_eq!(routes.next(|_| true).map(|route| route.via), Some(helper));
        assert_eq!(routes.next(|via| via != helper), None);
        routes.remove(helper);
        assert_eq!(routes.next(|_| true).map(|route| route.via), Some(backup));
    }
}
