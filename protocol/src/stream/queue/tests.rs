//! The queue against RFC 8290.

use super::*;

const START: Instant = Instant::ZERO;
const TOS: usize = 15;
const FRAGMENT: usize = 20;

/// A UDP packet of the flow with this port. Its last byte is `mark`.
fn packet(port: u8, len: usize, mark: u8) -> Vec<u8> {
    let mut bytes = vec![0; len];
    bytes[12..15].copy_from_slice(&[0x08, 0x00, 0x45]);
    bytes[16..18].copy_from_slice(&(len as u16 - 14).to_be_bytes());
    (bytes[23], bytes[35], bytes[len - 1]) = (17, port, mark);
    bytes
}

fn with(mut packet: Vec<u8>, at: usize, byte: u8) -> Vec<u8> {
    packet[at] = byte;
    packet
}

fn port(packet: &[u8]) -> u8 {
    packet[35]
}

struct Rig {
    queue: FlowQueue,
    drops: Drops,
}

impl Rig {
    fn new() -> Self {
        Self { queue: FlowQueue::new(1), drops: Drops::default() }
    }

    fn push(&mut self, now: Instant, packet: Vec<u8>, copies: usize) {
        (0..copies).for_each(|_| self.queue.push(now, packet.clone(), None, &mut self.drops));
    }

    fn pop(&mut self, now: Instant) -> Option<Vec<u8>> {
        if let Some(lane) = self.queue.sparse_lane() {
            return self.queue.pop_sparse(lane, usize::MAX);
        }
        let lane = self.queue.next_lane(now, &mut self.drops)?;
        self.queue.pop(now, lane, &mut self.drops)
    }

    fn drain(&mut self) -> Vec<Vec<u8>> {
        let packets = std::iter::from_fn(|| self.pop(START)).collect();
        assert_eq!((self.queue.len(), self.queue.bytes(), self.queue.oldest()), (0, 0, None));
        packets
    }

    fn dropped(&self, reason: DropReason) -> u64 {
        self.drops.by_name()[reason.name()]
    }

    /// Keeps packets waiting for twice CoDel's target, for many intervals. Returns those that left.
    fn stand(&mut self, packets: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let (step, mut left) = (self.queue.target / 10, Vec::new());
        for tick in 0..300 {
            let now = START + step * tick;
            packets.iter().for_each(|packet| self.push(now, packet.clone(), 1));
            while self.queue.oldest().is_some_and(|oldest| now - oldest >= step * 20) {
                left.extend(self.pop(now));
            }
        }
        left
    }
}

#[test]
fn a_new_flow_goes_before_an_old_one() {
    let mut rig = Rig::new();
    rig.push(START, packet(1, 1500, 0), 50);
    (0..10).for_each(|_| drop(rig.pop(START)));
    rig.push(START, packet(2, 1500, 0), 1);
    assert_eq!(port(&rig.drain()[0]), 2);
}

#[test]
fn flows_share_by_bytes_and_each_stays_in_order() {
    let mut rig = Rig::new();
    for mark in 0..200 {
        rig.push(START, packet(1, 1500, mark), 1);
        rig.push(START, packet(2, 750, mark), 1);
    }
    let packets = rig.drain();
    let of = |flow| packets[..240].iter().filter(move |packet| port(packet) == flow);
    let [long, short] = [1, 2].map(|flow| of(flow).map(Vec::len).sum::<usize>());
    assert!(long.abs_diff(short) < long / 20, "{long} against {short}");
    assert!([1, 2].iter().all(|&flow| of(flow).is_sorted_by_key(|packet| packet.last())));
}

#[test]
fn a_full_queue_drops_the_oldest_of_the_flow_with_most_bytes() {
    let (mut rig, fat) = (Rig::new(), MAX_PACKETS * 2 / 5);
    rig.push(START, packet(1, 1500, 1), 1);
    rig.push(START, packet(1, 1500, 0), fat - 1);
    rig.push(START, packet(2, 700, 0), MAX_PACKETS - fat + 1);
    assert_eq!((rig.dropped(DropReason::QueueFull), rig.queue.len()), (1, MAX_PACKETS));
    assert!(!rig.drain().contains(&packet(1, 1500, 1)));
}

#[test]
fn a_standing_queue_is_marked_if_it_uses_ecn_and_otherwise_dropped_from() {
    for (ecn, is_marked) in [(0, false), (2, true)] {
        let mut rig = Rig::new();
        let left = rig.stand(&[with(packet(1, 1500, 0), TOS, ecn)]);
        assert_eq!(left.iter().any(|packet| packet[TOS] == 3), is_marked);
        assert_eq!(rig.dropped(DropReason::QueueDelay) == 0, is_marked);
    }
}

#[test]
fn a_datagram_keeps_or_loses_all_its_fragments() {
    let fragments = [0x20, 0x21, 0x02].map(|flags| with(packet(1, 1500, 0), FRAGMENT, flags));
    let mut rig = Rig::new();
    let left = rig.stand(&fragments);
    assert!(rig.dropped(DropReason::QueueDelay) > 0);
    assert!(left.chunks(3).all(|datagram| fragments.starts_with(datagram)));

    let mut rig = Rig::new();
    fragments.iter().cycle().take(6).for_each(|fragment| rig.push(START, fragment.clone(), 1));
    rig.queue.shed(&mut rig.drops);
    assert_eq!((rig.dropped(DropReason::QueueFull), rig.drain()), (3, fragments.into()));
}

#[test]
fn flows_that_share_a_lane_under_one_salt_part_under_others() {
    let lane = |port, salt| flow_of(&packet(port, 100, 0), salt).home();
    let pairs = (0..=u8::MAX).flat_map(|a| (0..a).map(move |b| (a, b)));
    let sharing: Vec<_> = pairs.filter(|&(a, b)| lane(a, 1) == lane(b, 1)).collect();
    let salts = (1..=50_u64).map(|count| count.wrapping_mul(0x2545_f491_4f6c_dd1d));
    let again = |salt| sharing.iter().filter(|&&(a, b)| lane(a, salt) == lane(b, salt)).count();
    let still: usize = salts.map(again).sum();
    assert!(still < 50 * sharing.len() / 10, "{still} of 50 times {}", sharing.len());
}

#[test]
fn dscp_puts_voice_first_and_background_last() {
    let mut rig = Rig::new();
    for (flow, dscp) in [(1, 8), (2, 0), (3, 46)] {
        rig.push(START, with(packet(flow, 1500, 0), TOS, dscp << 2), 5);
    }
    let ports: Vec<_> = rig.drain().iter().map(|packet| port(packet)).collect();
    assert_eq!(ports, [[3; 5], [2; 5], [1; 5]].concat());
}

#[test]
fn a_packet_that_has_outlived_its_lane_is_dropped_since_it_may_have_been_overtaken() {
    let mut rig = Rig::new();
    rig.push(START, packet(1, 1500, 0), 2);
    assert!(rig.pop(START + TENURE).is_some());
    assert_eq!((rig.pop(START + TENURE * 2), rig.dropped(DropReason::QueueDelay)), (None, 1));
}

#[test]
fn a_burst_of_200_that_drains_within_an_interval_survives() {
    let mut rig = Rig::new();
    rig.push(START, packet(1, 1500, 0), 200);
    let step = rig.queue.target / 100;
    assert_eq!((0..300).filter_map(|tick| rig.pop(START + step * tick)).count(), 200);
}

#[test]
fn a_sparse_packet_overtakes_other_lanes_and_never_its_own() {
    let mut rig = Rig::new();
    let [bulk, own, other] = [packet(1, 1500, 0), packet(1, 100, 0), packet(2, 100, 0)];
    [&bulk, &own, &other].into_iter().for_each(|packet| rig.push(START, packet.clone(), 1));
    assert_eq!(rig.drain(), [other, bulk, own]);
}
