//! Copies the frames that the node sends and hears to a pcap file.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::SystemTime;

use fairmac_capture::{MAX_PACKET_LEN, RADIOTAP, Reader};
use fairmac_files::file::FileError;

/// The magic number for microseconds, version 2.4, two unused words, snap length and link type.
const FILE_HEADER: [u32; 6] = [0xa1b2_c3d4, 0x0004_0002, 0, 0, MAX_PACKET_LEN, RADIOTAP as u32];

/// It stops at the first error, so that a full disk costs the recording and not the link.
pub struct Recorder(Option<BufWriter<File>>);

impl Recorder {
    pub fn create(path: Option<&Path>) -> Result<Self, FileError> {
        let Some(path) = path else { return Ok(Self(None)) };
        let has_content = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() > 0);
        if has_content && Reader::open(path).is_err() {
            let message = "is not a capture and was left as it is; change `pcap_out`";
            return Err(FileError::new(path, message));
        }
        let create = || {
            let mut file = File::create(path)?;
            file.write_all(FILE_HEADER.map(u32::to_le_bytes).as_flattened())?;
            Ok(Self(Some(BufWriter::with_capacity(64 * 1024, file))))
        };
        create().map_err(|error: io::Error| {
            FileError::new(path, format!("cannot be written: {error}; change `pcap_out`"))
        })
    }

    pub fn record(&mut self, packet: &[u8]) {
        self.attempt(|file| {
            let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let len = packet.len() as u32;
            let header = [time.as_secs() as u32, time.subsec_micros(), len, len];
            // In one piece, so that the growing file always ends at a whole frame.
            file.write_all(&[header.map(u32::to_le_bytes).as_flattened(), packet].concat())
        });
    }

    pub fn flush(&mut self) {
        self.attempt(BufWriter::flush);
    }

    fn attempt(&mut self, action: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) {
        if let Some(Err(error)) = self.0.as_mut().map(action) {
            tracing::warn!("recording to `pcap_out` has stopped: {error}");
            self.0 = None;
        }
    }
}
