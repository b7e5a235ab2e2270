//! A real interface as the radio, through downs, unplugging and returns.

use std::io;
use std::sync::Arc;

use fairmac_files::config::WifiConfig;
use fairmac_linux::adapter::{self, Adapter};
use fairmac_linux::lease::Lease;
use fairmac_linux::link::Link;
use fairmac_linux::{Channel, Fault, WideChannel};
use fairmac_protocol::{Abilities, DropReason, Instant, Span, Width};
use nix::libc;
use nix::sys::epoll::Epoll;
use tracing::{info, warn};

use super::filter::Filter;
use super::port::Port;
use crate::clock;
use crate::log::Throttle;
use crate::source::Source;

/// How often to look for an interface that is away.
const LOOK_INTERVAL: Span = Span::from_millis(200);
/// How long to wait after a set-up that failed.
const RETRY_INTERVAL: Span = Span::from_secs(1);
/// How often a node with no link checks that nobody has retuned its interface.
const CHECK_INTERVAL: Span = Span::from_secs(1);

pub struct Live {
    state: State,
    lease: Lease,
    /// `None` for a lab port.
    wifi: Option<WifiConfig>,
    filter: Filter,
    epoll: Arc<Epoll>,
    next_look: Instant,
    /// What a closed port had counted.
    unreported: Vec<(DropReason, u64)>,
    throttle: Throttle,
}

enum State {
    Working(Box<Port>),
    Away {
        reason: String,
        /// Somebody took the interface down, so it is theirs to bring up.
        taken_down: bool,
        /// The index at the last look. A new device is left alone for one look, to be renamed.
        seen: Option<u32>,
    },
}

impl Live {
    pub fn open(
        link: Link,
        wifi: Option<WifiConfig>,
        ceiling: Abilities,
        filter: Filter,
        epoll: Arc<Epoll>,
    ) -> Result<Self, Fault> {
        let mut live = Self {
            state: State::Away { reason: String::new(), taken_down: false, seen: None },
            lease: Lease::new(link.clone(), ceiling),
            wifi,
            filter,
            epoll,
            next_look: Instant::ZERO,
            unreported: Vec::new(),
            throttle: Throttle::new(20),
        };
        live.attach(&link)?;
        Ok(live)
    }

    fn attach(&mut self, link: &Link) -> Result<(), Fault> {
        if link.index != self.lease.link.index {
            self.lease = Lease::new(link.clone(), self.lease.ceiling);
        }
        self.lease.prepare(link, self.wifi.as_ref())?;
        self.open_port(link)
    }

    fn open_port(&mut self, link: &Link) -> Result<(), Fault> {
        let failed = || Fault::os("open a packet socket on", &link.name);
        let port =
            Port::open(link.index, self.lease.outlet_index(), &self.filter).map_err(failed())?;
        self.epoll.add(&port, Source::Radio.readable()).map_err(|errno| failed()(errno.into()))?;
        self.state = State::Working(Box::new(port));
        Ok(())
    }

    pub fn fault(&self) -> Option<&str> {
        match &self.state {
            State::Working(_) => None,
            State::Away { reason, .. } => Some(reason),
        }
    }

    pub fn lease(&self) -> &Lease {
        &self.lease
    }

    /// The adapter, if it works and its channel is ours to set.
    pub fn tunable(&self) -> Result<Adapter, String> {
        if let Some(fault) = self.fault() {
            return Err(fault.into());
        }
        if self.lease.setting.is_none() {
            return Err(format!("{} has no channel that can be set", self.lease.link.name));
        }
        let adapter = self.lease.adapter().and_then(|found| found.check_siblings().map(|()| found));
        adapter.map_err(|fault| fault.to_string())
    }

    /// On the primary alone, since a wide channel may let a neighbouring one's frames through.
    pub fn listen_on(&mut self, channel: Channel) {
        if let Ok(adapter) = self.tunable()
            && let Err(fault) = self.lease.listen_on(&adapter, channel, Width::Mhz20)
        {
            self.lose(Some(fault));
        }
    }

    pub fn move_to(&mut self, channel: Channel) -> Result<WideChannel, String> {
        let adapter = self.tunable()?;
        adapter.check_channel(Some(channel)).map_err(|fault| fault.to_string())?;
        self.wifi.iter_mut().for_each(|wifi| wifi.channel = Some(channel));
        // The socket would take the link's going down for somebody else's doing.
        self.close(false);
        let moved = self.lease.move_to(&adapter, channel);
        let moved = moved.and_then(|tuned| self.open_port(&adapter.link).map(|()| tuned));
        moved.map_err(|fault| fault.to_string())
    }

    /// Sets the interface up anew, for another width or length of frames.
    pub fn set_ceiling(&mut self, ceiling: Abilities) {
        if std::mem::replace(&mut self.lease.ceiling, ceiling) != ceiling && self.fault().is_none()
        {
            self.close(false);
            self.look_for_return();
        }
    }

    pub fn filter(&self) -> Filter {
        self.filter
    }

    pub fn receive_sample(&self, buffer: &mut [u8]) -> Option<usize> {
        let State::Working(port) = &self.state else { return None };
        port.receive_sample(buffer)
    }

    pub fn set_filter(&mut self, filter: Filter) -> io::Result<()> {
        if filter == self.filter {
            return Ok(());
        }
        if let State::Working(port) = &self.state {
            port.set_filter(&filter)?;
        }
        self.filter = filter;
        Ok(())
    }

    /// Returns how many frames the driver took from the front. One that it refuses is not offered
    /// again: the protocol repeats what matters, at its own pace.
    pub fn send(&mut self, packets: &[Vec<u8>]) -> usize {
        let State::Working(port) = &mut self.state else { return 0 };
        match port.send(packets).map_err(|error| error.raw_os_error()) {
            Ok(taken) => taken,
            Err(Some(libc::ENETDOWN | libc::ENXIO | libc::ENODEV)) => {
                self.lose(None);
                0
            }
            Err(_) => 0,
        }
    }

    pub fn fetch(&mut self, limit: usize) {
        let State::Working(port) = &mut self.state else { return };
        // ENETDOWN comes once, when the interface goes down or away, and wakes even a listener.
        if port.fetch(limit).is_err_and(|error| error.kind() != io::ErrorKind::WouldBlock) {
            self.lose(None);
        }
    }

    pub fn receive(&mut self, buffer: &mut [u8]) -> Option<usize> {
        let State::Working(port) = &mut self.state else { return None };
        port.receive(buffer)
    }

    pub fn take_drops(&mut self) -> Vec<(DropReason, u64)> {
        let mut drops = std::mem::take(&mut self.unreported);
        if let State::Working(port) = &self.state {
            drops.extend(port.take_drops());
        }
        drops
    }

    /// Looks after the interface, and says when to come back.
    ///
    /// Asking the kernel can wait on a lock, so a node whose link works does not ask.
    pub fn tend(&mut self, now: Instant, has_link: bool) -> Instant {
        match self.state {
            State::Working(_) if has_link => return Instant::NEVER,
            _ if now < self.next_look => {}
            State::Working(_) => {
                self.next_look = now + CHECK_INTERVAL;
                if let Err(fault) = self.lease.check() {
                    self.lose(Some(fault));
                }
            }
            State::Away { .. } => {
                self.next_look = now + LOOK_INTERVAL;
                self.look_for_return();
            }
        }
        self.next_look
    }

    fn close(&mut self, taken_down: bool) {
        self.unreported = self.take_drops();
        let seen = Some(self.lease.link.index);
        self.state = State::Away { reason: String::new(), taken_down, seen };
        self.lease.close_outlet();
        self.next_look = clock::now() + LOOK_INTERVAL;
    }

    fn lose(&mut self, fault: Option<Fault>) {
        self.close(true);
        let interface = &self.lease.link.name;
        self.report(fault.map_or_else(|| format!("{interface} went down"), |f| f.to_string()));
    }

    fn look_for_return(&mut self) {
        let State::Away { taken_down, seen, .. } = &mut self.state else { return };
        let found = adapter::find_link(&self.lease.link.name);
        let index = found.as_ref().ok().map(|link| link.index);
        let settled = std::mem::replace(seen, index) == index;
        *taken_down &= settled && found.as_ref().is_ok_and(|link| !link.up && !is_blocked(link));

        let outcome = match found {
            Ok(_) if !settled => return,
            Ok(link) if *taken_down => Err(Fault::Down { interface: link.name }),
            Ok(link) => self.attach(&link).inspect_err(|_| {
                self.next_look = clock::now() + RETRY_INTERVAL;
            }),
            Err(fault) => Err(fault),
        };
        match outcome {
            Ok(()) if self.throttle.allows(clock::now()) => {
                info!("{} is back in use", self.lease.link.name);
            }
            Ok(()) => {}
            Err(fault) => self.report(fault.to_string()),
        }
    }

    fn report(&mut self, news: String) {
        if let State::Away { reason, .. } = &mut self.state
            && *reason != news
        {
            if self.throttle.allows(clock::now()) {
                warn!("waiting for the radio: {news}");
            }
            *reason = news;
        }
    }
}

/// rfkill takes an interface down, and nothing but us will bring it up afterwards.
fn is_blocked(link: &Link) -> bool {
    matches!(Adapter::of(link), Ok(Some(adapter)) if adapter.check_rfkill().is_err())
}
