//! Where a station listens when it has lost its network, which may have moved without it.

use fairmac_linux::Channel;
use fairmac_protocol::{Instant, Span};

/// The silence on the usual channel after which the search begins.
const PATIENCE: Span = Span::from_secs(5);
/// How long another channel's network gets to admit us.
const TRIAL: Span = Span::from_secs(10);
/// The time on each channel, by pass: for the access point's beacons, for a helper's hellos in a
/// small network, and for those in a large one.
const DWELLS: [Span; 3] =
    [Span::from_millis(400), Span::from_millis(1200), Span::from_millis(3000)];
/// The usual channel is looked at again after this long, since the network is likeliest to return there.
const AWAY: Span = Span::from_millis(1200);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Tune to it, only to receive.
    Listen(Channel),
    /// Get ready to send there.
    Settle(Channel),
}

#[derive(Debug)]
pub struct Search {
    on: Channel,
    due: Instant,
    /// `None` while it stays where it is.
    progress: Option<Progress>,
}

#[derive(Clone, Copy, Debug)]
struct Progress {
    /// Other channels so far, over all passes.
    visits: usize,
    left_home: Instant,
    is_on_trial: bool,
}

impl Search {
    /// For a station that has just lost its session, or never had one.
    pub fn new(now: Instant, on: Channel) -> Self {
        Self { on, due: now + PATIENCE, progress: None }
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    /// The channel, if it is tuned to only to receive.
    pub fn listening(&self) -> Option<Channel> {
        self.progress.filter(|progress| !progress.is_on_trial).map(|_| self.on)
    }

    /// Call it when it is due. `has_heard` says that a frame of the network has come since the last call.
    pub fn next(
        &mut self,
        now: Instant,
        has_heard: bool,
        home: Channel,
        usable: &[Channel],
    ) -> Option<Step> {
        let others: Vec<_> = usable.iter().copied().filter(|&channel| channel != home).collect();
        let was_listening = self.listening().is_some();
        let fresh = Progress { visits: 0, left_home: now, is_on_trial: false };
        let mut progress = Progress { is_on_trial: false, ..self.progress.unwrap_or(fresh) };
        if has_heard && self.on == home || others.is_empty() {
            *self = Self::new(now, self.on);
            return was_listening.then_some(Step::Settle(self.on));
        }
        if has_heard && was_listening {
            (self.due, self.progress) =
                (now + TRIAL, Some(Progress { is_on_trial: true, ..progress }));
            return Some(Step::Settle(self.on));
        }
        self.due = now + DWELLS[progress.visits / others.len() % DWELLS.len()];
        if self.on == home {
            progress.left_home = now;
        }
        self.on = if now - progress.left_home >= AWAY {
            home
        } else {
            progress.visits += 1;
            others[(progress.visits - 1) % others.len()]
        };
        self.progress = Some(progress);
        Some(Step::Listen(self.on))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn channel(number: u32) -> Channel {
        number.to_string().parse().unwrap()
    }

    /// The seconds at which a search from channel 6 settles in its first minute, and where.
    fn settlements(is_heard: impl Fn(i64, Channel) -> bool) -> Vec<(i64, Channel)> {
        let usable: Vec<_> = (1..=13).map(channel).collect();
        let (mut search, mut found) = (Search::new(Instant::ZERO, channel(6)), Vec::new());
        while let seconds @ ..60 = search.due().as_micros() / 1_000_000 {
            let has_heard = is_heard(seconds, search.on);
            if let Some(Step::Settle(on)) =
                search.next(search.due(), has_heard, channel(6), &usable)
            {
                found.push((seconds, on));
            }
        }
        found
    }

    #[test]
    fn a_network_on_any_channel_is_found_in_the_first_pass() {
        for moved_to in [1, 7, 13].map(channel) {
            let (seconds, on) = settlements(|_, on| on == moved_to)[0];
            assert!(on == moved_to && seconds <= 12, "{on} after {seconds} s");
        }
    }

    #[test]
    fn it_stays_while_it_hears_its_own_channel_and_soon_notices_a_return() {
        assert_eq!(settlements(|_, on| on == channel(6)), []);
        for back_s in [6, 15, 40] {
            let found = settlements(|seconds, on| seconds >= back_s && on == channel(6));
            assert!(matches!(found[..], [(seconds, _)] if seconds <= back_s + 6), "{found:?}");
        }
    }

    #[test]
    fn a_network_that_does_not_admit_it_does_not_end_the_search() {
        let found = settlements(|_, on| on == channel(1) || on == channel(11));
        assert_eq!([found[0].1, found[1].1], [1, 11].map(channel));
    }
}
