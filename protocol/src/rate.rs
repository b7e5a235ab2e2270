//! Transmit rates, and how long a frame takes at each.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::time::Airtime;

/// The rate of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rate {
    /// 802.11a/b/g, in radiotap's units of 500 kbit/s.
    Legacy(u8),
    /// 802.11n on 20 MHz with the long guard interval, by MCS index.
    Ht(u8),
}

/// The rates that a network chooses from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RateSet {
    /// 802.11a/g, 6 to 54 Mbit/s.
    #[default]
    Ofdm,
    /// 802.11n MCS 0 to 7, 6.5 to 65 Mbit/s.
    Ht20,
}

/// Both rate sets have this many rates.
pub(crate) const RATES: usize = 8;

const HT_BITS_PER_SYMBOL: [u32; RATES] = [26, 52, 78, 104, 156, 208, 234, 260];
const HT_MARK: u8 = 0x80;

impl Rate {
    pub fn mbps(self) -> f64 {
        f64::from(self.bits_per_symbol()) / 4.0
    }

    /// Time on the air for a frame of `len` bytes, FCS included.
    pub fn airtime(self, len: usize) -> Airtime {
        let bits = 8 * len as u64;
        let per_symbol = u64::from(self.bits_per_symbol());
        let symbols = (22 + bits).div_ceil(per_symbol);
        let micros = match self {
            // 802.11b has a long preamble and no OFDM symbols.
            Self::Legacy(2 | 4 | 11 | 22) => 192 + (4 * bits).div_ceil(per_symbol),
            Self::Legacy(_) => 20 + 4 * symbols,
            Self::Ht(_) => 36 + 4 * symbols,
        };
        Airtime::from_micros(micros as i64)
    }

    /// Bits in 4 µs. Never zero, whatever a driver reports.
    fn bits_per_symbol(self) -> u32 {
        match self {
            Self::Legacy(half_mbps) => 2 * u32::from(half_mbps.max(1)),
            Self::Ht(mcs) => HT_BITS_PER_SYMBOL[usize::from(mcs % 8)] * u32::from(mcs % 32 / 8 + 1),
        }
    }

    pub(crate) fn to_byte(rate: Option<Self>) -> u8 {
        match rate {
            None => 0,
            Some(Self::Legacy(half_mbps)) => half_mbps & !HT_MARK,
            Some(Self::Ht(mcs)) => mcs | HT_MARK,
        }
    }

    pub(crate) fn from_byte(byte: u8) -> Option<Self> {
        match byte {
            0 => None,
            1..HT_MARK => Some(Self::Legacy(byte)),
            _ => Some(Self::Ht(byte & !HT_MARK)),
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Legacy(_) => write!(f, "{} Mbit/s", self.mbps()),
            Self::Ht(mcs) => write!(f, "MCS {mcs} ({} Mbit/s)", self.mbps()),
        }
    }
}

impl RateSet {
    /// Slowest first.
    pub fn rates(self) -> [Rate; RATES] {
        match self {
            Self::Ofdm => [12, 18, 24, 36, 48, 72, 96, 108].map(Rate::Legacy),
            Self::Ht20 => [0, 1, 2, 3, 4, 5, 6, 7].map(Rate::Ht),
        }
    }

    /// The rate that every node is expected to hear.
    pub fn base(self) -> Rate {
        self.rates()[0]
    }

    /// The rate of exactly this many Mbit/s, if the set has it.
    pub fn find(self, mbps: f64) -> Option<Rate> {
        self.rates().into_iter().find(|rate| (rate.mbps() - mbps).abs() < 0.01)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn airtime_follows_the_standard() {
        let micros = |rate: Rate| rate.airtime(1500).as_micros();
        assert_eq!(micros(Rate::Legacy(12)), 2024);
        assert_eq!(micros(Rate::Legacy(108)), 244);
        assert_eq!(micros(Rate::Legacy(2)), 12_192);
        assert_eq!(micros(Rate::Ht(7)), 224);
    }

    #[test]
    fn every_rate_byte_survives_a_round_trip() {
        for byte in 0..=u8::MAX {
            assert_eq!(Rate::to_byte(Rate::from_byte(byte)), byte);
        }
    }
}
