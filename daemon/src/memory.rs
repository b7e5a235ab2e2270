//! Keeps the state file up to date. A slow disk delays the file, and no traffic.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use fairmac_control::Peer;
use fairmac_files::config::DaemonConfig;
use fairmac_files::state::{Address, Seen, State};
use fairmac_files::text::printable;
use fairmac_linux::Channel;
use fairmac_protocol::{Controls, Instant, InvitedStations, MacAddr, Span};
use nix::unistd::{AccessFlags, access};
use tracing::warn;

use crate::spool::Spool;

/// When stations were last seen is written this often, which spares an SD card, and at the end.
const SEEN_INTERVAL: Span = Span::from_secs(600);

pub struct Memory {
    state: State,
    path: PathBuf,
    configured: Option<Channel>,
    seen_at: Instant,
    /// Started at the first change, since most nodes never have one.
    writer: Option<Spool<State>>,
}

impl Memory {
    pub fn open(now: Instant, config: &DaemonConfig) -> Self {
        let path = config.state_file();
        let state = config.read_state().unwrap_or_else(|error| {
            warn!(
                "going on with the config's channel, and no station's controls: {}",
                printable(&error.to_string())
            );
            State::default()
        });
        let mut memory =
            Self { state, path, configured: config.channel(), seen_at: now, writer: None };
        // An edit of the config ends a move for good, even if it is later undone.
        memory.set_channel(memory.channel());
        memory
    }

    pub fn channel(&self) -> Option<Channel> {
        self.state.channel(self.configured)
    }

    pub fn set_channel(&mut self, channel: Option<Channel>) {
        let mut state = self.state.clone();
        state.set_channel(channel, self.configured);
        self.store(state);
    }

    pub fn access_point(&self) -> Option<MacAddr> {
        self.state.access_point
    }

    pub fn set_access_point(&mut self, mac: MacAddr) {
        let mut state = self.state.clone();
        state.access_point = Some(mac);
        self.store(state);
    }

    pub fn controls(&self) -> BTreeMap<String, Controls> {
        self.state.controls.clone()
    }

    pub fn set_controls(&mut self, controls: BTreeMap<String, Controls>) {
        let mut state = self.state.clone();
        state.controls = controls;
        self.store(state);
    }

    pub fn addresses(&self) -> &[Address] {
        &self.state.addresses
    }

    pub fn set_addresses(&mut self, addresses: Vec<Address>) {
        let mut state = self.state.clone();
        state.addresses = addresses;
        self.store(state);
    }

    /// Why a change would not be kept.
    pub fn check_writable(&self) -> Result<(), String> {
        let directory = self.path.parent().unwrap_or(Path::new("."));
        // The service's directory is made by systemd.
        let _ = std::fs::create_dir_all(directory);
        access(directory, AccessFlags::W_OK).map_err(|errno| {
            let (directory, cause) = (directory.display(), io::Error::from(errno));
            format!("the daemon cannot write to {directory} ({cause}); let it, so that the change outlasts a restart")
        })
    }

    pub fn is_seen_due(&self, now: Instant) -> bool {
        now - self.seen_at >= SEEN_INTERVAL
    }

    pub fn note_seen(&mut self, now: Instant, invited: &InvitedStations, peers: &[Peer]) {
        self.seen_at = now;
        let unix_time_s = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let seen = |&mac| match peers.iter().find(|peer| peer.mac == mac) {
            Some(peer) => Some(Seen {
                mac,
                unix_time_s: unix_time_s.saturating_sub(peer.last_heard_s as u64),
            }),
            None => self.state.seen.iter().find(|seen| seen.mac == mac).copied(),
        };
        let mut state = self.state.clone();
        state.seen = invited.keys().filter_map(seen).collect();
        self.store(state);
    }

    fn store(&mut self, state: State) {
        if state == self.state {
            return;
        }
        self.state = state;
        if self.writer.is_none() {
            let path = self.path.clone();
            let write = move |states: &[State], _| {
                if let Some(Err(error)) = states.last().map(|state| state.save(&path)) {
                    warn!(
                        "the next start will not know of this: {}",
                        printable(&error.to_string())
                    );
                }
            };
            self.writer = Spool::start("state", 16, write)
                .inspect_err(|error| warn!("the state file cannot be written: {error}"))
                .ok();
        }
        self.writer.iter().for_each(|writer| writer.push(self.state.clone()));
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        self.writer.iter().for_each(Spool::drain);
    }
}
