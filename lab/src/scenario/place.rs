//! Ready sets of the medium's settings.

use std::fmt;
use std::str::FromStr;

use super::settings::{Card, Host, Room};

/// Each has all the hardships of the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// All sense all, and every card follows one curve.
    #[default]
    Textbook,
    /// Hidden stations, capture, and USB adapters that drop damaged frames.
    Calm,
    /// Walls, unequal power, fading and another network.
    Indoor,
    /// Cards that follow no common curve.
    Harsh,
}

impl Place {
    pub const ALL: [Self; 4] = [Self::Textbook, Self::Calm, Self::Indoor, Self::Harsh];

    pub fn name(self) -> &'static str {
        match self {
            Self::Textbook => "textbook",
            Self::Calm => "calm",
            Self::Indoor => "indoor",
            Self::Harsh => "harsh",
        }
    }

    pub(super) fn room(self) -> Room {
        let calm = Room { sense_db: 2.0, capture_db: 5.0, ..Room::default() };
        match self {
            Self::Textbook => Room::default(),
            Self::Calm => calm,
            Self::Indoor | Self::Harsh => {
                Room { shadowing_db: 3.0, power_spread_db: 2.0, other_network: 0.2, ..calm }
            }
        }
    }

    pub(super) fn card(self) -> Card {
        let usb = Card { noise_floor_dbm: -97.0, passes_damaged: false, ..Card::default() };
        match self {
            Self::Textbook => Card::default(),
            Self::Calm | Self::Indoor => usb,
            // Real cards span 2 to 4 dB, and strong links still lose 1 to 2%.
            Self::Harsh => Card { slope_db: 3.0, offset_db: [3.0, 7.0], loss_floor: 0.015, ..usb },
        }
    }

    pub(super) fn host(self) -> Host {
        match self {
            Self::Textbook => Host::default(),
            // The RTL8812AU and its driver.
            Self::Calm | Self::Indoor | Self::Harsh => Host {
                delay_ms: 0.1,
                stall_ms: 5.0,
                stall_every: 500,
                batch_ms: 1.0,
                queue_frames: 64,
                ..Host::default()
            },
        }
    }
}

impl FromStr for Place {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        let place = Self::ALL.into_iter().find(|p| p.name().eq_ignore_ascii_case(word.trim()));
        place.ok_or_else(|| format!("{word:?} is not a place; use textbook, calm, indoor or harsh"))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
