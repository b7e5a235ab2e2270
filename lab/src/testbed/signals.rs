//! Signals that ask the lab to stop, read when it suits.

use std::os::fd::AsFd;

use fairmac_protocol::Span;
use nix::libc::SI_KERNEL;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use super::namespace::own_mask;

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("stopped by {signal}")]
pub struct Interrupted {
    pub signal: Signal,
    /// The terminal sent it, so the rest of the foreground group has it too.
    pub from_keyboard: bool,
}

pub struct Signals {
    descriptor: SignalFd,
    mask_before: SigSet,
}

impl Signals {
    /// Call it before any thread starts, since threads inherit what is blocked.
    pub fn catch() -> nix::Result<Self> {
        let mut caught = Signal::SIGINT | Signal::SIGQUIT | Signal::SIGTERM;
        let under_nohup = own_mask("SigIgn") & 1 << (Signal::SIGHUP as u32 - 1) != 0;
        if !under_nohup {
            caught.add(Signal::SIGHUP);
        }
        let mask_before = SigSet::thread_get_mask()?;
        caught.thread_block()?;
        let descriptor =
            SignalFd::with_flags(&caught, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        Ok(Self { descriptor, mask_before })
    }

    pub fn sleep(&self, span: Span) -> Result<(), Interrupted> {
        let mut readable = [PollFd::new(self.descriptor.as_fd(), PollFlags::POLLIN)];
        // A failure only ends the sleep early.
        let _ = ppoll(&mut readable, Some(span.to_duration().into()), None);
        let Ok(Some(info)) = self.descriptor.read_signal() else { return Ok(()) };
        let signal = Signal::try_from(info.ssi_signo as i32).unwrap_or(Signal::SIGTERM);
        let from_keyboard = info.ssi_code == SI_KERNEL && signal != Signal::SIGHUP;
        Err(Interrupted { signal, from_keyboard })
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        let _ = self.mask_before.thread_set_mask();
    }
}
