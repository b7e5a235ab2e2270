//! The three tunnels under comparison, each between two hosts on one veth pair.

use std::env;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::process::{self, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use fairmac_linux::sys;

use crate::host::{Host, PORT, Process, wait_until};
use crate::port;
use crate::rig::{AP, Rig, address_of};

pub const STATION: u8 = AP + 1;
const BARE_TAP: &str = "bare0";

pub struct Link {
    pub name: &'static str,
    /// The sender's process, then the receiver's.
    pub ends: [Process; 2],
    pub sender: Host,
    /// Has the access point's address.
    pub receiver: Host,
}

fn wired_hosts() -> Result<(Host, Host)> {
    let (sender, receiver) = (Host::new()?, Host::new()?);
    sender.wire(PORT, &receiver)?;
    Ok((sender, receiver))
}

fn bring_up(host: &Host, interface: &str, node: u8) -> Result<()> {
    let up = || host.ip(&format!("link set {interface} up")).is_ok();
    wait_until(&format!("{interface} exists"), up)?;
    host.ip(&format!("address add {}/16 dev {interface}", address_of(node)))
}

impl Link {
    pub fn all(rig: &Rig, pacing: bool) -> Result<[Self; 3]> {
        Ok([Self::fairmac(rig, pacing)?, Self::wireguard(rig)?, Self::bare()?])
    }

    pub fn fairmac(rig: &Rig, pacing: bool) -> Result<Self> {
        let (sender, receiver) = wired_hosts()?;
        let ap = rig.start(&receiver, AP, pacing)?;
        let station = rig.start(&sender, STATION, pacing)?;
        station.wait_until_joined()?;
        Ok(Self { name: "fairmacd", ends: [station.process, ap.process], sender, receiver })
    }

    fn wireguard(rig: &Rig) -> Result<Self> {
        let version = Command::new("wireguard-go").arg("--version").output();
        version.context("cannot run wireguard-go; install it, as `make bench` does")?;
        let (sender, receiver) = wired_hosts()?;
        let wg = |verb: &str, input: &str| -> Result<String> {
            let input = File::open(rig.new_file(input)?)?;
            let output = Command::new("wg").arg(verb).stdin(input).output();
            Ok(String::from_utf8(output.context("cannot run wg; install wireguard-tools")?.stdout)?)
        };
        let start = |host: &Host, node: u8, secret: &str, peer: u8, peer_secret: &str| {
            // The name is also that of a socket under /run, which every namespace shares.
            let interface = format!("wg{}-{node}", process::id());
            let mut command = host.command("wireguard-go");
            command.args(["--foreground", &interface]).stdout(Stdio::null()).stderr(Stdio::null());
            let process = Process::start(&mut command)?;
            host.ip(&format!("address add 10.78.0.{node}/24 dev {PORT}"))?;
            bring_up(host, &interface, node)?;
            let config = rig.new_file(&format!(
                "[Interface]\nPrivateKey = {secret}ListenPort = 51820\n\
                 [Peer]\nPublicKey = {}Endpoint = 10.78.0.{peer}:51820\nAllowedIPs = {}\n",
                wg("pubkey", peer_secret)?,
                address_of(peer),
            ))?;
            wait_until("wireguard-go takes its config", || {
                host.run(Command::new("wg").args(["setconf", &interface]).arg(&config)).is_ok()
            })?;
            anyhow::Ok(process)
        };
        let (first, second) = (wg("genkey", "")?, wg("genkey", "")?);
        let ends = [
            start(&sender, STATION, &first, AP, &second)?,
            start(&receiver, AP, &second, STATION, &first)?,
        ];
        Ok(Self { name: "wireguard-go", ends, sender, receiver })
    }

    fn bare() -> Result<Self> {
        let (sender, receiver) = wired_hosts()?;
        let start = |host: &Host, node: u8| {
            // The port sees plain Ethernet frames, and must not answer in the TAP's place.
            host.ip(&format!("link set {PORT} arp off"))?;
            let process = Process::start(host.command(env::current_exe()?).arg("forward"))?;
            bring_up(host, BARE_TAP, node)?;
            anyhow::Ok(process)
        };
        let ends = [start(&sender, STATION)?, start(&receiver, AP)?];
        Ok(Self { name: "bare forwarder", ends, sender, receiver })
    }

    /// Of both ends together.
    pub fn cpu_time(&self) -> Result<Duration> {
        self.ends.iter().map(Process::cpu_time).sum()
    }
}

/// Copies frames between a TAP and the port, with one wait, one read and one write for each.
pub fn forward() -> Result<()> {
    let mut tap = File::options().read(true).write(true).open("/dev/net/tun")?;
    sys::attach_tap(&tap, BARE_TAP)?;
    let mut socket = port::open(PORT)?;
    let mut buffer = port::EMPTY;
    loop {
        let [outgoing, incoming] = port::wait([tap.as_fd(), socket.as_fd()], None)?;
        // A frame that cannot be passed on is lost, as on any link.
        if outgoing && let Ok(len) = tap.read(&mut buffer) {
            let _ = socket.write(&buffer[..len]);
        }
        if incoming && let Ok(len) = socket.read(&mut buffer) {
            let _ = tap.write(&buffer[..len]);
        }
    }
}
