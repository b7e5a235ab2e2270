//! IP addresses of an interface.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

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
