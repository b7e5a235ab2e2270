//! The rule of fairness, as the resources that a path uses.

use std::collections::BTreeMap;

use super::deficit::FlowKey;
use super::market::{CHANNEL, Market};
use super::plan::Situation;
use crate::model::NodeId;
use crate::phy::USUAL_CHANNEL_FACTOR;
use crate::wire::Direction;

/// No flow takes more of the channel than three equal shares. On a hopeless link its receipts, and
/// retransmissions at a surer rate, need a tenth of that.
const FLOW_SHARES: f64 = 2.65;
/// The part of its equal share of the time that a station is planned to use; hellos take the rest.
const STATION_FILL: f64 = 0.96;
/// Release 1 gave each download an equal share of the channel, and near ones also what far ones failed
/// to use. Its stations keep the first of these many shares among their own kind, where the rest pays
/// for ACKs, and up to the second among later ones.
const RELEASE_1_SHARES: (f64, f64) = (0.9, 1.3);

/// One transmission of a bit: who sends it, and the airtime and the channel time of one Mbit/s.
#[derive(Clone, Copy, Debug)]
pub struct Hop {
    pub sender: NodeId,
    pub airtime: f64,
    pub channel: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Channel,
    Airtime(NodeId),
    /// The part of its airtime that a station will give to others.
    Relaying(NodeId),
    Flow(NodeId, Direction),
}

pub struct Resources {
    all: Vec<Resource>,
    /// By node id: the indices of its airtime and, if it limits relaying, that resource and the limit.
    airtime: [usize; 256],
    relaying: BTreeMap<NodeId, (usize, f64)>,
    flows: BTreeMap<FlowKey, usize>,
    /// By node id: it uploads, and gets the same airtime as all that do.
    shares_equally: [bool; 256],
    busy: f64,
    /// The part of the busy stations that is of release 1.
    release_1_part: f64,
    capacity: f64,
}

impl Resources {
    pub fn new(situation: &Situation<'_>) -> Self {
        let stations = situation.stations;
        let is_equal = !stations.iter().any(|station| station.downlink.is_backlogged());
        let busy = stations.iter().filter(|station| station.is_busy());
        let release_1 = busy.clone().filter(|station| !station.extended).count() as f64;
        let busy = busy.count().max(1) as f64;
        let mut resources = Self {
            all: vec![Resource::Channel],
            airtime: [CHANNEL; 256],
            relaying: BTreeMap::new(),
            flows: BTreeMap::new(),
            shares_equally: [false; 256],
            busy,
            release_1_part: release_1 / busy,
            capacity: situation.capacity,
        };
        for station in stations {
            let id = station.id;
            resources.airtime[usize::from(id.0)] = resources.add(Resource::Airtime(id));
            resources.shares_equally[usize::from(id.0)] =
                is_equal && station.uplink.is_backlogged();
            if (f64::MIN_POSITIVE..1.0).contains(&station.relay_limit) {
                let index = resources.add(Resource::Relaying(id));
                resources.relaying.insert(id, (index, station.relay_limit));
            }
            for direction in [Direction::Up, Direction::Down] {
                if !is_equal && station.load(direction).is_backlogged() {
                    let index = resources.add(Resource::Flow(id, direction));
                    resources.flows.insert((id, direction), index);
                }
            }
        }
        resources
    }

    fn add(&mut self, resource: Resource) -> usize {
        self.all.push(resource);
        self.all.len() - 1
    }

    pub fn is_equal_airtime(&self) -> bool {
        self.shares_equally.contains(&true)
    }

    pub fn airtime_of(&self, station: NodeId) -> usize {
        self.airtime[usize::from(station.0)]
    }

    /// What the download of a release 1 station gets at least, over these hops.
    pub fn release_1_mbps(&self, hops: &[Hop]) -> f64 {
        let channel: f64 = hops.iter().map(|hop| hop.channel).sum();
        let (among_own, among_later) = RELEASE_1_SHARES;
        let shares = among_later + (among_own - among_later) * self.release_1_part;
        shares * self.capacity / self.busy / channel
    }

    /// A market that goes on from the multipliers of the last.
    pub fn market(&self, last: &BTreeMap<Resource, f64>) -> Market {
        let log = |resource| last.get(resource).copied().unwrap_or(Market::idle_log_multiplier());
        let sharers = (0..256).filter(|&id| self.shares_equally[id]).map(|id| self.airtime[id]);
        Market {
            log_multipliers: self.all.iter().map(log).collect(),
            sharers: sharers.collect(),
            hopeless: Vec::new(),
        }
    }

    pub fn multipliers(&self, market: &Market) -> BTreeMap<Resource, f64> {
        self.all.iter().copied().zip(market.log_multipliers.iter().copied()).collect()
    }

    /// Tells `uses` the part of each resource that one Mbit/s of a flow takes over these hops.
    pub fn usage(&self, flow: FlowKey, hops: &[Hop], mut uses: impl FnMut(usize, f64)) {
        let (mut channel, mut shared) = (0.0, 0.0);
        for &Hop { sender, airtime, channel: taken } in hops {
            channel += taken / self.capacity;
            if self.shares_equally[usize::from(sender.0)] {
                // The sender transmits for its share whatever it sends, and all pay for its waits.
                shared += taken / self.capacity;
                let others = (self.busy - 1.0) * airtime * USUAL_CHANNEL_FACTOR;
                uses(self.airtime_of(sender), (others + taken) / self.capacity);
            } else if sender != NodeId::AP {
                uses(self.airtime_of(sender), self.busy * airtime / STATION_FILL);
            }
            if let Some(&(index, limit)) = self.relaying.get(&sender).filter(|_| sender != flow.0) {
                uses(index, airtime / limit);
            }
        }
        uses(CHANNEL, (channel - shared).max(0.0));
        if let Some(&index) = self.flows.get(&flow) {
            uses(index, channel * self.busy / FLOW_SHARES);
        }
    }
}
