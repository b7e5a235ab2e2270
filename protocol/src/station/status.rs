//! A station's part of the status.

use super::Station;
use crate::config::Role;
use crate::host::Host;
use crate::meter::Meter;
use crate::model::NodeId;
use crate::rate::Rate;
use crate::status::{HelperShare, LinkState, NodeStatus, Status};
use crate::time::Instant;

/// Counts that go on across sessions.
#[derive(Debug, Default)]
pub struct Totals {
    pub uplink: Meter,
    pub downlink: Meter,
    pub own: u64,
    pub relayed: u64,
    pub relayed_bytes: u64,
    pub relayed_by: u64,
}

impl Station {
    pub fn status(&self, host: &Host, now: Instant, mut status: Status) -> Status {
        let totals = &self.totals;
        status.link = host.hearing.diagnose(now, self.joiner.is_ignored());
        status.nodes[0] = NodeStatus {
            goodput_mbps: totals.uplink.mbps(now),
            downlink_mbps: totals.downlink.mbps(now),
            uplink_bytes: totals.uplink.total(),
            downlink_bytes: totals.downlink.total(),
            backlogged: self.queue.is_backlogged(now),
            own: totals.own,
            relayed: totals.relayed,
            relayed_by: totals.relayed_by,
            relayed_bytes: totals.relayed_bytes,
            queue: self.queue.len() as u64,
            ..host.own_status(now)
        };
        let Some(membership) = &self.membership else { return status };
        if !membership.is_in_doubt(host, now) {
            status.link = LinkState::Joined;
        }
        status.relay_queue = membership.helper.relay.len() as u64;
        let own = &mut status.nodes[0];
        own.out_of_range = membership.parent.id != NodeId::AP;
        own.rate_mbps = host
            .links
            .peek(NodeId::AP)
            .filter(|_| !own.out_of_range)
            .map(|estimate| estimate.best.rate.mbps());
        let helper = |id| membership.neighbours.get(id).map(|helper| (&helper.name, helper.mac));
        own.helpers = HelperShare::of(membership.routes.routes(), membership.parent.id, helper);
        status.nodes.push(NodeStatus {
            signal_dbm: host.links.signal_dbm(NodeId::AP),
            forced_rate_mbps: membership.ap_rate_check.forced().map(Rate::mbps),
            ..NodeStatus::unknown(&membership.ap_name, membership.ap_mac, Role::Ap)
        });
        // A station that has restarted is known under two ids for a while.
        let latest = |mac, heard| {
            membership.neighbours.iter().all(|(_, other)| other.mac != mac || other.heard <= heard)
        };
        let neighbours = membership
            .neighbours
            .iter()
            .filter(|(_, neighbour)| latest(neighbour.mac, neighbour.heard));
        status.nodes.extend(neighbours.map(|(id, neighbour)| NodeStatus {
            signal_dbm: host.links.signal_dbm(id),
            forced_rate_mbps: neighbour.rate_check.forced().map(Rate::mbps),
            relayed: neighbour.relayed_for_us,
            relayed_by: neighbour.relayed_by_us,
            ..NodeStatus::unknown(&neighbour.name, neighbour.mac, Role::Station)
        }));
        status.with_params(membership.params)
    }
}
