//! What the access point does before each beacon: it lets go of the silent, and plans anew.

use super::access_point::AccessPoint;
use super::member::Member;
use crate::drops::DropReason;
use crate::link::Timebase;
use crate::model::NodeId;
use crate::output::Output;
use crate::path::Relaying;
use crate::phy::Phy;
use crate::radio::is_standard;
use crate::schedule::silence;
use crate::session::AP_TIMEOUT;
use crate::status::Event;
use crate::time::{Instant, Span};
use crate::wire::Timing;

/// A welcome that has not been used by now was lost.
const WELCOME_TIMEOUT: Span = Span::from_secs(4);

impl AccessPoint {
    /// Runs before each beacon.
    pub(super) fn upkeep(&mut self, now: Instant, output: &mut Output) {
        self.expire(now, output);
        let silence = silence(self.members.len(), self.transport.timebase().period);
        for (&id, member) in &mut self.members {
            let Some(source) = self.transport.outbound.sources.get_mut(id) else { continue };
            source.is_paused = now - member.last_heard > silence;
            if !source.is_paused && source.queue.is_backlogged(now) {
                member.downlink.note_backlog(now);
            }
        }
        let least_delay = self.members.values().filter_map(|member| member.delay.least()).min();
        self.least_delay = least_delay.unwrap_or_default();
        let receive_delay = self
            .members
            .values()
            .filter(|member| member.delay.is_known())
            .map(|member| member.delay.bound())
            .min();
        self.transport.set_timebase(
            now,
            Relaying::of(self.config.scheme),
            Span::ZERO,
            receive_delay.unwrap_or(Timebase::UNTOLD_DELAY),
        );
        if self.planning.is_due(now) {
            self.size_streams();
            self.follow_rate_reports(output);
            self.replan(now);
        }
    }

    fn expire(&mut self, now: Instant, output: &mut Output) {
        let is_silent = |member: &Member| {
            now - member.last_heard
                > if member.is_confirmed() { AP_TIMEOUT } else { WELCOME_TIMEOUT }
        };
        let is_stalled = |member: &Member| {
            member.session.uplink_watchdog.is_stalled()
                || member.session.downlink_watchdog.is_stalled()
        };
        while let Some((&id, member)) =
            self.members.iter().find(|(_, member)| is_silent(member) || is_stalled(member))
        {
            if is_stalled(member) {
                output.drops.count(DropReason::SessionStalled);
                output.push_event(Event::Stalled {
                    name: member.name.as_str().into(),
                    mac: member.mac,
                });
            }
            self.remove(id, output);
        }
    }

    /// A majority of the stations in range decides whether our adapter ignores the rate, since one
    /// station's may misreport what it hears.
    fn follow_rate_reports(&mut self, output: &mut Output) {
        let hearers = self
            .members
            .values()
            .filter(|member| member.is_confirmed() && member.reported.parent == NodeId::AP);
        let mut opinions: Vec<_> = hearers
            .map(|member| member.reported.report?.ap_forced_rate.filter(|&rate| is_standard(rate)))
            .collect();
        opinions.sort_by_key(Option::is_some);
        let phy = Phy {
            forced: opinions.get(opinions.len().saturating_sub(1) / 2).copied().flatten(),
            ..self.transport.links.phy()
        };
        self.transport.set_phy(phy, &self.config, self.config.window, output);
    }

    fn replan(&mut self, now: Instant) {
        let timebase = self.transport.timebase();
        let loads = self.planning.survey(
            now,
            &mut self.members,
            &mut self.transport.links,
            &self.transport.outbound,
            &timebase,
        );
        self.planning.replan(
            now,
            &loads,
            &self.config,
            self.transport.repairs,
            self.scheduler.capacity(),
            &timebase,
        );
        let downloads = loads.iter().filter(|load| load.downlink.is_backlogged()).count();
        let mean_airtime = self.planning.own_share() / downloads.max(1) as f64;
        for (&id, member) in &mut self.members {
            let plan = self.planning.of(id);
            let mut routes = plan.map_or_else(Vec::new, |plan| plan.uplink.routes.clone());
            routes.retain(|route| route.share > 0 || member.session.extended);
            if member.reported.parent == NodeId::AP
                && routes.iter().all(|route| route.via == NodeId::AP)
            {
                routes.clear();
            }
            member.advice.set_routes(now, id, routes, &mut self.beacons.notices);
            if member.session.extended && member.delay.is_known() {
                let advance =
                    member.delay.least().map_or(0, |least| Timing::units(least - self.least_delay));
                let delay = Timing::units(member.delay.bound()).max(1);
                member.advice.set_timing(
                    now,
                    Timing { station: id, advance, delay },
                    &mut self.beacons.notices,
                );
            }
            if let Some(source) = self.transport.outbound.sources.get_mut(id) {
                source
                    .routes
                    .set(plan.iter().flat_map(|plan| plan.downlink.routes.iter().copied()));
                let planned = plan
                    .filter(|_| member.downlink.is_backlogged(now))
                    .map(|plan| plan.downlink.source_airtime / mean_airtime);
                source.weight = planned
                    .filter(|weight| weight.is_finite())
                    .map_or(1.0, |weight| weight.max(0.02));
            }
        }
    }
}
