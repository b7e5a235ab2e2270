//! The access point's part of the status.

use super::AccessPoint;
use super::member::Member;
use crate::config::Role;
use crate::host::Host;
use crate::model::NodeId;
use crate::rate::Rate;
use crate::status::{HelperShare, LinkState, NodeStatus, Status};
use crate::time::Instant;
use crate::timing::silence;

impl AccessPoint {
    pub fn status(&self, host: &Host, now: Instant, mut status: Status) -> Status {
        let mut drops = host.drops.clone();
        self.members.values().for_each(|member| drops.absorb(&member.drops));
        let silence = silence(self.members.len(), host.pacer.period());
        let joined = || self.members.values().filter(|member| member.confirmed);
        let stations: Vec<_> = joined()
            .map(|member| self.row(host, now, member, now - member.last_news < silence))
            .collect();

        let own = &mut status.nodes[0];
        own.queue = self.queued_packets() as u64;
        own.downlink_mbps = stations.iter().map(|station| station.downlink_mbps).sum::<f64>() + 0.0;
        own.downlink_bytes = stations.iter().map(|station| station.downlink_bytes).sum();
        own.backlogged = joined().any(|member| member.queue.is_backlogged(now));
        if joined().any(|member| now - member.last_news < silence) {
            status.link = LinkState::Joined;
        }
        let busy: Vec<_> = stations
            .iter()
            .filter(|station| station.backlogged)
            .map(|station| station.goodput_mbps)
            .collect();
        status.fairness = jain_index(&busy);
        status.nodes.extend(stations);
        Status { drops: drops.by_name(), ..status }.with_params(self.params(host))
    }

    fn row(&self, host: &Host, now: Instant, member: &Member, heard: bool) -> NodeStatus {
        let direct = member
            .links()
            .find(|link| link.peer == NodeId::AP)
            .filter(|_| !member.is_out_of_range());
        let (report, counters) = (member.report.as_ref(), member.counters);
        let helper = |id| self.members.get(&id).map(|helper| (&helper.name, helper.mac));
        NodeStatus {
            signal_dbm: host.links.signal_dbm(member.id),
            rate_mbps: direct.and_then(|link| link.rate).map(Rate::mbps),
            forced_rate_mbps: member.forced_rate.map(Rate::mbps),
            goodput_mbps: member.uplink.mbps(now),
            downlink_mbps: member.downlink.mbps(now),
            uplink_bytes: member.uplink.total(),
            downlink_bytes: member.downlink.total(),
            airtime_share: report
                .filter(|_| heard)
                .map_or(0.0, |report| f64::from(report.airtime_share) / 1e4),
            airtime_s: report.map_or(0.0, |report| f64::from(report.airtime_ms) / 1e3),
            backlogged: member.is_backlogged(now),
            out_of_range: member.is_out_of_range(),
            own: counters.own,
            relayed: counters.relayed,
            relayed_by: counters.relayed_by,
            relayed_bytes: counters.relayed_bytes,
            duplicate_bytes: counters.duplicate_bytes,
            repaired: counters.repaired,
            retries: report.map_or(0, |report| report.retries.into()),
            queue: report.filter(|_| heard).map_or(0, |report| report.queue.into()),
            helpers: HelperShare::of(&member.routes, member.parent, helper),
            drops: member.drops.nonzero(),
            ..NodeStatus::unknown(&member.name, member.mac, Role::Station)
        }
    }
}

/// One when all get the same, and 1/n when one gets everything.
fn jain_index(goodputs: &[f64]) -> Option<f64> {
    let squares: f64 = goodputs.iter().map(|goodput| goodput * goodput).sum();
    (squares > 0.0).then(|| goodputs.iter().sum::<f64>().powi(2) / squares / goodputs.len() as f64)
}
