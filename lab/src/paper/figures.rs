//! What each figure simulates, and how it is drawn.

use std::fmt::Write;

use fairmac_protocol::Scheme;
use plotters::chart::SeriesLabelPosition;

use super::runs::{Figure, PATH_LOSS_EXPONENT, PaperOptions, Run};
use crate::plot::{Chart, Map, PALETTE, Region, Series};
use crate::scenario::{Phy, Scenario};
use crate::shannon::{Rates, goodput_bound};

const GAIN_AXIS: &str = "Min-throughput gain over Direct-Link (%)";
const SNR_AXIS: &str = "SNR of the farthest station at the access point (dB)";
const SNRS_DB: [f64; 11] = [-10.0, -8.0, -6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 6.0, 8.0, 10.0];
const HEADLINE_SNRS_DB: [f64; 7] = [-10.0, -6.0, -3.0, 0.0, 3.0, 6.0, 10.0];

/// Three helpers and two far stations.
const WINDOW_PLACES: [(f64, f64); 5] =
    [(0.35, 0.1), (0.3, -0.15), (0.4, -0.05), (0.95, 0.2), (0.98, -0.199)];
const WINDOW_TARGET_RATE: f64 = 1.6;

fn paper_name(scheme: Scheme) -> &'static str {
    match scheme {
        Scheme::Direct => "Direct-Link",
        Scheme::TwoHop => "Two-Hop",
        Scheme::DecodeForward => "Decode-and-Forward",
        Scheme::Adaptive => "adaptive (not in the paper)",
    }
}

fn gain_chart(title: String, x_label: &'static str, series: Vec<Series>) -> Chart {
    let legend = SeriesLabelPosition::UpperRight;
    Chart { title, x_label, y_label: GAIN_AXIS, series, regions: Vec::new(), legend }
}

pub fn topologies(scenarios: &[Scenario]) -> anyhow::Result<Figure> {
    let mut csv = String::from("stations,name,x,y\n");
    let mut maps = Vec::new();
    for scenario in scenarios {
        let count = scenario.stations.len();
        for station in &scenario.stations {
            writeln!(csv, "{count},{},{:.5},{:.5}", station.name, station.x, station.y)?;
        }
        let title = format!("{count} stations");
        maps.push(Map { title, scenario, parts: Vec::new(), routes: Vec::new() });
    }
    Ok(Figure { name: "topologies".into(), svg: Map::grid_svg(&maps)?, csv })
}

pub fn gain_by_snr(
    options: &PaperOptions,
    topologies: &[Scenario],
    scheme: Scheme,
) -> anyhow::Result<Figure> {
    let name = format!("gain-by-snr-{scheme}");
    let sweep = |topology| SNRS_DB.map(|snr_db| Run::new(topology, snr_db, scheme));
    let outcomes = options.measure(&name, &topologies.iter().flat_map(sweep).collect::<Vec<_>>());

    let mut csv = String::from("stations,snr_db,target_rate,min_goodput,gain_percent\n");
    let mut series = Vec::new();
    for ((topology, sweep), colour) in
        topologies.iter().zip(outcomes.chunks(SNRS_DB.len())).zip(PALETTE)
    {
        let (count, mut points) = (topology.stations.len(), Vec::new());
        for (snr_db, outcome) in SNRS_DB.into_iter().zip(sweep) {
            let (target, gain) = (outcome.target_rate.unwrap_or(0.0), outcome.gain_percent);
            writeln!(csv, "{count},{snr_db},{target:.4},{:.6},{gain:.2}", outcome.min_goodput)?;
            points.push((snr_db, gain));
        }
        series.push(Series::measured(format!("{count} stations"), colour, points));
    }
    let chart = gain_chart(format!("{} at its best D", paper_name(scheme)), SNR_AXIS, series);
    Ok(Figure { name, svg: chart.to_svg()?, csv })
}

/// Runs at given target rates: their gains, and the gains of the bound S(D).
fn beside_the_bound(
    options: &PaperOptions,
    name: &str,
    runs: &[Run],
    x: impl Fn(&Run) -> f64,
) -> anyhow::Result<(Vec<Series>, String)> {
    let mut csv = String::from("window,target_rate,min_goodput,gain_percent,bound_percent\n");
    let (mut gains, mut bounds) = (Vec::new(), Vec::new());
    for (run, outcome) in runs.iter().zip(options.measure(name, runs)) {
        let (window, target, gain) =
            (run.window, run.target_rate.unwrap_or(0.0), outcome.gain_percent);
        let bound = run.gain_percent(goodput_bound(run.scenario.stations.len(), target));
        writeln!(csv, "{window},{target:.4},{:.6},{gain:.2},{bound:.2}", outcome.min_goodput)?;
        gains.push((x(run), gain));
        bounds.push((x(run), bound));
    }
    let measured = Series::measured("simulated", PALETTE[0], gains);
    Ok((vec![Series::bound("bound S(D)", bounds), measured], csv))
}

pub fn gain_by_window(options: &PaperOptions) -> anyhow::Result<Figure> {
    let name = "gain-by-window";
    let topology = Scenario::new(Phy::Shannon, 0.0, PATH_LOSS_EXPONENT, &WINDOW_PLACES);
    let run = |window| Run {
        window,
        target_rate: Some(WINDOW_TARGET_RATE),
        ..Run::new(&topology, 0.0, Scheme::DecodeForward)
    };
    let runs: Vec<_> = (1..=20).map(run).collect();
    let (series, csv) = beside_the_bound(options, name, &runs, |run| run.window.into())?;
    let title = format!("Decode-and-Forward, 3 helpers, 2 far stations, D = {WINDOW_TARGET_RATE}");
    let chart = Chart {
        legend: SeriesLabelPosition::LowerRight,
        ..gain_chart(title, "Window Q (packets)", series)
    };
    Ok(Figure { name: name.into(), svg: chart.to_svg()?, csv })
}

/// The target rates above which helpers have too few turns, and above which a station has no path.
fn region_edges(topology: &Scenario) -> (f64, f64) {
    let (rates, scheme) = (Rates::new(topology), Scheme::DecodeForward);
    let keeps_up = |&target: &f64| rates.plan_at(scheme, target).worst >= 0.98 * target;
    let last = rates.candidate_targets(scheme).into_iter().rfind(keeps_up);
    (last.unwrap_or(rates.slowest_direct()), rates.supported_target(scheme))
}

/// On most discs a station loses its last helper before any helper is overloaded.
pub fn has_three_regions(disc: &Scenario) -> bool {
    let (degraded, unsupported) = region_edges(disc);
    degraded > 1.1 && unsupported > degraded + 0.08
}

pub fn gain_by_target_rate(options: &PaperOptions, topology: &Scenario) -> anyhow::Result<Figure> {
    const STEPS: u8 = 70;
    let name = "gain-by-target-rate";
    let (degraded, unsupported) = region_edges(topology);
    let (lowest, highest) = (1.0, unsupported + 0.15);
    let run = |step| Run {
        target_rate: Some(lowest + (highest - lowest) * f64::from(step) / f64::from(STEPS)),
        ..Run::new(topology, 0.0, Scheme::DecodeForward)
    };
    let runs: Vec<_> = (0..=STEPS).map(run).collect();
    let (series, csv) =
        beside_the_bound(options, name, &runs, |run| run.target_rate.unwrap_or(0.0))?;
    let title = "Decode-and-Forward, 20 stations, 0 dB, Q = 100".into();
    let chart = Chart {
        regions: vec![
            Region { label: "no MAC\ndegradation", colour: PALETTE[2], x: lowest..degraded },
            Region { label: "MAC\ndegradation", colour: PALETTE[3], x: degraded..unsupported },
            Region {
                label: "physically\nunsupported",
                colour: PALETTE[1],
                x: unsupported..highest,
            },
        ],
        legend: SeriesLabelPosition::LowerLeft,
        ..gain_chart(title, "Target rate D (bit/s/Hz)", series)
    };
    Ok(Figure { name: name.into(), svg: chart.to_svg()?, csv })
}

pub fn headline(options: &PaperOptions) -> anyhow::Result<Figure> {
    const SCHEMES: [Scheme; 3] = [Scheme::Adaptive, Scheme::DecodeForward, Scheme::TwoHop];
    let name = "headline";
    let discs: Vec<_> = (0..options.discs).map(|index| options.disc(40, index)).collect();
    let mut runs = Vec::new();
    for scheme in SCHEMES {
        for snr_db in HEADLINE_SNRS_DB {
            runs.extend(discs.iter().map(|disc| Run::new(disc, snr_db, scheme)));
        }
    }
    let gains: Vec<_> = options.measure(name, &runs).iter().map(|run| run.gain_percent).collect();

    let mut csv = String::from("scheme,snr_db,mean_percent,deviation,least,most\n");
    let mut series = Vec::new();
    let sweeps = gains.chunks(HEADLINE_SNRS_DB.len() * discs.len());
    for ((scheme, sweep), colour) in SCHEMES.into_iter().zip(sweeps).zip(PALETTE) {
        let mut line = Series::measured(paper_name(scheme), colour, Vec::new());
        for (snr_db, gains) in HEADLINE_SNRS_DB.into_iter().zip(sweep.chunks(discs.len())) {
            let count = gains.len() as f64;
            let mean = gains.iter().sum::<f64>() / count;
            let squares: f64 = gains.iter().map(|gain| (gain - mean).powi(2)).sum();
            let deviation = (squares / (count - 1.0)).sqrt();
            let [least, most] =
                [f64::min, f64::max].map(|pick| gains.iter().copied().fold(mean, pick));
            writeln!(csv, "{scheme},{snr_db},{mean:.1},{deviation:.1},{least:.1},{most:.1}")?;
            line.points.push((snr_db, mean));
            line.spread.push(deviation);
        }
        series.push(line);
    }
    let title = format!("40 stations: mean and standard deviation of {} discs", discs.len());
    Ok(Figure { name: name.into(), svg: gain_chart(title, SNR_AXIS, series).to_svg()?, csv })
}
