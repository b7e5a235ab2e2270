//! Keeps a second daemon, or a survey, off a radio that is in use.
//!
//! The lock is the name of an abstract socket. Like an interface, that belongs to one network
//! namespace, and it is gone with its process.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;
use std::{fs, io, thread};

use crate::adapter::Adapter;
use crate::fault::Fault;
use crate::link::Link;

/// A holder that has just started gets this many looks to set its radio up.
const LOOKS: u32 = 20;
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);

pub struct RadioLock {
    _name: Option<UnixDatagram>,
}

impl RadioLock {
    /// Locks the whole radio of an `adapter`, or else only `link`.
    pub fn take(link: &Link, adapter: Option<&Adapter>) -> Result<Self, Fault> {
        let (name, indices) = match adapter {
            Some(adapter) => (format!("fairmac/phy{}", adapter.interface.wiphy), adapter.indices()),
            None => (format!("fairmac/interface{}", link.index), vec![link.index]),
        };
        for _ in 0..LOOKS {
            match SocketAddr::from_abstract_name(&name).and_then(|at| UnixDatagram::bind_addr(&at))
            {
                Ok(socket) => return Ok(Self { _name: Some(socket) }),
                Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
                    return Err(Fault::os("lock", &link.name)(error));
                }
                Err(_) if has_packet_socket(&indices) => {
                    return Err(Fault::Taken { interface: link.name.clone() });
                }
                Err(_) => thread::sleep(BETWEEN_LOOKS),
            }
        }
        // Any user can take the name, but only a privileged one can use the radio.
        Ok(Self { _name: None })
    }
}

/// Looks whether the radio is in use, without holding it for more than a moment.
pub fn check_free(adapter: &Adapter) -> Result<(), Fault> {
    RadioLock::take(&adapter.link, Some(adapter)).map(drop)
}

fn has_packet_socket(indices: &[u32]) -> bool {
    const INTERFACE_COLUMN: usize = 4;
    let sockets = fs::read_to_string("/proc/thread-self/net/packet").unwrap_or_default();
    let interface = |row: &str| row.split_whitespace().nth(INTERFACE_COLUMN)?.parse().ok();
    sockets.lines().filter_map(interface).any(|index| indices.contains(&index))
}
