//! The paths that a flow may take, and what each of their hops costs.

use super::plan::{Situation, StationLoad};
use super::relaying::Relaying;
use super::resources::Hop;
use crate::model::NodeId;
use crate::phy::{ACCESS_DELAY, VOICE_FRAME};
use crate::rate::Rate;
use crate::rate_control::LinkQuality;
use crate::time::Span;
use crate::wire::Direction;

/// What a link that seems dead is planned to give, in Mbit/s, when a flow has no other.
const LAST_RESORT_MBPS: f64 = 0.5;
/// A link that gives this many Mbit/s loses few frames at the slowest rate.
const STURDY_MBPS: f64 = 6.0;
/// Small packets take this many times the airtime of their bytes at a link's bulk goodput.
const SMALL_PACKET_FACTOR: f64 = 1.4;
/// The airtime of a frame's preamble and headers, and of the receipts in it.
const EMPTY_FRAME: Span = Span::from_micros(100);

/// A list of hops: one, or two through a helper.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// The receiver of the first hop.
    pub via: NodeId,
    /// The paper's D, where the first hop must use it.
    pub rate: Option<Rate>,
    hops: [Hop; 2],
    len: usize,
}

impl Candidate {
    pub fn direct(from: NodeId, to: NodeId, link: LinkQuality, max_frame: usize) -> Self {
        Self { via: to, rate: None, hops: [hop(from, link, max_frame); 2], len: 1 }
    }

    /// The helper sends the part `forwarded` of the data on.
    pub fn and_on(self, link: LinkQuality, forwarded: f64, max_frame: usize) -> Self {
        let Hop { sender, airtime, channel } = hop(self.via, link, max_frame);
        Self {
            hops: [
                self.hops[0],
                Hop { sender, airtime: airtime * forwarded, channel: channel * forwarded },
            ],
            len: 2,
            ..self
        }
    }

    pub fn hops(&self) -> &[Hop] {
        &self.hops[..self.len]
    }

    /// The channel time of one frame of small packets, in microseconds. A hop that is poor even at the
    /// slowest rate costs more, since each loss stalls a flow for a round.
    pub fn small_frame_cost(&self) -> f64 {
        let overhead_us = (ACCESS_DELAY + EMPTY_FRAME).as_micros() as f64;
        let cost = |hop: &Hop| {
            (overhead_us + 8.0 * VOICE_FRAME as f64 * hop.airtime)
                * (STURDY_MBPS * hop.airtime).max(1.0).powi(2)
        };
        self.hops().iter().map(cost).sum()
    }

    /// The same path with the whole cost of a light flow, which is then planned as one Mbit/s.
    pub fn carrying_small(mut self, mbps: f64, period: Span) -> Self {
        let frames = if mbps > 0.0 { 1.0 / period.as_micros() as f64 } else { 0.0 };
        for hop in &mut self.hops {
            hop.airtime =
                mbps * SMALL_PACKET_FACTOR * hop.airtime + frames * EMPTY_FRAME.as_micros() as f64;
            hop.channel = hop.airtime + frames * ACCESS_DELAY.as_micros() as f64;
        }
        self
    }
}

fn hop(sender: NodeId, link: LinkQuality, max_frame: usize) -> Hop {
    let airtime = 1.0 / link.goodput_mbps.max(LAST_RESORT_MBPS);
    Hop { sender, airtime, channel: airtime * link.channel_factor(max_frame) }
}

/// Every path that works and that the nodes on it can take; never none.
pub fn candidates(
    situation: &Situation<'_>,
    station: &StationLoad,
    direction: Direction,
) -> Vec<Candidate> {
    let Situation { links, max_frame, relaying, .. } = *situation;
    let is_up = direction == Direction::Up;
    let (from, to) = station.ends(direction);
    let direct =
        links.usable(from, to).filter(|_| station.extended || station.parent == NodeId::AP);
    let mut paths = Vec::from_iter(direct.map(|link| Candidate::direct(from, to, link, max_frame)));
    // The paper's schemes choose helpers by their own rule, and otherwise relay only where they must.
    if relaying == Relaying::Packed || relaying.has_target_rate() && paths.is_empty() {
        let may_help = |helper: &&StationLoad| {
            let can = if is_up {
                helper.extended || helper.parent == NodeId::AP
            } else {
                helper.extended && station.extended
            };
            helper.relay_limit > 0.0 && (can || helper.id == station.parent)
        };
        paths.extend(situation.stations.iter().filter(may_help).filter_map(|helper| {
            let first = links.usable(from, helper.id)?;
            let second = links.usable(helper.id, to)?;
            // Such a detour would gain next to nothing, and add a hop's delay and losses.
            let is_slower = |direct: LinkQuality| {
                first.goodput_mbps.min(second.goodput_mbps) < direct.goodput_mbps
            };
            let path = Candidate::direct(from, helper.id, first, max_frame);
            (helper.id == station.parent || !direct.is_some_and(is_slower))
                .then(|| path.and_on(second, 1.0, max_frame))
        }));
    }
    if paths.is_empty() {
        let dead = LinkQuality { rate: situation.rates.base(), goodput_mbps: 0.0 };
        let link = |from, to| links.get(from, to).map_or(dead, |link| link.quality);
        let parent = situation.stations.iter().find(|helper| helper.id == station.parent);
        paths.push(match parent {
            Some(&StationLoad { id, .. }) => Candidate::direct(from, id, link(from, id), max_frame)
                .and_on(link(id, to), 1.0, max_frame),
            None => Candidate::direct(from, to, link(from, to), max_frame),
        });
    }
    paths
}
