//! A TCP transfer between two nodes of a lab, hashed at both ends.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::{self, JoinHandle};

use blake3::{Hash, Hasher};

use super::{AP_ADDRESS, Lab, PATIENCE};

const CHUNK: usize = 10_000;

pub struct Transfer {
    /// The sender stops at this many bytes.
    limit: Arc<AtomicU64>,
    received: Arc<AtomicU64>,
    sender: JoinHandle<Hash>,
    receiver: JoinHandle<Hash>,
}

impl Transfer {
    pub fn upload(lab: &Lab, station: &str, len: u64) -> Self {
        let (station, ap) = connect(lab, station, "ap", AP_ADDRESS.parse().unwrap());
        Self::start(station, ap, len)
    }

    pub fn download(lab: &Lab, station: &str, len: u64) -> Self {
        let (station, ap) = connect(lab, station, "ap", AP_ADDRESS.parse().unwrap());
        Self::start(ap, station, len)
    }

    fn start(from: TcpStream, to: TcpStream, len: u64) -> Self {
        let (limit, received) = (Arc::new(AtomicU64::new(len)), Arc::new(AtomicU64::new(0)));
        let (limit_there, received_there) = (limit.clone(), received.clone());
        Self {
            limit,
            received,
            sender: thread::spawn(move || send(from, &limit_there)),
            receiver: thread::spawn(move || receive(to, &received_there)),
        }
    }

    pub fn received(&self) -> u64 {
        self.received.load(Ordering::Relaxed)
    }

    /// Makes the sender stop where it is.
    pub fn cut_short(&self) {
        self.limit.store(0, Ordering::Relaxed);
    }

    /// Waits for the end, checks the hash, and returns the length.
    pub fn finish(self) -> u64 {
        let (sent, arrived) = (self.sender.join().unwrap(), self.receiver.join().unwrap());
        assert_eq!(sent, arrived, "what arrived is not what was sent");
        self.received.load(Ordering::Relaxed)
    }
}

/// The ends at `from`, and at the node that it calls.
pub(super) fn connect(
    lab: &Lab,
    from: &str,
    to: &str,
    address: Ipv4Addr,
) -> (TcpStream, TcpStream) {
    let listener = lab.inside(to, || TcpListener::bind((address, 0))).unwrap();
    let address = listener.local_addr().unwrap();
    let near = lab.inside(from, || TcpStream::connect_timeout(&address, PATIENCE)).unwrap();
    (near, listener.accept().unwrap().0)
}

fn send(mut stream: TcpStream, limit: &AtomicU64) -> Hash {
    stream.set_write_timeout(Some(PATIENCE)).unwrap();
    let mut noise = Hasher::new().finalize_xof();
    let (mut hasher, mut chunk) = (Hasher::new(), [0; CHUNK]);
    while hasher.count() < limit.load(Ordering::Relaxed) {
        noise.fill(&mut chunk);
        stream.write_all(&chunk).expect("the sender stalled");
        hasher.update(&chunk);
    }
    hasher.finalize()
}

fn receive(mut stream: TcpStream, received: &AtomicU64) -> Hash {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut hasher, mut chunk) = (Hasher::new(), [0; CHUNK]);
    while let len @ 1.. = stream.read(&mut chunk).expect("the receiver stalled") {
        received.store(hasher.update(&chunk[..len]).count(), Ordering::Relaxed);
    }
    hasher.finalize()
}
