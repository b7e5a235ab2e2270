//! Where a radio may be tuned.

use std::fmt;
use std::str::FromStr;

/// A 20 MHz channel, written as its number, or as its frequency in MHz.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    pub frequency_mhz: u32,
}

impl FromStr for Channel {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let frequency_mhz = match text.to_lowercase().trim_end_matches("mhz").trim().parse() {
            Ok(number @ 1..=13) => 2407 + 5 * number,
            Ok(14) => 2484,
            Ok(number @ 32..=177) => 5000 + 5 * number,
            Ok(mhz @ (2400..=2500 | 4900..=7125)) => mhz,
            _ => {
                return Err(format!(
                    "{text:?} is not a channel; write a number from 1 to 14 or 32 to 177, \
                     or a frequency in MHz"
                ));
            }
        };
        Ok(Self { frequency_mhz })
    }
}

impl Channel {
    /// 2, 5 or 6, for the band at about so many GHz.
    pub fn band(self) -> u8 {
        match self.frequency_mhz {
            ..3000 => 2,
            3000..5930 => 5,
            5930.. => 6,
        }
    }

    /// `None` on 6 GHz, whose numbers repeat those of the lower bands.
    pub fn number(self) -> Option<u32> {
        match self.frequency_mhz {
            2484 => Some(14),
            mhz @ 2412..=2472 if mhz % 5 == 2 => Some((mhz - 2407) / 5),
            mhz @ 5160..=5885 if mhz % 5 == 0 => Some((mhz - 5000) / 5),
            _ => None,
        }
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.number() {
            Some(number) => write!(f, "channel {number} ({} MHz)", self.frequency_mhz),
            None => write!(f, "{} MHz", self.frequency_mhz),
        }
    }
}

/// A two-letter ISO 3166 code, in capitals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Country(pub [u8; 2]);

impl FromStr for Country {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match *text.to_ascii_uppercase().as_bytes() {
            [first @ b'A'..=b'Z', second @ b'A'..=b'Z'] => Ok(Self([first, second])),
            _ => Err(format!("{text:?} is not a country; write its two letters, as in DE or US")),
        }
    }
}

impl fmt::Display for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.escape_ascii())
    }
}
