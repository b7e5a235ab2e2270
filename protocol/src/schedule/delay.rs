//! How late a peer's frames are handed to us: the least lateness, and the usual one.

use crate::time::{Instant, Span};

/// The least lateness is that of the last one or two of these, so that it follows a change of driver.
const EPOCH: Span = Span::from_secs(2);
/// An epoch has at least so many frames. One that a stall held up would put its sender's turns so far
/// ahead that no later frame got through to correct it.
const EPOCH_FRAMES: u32 = 4;
/// More than this is a host that was paused, and no property of its driver.
const MAX_LATENESS: Span = Span::from_millis(100);

#[derive(Clone, Copy, Debug)]
struct Epoch {
    began: Instant,
    frames: u32,
    least: Span,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct HostDelay {
    /// The least of the last epoch.
    last: Option<Span>,
    epoch: Option<Epoch>,
    /// Smoothed as TCP smooths its round trip (Jacobson).
    mean: Span,
    deviation: Span,
}

impl HostDelay {
    /// Takes the time from when a frame should have ended to when it was handed up.
    pub fn observe(&mut self, now: Instant, lateness: Span) {
        // A frame that overtook others in its driver would make them all seem late.
        let lateness = lateness.clamp(Span::ZERO, MAX_LATENESS);
        if !self.is_known() {
            self.mean = lateness;
        }
        let is_over = |epoch: &mut Epoch| now - epoch.began > EPOCH && epoch.frames >= EPOCH_FRAMES;
        self.last = self.epoch.take_if(is_over).map(|epoch| epoch.least).or(self.last);
        let epoch = self.epoch.get_or_insert(Epoch { began: now, frames: 0, least: lateness });
        epoch.frames = epoch.frames.saturating_add(1);
        epoch.least = epoch.least.min(lateness);
        let error = lateness - self.mean;
        self.mean += error / 16;
        self.deviation += (error.abs() - self.deviation) / 16;
    }

    pub fn is_known(&self) -> bool {
        self.epoch.is_some()
    }

    /// What the two hosts add to every frame; `None` until enough have come.
    pub fn least(&self) -> Option<Span> {
        let epoch = self.epoch?;
        let least = self.last.or((epoch.frames >= EPOCH_FRAMES).then_some(epoch.least))?;
        Some(least.min(epoch.least))
    }

    /// What most frames stay under.
    pub fn usual(&self) -> Span {
        self.mean + self.deviation * 2
    }

    /// After this long a frame counts as lost. It covers a driver's whole batch, and the margins of
    /// sender and receiver add up.
    pub fn bound(&self) -> Span {
        self.usual() + Span::from_millis(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_late_frames_of_a_quiet_peer_do_not_make_it_slow_and_many_do() {
        let (mut delay, mut now) = (HostDelay::default(), Instant::ZERO);
        let mut least_after = |lateness_ms: &[i64]| {
            for &ms in lateness_ms {
                now += EPOCH * 2;
                delay.observe(now, Span::from_millis(ms));
            }
            delay.least()
        };
        assert_eq!(least_after(&[6]), None);
        assert_eq!(least_after(&[1, 1, 1]), Some(Span::from_millis(1)));
        assert_eq!(least_after(&[6; 3]), Some(Span::from_millis(1)));
        assert_eq!(least_after(&[6; 2]), Some(Span::from_millis(6)));
    }
}
