//! What beacons tell one station beyond ACKs: its routes, its timing, and that its adapter ignores
//! the rate. Each is said a few times when it changes, and again now and then.

use crate::model::NodeId;
use crate::notices::{LASTING_SENDS, Notices};
use crate::rate::Rate;
use crate::time::{Instant, Span};
use crate::wire::{Record, Route, Routes, Timing};

/// A station drops advice that is not given again within four of these.
const REFRESH: Span = Span::from_secs(1);
/// Of 255. A smaller change of a route's weight is not worth telling.
const MIN_CHANGE: u8 = 5;

/// The last thing said on one topic.
#[derive(Debug, Default)]
struct Advised<T> {
    value: T,
    at: Option<Instant>,
}

impl<T: Default + PartialEq> Advised<T> {
    /// Takes the new value, and returns how many beacons are to carry it. The default needs none.
    fn update(&mut self, now: Instant, value: T, is_alike: bool) -> Option<u8> {
        let is_stale = value != T::default() && self.at.is_none_or(|at| now - at > REFRESH);
        let sends = if is_alike { is_stale.then_some(1)? } else { LASTING_SENDS };
        *self = Self { value, at: Some(now) };
        Some(sends)
    }
}

#[derive(Debug, Default)]
pub struct Advice {
    routes: Advised<Vec<Route>>,
    forced_rate: Advised<Option<Rate>>,
    timing: Advised<Option<Timing>>,
}

impl Advice {
    pub fn routes(&self) -> &[Route] {
        &self.routes.value
    }

    pub fn forced_rate(&self) -> Option<Rate> {
        self.forced_rate.value
    }

    pub fn advance(&self) -> Span {
        self.timing.value.map_or(Span::ZERO, |timing| Timing::span(timing.advance))
    }

    pub fn set_routes(
        &mut self,
        now: Instant,
        station: NodeId,
        routes: Vec<Route>,
        notices: &mut Notices,
    ) {
        let alike = |(old, new): (&Route, &Route)| {
            (old.via, old.rate) == (new.via, new.rate) && old.share.abs_diff(new.share) < MIN_CHANGE
        };
        let is_alike =
            self.routes().len() == routes.len() && self.routes().iter().zip(&routes).all(alike);
        if let Some(sends) = self.routes.update(now, routes, is_alike) {
            post(
                notices,
                &Record::Routes(Routes { station, routes: self.routes().to_vec() }),
                sends,
            );
        }
    }

    /// Returns whether that is a change.
    pub fn set_forced_rate(
        &mut self,
        now: Instant,
        station: NodeId,
        rate: Option<Rate>,
        notices: &mut Notices,
    ) -> bool {
        let is_alike = rate == self.forced_rate();
        if let Some(sends) = self.forced_rate.update(now, rate, is_alike) {
            post(notices, &Record::ForcedRate { station, rate }, sends);
        }
        !is_alike
    }

    pub fn set_timing(&mut self, now: Instant, timing: Timing, notices: &mut Notices) {
        let is_alike = self.timing.value.is_some_and(|old| {
            old.advance.abs_diff(timing.advance) < 2 && timing.delay / 2 < old.delay
        });
        if let Some(sends) = self.timing.update(now, Some(timing), is_alike) {
            post(notices, &Record::Timing(timing), sends);
        }
    }
}

/// Advice that finds no room is given again within a second.
fn post(notices: &mut Notices, record: &Record<'_>, sends: u8) {
    let _ = notices.post(record, sends);
}
