//! Packets waiting to be sent: FQ-CoDel (RFC 8290) for each priority, behind a band for sparse packets.

use std::collections::{BTreeMap, VecDeque};

use super::classify::{Lane, Priority, flow_of, is_later_fragment, mark_congestion, priority_of};
use super::codel::Codel;
use super::lanes::{Lanes, TENURE};
use super::sparse::Sparseness;
use crate::drops::{DropReason, Drops};
use crate::terms::MAX_PACKET_LEN;
use crate::time::{Instant, Span};
use crate::tuning::TUNING;

/// A lane's turn, in bytes. Each change of lane begins a segment, so it is two packets and not one.
const QUANTUM: isize = 2 * MAX_PACKET_LEN as isize;
/// TCP needs a few packets in flight to repair a loss without a timeout.
const SHORT_QUEUE: usize = 6 * MAX_PACKET_LEN;
/// For senders that ignore CoDel: nothing waits longer than this and three targets.
const LONGEST_WAIT: Span = Span::from_millis(300);
/// The same for a burst, such as a camera's key frame.
const LONGEST_BURST: Span = Span::from_secs(1);
/// Bounds on memory.
const MAX_SPARSE: usize = 64;
pub const MAX_PACKETS: usize = 2048;

#[derive(Debug)]
struct Packet {
    bytes: Vec<u8>,
    arrived: Instant,
}

#[derive(Debug, Default)]
struct Flow {
    packets: VecDeque<Packet>,
    bytes: usize,
    deficit: isize,
    is_listed: bool,
    /// CoDel has let the first packet pass.
    is_judged: bool,
    codel: Codel,
}

/// The front has the turn.
#[derive(Debug, Default)]
struct Rota {
    new: VecDeque<Lane>,
    old: VecDeque<Lane>,
}

#[derive(Debug)]
pub struct FlowQueue {
    salt: u64,
    lanes: Lanes,
    sparseness: Sparseness,
    sparse: VecDeque<(Lane, Packet)>,
    flows: BTreeMap<Lane, Flow>,
    /// By priority.
    rotas: [Rota; 3],
    len: usize,
    bytes: usize,
    target: Span,
}

impl FlowQueue {
    pub fn new(salt: u64) -> Self {
        Self {
            salt,
            lanes: Lanes::default(),
            sparseness: Sparseness::default(),
            sparse: VecDeque::new(),
            flows: BTreeMap::new(),
            rotas: Default::default(),
            len: 0,
            bytes: 0,
            target: TUNING.codel_target,
        }
    }

    /// No sender can avoid the wait for its grant, so CoDel's target grows with the superframe.
    pub fn set_superframe(&mut self, superframe: Span, usual_quota: u32) {
        self.sparseness.usual_mbps = superframe.mbps_for(usual_quota.into());
        self.target = TUNING.codel_target + superframe.scaled(TUNING.codel_superframes);
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// When the packet that has waited longest came.
    pub fn oldest(&self) -> Option<Instant> {
        let firsts = self.flows.values().filter_map(|flow| flow.packets.front());
        firsts.chain(self.sparse.front().map(|(_, packet)| packet)).map(|first| first.arrived).min()
    }

    /// Takes note of a packet that has come the other way.
    pub fn note_received(&mut self, now: Instant, packet: &[u8]) {
        let lane = self.lanes.take(now, flow_of(packet, self.salt));
        self.sparseness.note_received(now, lane, packet.len());
    }

    /// `unfinished` is the lane of a packet that is half sent, which nothing of that lane may overtake.
    pub fn push(
        &mut self,
        now: Instant,
        bytes: Vec<u8>,
        unfinished: Option<Lane>,
        drops: &mut Drops,
    ) {
        if self.len >= MAX_PACKETS {
            self.shed(drops);
        }
        let lane = self.lanes.take(now, flow_of(&bytes, self.salt));
        let is_sparse = self.sparseness.is_sparse(now, lane, bytes.len());
        (self.len, self.bytes) = (self.len + 1, self.bytes + bytes.len());
        let flow = self.flows.entry(lane).or_default();
        let packet = Packet { bytes, arrived: now };
        let is_first = flow.packets.is_empty() && unfinished != Some(lane);
        if is_sparse && is_first && self.sparse.len() < MAX_SPARSE {
            return self.sparse.push_back((lane, packet));
        }
        if !std::mem::replace(&mut flow.is_listed, true) {
            flow.deficit = QUANTUM;
            self.rotas[priority_of(&packet.bytes) as usize].new.push_back(lane);
        }
        flow.bytes += packet.bytes.len();
        flow.packets.push_back(packet);
    }

    /// Makes room at the cost of the lane with the most bytes.
    pub fn shed(&mut self, drops: &mut Drops) {
        if let Some((&lane, _)) = self.flows.iter().max_by_key(|(_, flow)| flow.bytes) {
            drops.add(DropReason::QueueFull, self.drop_from(lane));
        }
    }

    pub fn sparse_lane(&self) -> Option<Lane> {
        self.sparse.front().map(|(lane, _)| *lane)
    }

    /// The first sparse packet, if it is of this lane and no longer than `room`.
    pub fn pop_sparse(&mut self, lane: Lane, room: usize) -> Option<Vec<u8>> {
        let (_, packet) = self
            .sparse
            .pop_front_if(|(first, packet)| *first == lane && packet.bytes.len() <= room)?;
        (self.len, self.bytes) = (self.len - 1, self.bytes - packet.bytes.len());
        Some(packet.bytes)
    }

    /// The lane whose turn it is, by deficit round robin. None has one while sparse packets wait.
    pub fn next_lane(&mut self, now: Instant, drops: &mut Drops) -> Option<Lane> {
        if !self.sparse.is_empty() {
            return None;
        }
        let priorities = [Priority::VoiceOrVideo, Priority::BestEffort, Priority::Background];
        priorities.into_iter().find_map(|priority| self.next_of(priority, now, drops))
    }

    fn next_of(&mut self, priority: Priority, now: Instant, drops: &mut Drops) -> Option<Lane> {
        loop {
            let rota = &self.rotas[priority as usize];
            let (is_new, &lane) = (!rota.new.is_empty(), rota.new.front().or(rota.old.front())?);
            let has_deficit = self.flows[&lane].deficit > 0;
            if has_deficit && self.judge(now, lane, drops) {
                return Some(lane);
            }
            let rota = &mut self.rotas[priority as usize];
            let flow = self.flows.get_mut(&lane)?;
            if is_new { &mut rota.new } else { &mut rota.old }.pop_front();
            flow.deficit += if has_deficit { 0 } else { QUANTUM };
            // An emptied new flow goes round once as an old one, so that it cannot stay new.
            flow.is_listed = is_new || !has_deficit;
            rota.old.extend(flow.is_listed.then_some(lane));
        }
    }

    /// Drops what CoDel refuses of a lane. False if nothing is left.
    fn judge(&mut self, now: Instant, lane: Lane, drops: &mut Drops) -> bool {
        while let Some(flow) = self.flows.get_mut(&lane)
            && let Some(first) = flow.packets.front_mut()
        {
            if flow.is_judged || is_later_fragment(&first.bytes) {
                return true;
            }
            let sojourn = if flow.bytes > SHORT_QUEUE { now - first.arrived } else { Span::ZERO };
            let is_of_burst = flow.codel.is_of_burst(first.arrived, self.target);
            let longest = if is_of_burst { LONGEST_BURST } else { LONGEST_WAIT };
            // After its lane's tenure a flow may have moved, and later packets may have gone.
            let is_stale = sojourn > longest + self.target * 3 || now - first.arrived > TENURE;
            let signals = flow.codel.signals(now, sojourn, self.target, is_of_burst);
            flow.is_judged = !is_stale && (!signals || mark_congestion(&mut first.bytes));
            if !flow.is_judged {
                drops.add(DropReason::QueueDelay, self.drop_from(lane));
            }
        }
        false
    }

    /// The next packet, if it is that lane's turn.
    pub fn pop(&mut self, now: Instant, lane: Lane, drops: &mut Drops) -> Option<Vec<u8>> {
        self.next_lane(now, drops).filter(|&next| next == lane)?;
        let packet = self.take(lane, 0)?;
        self.flows.get_mut(&lane)?.deficit -= packet.len() as isize;
        Some(packet)
    }

    /// Drops the lane's oldest datagram with all its fragments, and says how many packets those were.
    fn drop_from(&mut self, lane: Lane) -> u64 {
        let continues = |packet: &Packet| is_later_fragment(&packet.bytes);
        let packets = &self.flows[&lane].packets;
        let at = packets.iter().position(|packet| !continues(packet)).unwrap_or(0);
        let count = 1 + packets.iter().skip(at + 1).take_while(|packet| continues(packet)).count();
        (0..count).filter_map(|_| self.take(lane, at)).count() as u64
    }

    fn take(&mut self, lane: Lane, at: usize) -> Option<Vec<u8>> {
        let flow = self.flows.get_mut(&lane)?;
        let Packet { bytes, .. } = flow.packets.remove(at)?;
        (flow.bytes, flow.is_judged) = (flow.bytes - bytes.len(), false);
        (self.len, self.bytes) = (self.len - 1, self.bytes - bytes.len());
        Some(bytes)
    }
}

#[cfg(test)]
mod tests;
