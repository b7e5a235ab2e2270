//! The map in force and the next one, and whose turn it is by them.

use std::ops::Range;

use crate::model::NodeId;
use crate::time::Span;
use crate::wire::{Direction, Map, Stamp};

/// With no grants, quotas and requests still count in steps of this.
pub const FREE_SUPERFRAME: Span = Span::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// The map has no grants.
    Nobody,
    /// A gap between grants.
    Contention,
    Node(NodeId, Direction),
    /// The map has run out, and we have missed the next.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Turn {
    pub owner: Owner,
    /// After its guard.
    pub start: Stamp,
    pub end: Stamp,
}

#[derive(Clone, Debug)]
struct Laid {
    map: Map,
    /// From the superframe's start to the end of each grant.
    ends: Vec<Span>,
    superframe: Span,
    /// Our own part of that.
    granted: Span,
}

#[derive(Debug, Default)]
pub struct Timetable {
    current: Option<Laid>,
    next: Option<Laid>,
}

impl Laid {
    fn new(map: &Map, me: NodeId) -> Self {
        let (mut superframe, guard) = (Span::ZERO, map.guard());
        let ends = map.grants.iter().map(|grant| {
            superframe += grant.span(guard);
            superframe
        });
        let granted =
            map.grants.iter().filter(|grant| grant.owner == me).map(|grant| grant.length).sum();
        Self { ends: ends.collect(), superframe, granted, map: map.clone() }
    }

    fn has_grants(&self) -> bool {
        self.superframe > Span::ZERO
    }

    /// The start of the superframe that `time` is in, or of the last one.
    fn superframe_start(&self, time: Stamp) -> Stamp {
        let (length, count) = match self.has_grants() {
            true => (self.superframe, i64::from(self.map.superframes)),
            false => (FREE_SUPERFRAME, i64::MAX),
        };
        let passed = (time - self.map.start).as_micros() / length.as_micros();
        self.map.start + length * passed.min(count - 1).max(0)
    }

    fn turn(&self, time: Stamp) -> Turn {
        let (start, far) = (self.superframe_start(time), time + Span::from_secs(1));
        let at = self.ends.partition_point(|&end| start + end <= time);
        let map_end =
            self.map.start + self.superframe * self.map.superframes.into() + self.map.gap.0;
        match self.map.grants.get(at) {
            _ if !self.has_grants() => {
                Turn { owner: Owner::Nobody, start: self.map.start, end: far }
            }
            _ if time >= map_end => Turn { owner: Owner::Unknown, start: map_end, end: far },
            None => Turn { owner: Owner::Contention, start: start + self.superframe, end: map_end },
            Some(grant) => {
                let is_open = grant.owner == NodeId::ANY;
                let owner = if is_open {
                    Owner::Contention
                } else {
                    Owner::Node(grant.owner, grant.direction)
                };
                Turn {
                    owner,
                    start: start + self.ends[at] - grant.length,
                    end: start + self.ends[at],
                }
            }
        }
    }
}

impl Timetable {
    /// Takes the map of the newest beacon.
    pub fn learn(&mut self, time: Stamp, map: &Map, me: NodeId) {
        self.advance(time);
        if self.current.as_ref().is_none_or(|current| current.map.start < map.start)
            && self.next.as_ref().is_none_or(|next| next.map != *map)
        {
            self.next = Some(Laid::new(map, me));
        }
        self.advance(time);
    }

    pub fn advance(&mut self, time: Stamp) {
        if let Some(next) = self.next.take_if(|next| next.map.start <= time) {
            self.current = Some(next);
        }
    }

    fn laid(&self, time: Stamp) -> Option<&Laid> {
        self.next.as_ref().filter(|next| next.map.start <= time).or(self.current.as_ref())
    }

    pub fn turn(&self, time: Stamp) -> Turn {
        let unknown =
            Turn { owner: Owner::Unknown, start: Stamp::default(), end: time + Span::from_secs(1) };
        let turn = self.laid(time).map_or(unknown, |laid| laid.turn(time));
        let next = self.next.as_ref().map(|next| next.map.start).filter(|&start| start > time);
        Turn { end: next.map_or(turn.end, |start| start.min(turn.end)), ..turn }
    }

    /// When the next turn after `time` begins for which `is_wanted` holds, as far as the maps reach.
    pub fn next_turn(&self, time: Stamp, is_wanted: impl Fn(Owner) -> bool) -> Stamp {
        let mut turn = self.turn(time);
        loop {
            if self.next.is_none() && matches!(turn.owner, Owner::Nobody | Owner::Unknown) {
                return turn.end;
            }
            turn = self.turn(turn.end);
            if is_wanted(turn.owner) || matches!(turn.owner, Owner::Nobody | Owner::Unknown) {
                return turn.start.max(time + Span::from_micros(1));
            }
        }
    }

    /// The end of the last turn within `times` for which `is_wanted` holds.
    pub fn last_end(
        &self,
        times: Range<Stamp>,
        is_wanted: impl Fn(Owner) -> bool,
    ) -> Option<Stamp> {
        let next = |turn: &Turn| (turn.end < times.end).then(|| self.turn(turn.end));
        let turns = std::iter::successors(Some(self.turn(times.start)), next);
        turns.filter(|turn| is_wanted(turn.owner)).last().map(|turn| turn.end)
    }

    pub fn has_grants(&self) -> bool {
        self.current.as_ref().or(self.next.as_ref()).is_some_and(Laid::has_grants)
    }

    /// In each superframe of the map in force.
    pub fn granted(&self) -> Span {
        self.current.as_ref().map_or(Span::ZERO, |laid| laid.granted)
    }

    pub fn superframe(&self) -> Span {
        self.current
            .as_ref()
            .filter(|laid| laid.has_grants())
            .map_or(FREE_SUPERFRAME, |laid| laid.superframe)
    }

    pub fn stretch(&self) -> f64 {
        self.current.as_ref().map_or(1.0, |laid| laid.map.stretch.0.max(1.0))
    }

    /// The start of the superframe that `time` is in. They go on being counted while no map is known.
    pub fn superframe_start(&self, time: Stamp) -> Stamp {
        match self.laid(time).map(|laid| (laid, laid.turn(time))) {
            Some((laid, Turn { owner: Owner::Unknown, start, .. })) => {
                start + laid.superframe * ((time - start).as_micros() / laid.superframe.as_micros())
            }
            Some((laid, _)) => laid.superframe_start(time),
            None => Stamp(time.0 - time.0.rem_euclid(FREE_SUPERFRAME.as_micros())),
        }
    }
}
