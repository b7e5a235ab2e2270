//! A station or an access point, as its host sees it.
#![allow(unused_variables)]

use crate::*;

/// What the adapter says of a received frame. None of it is trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RxInfo {
    pub rate: Option<Rate>,
    /// `None` when absent, 0 or -128.
    pub signal_dbm: Option<i8>,
    pub bad_fcs: bool,
}

/// Which frames a node needs, by their first 802.11 address. It never changes while the node runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReceiveFilter {
    /// The first five bytes of the address: a group bit and the network id.
    pub prefix: [u8; 5],
    /// The values that the sixth byte may have; `None` takes all.
    pub audiences: Option<[u8; 2]>,
}

impl ReceiveFilter {
    pub fn accepts(&self, frame: &[u8]) -> bool {
        unimplemented!()
    }
}

/// One node. After any `handle_*` call, and when [`Node::poll_timeout`] comes, call
/// [`Node::poll_transmit`], [`Node::poll_packet`] and [`Node::poll_event`] until each is dry.
pub struct Node {}

impl Node {
    /// `seed` must be fresh from the operating system at each start: keys come from it.
    pub fn new(config: Config, seed: [u8; 32], now: Instant) -> Self {
        unimplemented!()
    }
    pub fn receive_filter(&self) -> ReceiveFilter {
        unimplemented!()
    }
    /// Takes an 802.11 frame from the air, with or without its FCS, damaged or not.
    pub fn handle_frame(&mut self, now: Instant, frame: &[u8], info: RxInfo) {
        unimplemented!()
    }
    /// Whether there is room for a packet. While there is none, leave the TAP unread.
    pub fn wants_packet(&self, now: Instant) -> bool {
        unimplemented!()
    }
    /// Packets accepted and not yet cut into segments.
    pub fn queued_packets(&self) -> usize {
        unimplemented!()
    }
    /// Takes an Ethernet frame from the TAP.
    pub fn handle_packet(&mut self, now: Instant, packet: &[u8]) {
        unimplemented!()
    }
    /// Runs timers, and appends to `out` the next 802.11 frame to send, without FCS.
    pub fn poll_transmit(&mut self, now: Instant, out: &mut Vec<u8>) -> Option<Rate> {
        unimplemented!()
    }
    /// The next Ethernet frame for the TAP.
    pub fn poll_packet(&mut self) -> Option<Vec<u8>> {
        unimplemented!()
    }
    pub fn poll_event(&mut self) -> Option<Event> {
        unimplemented!()
    }
    /// When to call [`Node::poll_transmit`] next. Valid once that has returned `None`.
    pub fn poll_timeout(&self) -> Instant {
        unimplemented!()
    }
    /// Counts what the host dropped, so that one snapshot holds every drop.
    pub fn count_drops(&mut self, now: Instant, reason: DropReason, count: u64) {
        unimplemented!()
    }
    /// Changes scheme and D without losing traffic. A station ignores it.
    pub fn set_scheme(&mut self, scheme: Scheme, target_rate: Option<Rate>) {
        unimplemented!()
    }
    /// Sends test frames at each rate; [`Status::rate_test`] has the result within three seconds.
    pub fn start_rate_test(&mut self, now: Instant) {
        unimplemented!()
    }
    /// Makes the next [`Node::poll_transmit`] say goodbye.
    pub fn leave(&mut self) {
        unimplemented!()
    }
    pub fn is_joined(&self) -> bool {
        unimplemented!()
    }
    pub fn status(&self, now: Instant) -> Status {
        unimplemented!()
    }
}
