//! A lab under `fairmac-lab up`, driven from a test.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use fairmac_control::Client;
use fairmac_protocol::{NodeStatus, Status};
use nix::sched::{CloneFlags, setns};

use super::{FAIRMAC_LAB, lab_command, scenario, stdout_of};

pub const AP_ADDRESS: &str = "10.77.0.1";

/// Torn down when dropped.
pub struct Lab {
    /// It leads a process group of its own.
    pub process: Child,
    pub directory: PathBuf,
}

/// A program that is killed when dropped.
pub struct Background(pub Child);

impl Lab {
    /// Returns when the stations of a shipped scenario have joined.
    pub fn up(name: &str, options: &str) -> Self {
        Self::up_from(&scenario(name), options)
    }

    pub fn up_from(scenario: &Path, options: &str) -> Self {
        let mut command = lab_command("up", scenario, options);
        command.args(["--", "sh", "-c", "echo \"$FAIRMAC_LAB\"; exec cat"]).process_group(0);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let directory = BufReader::new(process.stdout.take().unwrap()).lines().next();
        Self { process, directory: directory.expect("the lab did not come up").unwrap().into() }
    }

    /// `fairmac-lab` with these arguments, split at spaces, under this lab.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(FAIRMAC_LAB);
        command.env("FAIRMAC_LAB", &self.directory).args(arguments.split_whitespace());
        command
    }

    /// A command line, split at spaces, to run on a node.
    pub fn on(&self, node: &str, line: &str) -> Command {
        self.command(&format!("exec {node} -- {line}"))
    }

    /// The output of a command line that must succeed on a node.
    pub fn run(&self, node: &str, line: &str) -> String {
        stdout_of(&mut self.on(node, line))
    }

    pub fn spawn(&self, node: &str, line: &str) -> Background {
        Background(self.on(node, line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }

    /// Runs `work` in a node's network. Sockets that it returns stay there.
    pub fn inside<T: Send>(&self, node: &str, work: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(self.directory.join(node).join("net")).unwrap();
        let work = || setns(namespace, CloneFlags::CLONE_NEWNET).map(|()| work());
        std::thread::scope(|scope| scope.spawn(work).join()).unwrap().unwrap()
    }

    pub fn status(&self, node: &str) -> Status {
        Client::new(self.directory.join(node).join("control.sock")).status().unwrap().status
    }

    /// What the access point knows of a station.
    pub fn station(&self, name: &str) -> NodeStatus {
        let known = self.status("ap").nodes.into_iter().find(|node| node.name == name);
        known.unwrap_or_else(|| panic!("{name} has not joined"))
    }

    pub fn log(&self, node: &str) -> String {
        fs::read_to_string(self.directory.join(node).join("fairmacd.log")).unwrap()
    }

    /// The `/proc` directory of a node's daemon.
    pub fn daemon(&self, node: &str) -> PathBuf {
        let config = self.directory.join(node).join("fairmacd.yaml");
        let mut processes = fs::read_dir("/proc").unwrap().map(|entry| entry.unwrap().path());
        let arguments = |process: &PathBuf| fs::read_to_string(process.join("cmdline"));
        let found =
            processes.find(|p| arguments(p).is_ok_and(|a| a.contains(config.to_str().unwrap())));
        found.unwrap_or_else(|| panic!("{node} has no daemon"))
    }

    /// Keeps each station's uplink saturated with iperf3, and returns when all is flowing.
    pub fn saturate(&self, stations: &[&str]) -> Vec<Background> {
        let mut programs = Vec::new();
        let mbps = 48 / stations.len();
        for (port, station) in (5201..).zip(stations) {
            programs.push(self.spawn("ap", &format!("iperf3 -s -i 0 -p {port}")));
            let listening = || !self.run("ap", &format!("ss -Hltn sport {port}")).is_empty();
            super::wait_until("iperf3 listens", listening);
            let options =
                format!("-p {port} -u -l 1472 -b {mbps}M -i 0 -t 120 --pacing-timer 4000");
            programs.push(self.spawn(station, &format!("iperf3 -c {AP_ADDRESS} {options}")));
        }
        let backlogged = || stations.iter().all(|station| self.station(station).backlogged);
        super::wait_until("every station is backlogged", backlogged);
        programs
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for node in fs::read_dir(&self.directory).into_iter().flatten().flatten() {
                if let Ok(log) = fs::read_to_string(node.path().join("fairmacd.log")) {
                    eprintln!("log of {}:\n{log}", node.file_name().display());
                }
            }
        }
        // Waiting closes the input of `cat`, which ends the lab.
        let _ = self.process.wait();
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
