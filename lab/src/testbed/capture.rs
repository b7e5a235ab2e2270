//! `--pcap`: every transmission, written on a thread of its own so that no disk delays the medium.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use anyhow::Context;
use fairmac_protocol::{Instant, RxInfo, air};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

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

impl Capture {
    /// The times given to the recorder are those of `clock`.
    pub fn create(path: &Path, clock: Clock) -> Result<(Self, Recorder), UsageError> {
        let file = File::create(path).map_err(|error| {
            UsageError(format!("cannot create {}: {error}; choose another --pcap", path.display()))
        })?;
        let origin = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let origin = origin.saturating_sub((clock.now() - Instant::ZERO).to_duration());
        let (recorder, frames) = mpsc::sync_channel(BACKLOG_FRAMES);
        let writer = thread::spawn(move || write(file, origin, &frames));
        Ok((Self { path: path.into(), writer: Some(writer) }, recorder))
    }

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
    let header = PcapHeader { datalink: DataLink::IEEE802_11_RADIOTAP, ..PcapHeader::default() };
    let mut batch = Vec::new();
    let header_len = PcapWriter::with_header(&mut batch, header).map(drop).map(|()| batch.len());
    let header_len = header_len.map_err(io::Error::other)?;
    file.write_all(&batch)?;
    while let Ok(first) = frames.recv() {
        batch.clear();
        let mut writer = PcapWriter::with_header(&mut batch, header).map_err(io::Error::other)?;
        for (at, frame) in std::iter::once(first).chain(frames.try_iter()) {
            let info = RxInfo { rate: Some(frame.rate), ..RxInfo::default() };
            let bytes = [&air::receive_header(info, true)[..], &frame.bytes].concat();
            let time = origin + (at - Instant::ZERO).to_duration();
            let packet = PcapPacket::new(time, bytes.len() as u32, &bytes);
            writer.write_packet(&packet).map_err(io::Error::other)?;
        }
        file.write_all(&batch[header_len..])?;
        thread::sleep(STOP_LATENCY);
    }
    Ok(())
}
