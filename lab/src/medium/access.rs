//! Carrier sense and backoff, as a card does them for frames that ask for no ACK.

use std::collections::VecDeque;

use fairmac_protocol::{Instant, Span};
use rand::Rng;

use super::frame::Frame;
use super::links::{Links, Signal};
use crate::scenario::Host;

pub const DIFS: Span = Span::from_micros(34);
pub const SLOT: Span = Span::from_micros(9);

#[derive(Default)]
struct Contender {
    queue_frames: usize,
    max_backoff_slots: i64,
    queue: VecDeque<Frame>,
    /// What is left of the backoff of the queue's first frame.
    slots: i64,
    /// The transmissions that the card senses now, its own included.
    sensed: u32,
    idle_since: Instant,
    /// When the countdown began; `None` while it is frozen or there is no frame.
    counts_from: Option<Instant>,
}

impl Contender {
    fn start_at(&self) -> Instant {
        self.counts_from.map_or(Instant::NEVER, |from| from + SLOT * self.slots)
    }

    /// Slots count from the end of the last transmission, so all that sensed it share them.
    fn resume(&mut self, now: Instant) {
        if self.sensed == 0 && !self.queue.is_empty() {
            let slots_passed =
                ((now - self.idle_since).as_micros() + SLOT.as_micros() - 1) / SLOT.as_micros();
            self.counts_from = Some(self.idle_since + SLOT * slots_passed + DIFS);
        }
    }

    /// A card that starts within the same slot is too late to notice, and goes ahead.
    fn freeze(&mut self, now: Instant) {
        if let Some(from) = self.counts_from.filter(|_| self.start_at() >= now + SLOT) {
            self.slots -= (now - from).as_micros().max(0) / SLOT.as_micros();
            self.counts_from = None;
        }
    }
}

pub struct Access {
    cards: Vec<Contender>,
    /// The earliest start of any card, and that card.
    next: (Instant, usize),
}

impl Access {
    /// One card for each of `hosts`.
    pub fn new(hosts: impl Iterator<Item = Host>) -> Self {
        let cards = hosts.map(|host| Contender {
            queue_frames: host.queue_frames as usize,
            max_backoff_slots: host.backoff_slots.into(),
            ..Contender::default()
        });
        Self { cards: cards.collect(), next: (Instant::NEVER, 0) }
    }

    pub fn next_start(&self) -> Instant {
        self.next.0
    }

    /// Returns whether the queue had room.
    pub fn enqueue(&mut self, now: Instant, port: usize, frame: Frame, rng: &mut impl Rng) -> bool {
        let card = &mut self.cards[port];
        if card.queue.len() == card.queue_frames {
            return false;
        }
        card.queue.push_back(frame);
        if card.queue.len() == 1 {
            card.slots = rng.random_range(0..=card.max_backoff_slots);
            card.resume(now);
            self.next = self.next.min((card.start_at(), port));
        }
        true
    }

    /// The frame that is due at [`Access::next_start`]. Follow it with [`Access::sense_start`].
    pub fn take_due(&mut self, rng: &mut impl Rng) -> (usize, Frame) {
        let port = self.next.1;
        let sender = &mut self.cards[port];
        let frame = sender.queue.pop_front().expect("a card counts down only for a frame");
        sender.counts_from = None;
        sender.slots = rng.random_range(0..=sender.max_backoff_slots);
        (port, frame)
    }

    pub fn sense_start(&mut self, signal: &Signal, links: &Links) {
        self.update_listeners(signal, links, |card| {
            card.sensed += 1;
            card.freeze(signal.start);
        });
    }

    pub fn sense_end(&mut self, signal: &Signal, links: &Links) {
        self.update_listeners(signal, links, |card| {
            card.sensed -= 1;
            card.idle_since = signal.end;
            card.resume(signal.end);
        });
    }

    fn update_listeners(
        &mut self,
        signal: &Signal,
        links: &Links,
        update: impl Fn(&mut Contender),
    ) {
        self.next = (Instant::NEVER, 0);
        for (port, card) in self.cards.iter_mut().enumerate() {
            if links.senses(port, signal) {
                update(card);
            }
            self.next = self.next.min((card.start_at(), port));
        }
    }
}
