//! The node between its radio and its TAP.

use std::sync::Arc;

use fairmac_control::{Host, Snapshot};
use fairmac_files::config::{DaemonConfig, RadioConfig};
use fairmac_files::file::FileError;
use fairmac_files::text::printable;
use fairmac_linux::adapter::{self, Adapter};
use fairmac_linux::sys;
use fairmac_protocol::{DropReason, Event, Instant, MacAddr, NetworkKey, Node};
use nix::sys::epoll::Epoll;
use tracing::{info, trace, warn};

use crate::log::{Log, Throttle};
use crate::radio::{Filter, Radio};
use crate::tap::Tap;
use crate::{clock, systemd};

pub const UNENCRYPTED: &str =
    "encryption is off: anyone in range can read the traffic, forge it and join";

/// More than the longest frame with any radiotap header, and than any packet the node takes.
const BUFFER_LEN: usize = 4096;

pub struct Daemon {
    /// The settings in force, with the node's address and key filled in.
    pub config: DaemonConfig,
    pub node: Node,
    pub radio: Radio,
    pub tap: Tap,
    pub log: Log,
    incoming: Vec<u8>,
    outgoing: Vec<u8>,
    event_throttle: Throttle,
    told_systemd: String,
}

/// Finds the node's address, and refuses an unfit interface before anything is touched.
pub fn own_mac(config: &DaemonConfig) -> anyhow::Result<MacAddr> {
    let link = config.radio.interface().map(adapter::find_link).transpose()?;
    if let (RadioConfig::Wifi(_), Some(link)) = (&config.radio, &link) {
        Adapter::of(link)?;
    }
    config.mac.or(link.and_then(|link| link.mac)).ok_or_else(|| {
        let message = "the interface has no address; add one, as in `mac: 02:fa:00:00:00:01`";
        FileError::at_key(&config.path, "mac", message).into()
    })
}

/// A fresh node, and the filter that goes with it.
pub fn new_node(config: &DaemonConfig) -> anyhow::Result<(Node, Filter)> {
    let node = Node::new(config.node.clone(), sys::random_bytes()?, clock::now());
    let filter = Filter { wanted: node.receive_filter(), own_mac: config.node.mac };
    Ok((node, filter))
}

impl Daemon {
    pub fn start(config: DaemonConfig, log: Log, epoll: Arc<Epoll>) -> anyhow::Result<Self> {
        let tap = Tap::create(&config.tap, config.node.mac, config.node.pacing)?;
        tap.change_address(None, config.address)?;
        let (node, filter) = new_node(&config)?;
        let daemon = Self {
            radio: Radio::open(&config, filter, epoll)?,
            config,
            node,
            tap,
            log,
            incoming: vec![0; BUFFER_LEN],
            outgoing: Vec::new(),
            event_throttle: Throttle::new(300),
            told_systemd: String::new(),
        };
        daemon.announce();
        Ok(daemon)
    }

    pub fn announce(&self) {
        let DaemonConfig { node, radio, tap, .. } = &self.config;
        info!(
            role = %node.role,
            mac = %node.mac,
            network = %printable(&node.network),
            key = %node.key.as_ref().map_or("none".into(), NetworkKey::fingerprint),
            radio = %radio.interface().unwrap_or("pcap_in"),
            %tap,
            "{} is running",
            printable(&node.name),
        );
        if node.key.is_none() {
            warn!("{UNENCRYPTED}");
        }
        if !node.pacing {
            warn!("pacing is off: that is for benchmarks, and would jam a real channel");
        }
    }

    /// Hands the node up to `limit` frames.
    pub fn read_radio(&mut self, now: Instant, limit: usize) {
        for _ in 0..limit {
            match self.radio.receive(now, &mut self.incoming) {
                Some(Ok(captured)) => self.node.handle_frame(now, captured.frame, captured.info),
                Some(Err(reason)) => self.node.count_drops(now, reason, 1),
                None => break,
            }
        }
    }

    /// Hands the node up to `limit` packets, while it wants them.
    pub fn read_tap(&mut self, now: Instant, limit: usize) -> anyhow::Result<()> {
        for _ in 0..limit {
            if !self.node.wants_packet(now) {
                break;
            }
            let Some(packet) = self.tap.read(&mut self.incoming)? else { break };
            self.node.handle_packet(now, packet);
        }
        Ok(())
    }

    /// Passes on all that the node has ready. Frames go first, since their time matters most.
    pub fn flush(&mut self, now: Instant) {
        self.outgoing.clear();
        while let Some(rate) = self.node.poll_transmit(now, &mut self.outgoing) {
            trace!(len = self.outgoing.len(), %rate, "sending a frame");
            if !self.radio.send(rate, &self.outgoing) {
                self.node.count_drops(now, DropReason::RadioBusy, 1);
            }
            self.outgoing.clear();
        }
        while let Some(packet) = self.node.poll_packet() {
            trace!(len = packet.len(), "delivering a packet");
            if !self.tap.write(&packet) {
                self.node.count_drops(now, DropReason::TapBusy, 1);
            }
        }
        while let Some(event) = self.node.poll_event() {
            if self.event_throttle.allows(now) {
                log_event(&event);
            }
        }
    }

    pub fn leave(&mut self) {
        self.node.leave();
        self.flush(clock::now());
    }

    /// What needs doing about once a second.
    pub fn keep_house(&mut self, now: Instant) {
        self.count_radio_drops(now);
        self.radio.flush_recording();
        let state =
            if self.node.is_joined() { "joined" } else { "no peer; see `fairmacctl doctor`" };
        let line = self.radio.fault().unwrap_or_else(|| state.into());
        if line != self.told_systemd {
            systemd::status(&line);
            self.told_systemd = line;
        }
    }

    fn count_radio_drops(&mut self, now: Instant) {
        for (reason, count) in self.radio.take_drops() {
            if count > 0 {
                self.node.count_drops(now, reason, count);
            }
        }
    }

    pub fn snapshot(&mut self, now: Instant) -> Snapshot {
        self.count_radio_drops(now);
        self.node.count_drops(now, DropReason::QueueFull, self.tap.take_drops());
        let path = std::path::absolute(&self.config.path).unwrap_or_default();
        let host = Host {
            daemon_version: env!("CARGO_PKG_VERSION").into(),
            config: path.to_string_lossy().into(),
            interface: self.config.radio.interface().map(String::from),
            frequency_mhz: self.radio.frequency_mhz(),
            radio_fault: self.radio.fault(),
            tap: self.config.tap.clone(),
            log_level: self.config.log_level,
        };
        Snapshot { status: self.node.status(now), host }
    }
}

fn log_event(event: &Event) {
    match event {
        Event::Joined { name, mac } => info!(%mac, "joined with {}", printable(name)),
        Event::Left { name, mac } => info!(%mac, "{} is gone", printable(name)),
        Event::RateIgnored { name, mac, actual_mbps } => warn!(
            %mac,
            "the adapter of {} ignores the requested rate and sends at {actual_mbps} Mbit/s; \
             its airtime is charged at that rate",
            printable(name)
        ),
        other => info!("{other:?}"),
    }
}
