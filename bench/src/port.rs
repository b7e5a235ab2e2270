//! Packet sockets on veth ports.

use std::os::fd::BorrowedFd;
use std::time::Duration;

use anyhow::Result;
use fairmac_linux::sys;
use nix::net::if_::if_nametoindex;
use nix::poll::{PollFd, PollFlags, ppoll};
use socket2::Socket;

/// Holds any frame that fits a port.
pub type Buffer = [u8; 4096];
pub const EMPTY: Buffer = [0; _];

/// A non-blocking socket on a port of the calling thread's namespace.
pub fn open(name: &str) -> Result<Socket> {
    let socket = sys::packet_socket()?;
    sys::bind_packet_socket(&socket, if_nametoindex(name)?)?;
    Ok(socket)
}

/// Waits for input on any of `sources`, and tells which have some.
pub fn wait<const N: usize>(
    sources: [BorrowedFd; N],
    limit: Option<Duration>,
) -> Result<[bool; N]> {
    let mut polled = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
    ppoll(&mut polled, limit.map(Into::into), None)?;
    Ok(polled.map(|source| source.any().unwrap_or(true)))
}
