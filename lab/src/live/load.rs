//! The UDP load of `run`: iperf3 where it can do the job, and the lab's own sender otherwise.

use std::net::{Ipv4Addr, UdpSocket};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io, thread};

use fairmac_protocol::{Instant, Span};

use crate::scenario::{AP, Flow, HEADERS_LEN, Load, Scenario, Timeline, node_ip};
use crate::testbed::process::{Process, find_program, last_words};
use crate::testbed::worker::{Clock, Worker};
use crate::testbed::{TICK, Testbed};

const FIRST_PORT: u16 = 5201;
/// Senders wake this often. A TAP's queue evens out the bursts.
const PACING: Duration = Duration::from_millis(4);
const LISTEN_PATIENCE: Span = Span::from_secs(20);
/// A sender that was held up for longer does not catch up.
const LONGEST_CATCH_UP: Span = Span::from_millis(100);

pub enum Generator {
    Iperf3(Vec<Iperf3Flow>),
    BuiltIn { _sender: Worker },
}

pub struct Iperf3Flow {
    station: String,
    log: PathBuf,
    client: Process,
    _server: Process,
}

impl Generator {
    /// Starts the load, and the scenario's time with it. `absent` stations have not joined.
    pub fn start(testbed: &mut Testbed, absent: &[usize]) -> anyhow::Result<Self> {
        let offer = Offer {
            scenario: testbed.scenario.clone(),
            flows: testbed.scenario.flows(),
            absent: absent.into(),
        };
        match find_program("iperf3").filter(|_| offer.suits_iperf3()) {
            Some(iperf3) => start_iperf3(testbed, &offer, &iperf3).map(Self::Iperf3),
            None => Ok(Self::BuiltIn { _sender: start_built_in(testbed, offer)? }),
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Iperf3(_) => "iperf3",
            Self::BuiltIn { .. } => "built-in UDP",
        }
    }

    /// A warning for each flow that has stopped before its time.
    pub fn failures(&mut self) -> Vec<String> {
        let Self::Iperf3(flows) = self else { return Vec::new() };
        let failure = |flow: &mut Iperf3Flow| {
            flow.client.ended()?;
            Some(format!("iperf3 on {} stopped early; {}", flow.station, last_words(&flow.log)))
        };
        flows.iter_mut().filter_map(failure).collect()
    }
}

/// What each flow is to be offered.
struct Offer {
    scenario: Scenario,
    flows: Vec<Flow>,
    absent: Vec<usize>,
}

impl Offer {
    /// iperf3 gives up when a path breaks, and cannot start a test across a saturated downlink.
    fn suits_iperf3(&self) -> bool {
        let steady = |flow: &Flow| flow.to == AP && flow.period == (Instant::ZERO..Instant::NEVER);
        self.flows.iter().all(steady)
            && Timeline::new(&self.scenario).next_change() == Instant::NEVER
    }

    /// In Mbit/s of IP bytes, by flow. A saturated flow gets more than its share of the air holds.
    fn rates(&self, now: Instant) -> Vec<f64> {
        let competes = |flow: &&Flow| {
            flow.load == Load::Saturated
                && flow.period.contains(&now)
                && !self.absent.contains(&flow.station())
                && self.scenario.is_alive(flow.station(), now)
        };
        let saturating = self.scenario.saturating_mbps(self.flows.iter().filter(competes).count());
        let rate = |flow: &Flow| if let Load::Mbps(mbps) = flow.load { mbps } else { saturating };
        self.flows.iter().map(rate).collect()
    }
}

fn port(flow: &Flow) -> u16 {
    FIRST_PORT + flow.station() as u16
}

fn start_iperf3(
    testbed: &mut Testbed,
    offer: &Offer,
    iperf3: &Path,
) -> anyhow::Result<Vec<Iperf3Flow>> {
    let flows = offer.flows.iter().zip(offer.rates(Instant::ZERO));
    let mut servers = Vec::new();
    for (flow, mbps) in flows.filter(|(flow, _)| !offer.absent.contains(&flow.station())) {
        let log = testbed.files(flow.from).path().join("iperf3.log");
        let mut server = testbed.command_on(flow.to, iperf3);
        server.args(format!("--server --version4 --interval 0 --port {}", port(flow)).split(' '));
        servers.push((flow, mbps, Process::spawn_logged(&mut server, &log)?, log));
    }
    let deadline = testbed.clock.now() + LISTEN_PATIENCE;
    for (flow, _, server, log) in &mut servers {
        let listening = format!(":{:04X} 00000000:0000 0A", port(flow));
        let sockets = || fs::read_to_string("/proc/thread-self/net/tcp");
        while !testbed.namespace(flow.to).run(sockets)?.contains(&listening) {
            let hopeful = server.ended().is_none() && testbed.clock.now() < deadline;
            anyhow::ensure!(hopeful, "the iperf3 server does not start; {}", last_words(log));
            testbed.sleep(TICK)?;
        }
    }
    testbed.clock = Clock::start();
    let clients = servers.into_iter().map(|(flow, mbps, server, log)| {
        let payload = flow.packet_len - HEADERS_LEN;
        let bitrate = (mbps * 1e6 * payload as f64 / flow.packet_len as f64).round();
        let (to, port, pacing) = (node_ip(flow.to), port(flow), PACING.as_micros());
        let arguments = format!(
            "--client {to} --port {port} --udp --length {payload} --bitrate {bitrate} \
             --pacing-timer {pacing} --interval 0 --time 0"
        );
        let mut client = testbed.command_on(flow.from, iperf3);
        let client = Process::spawn_logged(client.args(arguments.split(' ')), &log)?;
        let station = testbed.scenario.name(flow.from).into();
        Ok(Iperf3Flow { station, log, client, _server: server })
    });
    clients.collect()
}

struct Sender {
    socket: UdpSocket,
    /// Never read. It keeps the receiver from answering that nobody listens.
    _sink: UdpSocket,
    next_at: Instant,
}

fn start_built_in(testbed: &mut Testbed, offer: Offer) -> io::Result<Worker> {
    let bind =
        |node, port| testbed.namespace(node).run(|| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, port)));
    let senders = offer.flows.iter().map(|flow| {
        let socket = bind(flow.from, 0)?;
        socket.set_nonblocking(true)?;
        Ok(Sender { socket, _sink: bind(flow.to, port(flow))?, next_at: flow.period.start })
    });
    let mut senders: Vec<_> = senders.collect::<io::Result<_>>()?;
    let clock = Clock::start();
    testbed.clock = clock;
    let payload = vec![0; offer.flows.iter().map(|flow| flow.packet_len).max().unwrap_or(0)];
    let step = move || {
        let now = clock.now();
        for ((flow, sender), mbps) in offer.flows.iter().zip(&mut senders).zip(offer.rates(now)) {
            sender.next_at = sender.next_at.max(now - LONGEST_CATCH_UP);
            while sender.next_at <= now && sender.next_at < flow.period.end {
                // While a node is dead there is no route, and the packet is lost as it should be.
                let payload = &payload[..flow.packet_len - HEADERS_LEN];
                let _ = sender.socket.send_to(payload, (node_ip(flow.to), port(flow)));
                sender.next_at += flow.interval(mbps);
            }
        }
        thread::sleep(PACING);
    };
    Ok(Worker::start(|| (), step))
}
