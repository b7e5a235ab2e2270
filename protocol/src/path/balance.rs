//! Splits flows over routes so that the fullest resource is as empty as it can be.
//!
//! It is the potential method for maximum concurrent flow (Shahrokhi and Matula): a resource's price
//! rises steeply with its load, and each flow moves from its dear routes to its cheapest, as far as
//! a line search finds that it pays.

use super::resources::{CHANNEL, Candidate, HopCost, Resources, SHARED};
use super::search::{Root, cheapest};
use crate::tuning::TUNING;
use crate::wire::Path;

/// A price rises with this power of the load. A steeper one is more exact, and slower to settle.
const STEEPNESS: i32 = 40;
/// Flows ask for this much more than they have, and those far under the median for more still.
const AMBITION: f64 = 1.15;
const CATCH_UP: f64 = 0.3;
const BISECTIONS: usize = 7;
/// In levels of the worst flow.
const MOST_AMBITION: f64 = 3.0;
/// Above this load an uploader's price stays level, or it would drown all others.
const PRICED_OVERLOAD: f64 = 1.3;
/// A share moves only from a path that costs this much more than the best.
const TOLERANCE: f64 = 1.02;
/// A helper's airtime has no price while it has some to spare, but must not be spent for nothing.
const PER_HOP: f64 = 0.03;

pub struct Balance<'a> {
    resources: &'a Resources<'a>,
    /// What each flow asks for, in Mbit/s.
    demands: Vec<f64>,
    loads: Vec<f64>,
    /// Set while all upload. Time that all share is then worth what it takes from their airtime.
    shared_price: Option<f64>,
}

impl<'a> Balance<'a> {
    /// `mbps` is what each flow has now.
    pub fn new(resources: &'a Resources<'a>, flows: &[Vec<Candidate>], mbps: &[f64]) -> Self {
        let offered = |flow: usize| resources.situation.flows[flow].offered_mbps;
        let level = |flow: usize| mbps[flow] / resources.weight_of(flow);
        let mut levels: Vec<_> = (0..flows.len())
            .filter(|&flow| offered(flow).is_none() && mbps[flow] > 0.0)
            .map(level)
            .collect();
        levels.sort_by(f64::total_cmp);
        // Asking the same of a hopeless flow as of the rest would make all prices its own.
        let (least, median) = (levels.first(), levels.get(levels.len() / 2));
        let aim = least.zip(median).map_or(f64::INFINITY, |(least, median)| {
            (AMBITION * median).min(MOST_AMBITION * least).max(*median)
        });
        let demand = |flow: usize| {
            let reach = if aim.is_finite() {
                level(flow).powf(1.0 - CATCH_UP) * aim.powf(CATCH_UP)
            } else {
                level(flow)
            };
            ((AMBITION * reach).min(aim) * resources.weight_of(flow))
                .min(offered(flow).unwrap_or(f64::INFINITY))
        };
        let demands: Vec<_> = (0..flows.len()).map(demand).collect();
        let loads = resources.loads(flows, |flow| demands[flow]);
        let mut balance = Self { resources, demands, loads, shared_price: None };
        balance.price_shared_time();
        balance
    }

    fn price_shared_time(&mut self) {
        let Self { resources, loads, .. } = &*self;
        let of_uploader = |(node, weight): (usize, &f64)| {
            let resource = resources.airtime_of(node);
            weight
                * self.price(
                    resource,
                    loads[resource].min(PRICED_OVERLOAD * resources.limits[resource]),
                )
        };
        let worth: f64 = resources
            .uploaders
            .iter()
            .enumerate()
            .filter(|(_, weight)| **weight > 0.0)
            .map(of_uploader)
            .sum();
        let shares = resources.uploaders.iter().sum::<f64>() * (1.0 + TUNING.shared_wait);
        self.shared_price = resources.all_upload().then_some(worth / shares);
    }

    fn price(&self, resource: usize, load: f64) -> f64 {
        let limit = self.resources.limits[resource];
        match (resource, self.shared_price) {
            (SHARED, price) => price.unwrap_or(0.0),
            (CHANNEL, Some(_)) => 0.0,
            _ => (load / limit).clamp(1e-3, 1e3).powi(STEEPNESS) / limit,
        }
    }

    fn cost(&self, candidate: &Candidate) -> f64 {
        let of_use = |&(resource, amount): &(usize, f64)| {
            amount * self.price(resource, self.loads[resource])
        };
        let hops = candidate.route.path.hop_count() as f64;
        candidate.uses.iter().map(of_use).sum::<f64>() * (1.0 + PER_HOP * hops)
    }

    /// The cheapest path between the root and each node, at the prices that all flows share.
    pub fn cheapest_paths(&self, root: Root, max_hops: usize) -> Vec<Option<Path>> {
        let prices: Vec<_> = self
            .loads
            .iter()
            .enumerate()
            .map(|(resource, &load)| self.price(resource, load))
            .collect();
        let situation = self.resources.situation;
        cheapest(
            situation.links,
            root,
            max_hops,
            |node| situation.may_relay(node),
            |from, _, link| {
                let uses = self.resources.hop_uses(
                    from,
                    root != Root::Source(from),
                    HopCost::of(link.quality),
                );
                uses.iter().map(|&(resource, amount)| amount * prices[resource]).sum::<f64>()
                    + f64::MIN_POSITIVE
            },
        )
    }

    /// Lets each flow move once.
    pub fn sweep(&mut self, flows: &mut [Vec<Candidate>]) {
        for (flow, candidates) in
            flows.iter_mut().enumerate().filter(|(_, candidates)| candidates.len() > 1)
        {
            let costs: Vec<_> = candidates.iter().map(|candidate| self.cost(candidate)).collect();
            let best = (0..costs.len())
                .fold(0, |best, at| if costs[at] < costs[best] { at } else { best });
            for at in (0..costs.len()).filter(|&at| costs[at] > TOLERANCE * costs[best]) {
                let moved = self.shift(flow, &candidates[at], &candidates[best]);
                candidates[at].route.share.0 -= moved;
                candidates[best].route.share.0 += moved;
            }
        }
        self.price_shared_time();
    }

    /// Moves the share at which both routes cost the same, or all of `from`, and returns it.
    fn shift(&mut self, flow: usize, from: &Candidate, to: &Candidate) -> f64 {
        let (demand, all) = (self.demands[flow], from.route.share.0);
        let mut moved = 0.0;
        for step in 0..=BISECTIONS {
            let size = all / f64::from(1 << step);
            let change = match self.cost(to) < self.cost(from) {
                true if moved < all => size,
                false if moved > 0.0 => -size,
                _ => break,
            };
            from.add_to(&mut self.loads, -change * demand);
            to.add_to(&mut self.loads, change * demand);
            moved += change;
        }
        moved
    }
}
