//! The frame check sequence that ends an 802.11 frame on the air.

use crc::{CRC_32_ISO_HDLC, Crc, Table};

pub const LEN: usize = 4;

static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);

/// The four bytes that follow `frame` on the air.
pub fn compute(frame: &[u8]) -> [u8; LEN] {
    compute_parts(&[frame])
}

/// The same for a frame in pieces, such as one with padding to leave out.
pub fn compute_parts(parts: &[&[u8]]) -> [u8; LEN] {
    let mut digest = CRC.digest();
    parts.iter().for_each(|part| digest.update(part));
    digest.finalize().to_le_bytes()
}

/// Whether the last four bytes are the FCS of those before them.
pub fn verify(frame: &[u8]) -> bool {
    frame.split_last_chunk().is_some_and(|(body, fcs)| compute(body) == *fcs)
}
