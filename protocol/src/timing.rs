//! Intervals that stations and the access point both count on.

use crate::time::Span;

/// Between beacons when there is nothing to acknowledge.
pub const IDLE_BEACON: Span = Span::from_millis(100);
/// The longest that a receiver sits on an ACK outside a round of turns.
pub const ACK_DELAY: Span = Span::from_millis(15);
/// The same when something is missing. A segment that went through a helper may still be on its way.
pub const GAP_ACK_DELAY: Span = Span::from_millis(3);
/// A frame whose stamp is further than this from the receiver's time is a replay.
pub const FRESHNESS: Span = Span::from_secs(2);
/// A station with no word from the access point for this long gives up its session.
pub const STATION_PATIENCE: Span = Span::from_secs(15);
/// Longer than [`STATION_PATIENCE`], so an id is never in use by two stations.
pub const AP_PATIENCE: Span = Span::from_secs(20);

/// Downlink segments on their way through a helper; more would only wait there.
pub const RELAYED_WINDOW: usize = 48;

/// Between a station's hellos. Together they take about 1% of the channel.
pub fn hello_interval(stations: usize) -> Span {
    (Span::from_millis(30) * stations as i64).clamp(Span::from_millis(300), Span::from_millis(2500))
}

/// After this long without a frame, a station is taken to be gone.
pub fn silence(stations: usize, period: Span) -> Span {
    hello_interval(stations).scaled(3.5) + period * 2
}
