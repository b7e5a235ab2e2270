//! The kinds of value in a config, each read from text with an error that says what to write.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

use fairmac_protocol::{Rate, RateSet};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
    Trace,
}

impl FromStr for LogLevel {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "error" => Ok(Self::Error),
            "warn" | "warning" => Ok(Self::Warn),
            "info" => Ok(Self::Info),
            "debug" => Ok(Self::Debug),
            "trace" => Ok(Self::Trace),
            _ => Err(format!("{text:?} is not a log level; use error, warn, info, debug or trace")),
        }
    }
}

impl fmt::Display for LogLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// D as the user states it. In JSON it is `"auto"` or a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TargetRate {
    #[default]
    Auto,
    #[serde(untagged)]
    Mbps(f64),
}

impl TargetRate {
    /// The rate of `rates` that this names; `None` for `auto`.
    pub fn among(self, rates: RateSet) -> Result<Option<Rate>, String> {
        let Self::Mbps(mbps) = self else { return Ok(None) };
        rates.find(mbps).map(Some).ok_or_else(|| {
            let choices = rates.rates().map(|rate| rate.mbps().to_string()).join(", ");
            format!("{mbps} Mbit/s is not a rate of this network; use auto or one of {choices}")
        })
    }
}

impl FromStr for TargetRate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let word = text.trim().to_lowercase();
        match word.trim_end_matches("mbit/s").trim_end_matches("mbps").trim().parse::<f64>() {
            Ok(mbps) if mbps.is_finite() => Ok(Self::Mbps(mbps)),
            _ if word == "auto" => Ok(Self::Auto),
            _ => Err(format!("{text:?} is not a rate; write auto, or Mbit/s as in 12 or 19.5")),
        }
    }
}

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

/// An address of the TAP with its prefix length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub ip: IpAddr,
    pub prefix_len: u8,
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (ip, prefix_len) = text.split_once('/')?;
            let (ip, prefix_len): (IpAddr, u8) =
                (ip.trim().parse().ok()?, prefix_len.trim().parse().ok()?);
            let fits = prefix_len <= if ip.is_ipv4() { 32 } else { 128 };
            let names_a_host = !(ip.is_multicast() || ip.is_unspecified() || ip.is_loopback());
            (fits && names_a_host).then_some(Self { ip, prefix_len })
        };
        parse().ok_or_else(|| {
            format!("{text:?} is not a host's address and prefix; write it as in 10.77.0.2/16")
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.ip, self.prefix_len)
    }
}

/// A bare port is on loopback.
pub(super) fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let address = match text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>() {
        Ok(port) => Some((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => text.parse::<SocketAddr>().ok(),
    };
    address.filter(|address| address.port() != 0).ok_or_else(|| {
        format!("{text:?} is not a port; write 9477 for loopback, or an address and port")
    })
}

pub(super) fn interface_name(text: &str) -> Result<String, String> {
    let fit = |c: char| c.is_ascii_graphic() && !"/:%".contains(c);
    if text.len() <= 15 && text.chars().all(fit) && !matches!(text, "." | "..") {
        Ok(text.into())
    } else {
        Err(format!(
            "{text:?} is not an interface name; write at most 15 characters, with no space, \
             slash, colon or percent sign"
        ))
    }
}
