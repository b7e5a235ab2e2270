//! The node between its radio and its TAP.

use std::sync::Arc;

use fairmac_control::{Host, Snapshot, advice, doors};
use fairmac_files::config::{DaemonConfig, RadioConfig};
use fairmac_files::file::FileError;
use fairmac_files::text::printable;
use fairmac_linux::adapter::{self, Adapter};
use fairmac_linux::sys;
use fairmac_protocol::{DropReason, Event, Instant, LinkState, MacAddr, NetworkKey, Node, Role};
use nix::sys::epoll::Epoll;
use tracing::{debug, info, trace, warn};

use crate::channel::Follower;
use crate::enrolment::Registrar;
use crate::herald::Herald;
use crate::learnt::Learnt;
use crate::log::Log;
use crate::memory::Memory;
use crate::radio::{Filter, Radio};
use crate::roster::Roster;
use crate::tap::Tap;
use crate::{clashes, clock};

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
    /// After the radio, so that it is still there when that is restored.
    pub log: Log,
    pub memory: Memory,
    learnt: Learnt,
    follower: Follower,
    registrar: Registrar,
    config_path: String,
    incoming: Vec<u8>,
    outgoing: Vec<u8>,
    herald: Herald,
    /// Whether frames passed both ways at the last look. A session outlasts that by many seconds.
    has_link: bool,
    pub roster: Roster,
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
    let now = clock::now();
    let node = Node::new(config.node.clone(), sys::random_bytes()?, now);
    let filter = filter_for(now, &node, config);
    Ok((node, filter))
}

fn filter_for(now: Instant, node: &Node, config: &DaemonConfig) -> Filter {
    Filter { wanted: node.receive_filter_at(now), own_mac: config.node.mac }
}

impl Daemon {
    pub fn start(mut config: DaemonConfig, log: Log, epoll: Arc<Epoll>) -> anyhow::Result<Self> {
        let tap = Tap::create(&config)?;
        let memory = Memory::open(clock::now(), &config);
        config.node.controls = memory.controls();
        let (mut node, filter) = new_node(&config)?;
        let mut daemon = Self {
            radio: Radio::open(&config, filter, epoll)?,
            config_path: std::path::absolute(&config.path)?.to_string_lossy().into(),
            learnt: Learnt::restore(clock::now(), &memory, &mut node),
            memory,
            follower: Follower::new(&config),
            registrar: Registrar::new(),
            roster: Roster::new(config.node.mac),
            config,
            node,
            tap,
            log,
            incoming: vec![0; BUFFER_LEN],
            outgoing: Vec::new(),
            herald: Herald::new(clock::now()),
            has_link: false,
        };
        daemon.radio.inform(&mut daemon.node);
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
        if let Some(moved) = self.memory.channel().filter(|&now| Some(now) != self.config.channel())
        {
            info!(
                "the network has moved to {moved}; the config's `channel` counts again once it is edited"
            );
        }
        let host = self.radio.report(clock::now());
        if let Some(abilities) = host.abilities {
            let indoors = if host.indoor_only { "; its channel is only for indoors" } else { "" };
            info!("the radio allows {abilities}{indoors}");
        }
        self.config.doubts().iter().for_each(|doubt| warn!("{doubt}"));
        if node.key.is_none() {
            warn!("{UNENCRYPTED}");
        }
        if !node.pacing {
            warn!("pacing is off: that is for benchmarks, and would jam a real channel");
        }
    }

    /// Hands the node up to `limit` frames, and returns how many.
    pub fn read_radio(&mut self, now: Instant, limit: usize) -> usize {
        self.radio.fetch(limit);
        for read in 0..limit {
            match self.radio.receive(now, &mut self.incoming) {
                Some(Ok(captured)) => self.node.handle_frame(now, captured.frame, captured.info),
                Some(Err(reason)) => self.node.count_drops(now, reason, 1),
                None => return read,
            }
        }
        limit
    }

    /// Hands the node up to `limit` packets, while it wants them, and returns how many.
    pub fn read_tap(&mut self, now: Instant, limit: usize) -> anyhow::Result<usize> {
        let mut read = 0;
        while read < limit
            && self.node.wants_packet(now)
            && let Some(packet) = self.tap.device.read(&mut self.incoming)?
        {
            self.node.handle_packet(now, packet);
            read += 1;
        }
        Ok(read)
    }

    /// Passes on all that the node has ready. Frames go first, since their time matters most.
    pub fn flush(&mut self, now: Instant) {
        while let Some(packet) = self.tap.poll(now, self.node.is_joined()) {
            self.node.handle_packet(now, &packet);
        }
        self.transmit(now);
        while let Some(packet) = self.node.poll_packet() {
            trace!(len = packet.len(), "delivering a packet");
            if !self.tap.deliver(now, &packet) {
                self.node.count_drops(now, DropReason::TapBusy, 1);
            }
        }
        self.registrar.tend(now, &mut self.node, &mut self.config);
        while let Some(event) = self.node.poll_event() {
            if let Event::Joined { name, mac } = &event {
                self.roster.join(now, name, *mac);
                self.follower.note_joined(*mac, &mut self.memory);
                self.tap.announce();
            }
            self.herald.event(now, &event);
        }
    }

    fn transmit(&mut self, now: Instant) {
        let mut refused = 0;
        self.outgoing.clear();
        while let Some(rate) = self.node.poll_transmit(now, &mut self.outgoing) {
            trace!(len = self.outgoing.len(), %rate, "sending a frame");
            let is_full = self.radio.queue(rate, &self.outgoing);
            if is_full {
                refused += self.radio.flush();
            }
            self.outgoing.clear();
        }
        refused += self.radio.flush();
        if refused > 0 {
            self.node.count_drops(now, DropReason::RadioBusy, refused);
        }
    }

    /// Looks after the radio and its channel, and says when they next need it.
    pub fn tend_radio(&mut self, now: Instant) -> Instant {
        let is_invited = self.config.node.credential.is_some();
        let channel_due =
            self.follower.tend(now, is_invited, &mut self.node, &mut self.radio, &mut self.memory);
        if let Err(error) = self.radio.set_filter(filter_for(now, &self.node, &self.config)) {
            debug!(%error, "the kernel refused a filter, so the last one stays");
        }
        let radio_due = self.radio.tend(now, self.has_link);
        self.radio.inform(&mut self.node);
        radio_due.min(channel_due)
    }

    /// Leaves the network, and goes on as `node`.
    pub fn renew(&mut self, mut node: Node, filter: Filter) -> anyhow::Result<()> {
        self.leave();
        self.radio.set_filter(filter)?;
        self.learnt = Learnt::restore(clock::now(), &self.memory, &mut node);
        self.node = node;
        Ok(())
    }

    pub fn leave(&mut self) {
        let now = clock::now();
        let peers = self.describe(now).peers;
        self.memory.note_seen(now, &self.config.node.invited, &peers);
        self.learnt.store(now, &self.node, &mut self.memory);
        self.node.leave();
        self.flush(clock::now());
    }

    /// What needs doing about once a second.
    pub fn keep_house(&mut self, now: Instant) {
        // It has worked once, and the node's keys are sound without it.
        if let Ok(entropy) = sys::random_bytes() {
            self.node.reseed(entropy);
        }
        self.count_radio_drops(now);
        self.radio.measure_occupancy(now, &mut self.incoming);
        let snapshot = self.describe(now);
        self.has_link = snapshot.status.link == LinkState::Joined;
        self.herald.review(now, &snapshot);
        self.learnt.tend(now, &self.node, &mut self.memory);
        if self.memory.is_seen_due(now) {
            self.memory.note_seen(now, &self.config.node.invited, &snapshot.peers);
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
        self.node.count_drops(now, DropReason::QueueFull, self.tap.device.take_drops());
        self.describe(now)
    }

    fn describe(&mut self, now: Instant) -> Snapshot {
        self.roster.refresh(now, &self.node);
        let node = &self.config.node;
        let status = self.node.status(now);
        let host = Host {
            daemon_version: env!("CARGO_PKG_VERSION").into(),
            config: self.config_path.clone(),
            tap: self.config.tap.clone(),
            log_level: self.config.log_level,
            lost_log_lines: self.log.lost_lines(),
            driver_delay_ms: self.roster.driver_delay_ms,
            relayed_airtime_s: Some(self.roster.relayed_airtime_s),
            rates: (node.role == Role::Ap).then_some(node.rates),
            changing_broadcast_key: self.node.is_changing_broadcast_key(),
            invited_only: node.invited_only,
            controls: node.controls.clone(),
            closed_doors: self.roster.closed_doors.clone(),
            problems: self
                .tap
                .problems(now)
                .into_iter()
                .chain(self.node.clashes(now).into_iter().map(clashes::problem))
                .chain(self.roster.problem())
                .chain(advice::overdrive(&status))
                .collect(),
            ..self.radio.report(now)
        };
        let mut snapshot =
            Snapshot { peers: self.roster.peers(now, &status), status, host, details: None };
        let cut_off: Vec<_> =
            snapshot.peers.iter().filter_map(|peer| doors::cut_off(&snapshot, peer)).collect();
        snapshot.host.problems.extend(cut_off);
        snapshot
    }
}
