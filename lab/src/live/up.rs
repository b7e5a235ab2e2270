//! `fairmac-lab up`, and the `kill` and `restart` that it serves.

use std::env;
use std::ffi::OsString;
use std::io::{BufRead, BufReader, IsTerminal, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitCode, ExitStatus};
use std::time::Duration;

use anyhow::Context;
use fairmac_protocol::{Instant, Span};
use nix::sys::signal::Signal;

use crate::output;
use crate::scenario::{Change, Scenario, node_ip};
use crate::tally::not_joined;
use crate::testbed::air::Punctuality;
use crate::testbed::directory::{LAB_VARIABLE, LabDirectory, NoLab};
use crate::testbed::process::{Process, own_directory, search_path, tied_command};
use crate::testbed::signals::Interrupted;
use crate::testbed::{TICK, Testbed, TestbedOptions};

/// The time that the command gets to end by itself once the lab is told to stop.
const GRACE: Span = Span::from_secs(2);
const PUNCTUALITY_PERIOD: Span = Span::from_secs(5);
const REQUEST_PATIENCE: Duration = Duration::from_secs(1);
const LONGEST_REQUEST: u64 = 256;
const DONE: &str = "done";

#[derive(Clone, Copy)]
pub enum Request {
    Kill,
    Restart,
}

impl Request {
    fn word(self) -> &'static str {
        match self {
            Self::Kill => "kill",
            Self::Restart => "restart",
        }
    }

    /// Asks the lab under which this process runs, and returns when it is done.
    pub fn send(self, node: &str) -> anyhow::Result<()> {
        let lab = LabDirectory::current()?;
        lab.find_node(node)?;
        let mut stream = UnixStream::connect(lab.requests()).map_err(|_| NoLab)?;
        stream.write_all(format!("{} {node}\n", self.word()).as_bytes())?;
        let mut answer = String::new();
        stream.read_to_string(&mut answer)?;
        anyhow::ensure!(answer == DONE, "cannot {} {node}: {answer}", self.word());
        Ok(())
    }
}

pub fn up(
    scenario: &Scenario,
    options: &TestbedOptions,
    command: &[OsString],
) -> anyhow::Result<ExitCode> {
    let mut testbed = Testbed::start(scenario, options)?;
    for node in testbed.await_joins()? {
        output::warn(not_joined(scenario, node, options.scheme));
    }
    let requests = UnixListener::bind(testbed.directory().requests())?;
    requests.set_nonblocking(true)?;
    let mut child = start_command(&testbed, command)?;
    let status = supervise(&mut testbed, &mut child, &requests)?;
    testbed.air.state().medium.counters().describe_drops().for_each(output::warn);
    testbed.stop()?;
    let code = status.code().or(status.signal().map(|signal| 128 + signal));
    Ok(code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8)))
}

fn start_command(testbed: &Testbed, command: &[OsString]) -> anyhow::Result<Process> {
    let shell = env::var_os("SHELL").filter(|shell| !shell.is_empty()).unwrap_or("/bin/sh".into());
    if command.is_empty() && std::io::stdin().is_terminal() {
        greet(testbed);
    }
    let mut child = tied_command(testbed.directory(), None, command.first().unwrap_or(&shell));
    // The command finds this very fairmac-lab and its fairmacctl, installed or not.
    let mut path = search_path();
    if let Some(own) = own_directory().filter(|own| !path.contains(own)) {
        path.insert(0, own);
        child.envs(env::join_paths(path).map(|path| ("PATH", path)));
    }
    Process::spawn(child.args(command.iter().skip(1)))
}

fn greet(testbed: &Testbed) {
    let scenario = testbed.scenario;
    let last = scenario.node_count() - 1;
    let name = scenario.name(last);
    let argument = if name.contains(' ') { format!("'{name}'") } else { name.into() };
    output::note(format_args!(
        "the lab is up, from ap at {} to {name} at {}. Leave this shell to end it. Try:\n  \
         fairmac-lab exec {argument} -- ping {0}\n  fairmac-lab exec ap -- fairmacctl stats\n\
         From another terminal, first: export {LAB_VARIABLE}={}",
        node_ip(0),
        node_ip(last),
        testbed.directory().path().display(),
    ));
}

fn supervise(
    testbed: &mut Testbed,
    child: &mut Process,
    requests: &UnixListener,
) -> anyhow::Result<ExitStatus> {
    let mut watch = Some((Instant::ZERO, testbed.air.state().punctuality));
    loop {
        let ended = child.ended();
        watch_punctuality(testbed, &mut watch, ended.is_some());
        if let Some(status) = ended {
            return Ok(status);
        }
        testbed.check_daemons().unwrap_or_else(output::warn);
        let step = testbed.advance(Instant::NEVER).and_then(|()| match requests.accept() {
            Ok((stream, _)) => answer(testbed, &stream),
            Err(_) => Ok(()),
        });
        match step.map_err(anyhow::Error::downcast::<Interrupted>) {
            // The command has had the keystroke too, and decides what it means.
            Ok(()) | Err(Ok(Interrupted { from_keyboard: true, .. })) => {}
            Err(Ok(interrupted)) => {
                end_command(testbed, child, interrupted.signal);
                return Err(interrupted.into());
            }
            Err(Err(error)) => return Err(error),
        }
    }
}

/// Warns once, of the first period in which the medium fell behind.
fn watch_punctuality(testbed: &Testbed, watch: &mut Option<(Instant, Punctuality)>, at_end: bool) {
    let now = testbed.clock.now();
    if let Some((_, before)) =
        watch.take_if(|(since, _)| at_end || now >= *since + PUNCTUALITY_PERIOD)
    {
        let latest = testbed.air.state().punctuality;
        match latest.complaint(before) {
            Some(complaint) => output::warn(complaint),
            None => *watch = Some((now, latest)),
        }
    }
}

fn end_command(testbed: &Testbed, child: &mut Process, signal: Signal) {
    child.signal(signal);
    let deadline = testbed.clock.now() + GRACE;
    while child.ended().is_none() && testbed.clock.now() < deadline && testbed.sleep(TICK).is_ok() {
    }
}

/// Fails only when interrupted: any other failure is the asker's to report.
fn answer(testbed: &mut Testbed, mut stream: &UnixStream) -> anyhow::Result<()> {
    let outcome = carry_out(testbed, stream);
    let text = outcome.as_ref().map_or_else(|error| format!("{error:#}"), |()| DONE.into());
    let _ = stream.write_all(text.as_bytes());
    outcome.or_else(|error| if error.is::<Interrupted>() { Err(error) } else { Ok(()) })
}

fn carry_out(testbed: &mut Testbed, stream: &UnixStream) -> anyhow::Result<()> {
    stream.set_read_timeout(Some(REQUEST_PATIENCE))?;
    let mut line = String::new();
    BufReader::new(stream.take(LONGEST_REQUEST)).read_line(&mut line)?;
    let (word, name) = line.trim_end().split_once(' ').unwrap_or_default();
    let request = [Request::Kill, Request::Restart].into_iter().find(|known| known.word() == word);
    match request.zip(testbed.scenario.find_node(name)).context("the request makes no sense")? {
        (Request::Kill, node) => testbed.apply(node, Change::Fail),
        (Request::Restart, node) => {
            testbed.apply(node, Change::Restart)?;
            testbed.await_daemon(node)
        }
    }
}
