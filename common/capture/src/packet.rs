//! One captured packet.

use std::time::Duration;

/// The link type of 802.11 frames behind a radiotap header.
pub const RADIOTAP: u16 = 127;
/// The link type of bare 802.11 frames.
pub const IEEE_802_11: u16 = 105;
/// The longest packet, as in libpcap.
pub const MAX_PACKET_LEN: u32 = 256 * 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// Since the Unix epoch; zero if the file does not say.
    pub time: Duration,
    pub link_type: u16,
    pub data: Vec<u8>,
    /// Whether the capturing tool kept only the packet's beginning.
    pub clipped: bool,
}
