//! Network interfaces and their addresses, over rtnetlink.

use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::{fs, io};

use nix::libc;
use pnet_base::MacAddr;

use crate::address::Address;
use crate::netlink::{self, Attributes, Request};

/// The hardware type of an interface in monitor mode.
pub const RADIOTAP_TYPE: u16 = 803;

const LINK_HEADER_LEN: usize = 16;
const UP: u32 = libc::IFF_UP as u32;

/// An interface as it was when it was looked up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub name: String,
    pub index: u32,
    pub hardware_type: u16,
    pub up: bool,
    pub mtu: u32,
    pub mac: Option<MacAddr>,
}

impl Link {
    pub fn find(name: &str) -> io::Result<Option<Self>> {
        let request = Request::new(libc::RTM_GETLINK, 0, &[0; LINK_HEADER_LEN]);
        match request.with_text(libc::IFLA_IFNAME, name).send(libc::NETLINK_ROUTE) {
            Ok(answers) => Ok(answers.first().and_then(|body| Self::parse(name, body))),
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Makes a veth pair with its other end in the network namespace `peer`. Both ends are down.
    pub fn add_veth(name: &str, peer_name: &str, peer: impl AsFd, mtu: u32) -> io::Result<()> {
        const VETH_INFO_PEER: u16 = 1;
        let end = |name| {
            Request::new(libc::RTM_NEWLINK, netlink::CREATE_NEW, &[0; LINK_HEADER_LEN])
                .with_text(libc::IFLA_IFNAME, name)
                .with_u32(libc::IFLA_MTU, mtu)
        };
        let namespace = peer.as_fd().as_raw_fd().cast_unsigned();
        let other_end = end(peer_name).with_u32(libc::IFLA_NET_NS_FD, namespace);
        let kind = Request::nest()
            .with_text(libc::IFLA_INFO_KIND, "veth")
            .with_nest(libc::IFLA_INFO_DATA, Request::nest().with_nest(VETH_INFO_PEER, other_end));
        send(end(name).with_nest(libc::IFLA_LINKINFO, kind))
    }

    fn parse(name: &str, body: &[u8]) -> Option<Self> {
        let attributes = Attributes::after(LINK_HEADER_LEN, body);
        let mac =
            attributes.get(libc::IFLA_ADDRESS).and_then(|mac| <[u8; 6]>::try_from(mac.0).ok());
        Some(Self {
            name: name.into(),
            hardware_type: netlink::u16_at(body, 2)?,
            index: netlink::u32_at(body, 4)?,
            up: netlink::u32_at(body, 8)? & UP != 0,
            mtu: attributes.u32(libc::IFLA_MTU)?,
            mac: mac.map(MacAddr::from).filter(|mac| mac.is_unicast() && !mac.is_zero()),
        })
    }

    pub fn set_up(&self, up: bool) -> io::Result<()> {
        send(self.change(if up { UP } else { 0 }, UP))
    }

    pub fn set_mtu(&self, mtu: u32) -> io::Result<()> {
        send(self.change(0, 0).with_u32(libc::IFLA_MTU, mtu))
    }

    pub fn set_mac(&self, mac: MacAddr) -> io::Result<()> {
        send(self.change(0, 0).with(libc::IFLA_ADDRESS, &mac.octets()))
    }

    pub fn set_queue_len(&self, packets: u32) -> io::Result<()> {
        send(self.change(0, 0).with_u32(libc::IFLA_TXQLEN, packets))
    }

    fn change(&self, flags: u32, changed_flags: u32) -> Request {
        let header = [0, self.index, flags, changed_flags].map(u32::to_ne_bytes);
        Request::new(libc::RTM_SETLINK, 0, header.as_flattened())
    }

    pub fn add_address(&self, address: Address) -> io::Result<()> {
        send(self.address_request(libc::RTM_NEWADDR, netlink::CREATE_OR_REPLACE, address))
    }

    pub fn remove_address(&self, address: Address) -> io::Result<()> {
        send(self.address_request(libc::RTM_DELADDR, 0, address))
    }

    fn address_request(&self, kind: u16, flags: u16, address: Address) -> Request {
        let (family, ip) = match address.ip {
            IpAddr::V4(ip) => (libc::AF_INET, ip.octets().to_vec()),
            IpAddr::V6(ip) => (libc::AF_INET6, ip.octets().to_vec()),
        };
        let header = [[family as u8, address.prefix_len, 0, 0], self.index.to_ne_bytes()];
        let request = Request::new(kind, flags, header.as_flattened())
            .with(libc::IFA_LOCAL, &ip)
            .with(libc::IFA_ADDRESS, &ip);
        match address.ip {
            IpAddr::V4(ip) if address.prefix_len < 31 => {
                let broadcast = ip.to_bits() | u32::MAX >> address.prefix_len;
                request.with(libc::IFA_BROADCAST, &broadcast.to_be_bytes())
            }
            _ => request,
        }
    }

    /// Packets that the kernel dropped on their way out of this interface.
    ///
    /// Netlink has the figure too, but waits for a lock that a slow driver may hold for a second.
    pub fn dropped_outgoing(&self) -> Option<u64> {
        const COLUMN: usize = 11;
        let table = fs::read_to_string("/proc/self/net/dev").ok()?;
        let mut rows = table.lines().filter_map(|line| line.split_once(':'));
        let (_, counters) = rows.find(|(name, _)| name.trim() == self.name)?;
        counters.split_whitespace().nth(COLUMN)?.parse().ok()
    }
}

fn send(request: Request) -> io::Result<()> {
    request.send(libc::NETLINK_ROUTE).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernel_describes_loopback_and_knows_no_made_up_name() {
        let loopback = Link::find("lo").unwrap().unwrap();
        assert_eq!((loopback.index, loopback.hardware_type), (1, libc::ARPHRD_LOOPBACK));
        assert_eq!(Link::find("no-such-link").unwrap(), None);
    }
}
