//! The two rtnetlink requests that the lab needs: make a veth pair, and bring a link up.

use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd};

use fairmac_protocol::MacAddr;
use nix::libc;
use socket2::{Domain, Protocol, Socket, Type};

use super::namespace::Namespace;

/// Room for the largest frame with its radiotap header.
const PORT_MTU: u32 = 2400;
const VETH_INFO_PEER: u16 = 1;
const MESSAGE_HEADER_LEN: usize = 16;

/// Makes the veth `name` here, with its other end as `peer_name` in `peer`. Both are down.
pub fn add_veth(
    name: &str,
    peer: &Namespace,
    peer_name: &str,
    peer_mac: MacAddr,
) -> io::Result<()> {
    let mtu = attribute(libc::IFLA_MTU, &PORT_MTU.to_ne_bytes());
    let other_end = [
        named_link(peer_name, 0),
        mtu.clone(),
        attribute(libc::IFLA_ADDRESS, &peer_mac.octets()),
        attribute(libc::IFLA_NET_NS_FD, &peer.as_fd().as_raw_fd().to_ne_bytes()),
    ];
    let kind = [
        attribute(libc::IFLA_INFO_KIND, b"veth"),
        attribute(libc::IFLA_INFO_DATA, &attribute(VETH_INFO_PEER, &other_end.concat())),
    ];
    let link = [named_link(name, 0), mtu, attribute(libc::IFLA_LINKINFO, &kind.concat())];
    new_link(libc::NLM_F_CREATE | libc::NLM_F_EXCL, &link.concat())
}

pub fn bring_up(name: &str) -> io::Result<()> {
    new_link(0, &named_link(name, libc::IFF_UP as u32))
}

/// Keeps the kernel from sending neighbour discovery on a port. Where that fails, the medium
/// discards those packets, since they have no radiotap header.
pub fn silence(name: &str) {
    let _ = std::fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "1");
}

/// An `ifinfomsg` that sets `flags`, followed by the link's name.
fn named_link(name: &str, flags: u32) -> Vec<u8> {
    let flags = flags.to_ne_bytes();
    let name = attribute(libc::IFLA_IFNAME, &[name.as_bytes(), &[0]].concat());
    [&[0; 8][..], &flags, &flags, &name].concat()
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let len = 4 + value.len();
    let mut bytes = [&(len as u16).to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat();
    bytes.resize(len.next_multiple_of(4), 0);
    bytes
}

fn new_link(flags: i32, body: &[u8]) -> io::Result<()> {
    let len = ((MESSAGE_HEADER_LEN + body.len()) as u32).to_ne_bytes();
    let flags = ((libc::NLM_F_REQUEST | libc::NLM_F_ACK | flags) as u16).to_ne_bytes();
    let route = Protocol::from(libc::NETLINK_ROUTE);
    let mut socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, Some(route))?;
    socket.send(&[&len[..], &libc::RTM_NEWLINK.to_ne_bytes(), &flags, &[0; 8], body].concat())?;

    // The answer is a header and then an error number, negated; the rest may be cut off.
    let mut answer = [0; MESSAGE_HEADER_LEN + 4];
    socket.read_exact(&mut answer)?;
    let [.., a, b, c, d] = answer;
    match i32::from_ne_bytes([a, b, c, d]) {
        0 => Ok(()),
        negated => Err(io::Error::from_raw_os_error(-negated)),
    }
}
