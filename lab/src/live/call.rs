//! A call between a real station and an echo on the access point.

use std::io;
use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, PoisonError};

use fairmac_protocol::Instant;
use nix::poll::{PollFd, PollFlags, ppoll};

use crate::call::{CallLog, CallReport, PAYLOAD_LEN};
use crate::scenario::{AP, node_ip};
use crate::testbed::Testbed;
use crate::testbed::worker::{STOP_LATENCY, Worker};

/// RTP's registered port.
const PORT: u16 = 5004;

pub struct Call {
    log: Arc<Mutex<CallLog>>,
    _ends: [Worker; 2],
}

impl Call {
    pub fn start(testbed: &Testbed, station: usize) -> io::Result<Self> {
        let bind =
            |node| testbed.namespace(node).run(|| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT)));
        let (echo, phone) = (bind(AP)?, bind(station)?);
        echo.set_read_timeout(Some(STOP_LATENCY))?;
        phone.set_nonblocking(true)?;
        let answer = move || {
            let mut packet = [0; PAYLOAD_LEN];
            // A packet that cannot be sent, here or below, is one that the call has lost.
            let _ = echo.recv_from(&mut packet).and_then(|(_, from)| echo.send_to(&packet, from));
        };

        let clock = testbed.clock;
        let log = Arc::new(Mutex::new(CallLog::new(clock.now())));
        let shared = log.clone();
        let talk = move || {
            let mut log = shared.lock().unwrap_or_else(PoisonError::into_inner);
            let mut packet = [0; PAYLOAD_LEN];
            while let Some(due) = log.poll(clock.now()) {
                packet[..8].copy_from_slice(&due.as_micros().to_be_bytes());
                let _ = phone.send_to(&packet, (node_ip(AP), PORT));
            }
            let mut stamp = [0; 8];
            while phone.recv(&mut stamp).is_ok() {
                log.record_echo(clock.now(), Instant::from_micros(i64::from_be_bytes(stamp)));
            }
            let wait = (log.next_due() - clock.now()).to_duration().min(STOP_LATENCY);
            drop(log);
            let _ = ppoll(
                &mut [PollFd::new(phone.as_fd(), PollFlags::POLLIN)],
                Some(wait.into()),
                None,
            );
        };
        Ok(Self { log, _ends: [Worker::start(|| (), answer), Worker::start(|| (), talk)] })
    }

    pub fn report(self, station: &str) -> CallReport {
        self.log.lock().unwrap_or_else(PoisonError::into_inner).report(station)
    }
}
