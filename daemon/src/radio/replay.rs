//! A capture file as the radio: its frames are heard once, with the gaps that they were recorded
//! with.

use std::path::Path;
use std::time::Duration;

use fairmac_capture::{Packet, RADIOTAP, Reader};
use fairmac_files::file::FileError;
use fairmac_protocol::{Instant, Span};
use tracing::{info, warn};

const LONGEST_GAP: Duration = Duration::from_secs(1);

pub struct Replay {
    reader: Reader,
    next: Option<Packet>,
    due: Instant,
    heard: u64,
}

impl Replay {
    pub fn open(path: &Path, now: Instant) -> Result<Self, FileError> {
        let mut reader = Reader::open(path)?;
        let next = reader.next().transpose()?;
        match next.as_ref().map(|packet| packet.link_type) {
            Some(RADIOTAP) => Ok(Self { reader, next, due: now, heard: 0 }),
            Some(other) => Err(FileError::new(
                path,
                format!("has link type {other}, not radiotap; capture on a monitor interface"),
            )),
            None => Err(FileError::new(path, "holds no frames; was anything captured?")),
        }
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn receive(&mut self, now: Instant, buffer: &mut [u8]) -> Option<usize> {
        let packet = self.next.take_if(|_| now >= self.due)?;
        self.heard += 1;
        self.advance(packet.time);
        let len = packet.data.len().min(buffer.len());
        buffer[..len].copy_from_slice(&packet.data[..len]);
        Some(len)
    }

    fn advance(&mut self, previous: Duration) {
        self.next = self.reader.next().and_then(|read| read.inspect_err(|e| warn!("{e}")).ok());
        let Some(packet) = &self.next else {
            self.due = Instant::NEVER;
            return info!("the capture has ended after {} frames", self.heard);
        };
        let gap = packet.time.saturating_sub(previous).min(LONGEST_GAP);
        self.due += Span::from_micros(gap.as_micros() as i64);
    }
}
