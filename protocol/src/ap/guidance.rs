//! One station's assignment, which is sent until the station says that it follows it.

use crate::time::{Instant, Span};
use crate::wire::{Assignment, Route, Routes};

/// A smaller change of a quota or a share is not worth telling.
const NOTABLE: f64 = 0.03;
/// Nor is one of fewer bytes in each superframe than the telling takes.
const NOTABLE_BYTES: f64 = 150.0;
/// Or three superframes, in which the answer can have come.
const REPEAT: Span = Span::from_millis(250);

#[derive(Debug)]
pub struct Guidance {
    assignment: Assignment,
    /// While it is unconfirmed: when to send it next.
    due: Option<Instant>,
}

fn is_alike(old: &Routes, new: &Routes) -> bool {
    let quota = f64::from(old.quota.max(1));
    let notable = NOTABLE.max(NOTABLE_BYTES / quota);
    let is_alike = |(old, new): (&Route, &Route)| {
        Route { share: new.share, ..*old } == *new && (old.share.0 - new.share.0).abs() < notable
    };
    f64::from(old.quota.abs_diff(new.quota)) <= notable * quota
        && old.routes.0.len() == new.routes.0.len()
        && old.routes.0.iter().zip(&new.routes.0).all(is_alike)
}

impl Guidance {
    /// The welcome has the first.
    pub fn new(assignment: Assignment) -> Self {
        Self { assignment, due: None }
    }

    pub fn assignment(&self) -> &Assignment {
        &self.assignment
    }

    /// Its version is ignored.
    pub fn update(&mut self, now: Instant, new: Assignment) {
        let old = &self.assignment;
        let role = |of: &Assignment| (of.parent, of.hops, of.door, of.relay_limit, of.repeats);
        if role(old) != role(&new) || !is_alike(&old.uplink, &new.uplink) {
            self.assignment = Assignment { version: old.version.wrapping_add(1), ..new };
            self.due = Some(now);
        }
    }

    pub fn confirm(&mut self, now: Instant, version: u8) {
        self.due = (version != self.assignment.version).then(|| self.due.unwrap_or(now));
    }

    pub fn poll(&mut self, now: Instant, superframe: Span) -> Option<Assignment> {
        self.due.filter(|&due| due <= now)?;
        self.due = Some(now + REPEAT.max(superframe * 3));
        Some(self.assignment.clone())
    }
}
