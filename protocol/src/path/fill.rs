//! Max-min fair rates on given routes, by progressive filling (Bertsekas and Gallager, section 6.5).
//!
//! All flows rise together. A route stops when it meets a full resource, and its flow goes on rising
//! on its other routes, but not beyond the flow of one of its helpers.

use super::plan::Flow;
use super::resources::{Candidate, Resources};

/// A resource is full within this much of its limit.
const FULL: f64 = 1.0 - 1e-6;
/// A route with a smaller share is only being tried.
pub const LEAST_SHARE: f64 = 0.05;

/// For each flow, the backlogged flows in its direction whose stations relay a notable part of it.
fn helpers_flows(resources: &Resources<'_>, flows: &[Vec<Candidate>]) -> Vec<Vec<usize>> {
    let all = resources.situation.flows;
    let of_flow = |(flow, candidates): (&Flow, &Vec<Candidate>)| {
        let routes =
            candidates.iter().map(|c| &c.route).filter(|route| route.share.0 >= LEAST_SHARE);
        let helpers: Vec<_> = routes.flat_map(|route| route.path.helpers()).collect();
        if helpers.is_empty() {
            return Vec::new();
        }
        let is_helpers = |other: &Flow| {
            other.offered_mbps.is_none()
                && (other.source == flow.source || other.destination == flow.destination)
                && helpers.contains(&&other.station())
        };
        (0..all.len()).filter(|&at| is_helpers(&all[at]) && !flows[at].is_empty()).collect()
    };
    all.iter().zip(flows).map(of_flow).collect()
}

/// The Mbit/s on each route of each flow.
pub fn fill(resources: &Resources<'_>, flows: &[Vec<Candidate>]) -> Vec<Vec<f64>> {
    let limits = &resources.limits;
    let weights: Vec<_> = (0..flows.len()).map(|flow| resources.weight_of(flow)).collect();
    let offered =
        |flow: usize| resources.situation.flows[flow].offered_mbps.unwrap_or(f64::INFINITY);
    let helpers = helpers_flows(resources, flows);
    let mut rates: Vec<_> = flows.iter().map(|candidates| vec![0.0; candidates.len()]).collect();
    let (mut loads, mut growth) = (vec![0.0; limits.len()], vec![0.0; limits.len()]);
    let mut is_rising = vec![false; flows.len()];
    let mut rising: Vec<_> = (0..flows.len())
        .flat_map(|flow| (0..flows[flow].len()).map(move |at| (flow, at, 0.0)))
        .collect();
    loop {
        rising.retain(|&(flow, at, _)| {
            let is_open = flows[flow][at]
                .uses
                .iter()
                .all(|&(resource, _)| loads[resource] < FULL * limits[resource]);
            is_open
                && flows[flow][at].route.share.0 > 0.0
                && rates[flow].iter().sum::<f64>() < FULL * offered(flow)
        });
        is_rising.fill(false);
        rising.iter().for_each(|&(flow, ..)| is_rising[flow] = true);
        let count = rising.len();
        rising.retain(|&(flow, ..)| helpers[flow].iter().all(|&helper| is_rising[helper]));
        if rising.len() < count {
            continue;
        }
        growth.fill(0.0);
        let mut step = f64::INFINITY;
        for routes in rising.chunk_by_mut(|a, b| a.0 == b.0) {
            let flow = routes[0].0;
            let total: f64 = routes.iter().map(|&(_, at, _)| flows[flow][at].route.share.0).sum();
            for (_, at, speed) in routes {
                *speed = weights[flow] * flows[flow][*at].route.share.0 / total;
                flows[flow][*at].add_to(&mut growth, *speed);
            }
            step = step.min((offered(flow) - rates[flow].iter().sum::<f64>()) / weights[flow]);
        }
        let room = |resource: usize| (limits[resource] - loads[resource]) / growth[resource];
        let step = (0..limits.len())
            .filter(|&resource| growth[resource] > 0.0)
            .map(room)
            .fold(step, f64::min);
        if !step.is_finite() {
            return rates;
        }
        rising.iter().for_each(|&(flow, at, speed)| rates[flow][at] += speed * step);
        loads.iter_mut().zip(&growth).for_each(|(load, growth)| *load += growth * step);
    }
}
