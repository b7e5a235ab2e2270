//! The access point's maps.
//!
//! It grants what each node asks for, and the superframe is as long as that takes. Quotas count in
//! superframes, so an error in the plan changes the speed of all streams alike, and starves none.

use tracing::trace;

use super::order::{Neighbourhood, Order};
use crate::model::NodeId;
use crate::time::{Airtime, Span};
use crate::tuning::TUNING;
use crate::wire::{Direction, Fraction, Grant, Map, Stamp, Ticks};

/// No frame takes less of the channel.
const SHORTEST_GRANT: Span = Span::from_micros(150);
/// Grants go on for this long after the load has fallen.
const LINGER: Span = Span::from_secs(2);
/// Each map ends in a gap of at least this, for joins and for nodes without a grant.
const SHORTEST_GAP: Span = Span::from_micros(1000);
/// The gap's time for one hello and one report, with their hops and the waste of contention.
const GAP_PER_HELLO: Span = Span::from_micros(3000);
/// The bounds on what one node may take by contention while there are grants.
const FREE_SHARES: (f64, f64) = (0.002, 0.15);
const MOST_STRETCH: f64 = 4.0;
/// Beyond so many newcomers each stretches the grants, and all share this part of the time.
const FEW_NEWCOMERS: usize = 8;
const STRETCH_PER_NEWCOMER: f64 = 0.06;
const NEWCOMERS_SHARE: f64 = 0.3;

/// In planned superframes: how far one station's cap on airtime may slow all down. The plan does the rest.
const LONGEST_CAPPED: f64 = 1.15;
/// Our own random backoffs make frames this late on a clear channel.
const OWN_LATENESS_MS: f64 = 0.5;
/// Long lateness means a busy channel, where waits grow faster than the load.
const STEEPENING_PER_MS: f64 = 0.5;
/// The least weight of one map in the stretch.
const STRETCH_GAIN: f64 = 0.15;
/// In planned superframes.
const LONGEST_OVERLOAD: f64 = 1.5;
/// In planned superframes: how far a network that does better than its plan may speed up.
const SHORTEST_BACKLOGGED: f64 = 0.7;

/// What one node needs of each superframe.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub node: NodeId,
    /// Channel time, by direction.
    pub time: [Span; 2],
    pub airtime: Airtime,
    /// The part of all time for which it may transmit.
    pub airtime_limit: f64,
    pub out_of_turn: Span,
    /// Of the frames for it, and their airtime.
    pub lateness: (Span, Airtime),
    /// It has data to send. Otherwise its claim is for beacons only.
    pub is_active: bool,
}

/// What the plan says of the superframe.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    /// The length for which quotas are meant.
    pub superframe: Span,
    pub has_backlog: bool,
    /// The hellos in each second of stations that have no grant.
    pub idle_hellos: f64,
    /// How long a beacon may take to reach every station.
    pub spread: Span,
    /// The stations that have only just joined.
    pub newcomers: usize,
}

#[derive(Debug)]
pub struct Scheduler {
    /// The newest, which beacons announce.
    map: Map,
    order: Order,
    stretch: f64,
    free_share: f64,
    fullness: f64,
    loaded_at: Option<Stamp>,
    /// Of the map before the newest. Requests count in these.
    superframe: Span,
}

impl Scheduler {
    pub fn new() -> Self {
        let superframe = super::timetable::FREE_SUPERFRAME;
        Self {
            map: Self::free(Stamp::default()),
            order: Order::new(),
            stretch: 1.0,
            free_share: FREE_SHARES.1,
            fullness: 0.0,
            loaded_at: None,
            superframe,
        }
    }

    fn free(start: Stamp) -> Map {
        Map {
            start,
            superframes: 0,
            gap: Ticks::default(),
            stretch: Fraction(1.0),
            grants: Vec::new(),
        }
    }

    pub fn map(&self) -> &Map {
        &self.map
    }

    pub fn stretch(&self) -> f64 {
        self.stretch
    }

    /// The claims and guards of the newest map, in planned superframes.
    pub fn fullness(&self) -> f64 {
        self.fullness
    }

    pub fn free_share(&self, stations: u8) -> f64 {
        let equal = f64::from(stations.max(2)).recip().max(FREE_SHARES.1);
        if self.map.grants.is_empty() { equal } else { self.free_share }
    }

    /// Whether the newest map has begun, so that there is room for another.
    pub fn is_due(&self, time: Stamp) -> bool {
        time >= self.map.start
    }

    /// Makes the map that follows the running one. False if it would change nothing.
    pub fn plan(
        &mut self,
        time: Stamp,
        claims: &[Claim],
        outline: Outline,
        around: &impl Neighbourhood,
    ) -> bool {
        let was_free = self.map.grants.is_empty();
        self.superframe =
            if was_free { super::timetable::FREE_SUPERFRAME } else { self.map.superframe() };
        let active = || claims.iter().filter(|claim| claim.is_active);
        let used: Span =
            active().map(|claim| claim.time[0] + claim.time[1] + claim.out_of_turn).sum();
        let threshold = TUNING.scheduled_load / if was_free { 1.0 } else { 2.0 };
        if outline.has_backlog || used.ratio(self.superframe) > threshold {
            self.loaded_at = Some(time);
        }
        // A host that has slept has missed the end of its own map.
        let start = if was_free { time + outline.spread } else { self.map.end().max(time) };
        if self.loaded_at.is_none_or(|at| time - at > LINGER) {
            (self.stretch, self.free_share) = (1.0, FREE_SHARES.1);
            self.map = Self::free(if was_free { self.map.start } else { start });
            return !was_free;
        }
        self.adapt(claims);
        self.make_way(outline.newcomers);
        self.map = self.lay_out(start, claims, outline, around);
        trace!(superframe = ?self.map.superframe(), self.stretch, self.free_share, ?self.map.grants, "a new map");
        true
    }

    fn adapt(&mut self, claims: &[Claim]) {
        let gain = (self.superframe * self.map.superframes.into())
            .ratio(TUNING.memory * 2)
            .clamp(STRETCH_GAIN, 0.5);
        let heard: Span = claims.iter().map(|claim| claim.lateness.1).sum();
        let late = |claim: &Claim| claim.lateness.0.as_secs_f64() * claim.lateness.1.ratio(heard);
        let late_ms = (1e3 * claims.iter().map(late).sum::<f64>() - OWN_LATENESS_MS).max(0.0);
        // In proportion and not integrated: lateness that no stretch cures must not stretch for ever.
        let wanted = (1.0 + TUNING.stretch_per_ms * late_ms * (1.0 + late_ms * STEEPENING_PER_MS))
            .min(MOST_STRETCH);
        self.stretch += (wanted - self.stretch) * gain;
        let out_of_turn: Span = claims.iter().map(|claim| claim.out_of_turn).sum();
        let room = TUNING.contention_share / out_of_turn.ratio(self.superframe).max(0.01);
        // It starts from what the greediest takes, since a share above that binds nobody.
        let most =
            claims.iter().map(|claim| claim.out_of_turn.ratio(self.superframe)).fold(0.0, f64::max);
        let binding = if room < 1.0 { self.free_share.min(most) } else { self.free_share };
        self.free_share =
            (binding * room.clamp(0.2, 1.5).sqrt()).clamp(FREE_SHARES.0, FREE_SHARES.1);
    }

    /// Newcomers have not said yet what they take out of turn. When many come at once, as after a
    /// restart, the access point's own frames would queue behind theirs, and set every clock wrong.
    fn make_way(&mut self, newcomers: usize) {
        let surge = newcomers.saturating_sub(FEW_NEWCOMERS) as f64;
        self.stretch = self.stretch.max(1.0 + STRETCH_PER_NEWCOMER * surge).min(MOST_STRETCH);
        self.free_share = self.free_share.min(NEWCOMERS_SHARE / surge).max(FREE_SHARES.0);
    }

    fn lay_out(
        &mut self,
        start: Stamp,
        claims: &[Claim],
        outline: Outline,
        around: &impl Neighbourhood,
    ) -> Map {
        // As the stations will read it, since the guards follow from it.
        let stretch = Fraction((self.stretch * 1e3).round() / 1e3);
        let claimed: Span = claims.iter().flat_map(|claim| claim.time).sum();
        // Under overload every grant shrinks, so that the superframe does not grow without bound.
        let scale = outline.superframe.scaled(LONGEST_OVERLOAD).ratio(claimed).min(stretch.0);
        let grants = self.order.arrange(&grant(claims, scale, stretch.0), self.map.guard(), around);
        let mut map = Map { stretch, grants, ..Self::free(start) };
        let guards =
            map.guard() * map.grants.iter().filter(|grant| grant.is_guarded).count() as i64;
        self.fullness = (claimed.scaled(stretch.0) + guards).ratio(outline.superframe);
        // The superframe is long enough to keep the busiest station within its airtime, and light
        // traffic in whole frames.
        let capped =
            claims.iter().map(|claim| claim.airtime.scaled(claim.airtime_limit.recip())).max();
        let capped = capped.unwrap_or_default().min(outline.superframe.scaled(LONGEST_CAPPED));
        let least =
            outline.superframe.scaled(if outline.has_backlog { SHORTEST_BACKLOGGED } else { 1.0 });
        let idle = pad(&mut map, least.max(capped));
        let life = TUNING.map_life.max(outline.spread * 2);
        let superframes = life.ratio(map.superframe()).ceil().clamp(2.0, u8::MAX.into());
        let hellos = outline.idle_hellos * map.superframe().as_secs_f64() * superframes;
        let gap = (SHORTEST_GAP + GAP_PER_HELLO.scaled(hellos) - idle).max(Span::ZERO);
        Map { superframes: superframes as u8, gap: Ticks(whole_ticks(gap)), ..map }
    }
}

fn whole_ticks(span: Span) -> Span {
    Ticks::UNIT * span.min(Grant::LONGEST).ratio(Ticks::UNIT) as i64
}

fn grant(claims: &[Claim], scale: f64, stretch: f64) -> Vec<Grant> {
    let each = claims.iter().flat_map(|claim| {
        Direction::BOTH.map(|direction| (claim.node, direction, claim.time[direction as usize]))
    });
    let grant = |(owner, direction, time): (_, _, Span)| {
        let length = time.scaled(scale).max(SHORTEST_GRANT.scaled(stretch));
        Grant { owner, direction, is_guarded: false, length: whole_ticks(length + Ticks::UNIT) }
    };
    each.filter(|&(.., time)| time > Span::ZERO).map(grant).collect()
}

/// Lengthens the superframe to `least`. Time to spare goes to the grants first, which absorbs
/// bursts. The rest is for contention, and is returned.
fn pad(map: &mut Map, least: Span) -> Span {
    let headroom = |grant: &Grant| grant.length / 2 + SHORTEST_GRANT * 3;
    let part =
        (least - map.superframe()).ratio(map.grants.iter().map(headroom).sum()).clamp(0.0, 1.0);
    for grant in &mut map.grants {
        grant.length = whole_ticks(grant.length + headroom(grant).scaled(part));
    }
    let idle =
        if part < 1.0 { Span::ZERO } else { whole_ticks(least - map.superframe()).max(Span::ZERO) };
    if idle > Span::ZERO {
        map.grants.push(Grant {
            owner: NodeId::ANY,
            direction: Direction::Up,
            is_guarded: false,
            length: idle,
        });
        map.grants[0].is_guarded = false;
    }
    idle
}
