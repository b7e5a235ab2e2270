//! Who relays for whom. The four schemes are policies, and no other file asks which one runs.

use super::plan::{Flow, Situation};
use crate::model::NodeId;
use crate::rate::Rate;
use crate::rate_control::{LinkQuality, clean_goodput, intact_blocks, quality_at};
use crate::terms::Scheme;
use crate::wire::{MAX_HOPS, Path, Route};

/// Limits the paths that the planner may use. [`crate::Config::relay_policy`] takes one of your own.
pub trait RelayPolicy: Send {
    /// Of any path, from 1 to [`MAX_HOPS`]. A station that is further away cannot join.
    fn max_hops(&self) -> usize;

    /// Whether [`RelayPolicy::routes`] depends on a target rate. The planner then tries each.
    fn has_target_rate(&self) -> bool {
        false
    }

    /// The only routes that a flow may take; the planner sets their shares. `None` allows every path.
    fn routes(&self, _situation: &Situation<'_>, _flow: Flow, _target: Rate) -> Option<Vec<Route>> {
        None
    }
}

pub fn policy_of(scheme: Scheme) -> Box<dyn RelayPolicy> {
    match scheme {
        Scheme::Direct => Box::new(Direct),
        Scheme::TwoHop => Box::new(Paper { decodes: false }),
        Scheme::DecodeForward => Box::new(Paper { decodes: true }),
        Scheme::Adaptive => Box::new(Adaptive),
    }
}

struct Direct;

impl RelayPolicy for Direct {
    fn max_hops(&self) -> usize {
        1
    }
}

struct Adaptive;

impl RelayPolicy for Adaptive {
    fn max_hops(&self) -> usize {
        MAX_HOPS
    }
}

/// The paper's Two-Hop and Decode-and-Forward: a far station uploads at the target rate D to a
/// helper that has time for its own D as well.
struct Paper {
    /// The helper sends only what the access point has not overheard.
    decodes: bool,
}

impl Paper {
    /// Overhearing costs checksums and a superframe's wait, so it must save at least this much.
    const LEAST_OVERHEARD: f64 = 0.2;
    /// A station is near if its own link gives this part of what a lossless one would at D.
    const KEEPS_UP: f64 = 0.9;
    /// A link carries a rate if it delivers this part of it.
    const CARRIES: f64 = 0.6;
}

impl RelayPolicy for Paper {
    fn max_hops(&self) -> usize {
        2
    }

    fn has_target_rate(&self) -> bool {
        true
    }

    fn routes(&self, situation: &Situation<'_>, flow: Flow, target: Rate) -> Option<Vec<Route>> {
        let (Flow { source, destination, .. }, links) = (flow, situation.links);
        let own = links.get(source, destination).filter(|link| !link.quality.is_dead());
        let is_slow = |LinkQuality { len, goodput_mbps, .. }| {
            goodput_mbps < Self::KEEPS_UP * clean_goodput(target, len)
        };
        let is_far = own.is_none_or(|link| is_slow(link.quality));
        let overheard = own.map_or(0.0, |link| intact_blocks(target, link.snr_db));
        let is_overheard = self.decodes && overheard >= Self::LEAST_OVERHEARD;
        let forwarded = if is_overheard { 1.0 - overheard } else { 1.0 };
        let through = |&helper: &NodeId| {
            let (first, second) =
                (links.usable(source, helper)?, links.usable(helper, destination)?);
            let hears =
                quality_at(target, 1500, first.snr_db).goodput_mbps > Self::CARRIES * target.mbps();
            let has_time = second.quality.rate.mbps() >= (1.0 + forwarded) * target.mbps();
            let path = Path::new(&[source, helper, destination]).filter(|_| hears && has_time)?;
            situation.may_relay(helper).then_some(Route {
                rate: Some(target),
                is_overheard,
                ..Route::plain(path)
            })
        };
        let is_helped = is_far && destination == NodeId::AP;
        let helped: Vec<_> =
            links.nodes().iter().filter(|_| is_helped).filter_map(through).collect();
        // A station that has neither a helper nor a link of its own takes what there is.
        match own {
            _ if !helped.is_empty() => Some(helped),
            Some(_) => Some(vec![Route::plain(Path::direct(source, destination))]),
            None => None,
        }
    }
}
