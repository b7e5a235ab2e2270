//! Counts the load as it comes out of the TAPs, taking neither a daemon's word nor the sender's.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::libc::ETH_P_IP;
use pnet_packet::ip::IpNextHeaderProtocols;
use pnet_packet::ipv4::Ipv4Packet;
use socket2::{Domain, Protocol, Socket, Type};

use crate::scenario::{AP, Flow, HEADERS_LEN, node_ip};
use crate::tally::Tally;
use crate::testbed::Testbed;
use crate::testbed::air::widen_receive_buffer;
use crate::testbed::worker::{STOP_LATENCY, Worker};

/// IP bytes by station.
type Totals = Arc<[AtomicU64]>;

pub struct Meter {
    uplink: Totals,
    downlink: Totals,
    _readers: Vec<Worker>,
}

impl Meter {
    pub fn start(testbed: &Testbed, flows: &[Flow]) -> io::Result<Self> {
        let nodes = 0..testbed.scenario.node_count();
        let zeros = || nodes.clone().map(|_| AtomicU64::new(0)).collect::<Totals>();
        let (uplink, downlink) = (zeros(), zeros());
        let mut readers = Vec::new();
        for node in nodes.clone().filter(|&node| flows.iter().any(|flow| flow.to == node)) {
            let mut socket = testbed.namespace(node).run(incoming_ip_socket)?;
            let totals = if node == AP { uplink.clone() } else { downlink.clone() };
            let flows: Vec<_> = flows.iter().filter(|flow| flow.to == node).cloned().collect();
            readers.push(Worker::start(
                || (),
                move || {
                    let mut headers = [0; HEADERS_LEN];
                    if socket.read(&mut headers).is_ok()
                        && let Some(flow) = flows.iter().find(|flow| belongs_to(flow, &headers))
                    {
                        totals[flow.station()].fetch_add(flow.packet_len as u64, Ordering::Relaxed);
                    }
                },
            ));
        }
        Ok(Self { uplink, downlink, _readers: readers })
    }

    pub fn tally(&self, testbed: &Testbed) -> Tally {
        let read = |totals: &Totals| totals.iter().map(|n| n.load(Ordering::Relaxed)).collect();
        let air = testbed.air.state();
        Tally {
            at: testbed.clock.now(),
            uplink_bytes: read(&self.uplink),
            downlink_bytes: read(&self.downlink),
            medium: air.medium.counters().clone(),
        }
    }
}

/// It is tied to no interface, so it outlasts the TAP of a daemon that restarts.
fn incoming_ip_socket() -> io::Result<Socket> {
    let ip = Protocol::from(i32::from((ETH_P_IP as u16).to_be()));
    let socket = Socket::new(Domain::PACKET, Type::DGRAM, Some(ip))?;
    socket.set_read_timeout(Some(STOP_LATENCY))?;
    widen_receive_buffer(&socket)?;
    Ok(socket)
}

fn belongs_to(flow: &Flow, headers: &[u8]) -> bool {
    Ipv4Packet::new(headers).is_some_and(|ip| {
        (ip.get_source(), ip.get_destination()) == (node_ip(flow.from), node_ip(flow.to))
            && ip.get_next_level_protocol() == IpNextHeaderProtocols::Udp
            && usize::from(ip.get_total_length()) == flow.packet_len
    })
}
