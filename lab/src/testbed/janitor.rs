//! A process that clears up after the lab, however the lab ends.
//!
//! It reads the paths of the lab's namespaces from a pipe. When the pipe closes, it kills every
//! process in them and removes the lab's directory.

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::Duration;
use std::{fs, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::directory::{LabDirectory, PREFIX};
use super::namespace::Namespace;
use super::process::own_program;

const SWEEPS: usize = 200;
const BETWEEN_SWEEPS: Duration = Duration::from_millis(10);

/// The lab's handle. Dropping it clears up and waits for that.
pub struct Janitor(Child);

impl Janitor {
    pub fn start(directory: &LabDirectory) -> io::Result<Self> {
        let mut command = own_program("janitor");
        // In a group of its own, it outlives a kill of the lab's group.
        command.arg(directory.path()).process_group(0);
        let child =
            command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        child.map(Self).inspect_err(|_| drop(fs::remove_dir(directory.path())))
    }

    /// The lab must hold `namespace` for as long as it holds the janitor.
    pub fn watch(&mut self, namespace: &Namespace) -> io::Result<()> {
        let pipe = self.0.stdin.as_mut().ok_or(io::ErrorKind::BrokenPipe)?;
        pipe.write_all(format!("{}\n", namespace.path().display()).as_bytes())
    }
}

impl Drop for Janitor {
    fn drop(&mut self) {
        // Waiting closes the pipe first.
        let _ = self.0.wait();
    }
}

/// The janitor's own work.
pub fn serve(directory: &Path) -> anyhow::Result<()> {
    let name = directory.file_name().unwrap_or_default().to_string_lossy();
    anyhow::ensure!(name.starts_with(PREFIX), "this command is for the lab's own use");
    // Held open, a namespace keeps its number, so no later one can be mistaken for it.
    let paths = io::stdin().lines().map_while(Result::ok);
    let namespaces = paths.filter_map(|path| Namespace::open(path.as_ref()).ok());
    let namespaces: Vec<_> = namespaces.filter(|ours| !ours.is_at("/proc/self/ns/net")).collect();
    for _ in 0..SWEEPS {
        if kill_processes_in(&namespaces) == 0 {
            break;
        }
        thread::sleep(BETWEEN_SWEEPS);
    }
    Ok(fs::remove_dir_all(directory)?)
}

fn kill_processes_in(namespaces: &[Namespace]) -> usize {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let processes = entries.filter_map(|entry| entry.file_name().to_str()?.parse::<i32>().ok());
    processes
        .filter(|id| namespaces.iter().any(|ours| ours.is_at(format!("/proc/{id}/ns/net"))))
        .filter(|&id| kill(Pid::from_raw(id), Signal::SIGKILL).is_ok())
        .count()
}
