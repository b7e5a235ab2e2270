//! One machine: a network namespace, a directory, and a daemon.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::thread;
use std::time::Duration;

use fairmac_control::{Client, Snapshot};
use fairmac_files::key;
use fairmac_protocol::{LinkState, MacAddr};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::common::{FAIRMACCTL, FAIRMACD, output_of, stdout_of, wait_until};

pub struct Host {
    role: &'static str,
    pub mac: MacAddr,
    namespace: File,
    directory: TempDir,
    daemon: Option<Child>,
}

impl Host {
    pub fn new(role: &'static str, number: u8) -> Self {
        let namespace = thread::spawn(|| {
            unshare(CloneFlags::CLONE_NEWNET).expect("system tests need root");
            // With no IPv6, the only packets are the test's own.
            let _ = fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
            File::open("/proc/thread-self/ns/net").unwrap()
        });
        let host = Self {
            role,
            mac: MacAddr(2, 0xfa, 0, 0, 0, number),
            namespace: namespace.join().unwrap(),
            directory: tempfile::tempdir().unwrap(),
            daemon: None,
        };
        key::generate(&host.path("network.key")).unwrap();
        host
    }

    pub fn enable_ipv6(&self) {
        self.inside(|| fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "0")).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Runs `work` in this host's network. Sockets and programs that it starts stay there.
    pub fn inside<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let work = || setns(&self.namespace, CloneFlags::CLONE_NEWNET).map(|()| work());
        thread::scope(|scope| scope.spawn(work).join()).unwrap().unwrap()
    }

    /// The output of a command line, split at spaces, that must succeed.
    pub fn run(&self, line: &str) -> String {
        let mut words = line.split_whitespace();
        self.inside(|| stdout_of(Command::new(words.next().unwrap()).args(words)))
    }

    /// Writes the config. `lines` add to the usual keys or replace them; `-key` removes one.
    pub fn configure(&self, lines: &str) {
        let usual = format!(
            "role: {0}\nname: {0}\nmac: {1}\ninterface: radio0\nkey_file: network.key\n\
             control_socket: control.sock",
            self.role, self.mac
        );
        let key = |line: &str| line.trim_start_matches('-').split(':').next().map(String::from);
        let kept = usual.lines().filter(|usual| lines.lines().all(|line| key(line) != key(usual)));
        let all: Vec<_> = kept.chain(lines.lines().filter(|line| !line.starts_with('-'))).collect();
        fs::write(self.path("node.yaml"), all.join("\n")).unwrap();
    }

    /// The daemon's command line, for a config with these further lines.
    pub fn daemon_command(&self, lines: &str) -> Command {
        self.configure(lines);
        let mut command = Command::new(FAIRMACD);
        command.arg("--config").arg(self.path("node.yaml"));
        command
    }

    pub fn start(&mut self, lines: &str) {
        self.start_with(self.daemon_command(lines));
    }

    pub fn start_with(&mut self, command: Command) {
        self.start_logging_to(command, File::create(self.path("log")).unwrap());
    }

    pub fn start_logging_to(&mut self, mut command: Command, log: impl Into<Stdio>) {
        command.stderr(log);
        self.daemon = Some(self.inside(|| command.spawn()).unwrap());
        wait_until("the daemon answers", || {
            assert_eq!(self.daemon.as_mut().unwrap().try_wait().unwrap(), None);
            self.client().status().is_ok()
        });
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.daemon.as_ref().unwrap().id().cast_signed()), signal).unwrap();
    }

    /// Waits for the daemon to end, and returns its exit code.
    pub fn wait(&mut self) -> Option<i32> {
        let daemon = self.daemon.as_mut().unwrap();
        wait_until("the daemon has ended", || daemon.try_wait().unwrap().is_some());
        daemon.wait().unwrap().code()
    }

    pub fn stop(&mut self) {
        self.signal(Signal::SIGTERM);
        assert_eq!(self.wait(), Some(0));
    }

    pub fn client(&self) -> Client {
        Client::new(self.path("control.sock"))
    }

    pub fn snapshot(&self) -> Snapshot {
        self.client().status().unwrap()
    }

    pub fn is_joined(&self) -> bool {
        self.snapshot().status.link == LinkState::Joined
    }

    pub fn has_carrier(&self) -> bool {
        let link = self.run("ip link show fairmac0");
        link.contains("LOWER_UP") && !link.contains("state DOWN")
    }

    /// Waits until the log and the status both name a problem.
    #[track_caller]
    pub fn wait_for_problem(&self, words: &str) {
        let problems = || self.snapshot().host.problems;
        wait_until(words, || problems().iter().any(|problem| problem.message.contains(words)));
        self.wait_for_log(words);
    }

    #[track_caller]
    pub fn wait_for_log(&self, words: &str) {
        wait_until(words, || self.log().contains(words));
    }

    pub fn reload(&self, lines: &str, outcome: &str) {
        let before = self.log().len();
        self.configure(lines);
        self.signal(Signal::SIGHUP);
        wait_until(outcome, || self.log()[before..].contains(outcome));
    }

    pub fn dropped(&self, reason: &str) -> u64 {
        self.snapshot().status.drops[reason]
    }

    /// The exit code and standard output of `fairmacctl` with these arguments, split at spaces.
    pub fn ctl(&self, arguments: &str) -> (Option<i32>, String) {
        let mut command = Command::new(FAIRMACCTL);
        command.args(arguments.split_whitespace()).current_dir(self.directory.path());
        command.env("FAIRMAC_SOCKET", self.path("control.sock"));
        let Output { status, stdout, .. } = self.inside(|| output_of(&mut command));
        (status.code(), String::from_utf8(stdout).unwrap())
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    fn proc_file(&self, name: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{name}", self.daemon.as_ref().unwrap().id())).unwrap()
    }

    /// A number from the daemon's `/proc/PID/status`.
    pub fn process_figure(&self, name: &str) -> u64 {
        let status = self.proc_file("status");
        let value = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap().split_whitespace().next().unwrap().parse().unwrap()
    }

    /// Runs `work`, and fails if the daemon spun meanwhile. A spin takes every moment that it is
    /// given, so the time spent waiting for a core counts too.
    pub fn without_spinning(&self, work: impl FnOnce()) {
        let awake = || {
            let times = self.proc_file("schedstat");
            let nanos = times.split_whitespace().take(2).map(|ns| ns.parse::<u64>().unwrap());
            Duration::from_nanos(nanos.sum())
        };
        let (start, before) = (std::time::Instant::now(), awake());
        work();
        let (elapsed, awake) = (start.elapsed(), awake() - before);
        assert!(awake < elapsed * 3 / 4, "the daemon was awake for {awake:?} of {elapsed:?}");
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        if let Some(daemon) = &mut self.daemon {
            let _ = daemon.kill();
            let _ = daemon.wait();
        }
        if thread::panicking() {
            eprintln!("log of the {}:\n{}", self.role, self.log());
        }
    }
}
