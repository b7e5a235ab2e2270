//! What a node knows beyond its [`crate::Status`]: paths, links and delays. Later releases may add fields.

use pnet_base::MacAddr;
use serde::{Deserialize, Serialize};

use crate::abilities::{Abilities, Feature};
use crate::controls::Controls;
use crate::model::NodeId;
use crate::path::LinkEstimate;
use crate::rate::Rate;
use crate::time::Span;
use crate::wire::{Door, Offer, Route};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Details {
    /// At the access point, its stations. At a station, the access point and then its neighbours.
    pub peers: Vec<PeerDetails>,
    /// At the access point, every link of the network. At a station, those that it sends on.
    pub links: Vec<HopDetails>,
    /// How long this node's driver usually keeps a frame before it hands it up.
    pub host_delay_ms: Option<f64>,
    /// The length of a superframe, while there are grants.
    pub round_ms: Option<f64>,
    /// The part of the time that the access point leaves free because the channel is busy.
    pub yielded_share: Option<f64>,
    /// This node's airtime for others' segments.
    pub relayed_airtime_s: f64,
    /// What this node uses of its adapter.
    pub abilities: Option<Abilities>,
    /// At a station that hears the network and has no way in: why each neighbour takes no joins.
    /// At the access point: each of its stations that takes none.
    pub closed_doors: Vec<ClosedDoor>,
    /// Who answered the latest rate test.
    pub rate_test_peers: Vec<MacAddr>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PeerDetails {
    pub name: String,
    pub mac: MacAddr,
    /// Always false: a node of another release cannot join.
    pub release_1: bool,
    pub last_heard_s: f64,
    /// What it uses of its adapter, as it reports.
    pub abilities: Option<Abilities>,
    /// What both ends claim, but our frames to it never deliver. We send without these.
    pub undelivered: Vec<Feature>,
    /// At the access point: its part, with its own `relay_limit` applied.
    pub controls: Option<Controls>,
    /// From our sending a segment to this peer until its confirmation, with the waits for grants.
    pub round_trip_ms: Option<f64>,
    /// The part of our full frames for this peer that a hop loses, before retransmission.
    pub loss: Option<f64>,
    /// How long its driver usually keeps a frame, as it reports.
    pub host_delay_ms: Option<f64>,
    /// Its airtime for others' segments, as it reports.
    pub relayed_airtime_s: Option<f64>,
    /// At the access point: more waits for this station than gets through.
    pub downlink_backlogged: bool,
    /// The paths toward the access point, and from it. A station knows only the former, and only their first hops' figures.
    pub uplink: Vec<PathDetails>,
    pub downlink: Vec<PathDetails>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PathDetails {
    /// The part of the stream's bytes that goes this way.
    pub share: f64,
    pub hops: Vec<HopDetails>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct HopDetails {
    pub from: MacAddr,
    pub to: MacAddr,
    /// As the receiver's adapter reports it.
    pub signal_dbm: Option<f64>,
    /// The SNR at which a textbook card would deliver as this link does.
    pub snr_db: Option<f64>,
    pub rate_mbps: Option<f64>,
    /// The whole transmit vector, with its width and streams.
    pub rate: Option<Rate>,
    /// For each second of the sender's airtime.
    pub goodput_mbps: Option<f64>,
    /// The part of full frames that is lost, before retransmission.
    pub loss: Option<f64>,
}

/// A neighbour that passes no joins on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClosedDoor {
    pub mac: MacAddr,
    /// From it to the access point.
    pub hops: u8,
    pub reason: ClosedReason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ClosedReason {
    /// It is as many hops from the access point as the scheme allows.
    TooManyHops,
    /// Its `relay_limit` is 0.
    NoRelaying,
    /// It has lost the access point itself.
    Adrift,
}

impl ClosedDoor {
    /// `None` if the door is open.
    pub(crate) fn new(mac: MacAddr, offer: Offer) -> Option<Self> {
        let reason = match offer.door {
            Door::Open => return None,
            Door::TooManyHops => ClosedReason::TooManyHops,
            Door::NoRelaying => ClosedReason::NoRelaying,
            Door::Adrift => ClosedReason::Adrift,
        };
        Some(Self { mac, hops: offer.hops, reason })
    }
}

impl HopDetails {
    pub(crate) fn new(
        from: MacAddr,
        to: MacAddr,
        signal_dbm: Option<f64>,
        link: Option<LinkEstimate>,
    ) -> Self {
        Self {
            from,
            to,
            signal_dbm,
            snr_db: link.map(|link| link.snr_db),
            rate_mbps: link.map(|link| link.quality.rate.mbps()),
            rate: link.map(|link| link.quality.rate),
            goodput_mbps: link.map(|link| link.quality.goodput_mbps),
            loss: link.map(|link| link.quality.loss()),
        }
    }
}

impl PathDetails {
    /// Of the routes that have a share. A path ends before its first hop that is not known.
    pub(crate) fn of(
        routes: &[Route],
        hop: impl Fn(NodeId, NodeId) -> Option<HopDetails>,
    ) -> Vec<Self> {
        let path = |route: &Route| Self {
            share: route.share.0,
            hops: route.path.hops().map_while(|(from, to)| hop(from, to)).collect(),
        };
        routes.iter().filter(|route| route.share.0 > 0.0).map(path).collect()
    }

    /// The mean over paths of the part of frames that any hop loses.
    pub(crate) fn loss(paths: &[Self]) -> Option<f64> {
        let arriving = |path: &Self| {
            path.hops.iter().map(|hop| Some(1.0 - hop.loss?)).product::<Option<f64>>()
        };
        paths
            .iter()
            .map(|path| Some(path.share * (1.0 - arriving(path)?)))
            .sum::<Option<f64>>()
            .filter(|_| !paths.is_empty())
    }
}

pub(crate) fn millis(span: Span) -> f64 {
    span.as_secs_f64() * 1e3
}
