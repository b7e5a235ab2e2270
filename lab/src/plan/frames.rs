//! What the access point would plan on `ofdm` and `ht20` if it knew every link exactly.

use std::collections::{BTreeMap, BTreeSet};

use fairmac_protocol::path::{
    Flow, LinkEstimate, LinkMap, LinkQuality, NodeId, Plan, Planner, RelayPolicy, Route, Situation,
    policy_of,
};
use fairmac_protocol::{Rate, RateSet, Scheme};

use crate::bound::Mode;
use crate::scenario::{Load, Scenario};

/// The planner improves on its last answer. This many plans are a few seconds of a running network.
const PLANS: usize = 24;

/// A policy, for adapters of which some ignore the rate that it gives them.
struct WithForcedRates {
    policy: Box<dyn RelayPolicy>,
    forced: BTreeSet<NodeId>,
}

impl RelayPolicy for WithForcedRates {
    fn max_hops(&self) -> usize {
        self.policy.max_hops()
    }

    fn has_target_rate(&self) -> bool {
        self.policy.has_target_rate()
    }

    fn routes(&self, situation: &Situation<'_>, flow: Flow, target: Rate) -> Option<Vec<Route>> {
        let mut routes = self.policy.routes(situation, flow, target)?;
        if self.forced.contains(&flow.source) {
            routes.iter_mut().for_each(|route| *route = Route::plain(route.path));
        }
        Some(routes)
    }
}

/// Its flows are in the order of the scenario's.
pub fn plan(scenario: &Scenario, set: RateSet, scheme: Scheme, target: Option<Rate>) -> Plan {
    let (nodes, id) = (0..scenario.node_count(), |node: usize| NodeId(node as u8));
    let mut links = LinkMap::new(nodes.clone().map(id).collect());
    for (from, to) in nodes.clone().flat_map(|from| nodes.clone().map(move |to| (from, to))) {
        let Some(mode) = Mode::best(scenario, &scenario.link_rates(from, to), from, to) else {
            continue;
        };
        let mut quality = LinkQuality {
            rate: mode.rate,
            len: scenario.link_max_frame(from, to),
            goodput_mbps: mode.mbps_alone(),
        };
        // The planner counts the gaps of full frames, and this mode's may be shorter.
        quality.goodput_mbps *= quality.channel_factor();
        links.set(
            id(from),
            id(to),
            LinkEstimate { quality, snr_db: scenario.link_snr_db(from, to) },
        );
    }
    let flow = |flow: crate::scenario::Flow| {
        let offered_mbps = match flow.load {
            Load::Idle => Some(0.0),
            Load::Mbps(mbps) => Some(mbps),
            Load::Saturated | Load::Tcp => None,
        };
        Flow {
            source: id(flow.from),
            destination: id(flow.to),
            offered_mbps,
            is_busy: offered_mbps.is_none(),
        }
    };
    let flows: Vec<_> = scenario.flows().into_iter().map(flow).collect();
    let target_rates = target.map_or(set.rates().to_vec(), |rate| vec![rate]);
    let situation = Situation {
        packet_mbps: 0.0,
        links: &links,
        flows: &flows,
        controls: &nodes.clone().skip(1).map(|node| (id(node), scenario.controls(node))).collect(),
        overheads: &BTreeMap::new(),
        target_rates: &target_rates,
        capacity: 1.0,
        efficiency: 1.0,
    };
    let forced = nodes.filter(|&node| scenario.forced_rate(node).is_some()).map(id).collect();
    let policy = WithForcedRates { policy: policy_of(scheme), forced };
    let mut planner = Planner::default();
    std::iter::repeat_with(|| planner.plan(&situation, &policy)).nth(PLANS).unwrap_or_default()
}
