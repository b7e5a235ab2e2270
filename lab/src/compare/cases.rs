//! The rows that `compare` is asked for, and the runs behind each.

use std::path::{Path, PathBuf};

use fairmac_files::text::printable;
use fairmac_files::{file, yaml};
use serde_json::json;

use super::options::CompareOptions;
use super::sweep::{self, Effect, Setting};
use crate::options::{Overrides, SimOptions, SimScheme, UsageError};
use crate::scenario::{Phy, Scenario, Workload};

struct Topology {
    name: String,
    /// Names it in errors.
    path: PathBuf,
    text: String,
}

/// Topologies and seeds whose results are averaged into one row a scheme.
struct Group {
    name: String,
    topologies: Vec<Topology>,
    seeds: Vec<u64>,
}

/// One topology with one seed.
pub struct Trial {
    pub name: String,
    pub scenario: Scenario,
    pub seed: u64,
}

/// A group with one setting of each sweep, in one place under one load.
pub struct Case<'a> {
    pub name: String,
    pub traffic: Option<Workload>,
    pub settings: Vec<&'a Setting>,
    /// By topology and then by seed.
    pub trials: Vec<Trial>,
    pub topologies: usize,
}

/// Each value given, or else `None` once.
fn each<T: Copy>(values: &[T]) -> Vec<Option<T>> {
    if values.is_empty() { vec![None] } else { values.iter().copied().map(Some).collect() }
}

impl Topology {
    fn disc(phy: Phy, size: u16, seed: u64) -> Self {
        let (snr_db, exponent) = if phy == Phy::Shannon { (0.0, 2.0) } else { (4.5, 3.5) };
        let disc = Scenario::random_disc(phy, snr_db, exponent, size.into(), seed);
        let stations: Vec<_> =
            disc.stations.iter().map(|s| json!({"name": s.name, "x": s.x, "y": s.y})).collect();
        let keys = json!({"phy": phy, "snr_db": snr_db, "path_loss_exponent": exponent, "stations": stations});
        let name = format!("disc of {size}, seed {seed}");
        Self { path: name.clone().into(), name, text: format!("{keys:#}") }
    }

    fn file(path: &Path) -> anyhow::Result<Self> {
        let name = printable(&path.file_stem().unwrap_or_default().to_string_lossy()).into();
        Ok(Self { name, path: path.into(), text: file::read_text(path)? })
    }

    fn scenario(&self, settings: &[&Setting]) -> anyhow::Result<Scenario> {
        let plain = Scenario::parse(&self.path, &self.text)?;
        if !settings.iter().any(|setting| matches!(setting.effect, Effect::Key { .. })) {
            return Ok(plain);
        }
        let mut tree = yaml::parse(&self.path, &self.text)?;
        let mut label = self.name.clone();
        for Setting { text, effect } in settings {
            if let Effect::Key { path, value } = effect {
                label += &format!(" with {}={text}", path.join("."));
                sweep::set(&mut tree, path, value)
                    .map_err(|why| UsageError(format!("{label}: {why}")))?;
            }
        }
        // Nobody has seen this text, so its line numbers would only mislead.
        let swept = Scenario::parse(Path::new(&label), &serde_yaml::to_string(&tree)?);
        Ok(swept.map_err(|error| error.on_line(None))?)
    }
}

impl CompareOptions {
    fn seeds(&self, count: u16) -> Vec<u64> {
        (0..count).map(|index| self.seed.wrapping_add(index.into())).collect()
    }

    fn groups(&self) -> anyhow::Result<Vec<Group>> {
        let (mut groups, seeds) = (Vec::new(), self.seeds(self.seeds));
        for path in &self.scenarios {
            let size = if self.each { 1 } else { seeds.len() };
            for seeds in seeds.chunks(size) {
                let file = Topology::file(path)?;
                let seed = if self.each { format!(", seed {}", seeds[0]) } else { String::new() };
                groups.push(Group {
                    name: file.name.clone() + &seed,
                    topologies: vec![file],
                    seeds: seeds.into(),
                });
            }
        }
        for &size in &self.discs {
            let discs =
                self.seeds(self.count).into_iter().map(|seed| Topology::disc(self.phy, size, seed));
            let group = |name, topologies| Group { name, topologies, seeds: seeds.clone() };
            if self.each {
                groups.extend(discs.map(|disc| group(disc.name.clone(), vec![disc])));
            } else {
                let plural = if self.count == 1 { "" } else { "s" };
                groups
                    .push(group(format!("{} disc{plural} of {size}", self.count), discs.collect()));
            }
        }
        Ok(groups)
    }

    /// Refuses a sweep that another option would undo.
    fn check_sweeps(&self) -> Result<(), UsageError> {
        for (index, sweep) in self.sweep.iter().enumerate() {
            let path = sweep.path();
            let is_set_again = match path.last().map_or("", String::as_str) {
                "snr_db" => !self.snr_db.is_empty(),
                "place" => !self.places.is_empty(),
                "target_rate" => self.target_rate.is_some(),
                "uplink" | "downlink" | "peer" => !self.traffic.is_empty(),
                _ => false,
            };
            if is_set_again || self.sweep[..index].iter().any(|earlier| earlier.path() == path) {
                let key = &sweep.key;
                return Err(UsageError(format!("another option sets {key} too; give it once")));
            }
        }
        Ok(())
    }

    fn check_geometry(&self, name: &str, scenario: &Scenario) -> Result<(), UsageError> {
        let keys = self.sweep.iter().filter_map(|sweep| sweep.path().pop());
        let mut keys = keys.chain((!self.snr_db.is_empty()).then(|| "--snr-db".into()));
        match keys.find(|key| {
            matches!(&key[..], "--snr-db" | "snr_db" | "path_loss_exponent" | "x" | "y")
        }) {
            Some(key) if scenario.links.is_some() => Err(UsageError(format!(
                "{name} has measured links, which {key} cannot change; compare it without"
            ))),
            _ => Ok(()),
        }
    }

    pub(super) fn cases(&self) -> anyhow::Result<Vec<Case<'_>>> {
        self.check_sweeps()?;
        let mut cases = Vec::new();
        for group in self.groups()? {
            for snr_db in each(&self.snr_db) {
                for settings in sweep::combinations(&self.sweep) {
                    cases.extend(self.cases_of(&group, snr_db, &settings)?);
                }
            }
        }
        Ok(cases)
    }

    /// One for each place and load.
    fn cases_of<'a>(
        &self,
        group: &Group,
        snr_db: Option<f64>,
        settings: &[&'a Setting],
    ) -> anyhow::Result<Vec<Case<'a>>> {
        let at_snr = snr_db.map(|snr_db| format!(", {snr_db} dB")).unwrap_or_default();
        let mut topologies = Vec::new();
        for topology in &group.topologies {
            let scenario = topology.scenario(settings)?;
            self.check_geometry(&topology.name, &scenario)?;
            let scenario = Scenario { snr_db: snr_db.unwrap_or(scenario.snr_db), ..scenario };
            topologies.push((topology.name.clone() + &at_snr, scenario));
        }
        let mut cases = Vec::new();
        for place in each(&self.places) {
            for traffic in each(&self.traffic) {
                let overrides = Overrides { place, traffic, call: self.call };
                let mut trials = Vec::new();
                for (name, topology) in &topologies {
                    for &seed in &group.seeds {
                        trials.push(Trial {
                            name: name.clone(),
                            scenario: overrides.apply(topology, seed)?,
                            seed,
                        });
                    }
                }
                let (name, topologies) = (group.name.clone() + &at_snr, topologies.len());
                cases.push(Case { name, traffic, settings: settings.into(), trials, topologies });
            }
        }
        Ok(cases)
    }

    pub(super) fn sim_options(&self, case: &Case, seed: u64, scheme: SimScheme) -> SimOptions {
        let mut options = SimOptions {
            target_rate: self.target_rate,
            seconds: self.seconds,
            packets: self.packets,
            warmup: self.warmup,
            no_repair: self.no_repair,
            seed,
            ..SimOptions::new(scheme)
        };
        for setting in &case.settings {
            match setting.effect {
                Effect::Window(window) => options.window = Some(window),
                Effect::TargetRate(rate) => options.target_rate = Some(rate),
                Effect::Key { .. } => {}
            }
        }
        let has_target = matches!(scheme, SimScheme::Fairmac(scheme) if scheme.has_target_rate());
        SimOptions { target_rate: options.target_rate.filter(|_| has_target), ..options }
    }
}
