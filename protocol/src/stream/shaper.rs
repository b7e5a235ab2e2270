//! How much of a stream may go in each superframe, and which way: a token bucket over its routes.
//!
//! Helpers forward all that they get, so the sources' quotas are what makes the network fair.

use crate::tuning::TUNING;
use crate::wire::{Route, Routes};

/// In quotas: the most that may go at once, and how far a stream may run ahead in spare time.
const DEPTH: f64 = 2.5;
/// In quotas: the most that a stream can make up for, as after a fade or a timeout of TCP.
const MEMORY: f64 = 12.0;

#[derive(Debug)]
pub struct Shaper {
    routes: Routes,
    /// For each route, the bytes by which it is behind its share.
    deficits: Vec<f64>,
    /// In bytes. What is owed becomes credit only a little faster than the quota.
    quota: f64,
    owed: f64,
    credit: f64,
}

impl Shaper {
    /// There must be a route.
    pub fn new(routes: Routes) -> Self {
        Self {
            deficits: vec![0.0; routes.routes.0.len()],
            routes,
            quota: 0.0,
            owed: 0.0,
            credit: 0.0,
        }
    }

    pub fn set_routes(&mut self, routes: Routes) {
        let deficit_of = |new: &Route| {
            let old = self.routes().iter().position(|old| old.path == new.path);
            old.filter(|_| new.share.0 > 0.0).map_or(0.0, |at| self.deficits[at])
        };
        self.deficits = routes.routes.0.iter().map(deficit_of).collect();
        self.routes = routes;
    }

    pub fn routes(&self) -> &[Route] {
        &self.routes.routes.0
    }

    /// For sparse segments and messages, at whatever rate is sure.
    pub fn surest(&self) -> Route {
        Route::plain(self.routes()[0].path)
    }

    fn due_at(&self) -> usize {
        let used = (0..self.deficits.len()).filter(|&at| self.routes()[at].share.0 > 0.0);
        used.max_by(|&a, &b| self.deficits[a].total_cmp(&self.deficits[b])).unwrap_or(0)
    }

    /// For the next bulk segment.
    pub fn due(&self) -> Route {
        self.routes()[self.due_at()]
    }

    /// A superframe begins. `usual_quota` holds if the stream has none of its own.
    pub fn refill(&mut self, usual_quota: u32) {
        self.quota = if self.routes.quota > 0 { self.routes.quota } else { usual_quota }.into();
        self.owed = (self.owed + self.quota).min(MEMORY * self.quota);
        let released =
            self.owed.min(TUNING.catch_up * self.quota).min(DEPTH * self.quota - self.credit);
        (self.owed, self.credit) = (self.owed - released, self.credit + released);
    }

    /// In bytes.
    pub fn credit(&self) -> f64 {
        self.credit
    }

    /// The credit in quotas, by which streams take turns.
    pub fn standing(&self) -> f64 {
        self.credit / self.quota.max(1.0)
    }

    /// The bytes that may go at once, by running ahead.
    pub fn room(&self) -> f64 {
        self.credit + DEPTH * self.quota.max(1.0)
    }

    pub fn may_run_ahead(&self) -> bool {
        self.standing() > -DEPTH
    }

    /// A segment has gone on the route that was due, or else on the surest.
    pub fn charge(&mut self, bytes: usize, is_bulk: bool) {
        self.credit -= bytes as f64;
        if is_bulk {
            let total: f64 = self.routes().iter().map(|route| route.share.0).sum();
            let due = self.due_at();
            self.deficits[due] -= bytes as f64;
            for (deficit, route) in self.deficits.iter_mut().zip(&self.routes.routes.0) {
                *deficit += bytes as f64 * route.share.0 / total.max(f64::MIN_POSITIVE);
            }
        }
    }

    /// With no grants there are no quotas, and no debts for later.
    pub fn reset(&mut self) {
        (self.owed, self.credit) = (0.0, 0.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::NodeId;
    use crate::wire::{Counted, Fraction, Path};

    #[test]
    fn routes_get_their_shares_and_an_idle_stream_catches_up_slowly() {
        let route = |(to, share)| Route {
            share: Fraction(share),
            ..Route::plain(Path::new(&[NodeId(9), NodeId(to), NodeId::AP]).unwrap())
        };
        let routes = Counted([(1, 0.0), (2, 0.25), (3, 0.75)].map(route).to_vec());
        let mut shaper = Shaper::new(Routes { quota: 10_000, routes });
        (0..100).for_each(|_| shaper.refill(0));
        let mut sent = [0.0; 4];
        for _ in 0..10 {
            while shaper.credit() > 0.0 {
                sent[usize::from(shaper.due().path.first().0)] += 0.01;
                shaper.charge(100, true);
            }
            shaper.refill(0);
        }
        let quotas = DEPTH + 9.0 * TUNING.catch_up;
        assert!(sent[1] == 0.0 && (sent[2] - quotas / 4.0).abs() < 0.02, "{sent:?}");
        assert!((sent[3] - 3.0 * quotas / 4.0).abs() < 0.02, "{sent:?}");
    }
}
