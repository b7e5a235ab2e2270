//! One card's carrier sense and binary exponential backoff.

use fairmac_protocol::Instant;
use rand::Rng;

use super::path::CONTENTION_WINDOWS;
use crate::medium::{DIFS, SLOT};

#[derive(Default)]
pub struct Contender {
    /// What is left of the backoff; `None` while the card does not contend.
    backoff_slots: Option<i64>,
    /// When the backoff runs out; `None` while it is frozen.
    pub starts_at: Option<Instant>,
    sensed_frames: u32,
    /// Until when the card keeps quiet for frames that it expects and may not sense.
    reserved_until: Instant,
}

impl Contender {
    pub fn back_off(&mut self, now: Instant, retries: usize, rng: &mut impl Rng) {
        self.backoff_slots = Some(rng.random_range(0..CONTENTION_WINDOWS[retries]).into());
        self.resume(now);
    }

    pub fn stop(&mut self) {
        (self.backoff_slots, self.starts_at) = (None, None);
    }

    /// A backoff that ends within this slot can no longer be stopped.
    pub fn sense_start(&mut self, now: Instant) {
        self.sensed_frames += 1;
        if let Some(start) = self.starts_at.take_if(|&mut start| start >= now + SLOT) {
            let slots_left = (start - now).ratio(SLOT).ceil() as i64;
            self.backoff_slots = self.backoff_slots.map(|slots| slots.min(slots_left));
        }
    }

    pub fn sense_end(&mut self, now: Instant, reserved_until: Instant) {
        self.reserved_until = self.reserved_until.max(reserved_until);
        self.sensed_frames -= 1;
        self.resume(now);
    }

    fn resume(&mut self, now: Instant) {
        if let Some(slots) = self.backoff_slots.filter(|_| self.sensed_frames == 0) {
            self.starts_at = Some(now.max(self.reserved_until) + DIFS + SLOT * slots);
        }
    }
}
