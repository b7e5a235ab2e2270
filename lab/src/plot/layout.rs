//! Where to draw nodes of which only the links are known.

use crate::scenario::{AP, Point, Scenario};

/// The SNR that is drawn at distance 1, and the loss over ten times the distance.
const EDGE_DB: f64 = 4.5;
const DB_PER_DECADE: f64 = 35.0;
/// Stands for a link that is not heard.
const UNHEARD_DB: f64 = -2.0;
const SWEEPS: usize = 200;
/// Starts the stations evenly around the access point, however many they are.
const GOLDEN_ANGLE: f64 = 2.399_963;

/// By node: the scenario's places, or else points that are near where the link is strong.
pub fn places(scenario: &Scenario) -> Vec<Point> {
    let nodes = 0..scenario.node_count();
    if scenario.has_places() {
        return nodes.map(|node| scenario.place(node)).collect();
    }
    let distance = |a, b| {
        let [there, back] =
            [(a, b), (b, a)].map(|(a, b)| scenario.link_snr_db(a, b).max(UNHEARD_DB));
        10_f64.powf((EDGE_DB - (there + back) / 2.0) / DB_PER_DECADE)
    };
    let wanted: Vec<Vec<_>> =
        nodes.clone().map(|a| nodes.clone().map(|b| distance(a, b)).collect()).collect();
    let start = |node: usize| {
        let (sin, cos) = (GOLDEN_ANGLE * node as f64).sin_cos();
        let radius = if node == AP { 0.0 } else { wanted[AP][node] };
        Point { x: radius * cos, y: radius * sin }
    };
    let mut points: Vec<_> = nodes.clone().map(start).collect();
    for node in nodes.clone().skip(1).cycle().take(SWEEPS * scenario.stations.len()) {
        points[node] = relax(node, &points, &wanted[node]);
    }
    points
}

/// One step of stress majorization: the weighted mean of where each other node would have it.
fn relax(node: usize, points: &[Point], wanted: &[f64]) -> Point {
    let (here, mut sum, mut weights) = (points[node], Point::default(), 0.0);
    for (other, (&there, &distance)) in points.iter().zip(wanted).enumerate() {
        if other != node {
            // The link to the access point matters most to a reader.
            let weight = if other == AP { points.len() as f64 } else { 1.0 } / distance.powi(2);
            let stretch = distance / here.distance(there).max(1e-9);
            sum.x += weight * (there.x + stretch * (here.x - there.x));
            sum.y += weight * (there.y + stretch * (here.y - there.y));
            weights += weight;
        }
    }
    Point { x: sum.x / weights, y: sum.y / weights }
}
