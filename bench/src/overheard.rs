//! What a station spends on frames that it hears and cannot help with.

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use fairmac_protocol::{RxInfo, air};
use socket2::Socket;

use crate::host::Host;
use crate::rig::{AP, Rig};
use crate::{load, port};

const NODES: usize = 4;
const HELPER: usize = 1;
const FAR: usize = 2;
const BYSTANDER: usize = 3;

/// The signal in dBm at which each node (column) hears a sender (row). The far station reaches
/// the access point through the helper alone. The bystander hears all, and only the AP hears it.
const SIGNALS: [[Option<i8>; NODES]; NODES] = [
    [None, Some(-50), None, Some(-80)],
    [Some(-50), None, Some(-50), Some(-60)],
    [None, Some(-50), None, Some(-80)],
    [Some(-80), None, None, None],
];

/// Copies frames between ports at once and without loss.
struct Hub {
    ports: [Socket; NODES],
    overheard: AtomicU64,
    stopped: AtomicBool,
}

impl Hub {
    fn run(&self) -> Result<()> {
        let mut buffer = port::EMPTY;
        while !self.stopped.load(Ordering::Relaxed) {
            let sources = self.ports.each_ref().map(Socket::as_fd);
            let ready = port::wait(sources, Some(Duration::from_millis(100)))?;
            for sender in (0..NODES).filter(|&node| ready[node]) {
                let len = (&self.ports[sender]).read(&mut buffer)?;
                let Ok(sent) = air::parse(&buffer[..len]) else { continue };
                for (receiver, signal_dbm) in SIGNALS[sender].into_iter().enumerate() {
                    if signal_dbm.is_some() {
                        let header = air::receive_header(RxInfo { signal_dbm, ..sent.info }, false);
                        (&self.ports[receiver]).write_all(&[&header, sent.frame].concat())?;
                        self.overheard.fetch_add((receiver == BYSTANDER).into(), Ordering::Relaxed);
                    }
                }
            }
        }
        Ok(())
    }
}

pub fn measure(rig: &Rig, length: Duration) -> Result<()> {
    println!("CPU of a bystander per frame that it hears, its idle use included");
    let middle = Host::new()?;
    let hosts = [Host::new()?, Host::new()?, Host::new()?, Host::new()?];
    let attach = |node: usize| {
        let name = format!("port{node}");
        middle.wire(&name, &hosts[node])?;
        middle.enter(|| port::open(&name))
    };
    let ports = [attach(0)?, attach(HELPER)?, attach(FAR)?, attach(BYSTANDER)?];
    let hub = Hub { ports, overheard: 0.into(), stopped: false.into() };

    let sample = || {
        let daemons = hosts.iter().zip(AP..).map(|(host, node)| rig.start(host, node, true));
        let daemons = daemons.collect::<Result<Vec<_>>>()?;
        daemons.iter().try_for_each(|daemon| daemon.wait_until_joined())?;
        let bystander = &daemons[BYSTANDER].process;
        for (name, sender) in [("direct traffic", HELPER), ("relayed traffic", FAR)] {
            let send = || load::udp(&hosts[sender], &hosts[0], 1300, length);
            send()?;
            let before = bystander.cpu_time()?;
            hub.overheard.store(0, Ordering::Relaxed);
            let delivered = send()?.percent();
            let busy = bystander.cpu_time()? - before;
            let frames = hub.overheard.load(Ordering::Relaxed) as f64;
            println!(
                "  {name:15} {:6.2} µs  {:.2}% of a core at {:.0} frames a second  {delivered:.0}% delivered",
                busy.as_secs_f64() * 1e6 / frames,
                100.0 * busy.div_duration_f64(length),
                frames / length.as_secs_f64(),
            );
        }
        anyhow::Ok(())
    };
    thread::scope(|scope| {
        let copier = scope.spawn(|| hub.run());
        let outcome = sample();
        hub.stopped.store(true, Ordering::Relaxed);
        copier.join().expect("the hub panicked").and(outcome)
    })
}
