//! The SNR of every link, as nodes move and links fade.
//!
//! Another network's sender, where there is one, has the port after the last node's.

use std::sync::Arc;

use fairmac_protocol::{Instant, Span};
use rand::Rng;

use super::curve::ErrorCurve;
use crate::random::normal;
use crate::scenario::{Fading, Point, Room, Scenario};

/// One direction.
struct Link {
    hidden: bool,
    mean_snr_db: f64,
    curve: ErrorCurve,
}

#[derive(Clone)]
struct Fade {
    db: f64,
    drawn_at: Instant,
}

/// A frame on the air, as the other ports meet it.
#[derive(Clone)]
pub struct Signal {
    pub port: usize,
    pub start: Instant,
    pub end: Instant,
    /// Its SNR by port, in a room where that matters before the frame is over.
    pub levels_db: Option<Arc<[f64]>>,
}

pub struct Links {
    scenario: Scenario,
    pub room: Room,
    fading: Option<Fading>,
    places: Vec<Point>,
    ports: usize,
    /// By sender and then by receiver.
    links: Vec<Link>,
    /// One for each pair of nodes.
    fades: Vec<Fade>,
}

impl Links {
    pub fn new(scenario: &Scenario) -> Self {
        let (nodes, room) = (scenario.node_count(), scenario.room());
        let ports = nodes + usize::from(room.other_network > 0.0);
        let link = |from: usize, to: usize| {
            if from.max(to) == nodes {
                let mean_snr_db = room.other_network_db;
                return Link { hidden: false, mean_snr_db, curve: ErrorCurve::TEXTBOOK };
            }
            Link {
                hidden: scenario.is_hidden(from, to),
                mean_snr_db: scenario.link_snr_db(from, to),
                curve: ErrorCurve::of_link(scenario, from, to),
            }
        };
        Self {
            scenario: scenario.clone(),
            room,
            fading: scenario.fading(),
            places: (0..nodes).map(|node| scenario.place(node)).collect(),
            ports,
            links: (0..ports * ports).map(|index| link(index / ports, index % ports)).collect(),
            fades: vec![Fade { db: 0.0, drawn_at: Instant::LONG_AGO }; nodes * (nodes + 1) / 2],
        }
    }

    /// The nodes, and the other network's sender if there is one.
    pub fn ports(&self) -> usize {
        self.ports
    }

    fn link(&self, from: usize, to: usize) -> &Link {
        &self.links[from * self.ports + to]
    }

    pub fn curve(&self, from: usize, to: usize) -> &ErrorCurve {
        &self.link(from, to).curve
    }

    pub fn mean_snr_db(&self, from: usize, to: usize) -> f64 {
        self.link(from, to).mean_snr_db
    }

    /// What a port puts on the air from `now` on.
    pub fn signal(
        &mut self,
        now: Instant,
        port: usize,
        airtime: Span,
        rng: &mut impl Rng,
    ) -> Signal {
        let has_levels = self.room.sense_db.is_finite() || self.room.capture_db.is_finite();
        let ports = 0..self.ports;
        let level_db =
            |to| if to == port { f64::INFINITY } else { self.snr_db(now, port, to, rng) };
        let levels_db = has_levels.then(|| ports.map(level_db).collect());
        Signal { port, start: now, end: now + airtime, levels_db }
    }

    /// With no `sense_db`, carrier sense reaches even a port that is too far to detect the frame.
    /// A port senses itself.
    pub fn senses(&self, port: usize, signal: &Signal) -> bool {
        !self.link(signal.port, port).hidden
            && signal.levels_db.as_ref().is_none_or(|levels| levels[port] >= self.room.sense_db)
    }

    pub fn move_node(&mut self, node: usize, to: Point) {
        self.places[node] = to;
        for other in self.places.iter().copied().enumerate() {
            for (from, to) in [((node, to), other), (other, (node, to))] {
                self.links[from.0 * self.ports + to.0].mean_snr_db =
                    self.scenario.moved_snr_db(from, to);
            }
        }
    }

    /// The fade is a Gauss-Markov process, so it can be drawn just when a frame needs it.
    pub fn snr_db(&mut self, now: Instant, from: usize, to: usize, rng: &mut impl Rng) -> f64 {
        let mean_db = self.mean_snr_db(from, to);
        let (low, high) = (from.min(to), from.max(to));
        let Some((fading, fade)) = self.fading.zip(self.fades.get_mut(high * (high + 1) / 2 + low))
        else {
            return mean_db;
        };
        let kept = (-(now - fade.drawn_at).as_secs_f64() / fading.coherence_s).exp();
        let fresh = (1.0 - kept * kept).sqrt() * fading.sigma_db * normal(rng);
        *fade = Fade { db: kept * fade.db + fresh, drawn_at: now };
        mean_db + fade.db
    }
}
