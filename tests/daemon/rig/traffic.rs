//! Numbered Ethernet frames from one TAP to another. No checksum of the kernel's hides damage.

use std::io::Read;
use std::time::Duration;

use fairmac_linux::link::Link;
use fairmac_linux::sys;
use socket2::Socket;

use super::Host;
use crate::common::PATIENCE;

/// Set aside by the IEEE for experiments.
const ETHER_TYPE: [u8; 2] = [0x88, 0xb5];
const ARP: [u8; 2] = [0x08, 0x06];
/// Few enough that no queue has cause to drop one.
const IN_FLIGHT: u32 = 4;

pub struct Flow {
    header: Vec<u8>,
    from: Socket,
    to: Socket,
    sent: u32,
    /// The lowest number that may still arrive.
    expected: u32,
}

fn socket_on_tap(host: &Host) -> Socket {
    host.inside(|| {
        let socket = sys::packet_socket().unwrap();
        sys::bind_packet_socket(&socket, Link::find("fairmac0").unwrap().unwrap().index).unwrap();
        socket.set_nonblocking(false).unwrap();
        socket
    })
}

impl Flow {
    pub fn new(from: &Host, to: &Host) -> Self {
        let header = [&to.mac.octets()[..], &from.mac.octets(), &ETHER_TYPE].concat();
        Self { header, from: socket_on_tap(from), to: socket_on_tap(to), sent: 0, expected: 0 }
    }

    /// Lengths vary from the shortest frame to the longest.
    fn packet(&self, number: u32) -> Vec<u8> {
        let mut payload = vec![0; [46, 1500, 700, 1500, 1300][number as usize % 5]];
        blake3::Hasher::new().update(&number.to_be_bytes()).finalize_xof().fill(&mut payload);
        payload[..4].copy_from_slice(&number.to_be_bytes());
        [&self.header[..], &payload].concat()
    }

    /// Offers the next packet, which a full TAP may drop.
    pub fn offer(&mut self) {
        let _ = self.from.send(&self.packet(self.sent));
        self.sent += 1;
    }

    /// The number of the next packet to arrive, which must be intact and later than the last.
    pub fn arrival(&mut self, patience: Duration) -> Option<u32> {
        let mut buffer = [0; 2048];
        self.to.set_read_timeout(Some(patience)).unwrap();
        // A daemon with an address also sends ARP of its own.
        let len = loop {
            let len = self.to.read(&mut buffer).ok()?;
            if buffer[12..14] != ARP {
                break len;
            }
        };
        let number = u32::from_be_bytes(*buffer[self.header.len()..].first_chunk().unwrap());
        assert!(buffer[..len] == self.packet(number), "packet {number} is damaged");
        assert!(number >= self.expected, "packet {number} came again or out of order");
        self.expected = number + 1;
        Some(number)
    }

    /// Sends `count` packets and expects every one.
    pub fn carry(&mut self, count: u32) {
        let end = self.sent + count;
        for number in self.sent..end {
            while self.sent < end.min(number + IN_FLIGHT) {
                self.offer();
            }
            assert_eq!(self.arrival(PATIENCE), Some(number));
        }
        assert_eq!(self.arrival(Duration::from_millis(50)), None);
    }

    /// Offers packets until one from now on arrives, and then lets the rest drain.
    pub fn resume(&mut self) -> Duration {
        let first = self.sent;
        let waited = crate::common::wait_until("traffic resumes", || {
            self.offer();
            let mut arrivals = std::iter::from_fn(|| self.arrival(Duration::from_millis(20)));
            arrivals.any(|number| number >= first)
        });
        while self.expected < self.sent && self.arrival(PATIENCE).is_some() {}
        waited
    }
}
