//! Carrier sense and backoff, as a card does them for frames that ask for no ACK.

use std::collections::VecDeque;

use fairmac_protocol::{Instant, Span};
use rand::Rng;

use super::Frame;
use super::links::Links;

pub const DIFS: Span = Span::from_micros(34);
pub const SLOT: Span = Span::from_micros(9);
const MAX_BACKOFF_SLOTS: i64 = 15;
const QUEUE_FRAMES: usize = 256;

#[derive(Clone, Default)]
struct Card {
    queue: VecDeque<Frame>,
    /// What is left of the backoff of the queue's first frame.
    slots: i64,
    /// The transmissions that the card senses now, its own included.
    sensed: u32,
    idle_since: Instant,
    /// When the countdown began; `None` while it is frozen or there is no frame.
    counts_from: Option<Instant>,
}

impl Card {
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

/// A frame on the air.
pub struct Flight {
    port: usize,
    pub frame: Frame,
    /// The ports whose transmissions overlapped it.
    pub rivals: Vec<usize>,
}

pub struct Access {
    cards: Vec<Card>,
    flights: Vec<Flight>,
    /// The earliest start of any card, and that card.
    next: (Instant, usize),
}

impl Access {
    pub fn new(ports: usize) -> Self {
        Self { cards: vec![Card::default(); ports], flights: Vec::new(), next: (Instant::NEVER, 0) }
    }

    pub fn next_start(&self) -> Instant {
        self.next.0
    }

    /// Returns whether the queue had room.
    pub fn enqueue(&mut self, now: Instant, port: usize, frame: Frame, rng: &mut impl Rng) -> bool {
        let card = &mut self.cards[port];
        if card.queue.len() == QUEUE_FRAMES {
            return false;
        }
        card.queue.push_back(frame);
        if card.queue.len() == 1 {
            card.slots = rng.random_range(0..=MAX_BACKOFF_SLOTS);
            card.resume(now);
            self.next = self.next.min((card.start_at(), port));
        }
        true
    }

    /// Puts on the air the frame that is due at [`Access::next_start`].
    pub fn start(&mut self, links: &Links, rng: &mut impl Rng) -> (usize, Frame) {
        let (now, port) = self.next;
        let sender = &mut self.cards[port];
        let frame = sender.queue.pop_front().expect("a card counts down only for a frame");
        sender.counts_from = None;
        sender.slots = rng.random_range(0..=MAX_BACKOFF_SLOTS);
        self.update_listeners(port, links, |card| {
            card.sensed += 1;
            card.freeze(now);
        });
        let rivals = self.flights.iter().map(|flight| flight.port).collect();
        self.flights.iter_mut().for_each(|flight| flight.rivals.push(port));
        self.flights.push(Flight { port, frame: frame.clone(), rivals });
        (port, frame)
    }

    pub fn end(&mut self, now: Instant, port: usize, links: &Links) -> Flight {
        self.update_listeners(port, links, |card| {
            card.sensed -= 1;
            card.idle_since = now;
            card.resume(now);
        });
        let index = self.flights.iter().position(|flight| flight.port == port);
        self.flights.swap_remove(index.expect("only a frame on the air ends"))
    }

    fn update_listeners(&mut self, sender: usize, links: &Links, update: impl Fn(&mut Card)) {
        self.next = (Instant::NEVER, 0);
        for (port, card) in self.cards.iter_mut().enumerate() {
            if links.senses(port, sender) {
                update(card);
            }
            self.next = self.next.min((card.start_at(), port));
        }
    }
}
