//! `--pcap`: every transmission, written on a thread of its own so that no disk delays the medium.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use anyhow::Context;
use fairmac_capture::write::{file_header, records};
use fairmac_protocol::{Instant, RxInfo, air};

use super::worker::{Clock, STOP_LATENCY};
use crate::medium::Frame;
use crate::options::UsageError;

/// Several seconds of the busiest channel.
const BACKLOG_FRAMES: usize = 1 << 15;

pub type Recorder = SyncSender<(Instant, Frame)>;

pub struct Capture {
    path: PathBuf,
    writer: Option<JoinHandle<io::Result<()>>>,
}

/// A capture with only its header.
pub struct CaptureFile {
    path: PathBuf,
    file: File,
}

impl CaptureFile {
    /// For a named pipe, this waits for the reader.
    pub fn create(path: &Path) -> Result<Self, UsageError> {
        let file =
            File::create(path).and_then(|mut file| file.write_all(&file_header()?).map(|()| file));
        file.map(|file| Self { path: path.into(), file }).map_err(|error| {
            UsageError(format!("cannot write {}: {error}; choose another --pcap", path.display()))
        })
    }

    /// The times given to the recorder are those of `clock`.
    pub fn record(self, clock: Clock) -> (Capture, Recorder) {
        let origin = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let origin = origin.saturating_sub((clock.now() - Instant::ZERO).to_duration());
        let (recorder, frames) = mpsc::sync_channel(BACKLOG_FRAMES);
        let writer = thread::spawn(move || write(self.file, origin, &frames));
        (Capture { path: self.path, writer: Some(writer) }, recorder)
    }
}

impl Capture {
    /// Waits until the recorder is gone and all is written.
    pub fn finish(mut self) -> anyhow::Result<()> {
        self.join().with_context(|| format!("{} is incomplete", self.path.display()))
    }

    fn join(&mut self) -> io::Result<()> {
        self.writer.take().and_then(|writer| writer.join().ok()).unwrap_or(Ok(()))
    }
}

/// A run that is interrupted still leaves a whole file.
impl Drop for Capture {
    fn drop(&mut self) {
        let _ = self.join();
    }
}

/// Writes whole records at a time, so that the file can be read while it grows.
fn write(mut file: File, origin: Duration, frames: &Receiver<(Instant, Frame)>) -> io::Result<()> {
    let timed = |(at, frame): (Instant, Frame)| {
        let info = RxInfo { rate: Some(frame.rate), ..RxInfo::default() };
        let bytes = [&air::receive_header(info, true)[..], &frame.bytes].concat();
        (origin + (at - Instant::ZERO).to_duration(), bytes)
    };
    while let Ok(first) = frames.recv() {
        let batch: Vec<_> = std::iter::once(first).chain(frames.try_iter()).map(timed).collect();
        file.write_all(&records(&batch)?)?;
        thread::sleep(STOP_LATENCY);
    }
    Ok(())
}
