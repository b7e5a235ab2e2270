//! Resident memory of a saturated station, and of an access point with 100 saturated stations.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::crowd::Crowd;
use crate::host::{Host, PORT, Process, wait_until};
use crate::link::Link;
use crate::load;
use crate::rig::{AP, Rig, STATIONS};
use crate::target::verdict;

/// Each measured daemon, with its limit in megabytes.
const DAEMONS: [(&str, f64); 2] = [("station", 12.0), ("AP, 100 stations", 32.0)];

pub fn peak(rig: &Rig, length: Duration) -> Result<()> {
    println!("Peak resident memory under full load");
    under_load(rig, length, 1, |_| {})
}

pub fn soak(rig: &Rig, length: Duration) -> Result<()> {
    const SAMPLES: u32 = 10;
    println!("Resident memory under full load\n  seconds  station, MB  AP, MB");
    let mut history = Vec::new();
    under_load(rig, length / SAMPLES, SAMPLES, |[station, ap]| {
        history.push([station, ap]);
        let seconds = (length / SAMPLES * history.len() as u32).as_secs();
        println!("  {seconds:7}  {station:11.2}  {ap:6.2}");
    })?;
    // Queues and tables take a while to reach their size.
    let (settled, last) = (history[1], history[history.len() - 1]);
    for (index, (name, _)) in DAEMONS.iter().enumerate() {
        let growth = 100.0 * (last[index] / settled[index] - 1.0);
        let flat = verdict(growth < 5.0);
        println!("  {name:17} {growth:+5.1}% since the second sample; under 5%: {flat}");
    }
    Ok(())
}

/// Loads both daemons for `periods` periods, shows `watch` their megabytes after each, and prints
/// their peaks.
fn under_load(
    rig: &Rig,
    period: Duration,
    periods: u32,
    mut watch: impl FnMut([f64; 2]),
) -> Result<()> {
    let pair = Link::fairmac(rig, true)?;
    let (ap_host, crowd_host) = (Host::new()?, Host::new()?);
    ap_host.wire(PORT, &crowd_host)?;
    let ap = rig.start(&ap_host, AP, true)?;
    let crowd = Crowd::new(rig, &crowd_host, &ap_host)?;
    let measured: [&Process; 2] = [&pair.ends[0], &ap.process];
    let served = || {
        let nodes = ap.control.status().map(|snapshot| snapshot.status.nodes).unwrap_or_default();
        let peers = nodes.iter().skip(1);
        peers.filter(|peer| peer.uplink_bytes > 0 && peer.downlink_bytes > 0).count()
    };

    let mut sample = || {
        wait_until("every station has traffic both ways", || served() == STATIONS.len())?;
        let mut fewest = STATIONS.len();
        for _ in 0..periods {
            load::tcp(&pair.sender, &pair.receiver, period)?;
            fewest = fewest.min(served());
            watch([measured[0].resident_megabytes()?, measured[1].resident_megabytes()?]);
        }
        for ((name, limit), daemon) in DAEMONS.into_iter().zip(measured) {
            let peak = daemon.peak_resident_megabytes()?;
            println!("  {name:17} {peak:5.1} MB at most; under {limit}: {}", verdict(peak < limit));
        }
        ensure!(fewest == STATIONS.len(), "only {fewest} stations are still served");
        let status = ap.control.status()?.status;
        let megabits = |bytes: u64| bytes as f64 * 8e-6 / status.uptime_s;
        let stations = || status.nodes.iter().skip(1);
        println!(
            "  the AP carried {:.1} Mbit/s up and {:.1} Mbit/s down",
            megabits(stations().map(|station| station.uplink_bytes).sum()),
            megabits(stations().map(|station| station.downlink_bytes).sum()),
        );
        Ok(())
    };
    let stopped = AtomicBool::new(false);
    thread::scope(|scope| {
        let stations = scope.spawn(|| crowd.run(&stopped));
        let outcome = sample();
        stopped.store(true, Ordering::Relaxed);
        stations.join().expect("a station panicked").and(outcome)
    })
}
