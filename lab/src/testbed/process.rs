//! Starting programs on nodes, so that none outlives the lab.

use std::ffi::{OsStr, OsString};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, ExitStatus, Stdio};
use std::{env, fs, io};

use anyhow::Context;
use fairmac_control::SOCKET_VARIABLE;
use fairmac_files::text::printable;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::{Pid, getppid};

use super::directory::{LAB_VARIABLE, LabDirectory};
use super::namespace::Namespace;
use crate::output;

/// A subcommand of this very program, even if its file has been replaced since it started.
pub fn own_program(subcommand: &str) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0("fairmac-lab").arg(subcommand);
    command
}

/// The directory of this program, where its siblings are installed.
pub fn own_directory() -> Option<PathBuf> {
    Some(env::current_exe().ok()?.parent()?.into())
}

pub fn search_path() -> Vec<PathBuf> {
    env::var_os("PATH").iter().flat_map(env::split_paths).collect()
}

/// Looks beside this program, and then on `PATH`.
pub fn find_program(name: &str) -> Option<PathBuf> {
    let runs =
        |metadata: fs::Metadata| metadata.is_file() && metadata.permissions().mode() & 0o111 != 0;
    let directories = own_directory().into_iter().chain(search_path());
    directories.map(|directory| directory.join(name)).find(|path| path.metadata().is_ok_and(runs))
}

/// A command that runs on `node`, or else on the host, and dies with the thread that spawns it.
pub fn tied_command(lab: &LabDirectory, node: Option<&str>, program: impl AsRef<OsStr>) -> Command {
    let mut command = own_program("launch");
    command.env(LAB_VARIABLE, lab.path()).arg(std::process::id().to_string());
    command.args(node).arg("--").arg(program);
    command
}

/// The other half of [`tied_command`], in the new process.
pub fn launch(parent: i32, node: Option<&str>, command: &[OsString]) -> anyhow::Result<ExitCode> {
    set_pdeathsig(Signal::SIGKILL)?;
    anyhow::ensure!(getppid() == Pid::from_raw(parent), "the lab has ended");
    SigSet::empty().thread_set_mask()?;
    match node {
        Some(node) => exec_on(node, command),
        None => Ok(replace_process(command, &[])),
    }
}

/// Replaces this process with `command` on a node of the lab under which it runs.
pub fn exec_on(node: &str, command: &[OsString]) -> anyhow::Result<ExitCode> {
    let lab = LabDirectory::current()?;
    let files = lab.find_node(node)?;
    enter(&lab, &files.namespace())?;
    // Where this is refused, /sys/class/net goes on showing the host's interfaces.
    let _ = mount_own_sysfs();
    let variables = [
        (SOCKET_VARIABLE, files.socket()),
        ("FAIRMAC_CONFIG", files.config()),
        ("FAIRMAC_LOG", files.log()),
    ];
    Ok(replace_process(command, &variables))
}

/// Moves this process, which must have one thread, into one of a lab's network namespaces.
pub fn enter(lab: &LabDirectory, network: &Path) -> anyhow::Result<()> {
    let enter = || {
        let (user, network) = (Namespace::open(&lab.user_namespace())?, Namespace::open(network)?);
        if !user.is_at("/proc/self/ns/user") {
            user.enter()?;
        }
        network.enter()
    };
    enter().context("cannot enter the lab; run as the user who started it")
}

fn mount_own_sysfs() -> nix::Result<()> {
    const NONE: Option<&str> = None;
    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(NONE, "/", NONE, MsFlags::MS_SLAVE | MsFlags::MS_REC, NONE)?;
    let flags = MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC;
    mount(Some("sysfs"), "/sys", Some("sysfs"), flags, NONE)
}

/// Returns only if that fails, with the status that a shell would give.
fn replace_process(command: &[OsString], variables: &[(&str, PathBuf)]) -> ExitCode {
    let program = command.first().cloned().unwrap_or_default();
    let arguments = command.iter().skip(1);
    let error = Command::new(&program).args(arguments).envs(variables.iter().cloned()).exec();
    let program = program.to_string_lossy();
    let missing = error.kind() == io::ErrorKind::NotFound;
    let cause = if missing { "no such program; install it".into() } else { error.to_string() };
    output::note(format_args!("cannot run {}: {cause}", printable(&program)));
    ExitCode::from(if missing { 127 } else { 126 })
}

/// A child that is killed and reaped when dropped.
pub struct Process(Child);

impl Process {
    pub fn spawn(command: &mut Command) -> anyhow::Result<Self> {
        command.spawn().map(Self).context("cannot start a process")
    }

    /// Starts it out of the reach of Ctrl-C, with its output appended to `log`.
    pub fn spawn_logged(command: &mut Command, log: &Path) -> anyhow::Result<Self> {
        let log = fs::File::options().create(true).append(true).open(log)?;
        Self::spawn(
            command.process_group(0).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log),
        )
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// `None` while it runs.
    pub fn ended(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok().flatten()
    }

    pub fn signal(&mut self, signal: Signal) {
        // Until it is reaped, its id cannot have gone to another process.
        if self.ended().is_none() {
            let _ = kill(Pid::from_raw(self.0.id() as i32), signal);
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(Signal::SIGKILL);
        let _ = self.0.wait();
    }
}

/// The end of a log, on one line.
pub fn last_words(log: &Path) -> String {
    let text = fs::read(log).unwrap_or_default();
    let text = String::from_utf8_lossy(&text);
    let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    match &lines[lines.len().saturating_sub(3)..] {
        [] => "its log is empty".into(),
        last => format!("its log ends: {}", printable(&last.join(" | "))),
    }
}
