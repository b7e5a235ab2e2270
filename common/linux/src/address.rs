//! IP addresses of an interface.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

/// An address of the TAP with its prefix length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub ip: IpAddr,
    pub prefix_len: u8,
}

impl Address {
    /// The bits of `ip` that name the subnet and those that name the host, from the top.
    fn split(self, ip: IpAddr) -> (u128, u128) {
        let bits = match ip {
            IpAddr::V4(ip) => u128::from(ip.to_bits()) << 96,
            IpAddr::V6(ip) => ip.to_bits(),
        };
        let host_mask = u128::MAX.checked_shr(self.prefix_len.into()).unwrap_or(0);
        (bits & !host_mask, bits & host_mask)
    }

    pub fn is_on_subnet(self, other: IpAddr) -> bool {
        self.ip.is_ipv4() == other.is_ipv4() && self.split(self.ip).0 == self.split(other).0
    }

    /// `None` for IPv6, and for subnets too small to have one (RFC 3021).
    pub fn broadcast(self) -> Option<Ipv4Addr> {
        match self.ip {
            IpAddr::V4(ip) if self.prefix_len < 31 => {
                Some((ip.to_bits() | u32::MAX >> self.prefix_len).into())
            }
            _ => None,
        }
    }

    /// Whether this is the subnet's own address or its broadcast address.
    pub fn is_reserved(self) -> bool {
        let has_room = self.prefix_len < if self.ip.is_ipv4() { 31 } else { 127 };
        has_room && (self.split(self.ip).1 == 0 || self.broadcast().is_some_and(|b| b == self.ip))
    }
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
