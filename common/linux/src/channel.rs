//! What a radio is set to: channel, country and power.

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

    /// Whether 802.11 has a channel of 20 MHz here.
    pub fn is_standard(self) -> bool {
        match (self.number(), self.frequency_mhz) {
            (Some(1..=14), _) => true,
            (Some(number @ (32..=68 | 96..=144)), _) => number % 4 == 0,
            (Some(number @ 149..=177), _) => number % 4 == 1,
            (None, mhz @ 5955..=7115) => mhz % 20 == 15,
            _ => false,
        }
    }

    /// Whether a network can run here. Channel 14 allows none of our rates.
    pub fn is_fit(self) -> bool {
        self.is_standard() && self.number() != Some(14)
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

impl Country {
    /// Whether ISO 3166-1 has given this code to a country.
    pub fn is_assigned(self) -> bool {
        ASSIGNED_CODES.split(' ').any(|code| code.as_bytes() == self.0)
    }
}

const ASSIGNED_CODES: &str = "\
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ \
    BR BS BT BV BW BY BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM \
    DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS \
    GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE JM JO JP KE KG KH KI KM KN \
    KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO MP MQ \
    MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM \
    PN PR PS PT PW PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV \
    SX SY SZ TC TD TF TG TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI \
    VN VU WF WS YE YT ZA ZM ZW";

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

/// The power with which a radio transmits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TxPower {
    pub dbm: u8,
}

impl FromStr for TxPower {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_lowercase().trim_end_matches("dbm").trim().parse() {
            Ok(dbm @ 0..=30) => Ok(Self { dbm }),
            _ => Err(format!("{text:?} is not a power; write whole dBm from 0 to 30, as in 15")),
        }
    }
}

impl fmt::Display for TxPower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} dBm", self.dbm)
    }
}
