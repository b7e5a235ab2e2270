//! What the planners would be told on `ofdm` and `ht20` if every link were known exactly.

use fairmac_protocol::model::{
    Applicant, HelperLink, NodeId, Plan, SplitPlanner, best_target_rate, has_spare_time, plan_turns,
};
use fairmac_protocol::{Rate, RateSet, Scheme};

use crate::bound::Mode;
use crate::medium::delivery_probability;
use crate::scenario::{AP, Scenario};

/// Decode-and-Forward resends whole blocks of this many bytes, checksum included.
const BLOCK_BYTES: usize = 66;
/// A damaged copy is of use only if this much of its beginning is whole.
const HEAD_BYTES: usize = 72;
/// A link works at a rate if it gives this much of that rate's goodput.
const WORKS: f64 = 0.7;
const SWEEPS: usize = 2000;

pub struct FrameLinks<'a> {
    scenario: &'a Scenario,
    rates: Vec<Rate>,
    /// By node; `None` out of range.
    direct: Vec<Option<Mode>>,
}

impl<'a> FrameLinks<'a> {
    pub fn new(scenario: &'a Scenario, rates: RateSet) -> Self {
        let rates = rates.rates().to_vec();
        let direct = (0..scenario.node_count()).map(|node| Mode::best(scenario, &rates, node, AP));
        Self { scenario, direct: direct.collect(), rates }
    }

    /// The plan, and its D if the scheme has one.
    pub fn plan(&self, scheme: Scheme, target: Option<Rate>) -> (Option<Rate>, Plan) {
        let at = |target| self.applicants_at(scheme, target);
        match scheme {
            Scheme::Direct => (None, plan_turns(&self.applicants(|_| Vec::new()))),
            Scheme::Adaptive => {
                let applicants = self.applicants(|source| self.split_links(source));
                (None, SplitPlanner::default().plan(&applicants, SWEEPS))
            }
            Scheme::TwoHop | Scheme::DecodeForward => {
                // A station that no D serves would make every D look equally bad.
                let plans: Vec<_> = self.rates.iter().map(|&rate| plan_turns(&at(rate))).collect();
                let servable = |applicant: &Applicant| {
                    let index = usize::from(applicant.id.0) - 1;
                    plans.iter().any(|plan| plan.allotments[index].goodput > 0.0)
                };
                let best = best_target_rate(self.rates.iter().copied(), 1.0, |rate| {
                    at(rate).into_iter().filter(servable).collect()
                });
                let target = target.or(best.map(|(rate, _)| rate)).unwrap_or(self.rates[0]);
                (Some(target), plan_turns(&at(target)))
            }
        }
    }

    fn direct_mbps(&self, node: usize) -> f64 {
        self.direct[node].map_or(0.0, |mode| mode.mbps)
    }

    fn applicants(&self, links: impl Fn(usize) -> Vec<HelperLink>) -> Vec<Applicant> {
        let applicant = |node: usize| Applicant {
            channel: 1.0 + self.direct[node].map_or(0.0, |mode| mode.gap),
            links: links(node),
            ..Applicant::new(NodeId(node as u8), self.direct_mbps(node))
        };
        (1..self.direct.len()).map(applicant).collect()
    }

    /// The links of `source` to each nearer station, at the best of `rates`.
    fn links(&self, source: usize, rates: &[Rate], mending: bool) -> Vec<HelperLink> {
        let snr_db = self.scenario.link_snr_db(source, AP);
        let link = |helper: usize| {
            let mode = Mode::best(self.scenario, rates, source, helper)?;
            let kept = delivery_probability(mode.rate, snr_db, HEAD_BYTES + BLOCK_BYTES);
            Some(HelperLink {
                helper: NodeId(helper as u8),
                goodput: mode.mbps,
                forwarded: if mending { mode.mbps * (1.0 - kept) } else { mode.mbps },
                channel: 1.0 + mode.gap,
            })
        };
        let nearer = |&helper: &usize| self.direct_mbps(helper) > self.direct_mbps(source);
        (1..self.direct.len()).filter(nearer).filter_map(link).collect()
    }

    fn split_links(&self, source: usize) -> Vec<HelperLink> {
        self.links(source, &self.rates, false)
    }

    /// The paper's roles at one target rate, by the access point's rules.
    fn applicants_at(&self, scheme: Scheme, target: Rate) -> Vec<Applicant> {
        let full = Mode::new(target, f64::INFINITY, self.scenario.max_frame).mbps;
        let has_time = |link: &HelperLink| {
            let own = self.direct[usize::from(link.helper.0)].map_or(0.0, |mode| mode.rate.mbps());
            has_spare_time(own, target.mbps(), target.mbps() * link.forwarded / link.goodput)
        };
        let mut applicants = self.applicants(|source| {
            let mut links = self.links(source, &[target], scheme == Scheme::DecodeForward);
            let is_far = self.direct_mbps(source) < WORKS * full;
            links.retain(|link| is_far && link.goodput >= WORKS * full && has_time(link));
            links
        });
        // A helper's turn is half a frame, so a fast one has several for each of a far station's.
        applicants.iter_mut().for_each(|a| a.turns = (a.direct / 2.0 / full).max(1.0));
        applicants
    }
}
