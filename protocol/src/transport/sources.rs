//! The streams that start at a node, and how they share its airtime: start-time fair queueing.

use std::collections::BTreeMap;

use super::source::Source;
use crate::model::NodeId;
use crate::rate::Rate;
use crate::time::Airtime;

/// How far a stream may get ahead of the others, so that a bad moment does not stall it for long.
const MAX_AHEAD: Airtime = Airtime::from_millis(30);

pub struct Sources {
    by_station: BTreeMap<NodeId, Source>,
    /// How far the stream that is furthest behind has been served.
    virtual_time: Airtime,
    /// The same for multicast, which has no [`Source`].
    multicast_served: Airtime,
}

impl Sources {
    pub fn new() -> Self {
        Self {
            by_station: BTreeMap::new(),
            virtual_time: Airtime::ZERO,
            multicast_served: Airtime::ZERO,
        }
    }

    pub fn insert(&mut self, station: NodeId, source: Source) {
        self.by_station.insert(station, source);
    }

    pub fn remove(&mut self, station: NodeId) -> Option<Source> {
        self.by_station.remove(&station)
    }

    pub fn get(&self, station: NodeId) -> Option<&Source> {
        self.by_station.get(&station)
    }

    pub fn get_mut(&mut self, station: NodeId) -> Option<&mut Source> {
        self.by_station.get_mut(&station)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Source> {
        self.by_station.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Source> {
        self.by_station.values_mut()
    }

    /// The stream that goes next, of those that can send; through `via`, if that is given.
    pub fn next(&self, via: Option<NodeId>) -> Option<(NodeId, &Source)> {
        let can_send = |source: &Source| {
            via.map_or_else(|| source.next_route(), |via| source.route_through(via)).is_some()
        };
        let ready = self.by_station.iter().filter(|(_, source)| can_send(source));
        ready.min_by_key(|(_, source)| source.served).map(|(&station, source)| (station, source))
    }

    /// Charges a stream for airtime on the route through `via` that names this rate, or none.
    pub fn charge(&mut self, station: NodeId, via: NodeId, rate: Option<Rate>, airtime: Airtime) {
        let Some(source) = self.by_station.get_mut(&station) else { return };
        source.routes.charge(via, rate, airtime);
        // A stream that was idle has no claim on the time that it left to others.
        let served = source.served.max(self.virtual_time) + airtime.scaled(1.0 / source.weight);
        source.served = served.min(self.virtual_time + MAX_AHEAD);
    }

    /// Call it when a whole frame has been charged.
    pub fn advance(&mut self) {
        let waiting = self.iter().filter(|source| source.next_route().is_some());
        let least = waiting.map(|source| source.served).min();
        let most = || self.iter().map(|source| source.served).max().unwrap_or_default();
        self.virtual_time = self.virtual_time.max(least.unwrap_or_else(most));
    }

    /// Whether multicast goes before every stream.
    pub fn is_multicast_due(&self) -> bool {
        self.next(None)
            .is_none_or(|(_, source)| self.multicast_served <= source.served.max(self.virtual_time))
    }

    /// `weighted` is its airtime over its weight.
    pub fn charge_multicast(&mut self, weighted: Airtime) {
        self.virtual_time = self.virtual_time.max(self.multicast_served);
        self.multicast_served = self.virtual_time + weighted;
    }
}
