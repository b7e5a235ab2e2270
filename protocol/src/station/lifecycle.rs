//! A station's life as a state machine: searching, joined, and renewing its keys or its way in.
//!
//! A handshake belongs to the state that began it, so a late welcome cannot revive a session that
//! has ended.

use super::membership::Membership;
use crate::config::Config;
use crate::details::Details;
use crate::drops::DropReason;
use crate::meter::Meter;
use crate::model::NodeId;
use crate::output::Output;
use crate::radio::{Diagnosis, Poll, Received};
use crate::session::{FRESHNESS, Joiner, Secrets};
use crate::status::{Event, Status};
use crate::stream::{ETHERNET_HEADER_LEN, FlowQueue};
use crate::time::Instant;
use crate::transport::Delivered;
use crate::wire::Record;

enum State {
    /// No session. Packets wait for the next.
    Searching {
        joiner: Box<Joiner>,
        queue: Box<FlowQueue>,
        delivered: Delivered,
    },
    Joined(Box<Membership>),
    /// The keys are old, or the access point seems gone. Traffic goes on meanwhile.
    Renewing(Box<Membership>, Box<Joiner>),
}

/// Counts that go on across sessions. Those of the current one are not yet in them.
#[derive(Debug, Default)]
struct Totals {
    downlink: Meter,
    retries: u64,
    relayed: u64,
    relayed_bytes: u64,
    relayed_airtime_us: u64,
}

pub struct Station {
    config: Config,
    secrets: Secrets,
    state: State,
    totals: Totals,
}

impl Station {
    pub fn new(config: Config, mut secrets: Secrets) -> Self {
        let state = searching(&mut secrets, FlowQueue::of_station(), Delivered::default());
        Self { config, secrets, state, totals: Totals::default() }
    }

    fn membership(&self) -> Option<&Membership> {
        match &self.state {
            State::Searching { .. } => None,
            State::Joined(membership) | State::Renewing(membership, _) => Some(membership),
        }
    }

    fn membership_mut(&mut self) -> Option<&mut Membership> {
        match &mut self.state {
            State::Searching { .. } => None,
            State::Joined(membership) | State::Renewing(membership, _) => Some(membership),
        }
    }

    pub fn reseed(&mut self, entropy: &[u8; 32]) {
        self.secrets.reseed(entropy);
        if let State::Searching { joiner, .. } | State::Renewing(_, joiner) = &mut self.state {
            joiner.reseed(&mut self.secrets);
        }
    }

    pub fn id(&self) -> Option<NodeId> {
        self.membership().map(|membership| membership.session.id)
    }

    pub fn overhears(&self, now: Instant) -> bool {
        self.membership().is_some_and(|membership| membership.overhears(now))
    }

    pub fn queue(&self) -> &FlowQueue {
        match &self.state {
            State::Searching { queue, .. } => queue,
            State::Joined(membership) | State::Renewing(membership, _) => {
                &membership.source().queue
            }
        }
    }

    pub fn handle_packet(&mut self, now: Instant, packet: Vec<u8>, output: &mut Output) {
        match &mut self.state {
            State::Searching { queue, .. } => queue.push(now, packet, (), &mut output.drops),
            State::Joined(membership) | State::Renewing(membership, _) => {
                membership.source_mut().push(now, packet, &mut output.drops)
            }
        }
    }

    pub fn start_rate_test(&mut self, now: Instant) {
        if let Some(membership) = self.membership_mut() {
            membership.transport.rate_tester.start(now);
        }
    }

    pub fn handle_frame(
        &mut self,
        frame: &Received<'_>,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        if let Some(Record::Welcome { station, handshake }) = frame.first_record()
            && station == self.config.mac
        {
            return self.handle_welcome(frame, handshake, output);
        }
        let membership = match &mut self.state {
            State::Searching { joiner, .. } => {
                joiner.consider(frame);
                return Ok(());
            }
            State::Joined(membership) => membership,
            State::Renewing(membership, joiner) => {
                joiner.consider(frame);
                membership
            }
        };
        let before = output.packets.len();
        let handled = membership.handle_frame(frame, &self.config, output);
        let unicast = output.packets.range(before..).filter(|packet| packet[0] & 1 == 0);
        unicast.for_each(|packet| {
            self.totals.downlink.add(frame.now, (packet.len() - ETHERNET_HEADER_LEN) as u64)
        });
        handled
    }

    fn handle_welcome(
        &mut self,
        frame: &Received<'_>,
        handshake: &[u8],
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let mut joined = match &mut self.state {
            State::Joined(_) => return Err(DropReason::Replayed),
            State::Searching { joiner, .. } | State::Renewing(_, joiner) => {
                joiner.finish(frame.now, handshake)?
            }
        };
        if let Some(old) = self.membership().filter(|old| !old.is_resumed_by(&joined)) {
            // The old session went on taking broadcasts while the welcome was on its way.
            if old.cell.id == joined.asked.cell {
                let position = &mut joined.welcome.broadcast_position;
                *position = old.broadcast.position().max(*position);
            }
            self.end_session(output);
        }
        self.state = State::Joined(match self.take_state() {
            State::Searching { queue, delivered, .. } => {
                let membership = Membership::new(
                    frame,
                    joined,
                    &self.config,
                    *queue,
                    delivered,
                    &mut self.secrets,
                );
                output.push_event(Event::Joined {
                    name: membership.cell.name.as_str().into(),
                    mac: membership.cell.mac,
                });
                Box::new(membership)
            }
            State::Joined(mut membership) | State::Renewing(mut membership, _) => {
                membership.resume(frame, joined, &mut self.secrets, &mut output.drops);
                membership
            }
        });
        Ok(())
    }

    fn take_state(&mut self) -> State {
        std::mem::replace(
            &mut self.state,
            searching(&mut self.secrets, FlowQueue::of_station(), Delivered::default()),
        )
    }

    fn end_session(&mut self, output: &mut Output) {
        let Some(membership) = self.membership_mut() else { return };
        let Some((queue, delivered)) = membership.end(&mut output.drops) else { return };
        output.push_event(Event::Left {
            name: membership.cell.name.as_str().into(),
            mac: membership.cell.mac,
        });
        let retries = membership.transport.outbound.retries();
        let relayed = membership.transport.outbound.relayed().clone();
        self.totals.retries += retries;
        self.totals.relayed += relayed.segments.values().sum::<u64>();
        self.totals.relayed_bytes += relayed.bytes;
        self.totals.relayed_airtime_us += relayed.airtime.total();
        self.state = searching(&mut self.secrets, queue, delivered);
    }

    /// Makes the transitions that time brings.
    fn advance(&mut self, now: Instant, output: &mut Output) {
        let Some(membership) = self.membership() else { return };
        let must_renew = now >= membership.session.rekey_at || membership.is_in_doubt(now);
        if membership.is_stalled() {
            output.drops.count(DropReason::SessionStalled);
            output.push_event(Event::Stalled {
                name: membership.cell.name.as_str().into(),
                mac: membership.cell.mac,
            });
        }
        let is_lost = membership.cell.is_lost(now);
        let has_expired = membership.session.has_expired(now);
        if has_expired && !is_lost {
            output.drops.count(DropReason::KeysExpired);
        }
        if membership.is_stalled() || is_lost || has_expired || membership.session.is_dismissed {
            self.end_session(output);
        } else if must_renew != matches!(self.state, State::Renewing(..)) {
            self.state = match self.take_state() {
                State::Joined(membership) => {
                    State::Renewing(membership, Box::new(Joiner::new(&mut self.secrets)))
                }
                State::Renewing(membership, _) => State::Joined(membership),
                searching => searching,
            };
        }
    }

    /// `airtime` is all that this node has spent.
    pub fn poll_transmit(&mut self, now: Instant, airtime: &Meter, output: &mut Output) -> Poll {
        self.advance(now, output);
        let (joining, membership) = match &mut self.state {
            State::Searching { joiner, .. } => (joiner.poll(now, &self.config, None), None),
            State::Joined(membership) => (Poll::Wait(Instant::NEVER), Some(membership)),
            State::Renewing(membership, joiner) => {
                (joiner.poll(now, &self.config, Some(membership.resumption(now))), Some(membership))
            }
        };
        let Poll::Wait(join_at) = joining else { return joining };
        match membership.map_or(Poll::Wait(now + FRESHNESS), |membership| {
            membership.poll_transmit(now, &self.config, airtime, output)
        }) {
            Poll::Wait(at) => Poll::Wait(at.min(join_at)),
            send => send,
        }
    }

    /// Ends the session, and returns the frame that says so.
    pub fn goodbye(&mut self, now: Instant, output: &mut Output) -> Option<Poll> {
        let membership = self.membership_mut()?;
        let mut goodbye = membership.goodbye(now);
        if let (Poll::Send(_, frame), Some(proofs)) = (&mut goodbye, &membership.session.proofs) {
            frame.records =
                Record::Goodbye { station: membership.session.id, proof: proofs.own.goodbye() }
                    .to_bytes();
        }
        self.end_session(output);
        Some(goodbye)
    }

    /// Completes the status of a node that has no peer.
    pub fn status(&self, now: Instant, mut status: Status, diagnosis: &Diagnosis) -> Status {
        let (delivered, is_ignored) = match &self.state {
            State::Searching { joiner, delivered, .. } => (delivered, joiner.is_ignored()),
            State::Joined(membership) => (&membership.source().delivered, false),
            State::Renewing(membership, joiner) => {
                (&membership.source().delivered, joiner.is_ignored())
            }
        };
        status.link = diagnosis.diagnose(now, is_ignored);
        let own = &mut status.nodes[0];
        own.goodput_mbps = delivered.bytes.mbps(now);
        own.uplink_bytes = delivered.bytes.total();
        own.downlink_mbps = self.totals.downlink.mbps(now);
        own.downlink_bytes = self.totals.downlink.total();
        own.own = delivered.direct;
        own.relayed_by = delivered.relayed;
        own.relayed = self.totals.relayed;
        own.relayed_bytes = self.totals.relayed_bytes;
        own.retries = self.totals.retries;
        own.backlogged = self.queue().is_backlogged(now);
        own.queue = self.queue().len() as u64;
        match self.membership() {
            Some(membership) => membership.status(now, status),
            None => status,
        }
    }

    pub fn details(&self, now: Instant) -> Details {
        let mut details = self
            .membership()
            .map(|membership| membership.details(now, &self.config))
            .unwrap_or_default();
        details.relayed_airtime_s += self.totals.relayed_airtime_us as f64 / 1e6;
        details
    }
}

fn searching(secrets: &mut Secrets, queue: FlowQueue, delivered: Delivered) -> State {
    State::Searching { joiner: Box::new(Joiner::new(secrets)), queue: Box::new(queue), delivered }
}
