//! The packets that wait at one node: a queue for each flow, served in turn.

use std::collections::VecDeque;

use fairmac_protocol::Instant;
use pnet_packet::ip::IpNextHeaderProtocol;

use crate::traffic::{Interface, flow_key};

/// Packets beyond this backlog of one flow are dropped.
const FLOW_PACKETS: usize = 64;

struct Flow {
    to: usize,
    key: Option<(IpNextHeaderProtocol, u16)>,
    packets: VecDeque<Vec<u8>>,
}

/// Only flows that have packets are listed.
#[derive(Default)]
pub struct Queue {
    flows: VecDeque<Flow>,
}

impl Queue {
    /// The next packet for a node that `is_reachable`, and that node.
    pub fn pop(&mut self, mut is_reachable: impl FnMut(usize) -> bool) -> Option<(usize, Vec<u8>)> {
        let index = self.flows.iter().position(|flow| is_reachable(flow.to))?;
        let mut flow = self.flows.remove(index)?;
        let next = (flow.to, flow.packets.pop_front()?);
        if !flow.packets.is_empty() {
            self.flows.push_back(flow);
        }
        Some(next)
    }
}

impl Interface for Queue {
    fn is_joined(&self) -> bool {
        true
    }

    fn queued_packets(&self) -> usize {
        self.flows.iter().map(|flow| flow.packets.len()).sum()
    }

    fn wants_packet(&self, _: Instant) -> bool {
        true
    }

    fn handle_packet(&mut self, _: Instant, packet: &[u8]) {
        // A node's number is one less than the last byte of its address.
        let (to, key) = (usize::from(packet[5]) - 1, flow_key(packet));
        match self.flows.iter_mut().find(|flow| (flow.to, flow.key) == (to, key)) {
            Some(flow) if flow.packets.len() < FLOW_PACKETS => {
                flow.packets.push_back(packet.into())
            }
            Some(_) => {}
            None => self.flows.push_back(Flow { to, key, packets: [packet.into()].into() }),
        }
    }
}
