//! How long a frame of any Wi-Fi network held the channel.

use std::time::Duration;

use fairmac_radiotap::{Flags, Header};

/// The rates of 802.11b, in units of 500 kbit/s.
const DSSS_RATES: [u8; 4] = [2, 4, 11, 22];

/// An estimate from the rate and length of a packet with a radiotap header; `None` with no rate.
///
/// It takes the long preamble of 802.11b, and gives each part of an aggregate a preamble of its own.
pub fn airtime(packet: &[u8]) -> Option<Duration> {
    let header = Header::parse(packet).ok()?;
    let summary = header.summary();
    let mbps = summary.mbps().filter(|&mbps| mbps > 0.0)?;
    let preamble_us = match summary.legacy_rate() {
        Some(rate) if DSSS_RATES.contains(&rate) => 192.0,
        Some(_) => 20.0,
        None => 36.0,
    };
    let len = header.frame().len() + if summary.has(Flags::FCS_AT_END) { 0 } else { 4 };
    Some(Duration::from_micros((preamble_us + 8.0 * len as f64 / mbps).round() as u64))
}

#[cfg(test)]
mod tests {
    use fairmac_radiotap::{Field, HeaderBuf};

    use super::*;

    #[test]
    fn a_slow_beacon_outweighs_a_fast_full_frame() {
        let micros = |fields: &[Field], len| {
            let header = HeaderBuf::new(fields.iter().copied()).unwrap();
            airtime(&[&header[..], &vec![0; len]].concat()).map(|time| time.as_micros())
        };
        assert_eq!(micros(&[Field::Rate(2)], 296), Some(2592));
        assert_eq!(micros(&[Field::Rate(108)], 1496), Some(242));
        assert_eq!(micros(&[Field::Rate(0)], 100), None);
        assert_eq!(micros(&[], 100), None);
    }
}
