//! Shares resources among flows with several paths each: network utility maximisation (Kelly) with
//! an α-fair utility, which approaches max-min fairness as α grows.
//!
//! Each resource has a price that rises while it is overloaded (the exponential method of
//! multipliers). Each flow drifts to its cheapest path, and takes the rate that its price allows.
//! Started from the last answer, it changes paths only as much as the links have changed.

/// A flow whose bits cost twice as much as another's gets 2^(-1/α) of its rate: 98%.
const ALPHA: f64 = 40.0;
/// How steeply a price follows its resource's load, beside the multiplier that integrates it.
const STEEPNESS: f64 = 16.0;
/// The most of a flow that leaves one path in one step. With the steepness, this damps the search.
const STEP: f64 = 0.01;
/// A path that carries little must be this much cheaper, since each path in use costs receipts and adds delay.
const NEW_PATH_MARKUP: f64 = 0.12;
/// The price of an idle resource, as a logarithm below that of the best-off flow. The channel's
/// is the higher, so that where nothing is scarce a flow takes the path of least channel time.
const IDLE_DISCOUNT: f64 = 6.0;
const IDLE_CHANNEL_DISCOUNT: f64 = 3.0;
/// No flow is faster than this, in Mbit/s.
const MAX_RATE: f64 = 100.0;

/// The index of the channel among the resources.
pub const CHANNEL: usize = 0;

#[derive(Clone, Debug)]
pub struct Path {
    /// The part of each resource that one Mbit/s takes.
    pub usage: Vec<(usize, f64)>,
    /// The part of the flow that goes this way.
    pub mix: f64,
}

impl Path {
    pub fn price(&self, prices: &[f64]) -> f64 {
        self.usage.iter().map(|&(resource, part)| part * prices[resource]).sum()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Utility {
    /// This many Mbit/s, whatever they cost.
    Fixed(f64),
    /// As much as it can get, within limits. Rates are in proportion to weights.
    Elastic { weight: f64, min_mbps: f64, max_mbps: f64 },
}

#[derive(Clone, Debug)]
pub struct Flow {
    pub utility: Utility,
    pub paths: Vec<Path>,
    /// Whether the mix of paths may change.
    pub may_move: bool,
    pub mbps: f64,
}

#[derive(Clone, Debug)]
pub struct Market {
    /// The logarithm of each resource's multiplier.
    pub log_multipliers: Vec<f64>,
    /// Where airtime is equal, what is left of the channel is divided among these resources. The
    /// channel's load is then added to each of theirs, and its price is the sum of theirs.
    pub sharers: Vec<usize>,
    /// Sharers that are beyond help. They would outbid everyone, to no end.
    pub hopeless: Vec<usize>,
}

impl Market {
    /// The multiplier of a resource that nobody has wanted yet.
    pub fn idle_log_multiplier() -> f64 {
        -ALPHA * MAX_RATE.ln() - IDLE_DISCOUNT
    }

    /// The prices when every resource is just full.
    pub fn prices(&self) -> Vec<f64> {
        let mut prices: Vec<_> = self.log_multipliers.iter().map(|log| log.exp()).collect();
        self.price_channel(&mut prices);
        prices
    }

    fn price_channel(&self, prices: &mut [f64]) {
        let bids = self.sharers.iter().filter(|sharer| !self.hopeless.contains(sharer));
        if let Some(sum) = bids.map(|&sharer| prices[sharer]).reduce(|a, b| a + b) {
            prices[CHANNEL] = sum;
        }
    }

    pub fn solve(&mut self, flows: &mut [Flow], steps: usize) {
        let mut prices = self.prices();
        let mut loads = vec![0.0; prices.len()];
        let mut costs = Vec::new();
        for _ in 0..steps {
            loads.fill(0.0);
            let mut best_off_log = f64::MAX;
            for flow in flows.iter_mut() {
                let log_price = flow.respond(&prices, &mut costs);
                if matches!(flow.utility, Utility::Elastic { max_mbps: f64::INFINITY, .. }) {
                    best_off_log = best_off_log.min(log_price);
                }
                for path in flow.paths.iter().filter(|path| path.mix > 0.0) {
                    path.usage.iter().for_each(|&(resource, part)| {
                        loads[resource] += flow.mbps * path.mix * part
                    });
                }
            }
            let cheapest_log = -ALPHA * MAX_RATE.ln();
            let reference = if best_off_log == f64::MAX {
                cheapest_log
            } else {
                best_off_log.max(cheapest_log)
            };
            let rest = loads[CHANNEL];
            self.sharers.iter().for_each(|&sharer| loads[sharer] += rest);
            for (resource, (log, price)) in
                self.log_multipliers.iter_mut().zip(&mut prices).enumerate()
            {
                // Bounded, so that an idle or a swamped resource moves its price by finite steps.
                let overload =
                    if loads[resource] > 0.05 { loads[resource].ln().min(3.0) } else { -3.0 };
                let floor = reference
                    - if resource == CHANNEL { IDLE_CHANNEL_DISCOUNT } else { IDLE_DISCOUNT };
                // The upper limit is a rate of 1 kbit/s.
                *log = (*log + overload).max(floor.min(*log)).min(ALPHA * 7.0);
                *price = (*log + STEEPNESS * overload).max(floor).exp();
            }
            self.price_channel(&mut prices);
        }
    }
}

impl Flow {
    /// Moves a little toward the cheapest path and sets the rate. Returns the logarithm of the price.
    fn respond(&mut self, prices: &[f64], costs: &mut Vec<f64>) -> f64 {
        costs.clear();
        costs.extend(self.paths.iter().map(|path| path.price(prices)));
        // The geometric mean, so that a trace on a very dear path does not set the rate.
        let used = self.paths.iter().zip(&*costs).filter(|(path, _)| path.mix > 0.0);
        let log_price: f64 = used.map(|(path, cost)| path.mix * cost.ln()).sum();
        self.mbps = match self.utility {
            Utility::Fixed(mbps) => mbps,
            Utility::Elastic { weight, min_mbps, max_mbps } => {
                (weight * (-log_price / ALPHA).exp()).max(min_mbps).min(max_mbps)
            }
        };
        if self.may_move && self.paths.len() > 1 {
            for (path, cost) in self.paths.iter().zip(costs.iter_mut()) {
                *cost *= 1.0 + NEW_PATH_MARKUP * (1.0 - 4.0 * path.mix).max(0.0);
            }
            let best = (0..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0);
            let mut moved = 0.0;
            for (path, cost) in self.paths.iter_mut().zip(&*costs) {
                let leaving = path.mix.min(STEP * (cost / costs[best] - 1.0).min(1.0));
                path.mix -= leaving;
                moved += leaving;
            }
            self.paths[best].mix += moved;
        }
        log_price
    }
}
