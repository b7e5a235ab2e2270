//! Scenario values that are written as words, in any letter case.

use std::fmt;

use fairmac_protocol::RateSet;
use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Phy {
    /// The paper's model, in the simulator only.
    Shannon,
    /// 802.11a/g.
    Ofdm,
    /// 802.11n MCS 0 to 7.
    Ht20,
}

impl Phy {
    /// `None` for `shannon`, which has every rate.
    pub fn rate_set(self) -> Option<RateSet> {
        match self {
            Self::Shannon => None,
            Self::Ofdm => Some(RateSet::Ofdm),
            Self::Ht20 => Some(RateSet::Ht20),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Shannon => "shannon",
            Self::Ofdm => "ofdm",
            Self::Ht20 => "ht20",
        }
    }

    /// The unit of rates and goodput.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Shannon => "bit/s/Hz",
            Self::Ofdm | Self::Ht20 => "Mbit/s",
        }
    }
}

impl<'de> Deserialize<'de> for Phy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct PhyVisitor;

        impl Visitor<'_> for PhyVisitor {
            type Value = Phy;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("shannon, ofdm or ht20")
            }

            fn visit_str<E: de::Error>(self, word: &str) -> Result<Phy, E> {
                [Phy::Shannon, Phy::Ofdm, Phy::Ht20]
                    .into_iter()
                    .find(|phy| phy.name().eq_ignore_ascii_case(word.trim()))
                    .ok_or_else(|| {
                        E::custom(format!("{word:?} is not a phy; use shannon, ofdm or ht20"))
                    })
            }
        }

        deserializer.deserialize_str(PhyVisitor)
    }
}

/// The traffic offered in one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Load {
    #[default]
    Idle,
    Saturated,
    /// Evenly spaced packets, in Mbit/s of IP bytes.
    Mbps(f64),
}

impl<'de> Deserialize<'de> for Load {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct LoadVisitor;

        impl Visitor<'_> for LoadVisitor {
            type Value = Load;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("saturated, idle or a rate in Mbit/s")
            }

            fn visit_f64<E: de::Error>(self, mbps: f64) -> Result<Load, E> {
                Ok(if mbps == 0.0 { Load::Idle } else { Load::Mbps(mbps) })
            }

            fn visit_i64<E: de::Error>(self, mbps: i64) -> Result<Load, E> {
                self.visit_f64(mbps as f64)
            }

            fn visit_u64<E: de::Error>(self, mbps: u64) -> Result<Load, E> {
                self.visit_f64(mbps as f64)
            }

            fn visit_str<E: de::Error>(self, word: &str) -> Result<Load, E> {
                match word.trim().to_lowercase().as_str() {
                    "saturated" => Ok(Load::Saturated),
                    "idle" => Ok(Load::Idle),
                    number => match number.parse() {
                        Ok(mbps) => self.visit_f64(mbps),
                        Err(_) => Err(E::custom(format!(
                            "{word:?} is not a load; use saturated, idle or a number of Mbit/s"
                        ))),
                    },
                }
            }
        }

        deserializer.deserialize_any(LoadVisitor)
    }
}
