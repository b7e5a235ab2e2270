//! The scenarios and tables that ship with the project, and short ways to run them.
#![allow(dead_code, reason = "each test binary uses a part")]

use std::path::{Path, PathBuf};

use fairmac_lab::options::{SimOptions, SimScheme};
use fairmac_lab::report::Report;
use fairmac_lab::scenario::{Phy, Scenario};
use fairmac_lab::sim::simulate;
use fairmac_protocol::Scheme;

fn shipped(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../configs/scenarios").join(file)
}

pub fn scenario(name: &str) -> Scenario {
    Scenario::load(&shipped(&format!("{name}.yaml"))).unwrap()
}

/// The cells of a tab-separated file, without its heading.
pub fn table(file: &str) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(shipped(file)).unwrap();
    text.lines().skip(1).map(|line| line.split('\t').map(String::from).collect()).collect()
}

/// Stations at `places`, with the radio of the shipped `ofdm` scenarios.
pub fn ofdm(places: &[(f64, f64)]) -> Scenario {
    Scenario::new(Phy::Ofdm, 4.5, 3.5, places)
}

pub fn disc(stations: usize, seed: u64) -> Scenario {
    Scenario::random_disc(Phy::Ofdm, 4.5, 3.5, stations, seed)
}

/// Every figure is taken with each of these.
pub const SEEDS: [u64; 3] = [1, 2, 3];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Repair {
    Off,
    On,
}

/// Measures for `seconds` after the usual warm-up.
pub fn run(scenario: &Scenario, scheme: Scheme, repair: Repair, seconds: f64, seed: u64) -> Report {
    let options = SimOptions {
        seed,
        seconds: Some(seconds),
        no_repair: repair == Repair::Off,
        ..SimOptions::new(SimScheme::Fairmac(scheme))
    };
    simulate(scenario, &options).unwrap()
}

/// The same, once with each of [`SEEDS`].
pub fn runs(scenario: &Scenario, scheme: Scheme, repair: Repair, seconds: f64) -> Vec<Report> {
    SEEDS.map(|seed| run(scenario, scheme, repair, seconds, seed)).into()
}

pub fn mean(figures: impl IntoIterator<Item = f64>) -> f64 {
    let figures: Vec<_> = figures.into_iter().collect();
    figures.iter().sum::<f64>() / figures.len() as f64
}

/// The worst flow's goodput, as a mean over the runs.
pub fn worst(runs: &[Report]) -> f64 {
    mean(runs.iter().map(|run| run.worst))
}

/// Fails with every case that fell short, so that one run shows the whole picture.
#[track_caller]
pub fn assert_all_reach(least: f64, figures: impl IntoIterator<Item = (String, f64)>) {
    let figures: Vec<_> = figures.into_iter().collect();
    assert!(!figures.is_empty(), "nothing was measured");
    let short = figures.iter().filter(|(_, figure)| figure.is_nan() || *figure < least);
    let short: Vec<_> = short.map(|(case, figure)| format!("{case}: {figure:.3}")).collect();
    assert!(short.is_empty(), "under {least:.3}:\n{}", short.join("\n"));
}
