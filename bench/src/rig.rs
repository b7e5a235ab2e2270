//! Starts fairmacd, with encryption on and all else at its defaults.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, fs};

use anyhow::Result;
use fairmac_control::Client;
use fairmac_files::key;
use fairmac_protocol::{LinkState, MacAddr, NetworkKey, Role};
use tempfile::TempDir;

use crate::host::{Host, PORT, Process, wait_until};

/// The number of the access point. Stations count up from it.
pub const AP: u8 = 1;

pub fn address_of(node: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 77, 0, node)
}

pub fn mac_of(node: u8) -> MacAddr {
    MacAddr::new(0x02, 0xfa, 0, 0, 0, node)
}

pub struct Rig {
    program: PathBuf,
    directory: TempDir,
    files: AtomicU32,
    pub key: NetworkKey,
}

pub struct Daemon {
    pub process: Process,
    pub control: Client,
}

impl Rig {
    pub fn new(daemon: Option<&Path>) -> Result<Self> {
        let program = match daemon {
            Some(path) => path.into(),
            None => env::current_exe()?.with_file_name("fairmacd"),
        };
        let directory = tempfile::tempdir()?;
        let key = key::generate(&directory.path().join("network.key"))?;
        Ok(Self { program, directory, files: AtomicU32::new(0), key })
    }

    pub fn new_file(&self, contents: &str) -> Result<PathBuf> {
        let number = self.files.fetch_add(1, Ordering::Relaxed);
        let path = self.directory.path().join(number.to_string());
        fs::write(&path, contents)?;
        Ok(path)
    }

    pub fn start(&self, host: &Host, node: u8, pacing: bool) -> Result<Daemon> {
        let role = if node == AP { Role::Ap } else { Role::Station };
        let (mac, address) = (mac_of(node), address_of(node));
        let config = self.new_file("")?;
        let socket = config.with_extension("sock");
        let text = format!(
            "role: {role}\nname: node{node}\ninterface: {PORT}\nlab_port: true\nmac: {mac}\n\
             address: {address}/16\nkey_file: network.key\npacing: {pacing}\nlog_level: error\n\
             control_socket: {socket:?}\n"
        );
        fs::write(&config, text)?;
        let process = Process::start(host.command(&self.program).arg("--config").arg(config))?;
        let control = Client::new(socket);
        wait_until("fairmacd answers", || control.status().is_ok())?;
        Ok(Daemon { process, control })
    }
}

impl Daemon {
    pub fn wait_until_joined(&self) -> Result<()> {
        wait_until("a station joins", || {
            self.control.status().is_ok_and(|snapshot| snapshot.status.link == LinkState::Joined)
        })
    }
}
