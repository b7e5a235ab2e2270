//! The loop that carries all traffic.
//!
//! A lone packet costs one wake-up and three system calls: wait, read, write. In a burst, frames
//! share their calls, and only the TAP takes one for each packet.

use std::sync::Arc;

use fairmac_files::config::DaemonConfig;
use fairmac_protocol::{Instant, NetworkKey, Span};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use tracing::info;

use crate::clock::{self, Timer};
use crate::daemon::{self, Daemon};
use crate::log::Log;
use crate::moderation::{BURST_GAP, Moderation, ReadAhead};
use crate::name_servers::NameServers;
use crate::radio;
use crate::service::Service;
use crate::source::Source;
use crate::systemd::{self, Watchdog};

const HOUSEKEEPING_INTERVAL: Span = Span::from_secs(1);
/// The most packets from the TAP before the radio has its turn: enough to fill a batch of frames.
const TAP_BATCH: usize = 3 * radio::BATCH;

/// Turns signals into input. Call it first: threads inherit the mask, and a signal during set-up
/// must wait until the interface can be restored.
fn catch_signals() -> nix::Result<SignalFd> {
    let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
    signals.thread_block()?;
    SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)
}

pub fn run(mut config: DaemonConfig, key: Option<NetworkKey>) -> anyhow::Result<()> {
    let signals = &catch_signals()?;
    let log = Log::start(config.log_level)?;
    systemd::start_reporting()?;
    config.node.key = key;
    config.node.mac = daemon::own_mac(&config)?;
    fairmac_linux::check_privileges()?;
    let service = Service::start(&config)?;
    // An `invite` or `revoke` since the first reading found no socket to tell.
    config.load_credentials()?;
    let epoll = Arc::new(Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?);
    let mut daemon = Daemon::start(config, log, epoll.clone())?;

    let timer = Timer::new()?;
    let edge = EpollFlags::EPOLLIN | EpollFlags::EPOLLET;
    epoll.add(&daemon.tap.device, Source::Tap.readable())?;
    epoll.add(&timer, Source::Timer.event(edge))?;
    epoll.add(&service, Source::Requests.event(edge))?;
    epoll.add(signals, Source::Signals.readable())?;

    let _name_servers = NameServers::announce(&daemon.config);
    systemd::ready();
    let outcome = EventLoop {
        daemon: &mut daemon,
        epoll: &epoll,
        service: &service,
        signals,
        timer,
        watchdog: Watchdog::new(),
        housekeeping_due: Instant::ZERO,
        watching_tap: true,
        moderation: Moderation::IDLE,
        radio_reads: ReadAhead::new(radio::BATCH),
        tap_reads: ReadAhead::new(TAP_BATCH),
    }
    .run();
    systemd::stopping();
    daemon.leave();
    outcome
}

struct EventLoop<'a> {
    daemon: &'a mut Daemon,
    epoll: &'a Epoll,
    service: &'a Service,
    signals: &'a SignalFd,
    timer: Timer,
    watchdog: Watchdog,
    housekeeping_due: Instant,
    watching_tap: bool,
    moderation: Moderation,
    radio_reads: ReadAhead,
    tap_reads: ReadAhead,
}

impl EventLoop<'_> {
    fn run(mut self) -> anyhow::Result<()> {
        let mut now = clock::now();
        loop {
            self.daemon.flush(now);
            let deadline = self.prepare_to_sleep(now)?;
            let ready = self.sleep()?;
            let is_ready = |source| !ready[source as usize].is_empty();
            now = clock::now();
            // A late wake-up may find a burst.
            let late = now - deadline > BURST_GAP;

            if is_ready(Source::Radio) || self.daemon.radio.is_due(now) {
                let read = self.daemon.read_radio(now, self.radio_reads.limit(now, late));
                self.radio_reads.note(now, read);
            }
            if ready[Source::Tap as usize].contains(EpollFlags::EPOLLERR) {
                return Err(self.daemon.tap.device.deleted());
            }
            if is_ready(Source::Tap) || self.moderation.next_poll().is_some() {
                self.on_tap(now, late)?;
            }
            if is_ready(Source::Requests) {
                self.service.answer(|request| self.daemon.answer(now, request));
            }
            if is_ready(Source::Signals)
                && let Some(caught) = self.signals.read_signal()?
            {
                let signal = Signal::try_from(caught.ssi_signo.cast_signed())?;
                if signal != Signal::SIGHUP {
                    info!("stopping on {signal}");
                    return Ok(());
                }
                self.daemon.reload();
                now = clock::now();
            }
        }
    }

    /// Does the chores that are due, sets the timer, and returns the next deadline.
    fn prepare_to_sleep(&mut self, now: Instant) -> nix::Result<Instant> {
        if now >= self.housekeeping_due {
            self.daemon.keep_house(now);
            self.daemon.flush(now);
            self.housekeeping_due = now + HOUSEKEEPING_INTERVAL;
        }
        let next_poll = self.moderation.next_poll();
        if next_poll.is_some() {
            self.watch_tap(false)?;
        } else if !self.watching_tap && self.daemon.node.wants_packet(now) {
            self.watch_tap(true)?;
        }
        let deadline = (self.daemon.node.poll_timeout())
            .min(self.daemon.tend_radio(now))
            .min(self.watchdog.feed(now))
            .min(next_poll.unwrap_or(Instant::NEVER))
            .min(self.housekeeping_due);
        self.timer.fire_by(now, deadline)?;
        Ok(deadline)
    }

    fn sleep(&self) -> nix::Result<[EpollFlags; Source::COUNT]> {
        let mut events = [EpollEvent::empty(); Source::COUNT];
        let count = match self.epoll.wait(&mut events, EpollTimeout::NONE) {
            Err(Errno::EINTR) => 0,
            count => count?,
        };
        let mut ready = [EpollFlags::empty(); Source::COUNT];
        for event in &events[..count] {
            ready[event.data() as usize] = event.events();
        }
        Ok(ready)
    }

    fn on_tap(&mut self, now: Instant, late: bool) -> anyhow::Result<()> {
        if !self.daemon.node.wants_packet(now) {
            self.moderation = Moderation::IDLE;
            return Ok(self.watch_tap(false)?);
        }
        let limit = self.tap_reads.limit(now, late || self.moderation.next_poll().is_some());
        let read = self.daemon.read_tap(now, limit)?;
        self.tap_reads.note(now, read);
        self.moderation.note_read(now, read);
        Ok(())
    }

    fn watch_tap(&mut self, watch: bool) -> nix::Result<()> {
        if std::mem::replace(&mut self.watching_tap, watch) == watch {
            return Ok(());
        }
        let flags = if watch { EpollFlags::EPOLLIN } else { EpollFlags::empty() };
        self.epoll.modify(&self.daemon.tap.device, &mut Source::Tap.event(flags))
    }
}
