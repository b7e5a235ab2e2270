//! Traffic from one host to the access point's address.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::host::Host;
use crate::rig::{AP, address_of};

pub const PACKETS_PER_SECOND: u32 = 1500;

pub struct Delivery {
    sent: u32,
    pub delivered: u32,
}

impl Delivery {
    pub fn percent(&self) -> f64 {
        100.0 * f64::from(self.delivered) / f64::from(self.sent)
    }
}

/// Sends evenly spaced UDP packets with `size` bytes of payload.
pub fn udp(from: &Host, to: &Host, size: usize, length: Duration) -> Result<Delivery> {
    const LAST_PACKET_WAIT: Duration = Duration::from_millis(100);
    let sink = to.enter(|| Ok(UdpSocket::bind((address_of(AP), 0))?))?;
    let source = from.enter(|| Ok(UdpSocket::bind("0.0.0.0:0")?))?;
    source.connect(sink.local_addr()?)?;
    sink.set_read_timeout(Some(LAST_PACKET_WAIT))?;
    let sent = (length.as_secs_f64() * f64::from(PACKETS_PER_SECOND)) as u32;

    thread::scope(|scope| {
        let sender = scope.spawn(|| {
            let (start, payload) = (Instant::now(), vec![0x5a; size]);
            for number in 0..sent {
                let due = start + Duration::from_secs(number.into()) / PACKETS_PER_SECOND;
                thread::sleep(due.saturating_duration_since(Instant::now()));
                // A refusal shows as a packet that was not delivered.
                let _ = source.send(&payload);
            }
        });
        let (mut delivered, mut buffer) = (0, vec![0; size + 1]);
        while delivered < sent {
            match sink.recv(&mut buffer) {
                Ok(len) => delivered += u32::from(len == size),
                Err(_) if sender.is_finished() => break,
                Err(_) => {}
            }
        }
        ensure!(delivered > 0, "none of {sent} packets arrived");
        Ok(Delivery { sent, delivered })
    })
}

/// Runs one TCP stream flat out, and returns the bytes that arrived within `length`.
pub fn tcp(from: &Host, to: &Host, length: Duration) -> Result<u64> {
    const PATIENCE: Duration = Duration::from_secs(10);
    let listener = to.enter(|| Ok(TcpListener::bind((address_of(AP), 0))?))?;
    let address = listener.local_addr()?;
    let source = from.enter(|| Ok(TcpStream::connect_timeout(&address, PATIENCE)?))?;
    let (mut sink, _) = listener.accept()?;
    sink.set_read_timeout(Some(PATIENCE))?;

    thread::scope(|scope| {
        scope.spawn(|| while (&source).write_all(&[0x5a; 1 << 16]).is_ok() {});
        let (start, mut buffer) = (Instant::now(), vec![0; 1 << 16]);
        let mut received = Ok(0);
        while let Ok(total) = received
            && start.elapsed() < length
        {
            received = sink.read(&mut buffer).map(|len| total + len as u64);
        }
        source.shutdown(Shutdown::Both)?;
        Ok(received?)
    })
}
