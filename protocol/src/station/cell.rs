//! The access point as a station knows it: its clock, its settings, and whether it is still there.

use pnet_base::MacAddr;

use crate::link::Timebase;
use crate::name::Name;
use crate::phy::{LONGEST_FADE, Phy};
use crate::radio::{Received, is_standard};
use crate::rate::Rate;
use crate::schedule::{Clock, HostDelay, hello_overdue, silence};
use crate::session::{STATION_TIMEOUT, Welcome};
use crate::time::{Instant, Span};
use crate::wire::{Beacon, CellId, Params, Schedule, Stamp, Timing};

/// Advice that is not given again within this time is void: the notice of its end was lost.
pub const ADVICE_LIFE: Span = Span::from_secs(4);
/// A helper's repeats set our clock only when the access point's own have not come for this long.
const SECOND_HAND_AFTER: Span = Span::from_millis(500);

pub struct Cell {
    pub id: CellId,
    pub name: Name,
    pub mac: MacAddr,
    /// The access point knows the records that release 1 lacks. If not, nobody here uses them.
    pub extended: bool,
    clock: Clock,
    /// Nothing from before the session is believed.
    joined_stamp: Stamp,
    latest: Beacon,
    last_beacon: Instant,
    last_heard: Instant,
    /// When the access point last showed that it hears us.
    last_confirmed: Instant,
    delay: HostDelay,
    timing: Option<Timing>,
    forced_rate: Option<(Instant, Rate)>,
}

impl Cell {
    pub fn new(id: CellId, frame: &Received<'_>, welcome: &Welcome) -> Self {
        let Received { now, header, airtime, .. } = *frame;
        Self {
            id,
            name: welcome.name.clone(),
            mac: welcome.mac,
            extended: welcome.capabilities.is_extended(),
            clock: Clock::new(now, header.stamp + airtime),
            joined_stamp: header.stamp,
            latest: Beacon {
                time: Stamp::default(),
                number: 0,
                params: welcome.params,
                stations: 1,
                free_share: 0,
                lag: 0,
            },
            last_beacon: now,
            last_heard: Instant::LONG_AGO,
            last_confirmed: now,
            delay: HostDelay::default(),
            timing: None,
            forced_rate: None,
        }
    }

    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    pub fn joined_stamp(&self) -> Stamp {
        self.joined_stamp
    }

    pub fn params(&self) -> Params {
        self.latest.params
    }

    pub fn stations(&self) -> usize {
        self.latest.stations.into()
    }

    pub fn last_beacon(&self) -> Instant {
        self.last_beacon
    }

    pub fn phy(&self, now: Instant) -> Phy {
        let forced =
            self.forced_rate.filter(|(at, _)| now - *at < ADVICE_LIFE).map(|(_, rate)| rate);
        Phy { set: self.params().rates, forced, max_frame: self.params().max_frame.into() }
    }

    /// Takes any frame of the access point's own.
    pub fn hear(&mut self, frame: &Received<'_>) {
        let ended = frame.header.stamp + frame.airtime;
        self.delay.observe(frame.now, self.clock.time(frame.now) - ended);
    }

    /// Only beacons set the clock, since they have slots of their own. Another frame may overtake
    /// the driver's queue, and would set the clock ahead, and our turns into those of others.
    pub fn hear_beacon(&mut self, frame: &Received<'_>) {
        self.clock.observe(frame.now, frame.header.stamp + frame.airtime);
        self.last_heard = frame.now;
        self.hear(frame);
    }

    /// Takes the frame in which our parent repeats a beacon.
    pub fn hear_repeat(&mut self, frame: &Received<'_>) {
        if frame.now - self.last_heard > SECOND_HAND_AFTER {
            // The parent's clock is one hop behind already.
            let ended = frame.header.stamp + frame.airtime + Schedule::ticks(self.latest.lag);
            self.clock.observe(frame.now, ended);
            self.delay.observe(frame.now, self.clock.time(frame.now) - ended);
        }
    }

    /// Returns whether the beacon is the latest so far.
    pub fn take_beacon(&mut self, now: Instant, beacon: &Beacon) -> bool {
        let is_new = beacon.time > self.latest.time;
        if is_new {
            self.latest = beacon.clone();
            self.last_beacon = now;
        }
        is_new
    }

    /// Whether this is the first advice, and shows that our frames take far longer than we thought.
    pub fn has_taken_late_for_lost(&self, timing: Timing) -> bool {
        self.timing.is_none() && Timing::span(timing.delay) > self.send_delay() * 2
    }

    pub fn set_timing(&mut self, timing: Timing) {
        self.timing = Some(timing);
    }

    pub fn set_forced_rate(&mut self, now: Instant, rate: Option<Rate>) {
        self.forced_rate = rate.filter(|&rate| is_standard(rate)).map(|rate| (now, rate));
    }

    /// How much earlier than scheduled our turns begin, because our host is slow.
    pub fn advance(&self) -> Span {
        self.timing.map_or(Span::ZERO, |timing| Timing::span(timing.advance))
    }

    pub fn send_delay(&self) -> Span {
        let untold = Schedule::ticks(self.latest.lag) * 2 + Timebase::UNTOLD_DELAY;
        self.timing.map_or(untold, |timing| Timing::span(timing.delay))
    }

    pub fn host_delay(&self) -> &HostDelay {
        &self.delay
    }

    pub fn note_confirmed(&mut self, now: Instant) {
        self.last_confirmed = now;
    }

    pub fn note_goodbye(&mut self) {
        self.last_beacon = Instant::LONG_AGO;
    }

    /// A handshake has just shown that it is there.
    pub fn note_handshake(&mut self, now: Instant) {
        self.last_beacon = now;
        self.last_confirmed = now;
    }

    /// After this long without a frame, a station is taken to be gone.
    pub fn silence(&self, period: Span) -> Span {
        silence(self.stations(), period)
    }

    /// Whether to look for the access point anew: it may have restarted. Traffic goes on meanwhile.
    pub fn is_in_doubt(&self, now: Instant, period: Span) -> bool {
        now - self.last_beacon > LONGEST_FADE + period * 4
            || now - self.last_confirmed > LONGEST_FADE + self.silence(period)
    }

    pub fn has_missed_hello(&self, now: Instant) -> bool {
        now - self.last_confirmed > hello_overdue(self.stations())
    }

    pub fn is_lost(&self, now: Instant) -> bool {
        now - self.last_confirmed > STATION_TIMEOUT
    }
}
