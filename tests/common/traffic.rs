//! Steady TCP and UDP between two nodes of a lab, and a WireGuard tunnel to carry them.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, UdpSocket};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fs, process, thread};

use super::transfer::connect;
use super::{Background, Lab, output_of, stdout_of, wait_until};

/// A node, and the address by which it is reached.
pub type End<'a> = (&'a str, Ipv4Addr);

const WARM_UP: Duration = Duration::from_secs(3);
const MEASURED: Duration = Duration::from_secs(5);
/// How soon a flow's threads notice that it has been dropped.
const POLL: Option<Duration> = Some(Duration::from_millis(200));

/// The access point is node 0.
pub fn end(name: &str, node: u8) -> End<'_> {
    (name, Ipv4Addr::new(10, 77, 0, node + 1))
}

#[derive(Default)]
struct Shared {
    is_over: AtomicBool,
    received: AtomicU64,
    /// For each datagram that was sent, when that was and how long it took.
    datagrams: Mutex<Vec<(Instant, Option<Duration>)>>,
}

/// It runs until it is dropped.
pub struct Flow(Arc<Shared>);

/// So many datagrams of this length, at once, in each period.
#[derive(Clone, Copy)]
pub struct Bursts {
    pub count: usize,
    pub len: usize,
    pub period: Duration,
}

impl Bursts {
    pub fn steady(len: usize, mbps: f64) -> Self {
        Self { count: 1, len, period: Duration::from_secs_f64(8e-6 * len as f64 / mbps) }
    }
}

impl Flow {
    fn repeat(&self, mut step: impl FnMut(&Shared) + Send + 'static) {
        let shared = self.0.clone();
        thread::spawn(move || {
            while !shared.is_over.load(Relaxed) {
                step(&shared);
            }
        });
    }

    pub fn tcp(lab: &Lab, from: &str, (to, address): End<'_>) -> Self {
        let (mut sender, mut receiver) = connect(lab, from, to, address);
        sender.set_write_timeout(POLL).and(receiver.set_read_timeout(POLL)).unwrap();
        let (flow, mut buffer) = (Self(Arc::default()), vec![0; 1 << 16]);
        flow.repeat(move |_| drop(sender.write(&[0; 1 << 16])));
        flow.repeat(move |shared| {
            shared.received.fetch_add(receiver.read(&mut buffer).unwrap_or(0) as u64, Relaxed);
        });
        flow
    }

    /// `address` may be a multicast group, which the receiver then joins.
    pub fn udp(lab: &Lab, from: End<'_>, to: End<'_>, address: Ipv4Addr, bursts: Bursts) -> Self {
        let receiver = lab.inside(to.0, || UdpSocket::bind((address, 0))).unwrap();
        let sender = lab.inside(from.0, || UdpSocket::bind((from.1, 0))).unwrap();
        if address.is_multicast() {
            receiver.join_multicast_v4(&address, &to.1).unwrap();
        }
        // A burst must not be lost before the test has read it.
        nix::sys::socket::setsockopt(&receiver, nix::sys::socket::sockopt::RcvBufForce, &(1 << 22))
            .unwrap();
        sender
            .connect(receiver.local_addr().unwrap())
            .and(receiver.set_read_timeout(POLL))
            .unwrap();
        let (flow, mut buffer, mut due) =
            (Self(Arc::default()), vec![0; bursts.len], Instant::now());
        let mut payload = buffer.clone();
        flow.repeat(move |shared| {
            for _ in 0..bursts.count {
                let mut datagrams = shared.datagrams.lock().unwrap();
                payload[..size_of::<usize>()].copy_from_slice(&datagrams.len().to_ne_bytes());
                datagrams.push((Instant::now(), None));
                drop(datagrams);
                // One that the kernel refuses counts as lost.
                let _ = sender.send(&payload);
            }
            due += bursts.period;
            thread::sleep(due.saturating_duration_since(Instant::now()));
        });
        flow.repeat(move |shared| {
            let Ok(len) = receiver.recv(&mut buffer) else { return };
            shared.received.fetch_add(len as u64, Relaxed);
            let number = usize::from_ne_bytes(*buffer.first_chunk().unwrap());
            let (sent, delay) = &mut shared.datagrams.lock().unwrap()[number];
            *delay = Some(sent.elapsed());
        });
        flow
    }

    /// Of the datagrams that are over a second old, shortest first. A lost one's is infinite.
    pub fn delays_ms(&self) -> Vec<f64> {
        let datagrams = self.0.datagrams.lock().unwrap();
        let settled = datagrams.iter().filter(|(sent, _)| sent.elapsed().as_secs() >= 1);
        let in_ms = |delay: Duration| 1e3 * delay.as_secs_f64();
        let mut delays: Vec<_> = settled.map(|(_, it)| it.map_or(f64::INFINITY, in_ms)).collect();
        delays.sort_by(f64::total_cmp);
        delays
    }
}

impl Drop for Flow {
    fn drop(&mut self) {
        self.0.is_over.store(true, Relaxed);
    }
}

/// Each flow's goodput in Mbit/s, after a warm-up.
pub fn goodputs<const N: usize>(flows: &[Flow; N]) -> [f64; N] {
    let [before, after] = [WARM_UP, MEASURED].map(|time| {
        thread::sleep(time);
        flows.each_ref().map(|flow| flow.0.received.load(Relaxed))
    });
    std::array::from_fn(|at| 8e-6 * (after[at] - before[at]) as f64 / MEASURED.as_secs_f64())
}

/// Returns the two ends with their addresses inside the tunnel, and the programs that run it.
pub fn tunnel<'a>(lab: &Lab, ends: [End<'a>; 2]) -> ([End<'a>; 2], [Background; 2]) {
    let inner = ends.map(|(node, outer)| (node, Ipv4Addr::new(10, 78, 0, outer.octets()[3])));
    let folder = tempfile::tempdir().unwrap();
    let key_files = ends.map(|(node, _)| {
        let file = folder.path().join(node);
        fs::write(&file, stdout_of(process::Command::new("wg").arg("genkey"))).unwrap();
        file
    });
    let programs = [(0, 1), (1, 0)].map(|(own, peer)| {
        let (node, key_file) = (ends[own].0, key_files[own].display());
        // The name is also that of a socket under /run, which every namespace shares.
        let interface = format!("wg{}-{own}", lab.process.id());
        let program = lab.spawn(node, &format!("wireguard-go --foreground {interface}"));
        let peer_key = fs::File::open(&key_files[peer]).unwrap();
        let peer_key = stdout_of(process::Command::new("wg").arg("pubkey").stdin(peer_key));
        let set = format!(
            "wg set {interface} private-key {key_file} listen-port 51820 peer {peer_key} \
             endpoint {}:51820 allowed-ips {}",
            ends[peer].1, inner[peer].1
        );
        wait_until("wireguard-go is set up", || {
            output_of(&mut lab.on(node, &set)).status.success()
        });
        lab.run(node, &format!("ip address add {}/24 dev {interface}", inner[own].1));
        lab.run(node, &format!("ip link set {interface} up"));
        program
    });
    (inner, programs)
}
