//! What can wake the traffic loop.

use nix::sys::epoll::{EpollEvent, EpollFlags};

#[derive(Clone, Copy)]
pub enum Source {
    Radio,
    Tap,
    Timer,
    Requests,
    Signals,
}

impl Source {
    pub const COUNT: usize = Self::Signals as usize + 1;

    pub fn readable(self) -> EpollEvent {
        self.event(EpollFlags::EPOLLIN)
    }

    pub fn event(self, flags: EpollFlags) -> EpollEvent {
        EpollEvent::new(flags, self as u64)
    }
}
