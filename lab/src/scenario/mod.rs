//! Where the nodes stand, what they send, and what happens to them.
//!
//! Nodes are numbered from the access point, 0, so the i-th station of the file is node i.

mod check;
#[cfg(test)]
mod tests;
mod timeline;
mod traffic;
mod values;

use std::net::Ipv4Addr;
use std::path::Path;

use fairmac_files::file::FileError;
use fairmac_files::yaml;
use fairmac_protocol::MacAddr;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;

pub use check::{InvalidKey, MAX_SECONDS};
pub use timeline::{Change, Timeline};
pub use traffic::{Flow, HEADERS_LEN};
pub use values::{Load, Phy};

/// The access point's node number.
pub const AP: usize = 0;
pub const AP_NAME: &str = "ap";

/// Nodes closer than this count as this far apart, which keeps every SNR finite.
const MIN_DISTANCE: f64 = 1e-3;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    #[serde(deserialize_with = "yaml::parsed")]
    pub phy: Phy,
    /// The SNR at distance 1.
    pub snr_db: f64,
    pub path_loss_exponent: f64,
    pub stations: Vec<Station>,
    /// The longest frame that the medium carries, in bytes with the FCS.
    #[serde(default = "default_max_frame")]
    pub max_frame: usize,
    #[serde(default)]
    pub fading: Option<Fading>,
    /// Pairs of nodes that neither hear nor sense each other.
    #[serde(default)]
    pub hidden: Vec<[String; 2]>,
    #[serde(default)]
    pub ap: AccessPoint,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Station {
    #[serde(deserialize_with = "yaml::parsed")]
    pub name: String,
    pub x: f64,
    pub y: f64,
    #[serde(default = "saturated", deserialize_with = "yaml::parsed")]
    pub uplink: Load,
    #[serde(default, deserialize_with = "yaml::parsed")]
    pub downlink: Load,
    /// The IP length of the packets, both ways.
    #[serde(default = "default_packet_bytes")]
    pub packet_bytes: usize,
    /// When the traffic starts. Every time counts from the start of the warm-up.
    #[serde(default)]
    pub start_s: f64,
    #[serde(default)]
    pub stop_s: Option<f64>,
    #[serde(default)]
    pub moves: Vec<Move>,
    #[serde(default)]
    pub failures: Vec<Failure>,
    #[serde(default)]
    pub adapter: Adapter,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AccessPoint {
    pub failures: Vec<Failure>,
    pub adapter: Adapter,
}

/// A jump to another place.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Move {
    pub at_s: f64,
    pub x: f64,
    pub y: f64,
}

/// The node dies without a word, and starts afresh at `restart_s` if that is given.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Failure {
    pub at_s: f64,
    #[serde(default)]
    pub restart_s: Option<f64>,
}

/// Log-normal fading: the same both ways on a link, and independent between links.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fading {
    pub sigma_db: f64,
    /// The time over which the correlation falls to 1/e.
    pub coherence_s: f64,
}

/// The ways in which a node's adapter falls short.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Adapter {
    /// It sends at this rate whatever it is asked.
    pub forced_rate_mbps: Option<f64>,
    #[serde(deserialize_with = "yaml::switch")]
    pub passes_damaged: bool,
    #[serde(deserialize_with = "yaml::switch")]
    pub reports_signal: bool,
    #[serde(deserialize_with = "yaml::switch")]
    pub reports_tx_status: bool,
}

impl Default for Adapter {
    fn default() -> Self {
        Self {
            forced_rate_mbps: None,
            passes_damaged: true,
            reports_signal: true,
            reports_tx_status: true,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

impl Point {
    pub fn distance(self, other: Self) -> f64 {
        (self.x - other.x).hypot(self.y - other.y)
    }
}

fn default_max_frame() -> usize {
    1500
}

fn default_packet_bytes() -> usize {
    1500
}

fn saturated() -> Load {
    Load::Saturated
}

impl Station {
    /// A station with a sound adapter that stays where it is and saturates the uplink.
    pub fn new(name: impl Into<String>, x: f64, y: f64) -> Self {
        Self {
            name: name.into(),
            x,
            y,
            uplink: Load::Saturated,
            downlink: Load::Idle,
            packet_bytes: default_packet_bytes(),
            start_s: 0.0,
            stop_s: None,
            moves: Vec::new(),
            failures: Vec::new(),
            adapter: Adapter::default(),
        }
    }
}

impl Scenario {
    pub fn load(path: &Path) -> Result<Self, FileError> {
        yaml::load::<Self>(path)?.checked(path)
    }

    /// As [`Scenario::load`], for text in memory. `path` names it in errors.
    pub fn parse(path: &Path, text: &str) -> Result<Self, FileError> {
        yaml::parse::<Self>(path, text)?.checked(path)
    }

    fn checked(self, path: &Path) -> Result<Self, FileError> {
        self.check().map(|()| self).map_err(|bad| FileError::at_key(path, &bad.key, bad.problem))
    }

    /// Stations `s1`, `s2` and so on at `places`, with no optional key.
    pub fn new(phy: Phy, snr_db: f64, path_loss_exponent: f64, places: &[(f64, f64)]) -> Self {
        let stations = (1..).zip(places).map(|(i, &(x, y))| Station::new(format!("s{i}"), x, y));
        Self {
            phy,
            snr_db,
            path_loss_exponent,
            stations: stations.collect(),
            max_frame: default_max_frame(),
            fading: None,
            hidden: Vec::new(),
            ap: AccessPoint::default(),
        }
    }

    /// `count` stations uniform in a disc, scaled so that the farthest is at distance 1.
    pub fn random_disc(
        phy: Phy,
        snr_db: f64,
        path_loss_exponent: f64,
        count: usize,
        seed: u64,
    ) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let polar: Vec<(f64, f64)> =
            (0..count).map(|_| ((1.0 - rng.random::<f64>()).sqrt(), rng.random::<f64>())).collect();
        let farthest = polar.iter().map(|&(radius, _)| radius).fold(0.0, f64::max);
        let places: Vec<_> = polar
            .iter()
            .map(|&(radius, turn)| {
                let (sin, cos) = (turn * std::f64::consts::TAU).sin_cos();
                (radius / farthest * cos, radius / farthest * sin)
            })
            .collect();
        Self::new(phy, snr_db, path_loss_exponent, &places)
    }

    /// The stations and the access point.
    pub fn node_count(&self) -> usize {
        self.stations.len() + 1
    }

    /// The station that is this node; `None` for the access point.
    pub fn station(&self, node: usize) -> Option<&Station> {
        self.stations.get(node.checked_sub(1)?)
    }

    pub fn name(&self, node: usize) -> &str {
        self.station(node).map_or(AP_NAME, |station| &station.name)
    }

    pub fn find_node(&self, name: &str) -> Option<usize> {
        (0..self.node_count()).find(|&node| self.name(node) == name)
    }

    /// Where the node starts.
    pub fn place(&self, node: usize) -> Point {
        self.station(node).map_or_else(Point::default, |s| Point { x: s.x, y: s.y })
    }

    pub fn adapter(&self, node: usize) -> Adapter {
        self.station(node).map_or(self.ap.adapter, |station| station.adapter)
    }

    pub fn failures(&self, node: usize) -> &[Failure] {
        self.station(node).map_or(&self.ap.failures, |station| &station.failures)
    }

    pub fn snr_db_at(&self, distance: f64) -> f64 {
        self.snr_db - 10.0 * self.path_loss_exponent * distance.max(MIN_DISTANCE).log10()
    }

    /// The SNR between two nodes at the start, before fading. Minus infinity for a hidden pair.
    pub fn link_snr_db(&self, a: usize, b: usize) -> f64 {
        if self.is_hidden(a, b) {
            return f64::NEG_INFINITY;
        }
        self.snr_db_at(self.place(a).distance(self.place(b)))
    }

    pub fn is_hidden(&self, a: usize, b: usize) -> bool {
        let (a, b) = (self.name(a), self.name(b));
        self.hidden.iter().any(|[x, y]| (x == a && y == b) || (x == b && y == a))
    }
}

/// The node's transmitter address, which is also that of its TAP.
pub fn node_mac(node: usize) -> MacAddr {
    MacAddr::new(0x02, 0xfa, 0, 0, 0, node as u8 + 1)
}

/// The node's address in 10.77.0.0/16.
pub fn node_ip(node: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 77, 0, node as u8 + 1)
}
