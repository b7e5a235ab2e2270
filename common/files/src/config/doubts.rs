//! Values that a config may hold, though they are probably a slip. They draw a warning only, since
//! a patched driver or an unusual network may give them a meaning.

use fairmac_linux::lease::WifiConfig;
use fairmac_linux::{Address, Channel, Country};

pub(super) fn of_radio(wifi: &WifiConfig) -> impl Iterator<Item = String> {
    let channel = wifi.channel.and_then(|channel| of_channel(channel, wifi.country));
    channel.into_iter().chain(wifi.country.and_then(of_country))
}

fn of_channel(channel: Channel, country: Option<Country>) -> Option<String> {
    let doubt = match channel.number() {
        _ if !channel.is_standard() => {
            "is not a Wi-Fi channel of 20 MHz; use 1 to 13, 36, 40, 44, 48, or 149 to 165 in \
             steps of 4"
        }
        Some(14) => "allows only 802.11b, which fairmac does not use; use 1, 6 or 11",
        Some(52..=144) => {
            "needs radar detection in most countries, which a monitor cannot do; use 36 to 48"
        }
        _ if channel.band() > 2 && country.is_none() => {
            "is barred while the machine has no country; add one, as in `country: DE`"
        }
        _ => return None,
    };
    Some(format!("channel: {channel} {doubt}"))
}

fn of_country(country: Country) -> Option<String> {
    let remedy = match &country.0 {
        _ if country.is_assigned() => return None,
        b"UK" => "the United Kingdom is GB",
        b"EL" => "Greece is GR",
        _ => "write its two letters from ISO 3166, as in DE or US",
    };
    Some(format!("country: {country} is the code of no country; {remedy}"))
}

pub(super) fn of_address(address: &Address) -> Option<String> {
    let doubt = if address.is_reserved() {
        "names a whole subnet and not one host; change its last number, as in 10.77.0.2/16"
    } else if address.ip.is_ipv4() && address.prefix_len == 32 {
        "has no other node on its subnet; use a shorter prefix, as in 10.77.0.2/16"
    } else {
        return None;
    };
    Some(format!("address: {address} {doubt}"))
}
