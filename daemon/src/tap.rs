//! The TAP interface, through which the host's own traffic comes and goes.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Context, anyhow};
use fairmac_linux::Address;
use fairmac_linux::link::Link;
use fairmac_linux::sys;
use fairmac_protocol::MacAddr;
use nix::libc;

const MTU: u32 = 1500;
/// The kernel's queue is first in, first out, so waiting is better done in the protocol's. This
/// leaves room for one TCP burst.
const PACED_QUEUE_LEN: u32 = 64;
/// Without pacing, the queue must bridge the moments when the daemon is not on a core.
const UNPACED_QUEUE_LEN: u32 = 1000;

pub struct Tap {
    file: File,
    link: Link,
    drops_reported: u64,
}

impl Tap {
    pub fn create(name: &str, mac: MacAddr, paced: bool) -> anyhow::Result<Self> {
        let file = open(name)?;
        let set_up = || {
            let link = Link::find(name)?.ok_or(io::ErrorKind::NotFound)?;
            link.set_mac(mac)?;
            link.set_mtu(MTU)?;
            link.set_queue_len(if paced { PACED_QUEUE_LEN } else { UNPACED_QUEUE_LEN })?;
            link.set_up(true)?;
            io::Result::Ok(link)
        };
        let link = set_up().with_context(|| format!("cannot set up the TAP interface {name}"))?;
        Ok(Self { file, drops_reported: link.dropped_outgoing().unwrap_or(0), link })
    }

    /// Replaces the address from the config. Addresses that others added stay.
    pub fn change_address(&self, old: Option<Address>, new: Option<Address>) -> anyhow::Result<()> {
        if old == new {
            return Ok(());
        }
        // The old one goes first, or the kernel would take a new one in its subnet along with it.
        if let Some(old) = old {
            let _ = self.link.remove_address(old);
        }
        let Some(new) = new else { return Ok(()) };
        self.link.add_address(new).map_err(|error| {
            if let Some(old) = old {
                let _ = self.link.add_address(old);
            }
            anyhow!("cannot give {} the address {new}: {error}", self.link.name)
        })
    }

    pub fn read<'a>(&self, buffer: &'a mut [u8]) -> anyhow::Result<Option<&'a [u8]>> {
        match (&self.file).read(buffer) {
            Ok(len) => Ok(Some(&buffer[..len.min(buffer.len())])),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(_) => Err(self.deleted()),
        }
    }

    pub fn deleted(&self) -> anyhow::Error {
        anyhow!("the TAP interface {} was deleted; start the daemon again", self.link.name)
    }

    /// Returns whether the kernel took the packet, which it does not while the interface is down.
    pub fn write(&self, packet: &[u8]) -> bool {
        (&self.file).write(packet).is_ok()
    }

    /// How many packets overflowed the kernel's queue since the last call.
    pub fn take_drops(&mut self) -> u64 {
        let total = self.link.dropped_outgoing().unwrap_or(self.drops_reported);
        total.saturating_sub(std::mem::replace(&mut self.drops_reported, total))
    }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

fn open(name: &str) -> anyhow::Result<File> {
    let file = fairmac_linux::open_tun()?;
    sys::attach_tap(&file, name).map_err(|error| match error.raw_os_error() {
        Some(libc::EBUSY) => anyhow!(
            "the TAP interface {name} is in use, probably by another fairmacd; stop that, or set \
             `tap` to another name"
        ),
        Some(libc::EINVAL) => {
            anyhow!("an interface {name} exists and is not a TAP; set `tap` to another name")
        }
        _ => anyhow!("cannot create the TAP interface {name}: {error}"),
    })?;
    Ok(file)
}
