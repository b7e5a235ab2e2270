//! The medium's settings, in three groups. A scenario gives any part of each, and the rest comes
//! from the layer below: a node's keys lie over the network's, and those over its place's.

use std::ops::RangeInclusive;

use fairmac_files::yaml;
use serde::Deserialize;

/// The dB over which the textbook card goes from 10% to 90% delivery: log10(ln 0.1 / ln 0.9).
pub const TEXTBOOK_SLOPE_DB: f64 = 1.34;

/// A number as it was written, with the range that it must lie in.
pub struct Written {
    pub key: &'static str,
    pub value: f64,
    pub range: RangeInclusive<f64>,
}

trait Numbers {
    fn numbers(self) -> Vec<f64>;
}

impl Numbers for f64 {
    fn numbers(self) -> Vec<f64> {
        vec![self]
    }
}

impl Numbers for u32 {
    fn numbers(self) -> Vec<f64> {
        vec![self.into()]
    }
}

impl<const N: usize> Numbers for [f64; N] {
    fn numbers(self) -> Vec<f64> {
        self.into()
    }
}

/// Defines a group twice: complete, and as the optional keys of a file.
macro_rules! group {
    (
        $(#[$about:meta])*
        $name:ident, $keys:ident {
            $($(#[$doc:meta])* $key:ident: $type:ty = $default:expr, $range:expr;)*
        }
        $(switches { $($(#[$switch_doc:meta])* $switch:ident = $state:expr;)* })?
    ) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub struct $name {
            $($(#[$doc])* pub $key: $type,)*
            $($($(#[$switch_doc])* pub $switch: bool,)*)?
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: $default,)* $($($switch: $state,)*)? }
            }
        }

        #[doc = concat!("The part of a [`", stringify!($name), "`] that a scenario gives.")]
        #[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $keys {
            $(pub $key: Option<$type>,)*
            $($(#[serde(deserialize_with = "yaml::switch")] pub $switch: Option<bool>,)*)?
        }

        impl $keys {
            pub fn over(self, below: $name) -> $name {
                $name {
                    $($key: self.$key.unwrap_or(below.$key),)*
                    $($($switch: self.$switch.unwrap_or(below.$switch),)*)?
                }
            }

            pub(super) fn written(self) -> Vec<Written> {
                let mut all = Vec::new();
                $(for value in self.$key.into_iter().flat_map(Numbers::numbers) {
                    all.push(Written { key: stringify!($key), value, range: $range });
                })*
                all
            }
        }
    };
}

group! {
    /// What lies between the nodes.
    Room, RoomKeys {
        /// A card defers only to frames that reach it with this SNR.
        sense_db: f64 = f64::NEG_INFINITY, -100.0..=100.0;
        /// Turns overlaps from fatal into interference. A frame that is this much stronger takes
        /// a receiver from another whose preamble is not yet over.
        capture_db: f64 = f64::INFINITY, 0.0..=100.0;
        /// The deviation of a fixed log-normal loss on each link, the same both ways.
        shadowing_db: f64 = 0.0, 0.0..=30.0;
        /// Each card's power is off by up to this much.
        power_spread_db: f64 = 0.0, 0.0..=30.0;
        /// The fraction of the time that another network wants the channel.
        other_network: f64 = 0.0, 0.0..=0.9;
        /// The SNR between its sender and every node.
        other_network_db: f64 = 23.0, -100.0..=100.0;
    }
}

group! {
    /// A node's radio.
    Card, CardKeys {
        /// Added to the SNR of all that it sends.
        power_db: f64 = 0.0, -60.0..=60.0;
        /// The dB over which its reception goes from 10% to 90% delivery.
        slope_db: f64 = TEXTBOOK_SLOPE_DB, 0.1..=20.0;
        /// What each rate needs beyond the phy's threshold, slowest first.
        extra_db: [f64; 8] = [0.0; 8], -20.0..=20.0;
        /// How far the thresholds of its links lie apart, at the slowest and the fastest rate.
        offset_db: [f64; 2] = [0.0; 2], 0.0..=30.0;
        /// The fraction of frames that it misses, however strong they are.
        loss_floor: f64 = 0.0, 0.0..=1.0;
        /// The signal that it reports at an SNR of 0 dB.
        noise_floor_dbm: f64 = -86.0, -120.0..=-40.0;
    }
    switches {
        /// Nothing after a frame's first bad byte is right.
        damage_to_end = false;
        passes_damaged = true;
    }
}

group! {
    /// All between a node's program and the air: driver, bus and firmware.
    Host, HostKeys {
        /// The least time each way.
        delay_ms: f64 = 0.5, 0.0..=1000.0;
        /// The mean of an exponential time on top.
        jitter_ms: f64 = 0.1, 0.0..=1000.0;
        stall_ms: f64 = 3.0, 0.0..=10_000.0;
        /// One frame in this many meets a stall.
        stall_every: u32 = 100, 1.0..=1e9;
        /// Received frames are handed up at this interval.
        batch_ms: f64 = 0.0, 0.0..=1000.0;
        /// Received frames are shuffled within this time.
        reorder_ms: f64 = 0.0, 0.0..=1000.0;
        queue_frames: u32 = 256, 1.0..=4096.0;
        /// The longest backoff.
        backoff_slots: u32 = 15, 0.0..=1023.0;
    }
}
