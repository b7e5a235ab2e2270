//! The SNR of every link, as nodes move and links fade.

use fairmac_protocol::Instant;
use rand::Rng;

use crate::scenario::{Point, Scenario};

#[derive(Clone)]
struct Link {
    hidden: bool,
    mean_snr_db: f64,
    fade_db: f64,
    faded_at: Instant,
}

pub struct Links {
    scenario: Scenario,
    places: Vec<Point>,
    /// One for each pair, a node with itself included.
    links: Vec<Link>,
}

fn pair_index(a: usize, b: usize) -> usize {
    let (low, high) = (a.min(b), a.max(b));
    high * (high + 1) / 2 + low
}

impl Links {
    pub fn new(scenario: &Scenario) -> Self {
        let nodes = 0..scenario.node_count();
        let pairs = nodes.clone().flat_map(|high| (0..=high).map(move |low| (low, high)));
        let links = pairs.map(|(low, high)| Link {
            hidden: scenario.is_hidden(low, high),
            mean_snr_db: scenario.link_snr_db(low, high),
            fade_db: 0.0,
            faded_at: Instant::LONG_AGO,
        });
        Self {
            scenario: scenario.clone(),
            places: nodes.map(|node| scenario.place(node)).collect(),
            links: links.collect(),
        }
    }

    /// Carrier sense reaches every node that is not hidden, even one too far to detect a frame.
    pub fn senses(&self, a: usize, b: usize) -> bool {
        !self.links[pair_index(a, b)].hidden
    }

    pub fn move_node(&mut self, node: usize, to: Point) {
        self.places[node] = to;
        for (other, &place) in self.places.iter().enumerate() {
            let link = &mut self.links[pair_index(node, other)];
            if !link.hidden {
                link.mean_snr_db = self.scenario.snr_db_at(to.distance(place));
            }
        }
    }

    /// The fade is a Gauss-Markov process, so it can be drawn just when a frame needs it.
    pub fn snr_db(&mut self, now: Instant, a: usize, b: usize, rng: &mut impl Rng) -> f64 {
        let link = &mut self.links[pair_index(a, b)];
        if let Some(fading) = self.scenario.fading {
            let kept = (-(now - link.faded_at).as_secs_f64() / fading.coherence_s).exp();
            let fresh = (1.0 - kept * kept).sqrt() * fading.sigma_db * super::normal(rng);
            link.fade_db = kept * link.fade_db + fresh;
            link.faded_at = now;
        }
        link.mean_snr_db + link.fade_db
    }
}
