//! Copies the frames that the node sends and hears to a pcap file.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::time::SystemTime;

use fairmac_capture::Reader;
use fairmac_capture::write::{self, Timed};
use fairmac_files::file::FileError;
use tracing::warn;

use crate::spool::Spool;

/// Frames that may wait for the disk: a quarter of a second of a full channel.
const BACKLOG_FRAMES: usize = 1024;

/// It stops at the first error, so that a full disk costs the recording and not the link.
pub struct Recorder(Spool<Timed>);

impl Recorder {
    pub fn create(path: &Path) -> Result<Self, FileError> {
        let has_content = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() > 0);
        if has_content && Reader::open(path).is_err() {
            let message = "is not a capture and was left as it is; change `pcap_out`";
            return Err(FileError::new(path, message));
        }
        let create = || {
            let mut file = File::create(path)?;
            file.write_all(&write::file_header()?)?;
            Spool::start("recorder", BACKLOG_FRAMES, appender(file)).map(Self)
        };
        create().map_err(|error: io::Error| {
            FileError::new(path, format!("cannot be written: {error}; change `pcap_out`"))
        })
    }

    pub fn record(&self, packet: &[u8]) {
        self.0.push((SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), packet.into()));
    }

    /// How many frames the disk was too slow to take.
    pub fn unrecorded(&self) -> u64 {
        self.0.dropped()
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.0.drain();
    }
}

fn appender(file: File) -> impl FnMut(&[Timed], u64) {
    let (mut file, mut warned) = (Some(file), false);
    move |frames, dropped| {
        let append = |file: &mut File| file.write_all(&write::records(frames)?);
        if let Some(Err(error)) = file.as_mut().map(append) {
            warn!("recording to `pcap_out` has stopped: {error}");
            file = None;
        }
        if dropped > 0 && !std::mem::replace(&mut warned, true) {
            warn!("`pcap_out` misses frames, since its disk is too slow; record to another");
        }
    }
}
