//! What a node asks of each superframe: the work that arrives, and a part of what is left over.
//!
//! Work is channel time, so one request covers data, retries, block ACKs and other nodes' segments.

use crate::time::{Airtime, Span};
use crate::tuning::TUNING;
use crate::wire::Direction;

/// The first 2 ms of a backlog count this much more: a small window cannot grow while it waits.
const SMALL_BACKLOG_GAIN: f64 = 0.25;
/// However long a superframe is, it weighs no more than this in a mean.
const MOST_GAIN: f64 = 0.4;

#[derive(Clone, Copy, Debug, Default)]
struct Account {
    used: Span,
    /// As the grant ended, if there was one in this superframe.
    left_over: Option<Span>,
    /// The same of the last superframe. It is negative if streams have run ahead of their quotas.
    backlog: Span,
    work: Span,
}

#[derive(Debug, Default)]
pub struct Demand {
    accounts: [Account; 2],
    /// In this superframe, and as a mean.
    airtime: [Airtime; 2],
    out_of_turn: [Span; 2],
}

impl Demand {
    /// `direction` is `None` for a frame that no grant should be asked for.
    pub fn note_sent(
        &mut self,
        direction: Option<Direction>,
        is_out_of_turn: bool,
        channel_time: Span,
        airtime: Airtime,
    ) {
        if let Some(direction) = direction {
            self.accounts[direction as usize].used += channel_time;
        }
        self.out_of_turn[0] += channel_time * is_out_of_turn.into();
        self.airtime[0] += airtime;
    }

    /// A grant has no more time, or nothing more to send.
    pub fn note_left_over(&mut self, direction: Direction, backlog: Span) {
        self.accounts[direction as usize].left_over = Some(backlog);
    }

    /// `backlogs` are those of now.
    pub fn end_superframe(&mut self, backlogs: [Span; 2], superframe: Span) {
        let gain = superframe.ratio(TUNING.memory).clamp(TUNING.work_gain, MOST_GAIN);
        let smooth = |mean: &mut Span, sample: Span| *mean += (sample - *mean).scaled(gain);
        for (account, now) in self.accounts.iter_mut().zip(backlogs) {
            let backlog = account.left_over.take().map_or(now, |left| left.min(now));
            smooth(
                &mut account.work,
                std::mem::take(&mut account.used) + backlog - account.backlog,
            );
            account.backlog = backlog;
        }
        for [latest, mean] in [&mut self.airtime, &mut self.out_of_turn] {
            smooth(mean, std::mem::take(latest));
        }
    }

    pub fn request(&self, direction: Direction) -> Span {
        let account = &self.accounts[direction as usize];
        (account.work
            + account.backlog.scaled(TUNING.backlog_gain)
            + account.backlog.clamp(Span::ZERO, Span::from_millis(2)).scaled(SMALL_BACKLOG_GAIN))
        .max(Span::ZERO)
    }

    pub fn airtime(&self) -> Airtime {
        self.airtime[1]
    }

    pub fn out_of_turn(&self) -> Span {
        self.out_of_turn[1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grants_that_follow_requests_late_still_settle_on_the_work() {
        let (work, mut demand, mut backlog) = (Span::from_millis(5), Demand::default(), Span::ZERO);
        let mut grants = std::collections::VecDeque::from([Span::ZERO; 6]);
        for _ in 0..80 {
            let used = grants.pop_front().unwrap().min(backlog + work);
            backlog += work - used;
            demand.note_sent(Some(Direction::Up), false, used, used);
            demand.end_superframe([Span::ZERO, backlog], Span::from_millis(20));
            grants.push_back(demand.request(Direction::Up));
        }
        assert!(
            (demand.request(Direction::Up).ratio(work) - 1.0).abs() < 0.02 && backlog < work / 10
        );
    }
}
