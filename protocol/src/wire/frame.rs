//! A whole frame: header, records and the tag that authenticates both.

use std::ops::Range;

use subtle::ConstantTimeEq;
use zeroize::Zeroize;

use super::blocks::HEAD_TAG_LEN;
use super::error::FrameError;
use super::header::Header;
use super::record::{Record, Records};
use crate::config::NetworkKey;

pub const FCS_LEN: usize = 4;
const TAG_LEN: usize = 12;
/// Every byte on the air that is not in a record.
pub const FRAME_OVERHEAD: usize = Header::LEN + TAG_LEN + FCS_LEN;

/// Firmware rewrites frame control, duration and sequence control, so tags leave them out.
const ADDRESSES: Range<usize> = 4..22;
const OWN_HEADER: Range<usize> = 24..Header::LEN;

/// A frame that has been taken apart but not yet believed.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub header: Header,
    /// Up to the end of the tag.
    bytes: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Takes an 802.11 frame. What follows the stated length, such as an FCS, is ignored.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FrameError> {
        let (header, len) = Header::parse(bytes)?;
        let bytes = bytes.get(..len).filter(|_| len >= Header::LEN + TAG_LEN);
        Ok(Self { header, bytes: bytes.ok_or(FrameError::Truncated)? })
    }

    /// The length on the air, FCS included.
    pub fn air_len(&self) -> usize {
        self.bytes.len() + FCS_LEN
    }

    /// The records, unauthenticated.
    pub fn records(&self) -> Records<'a> {
        Records::new(&self.bytes[Header::LEN..self.tag_start()])
    }

    fn tag_start(&self) -> usize {
        self.bytes.len() - TAG_LEN
    }

    /// For each record of blocks: what its head tag covers, which the tag follows, and where the
    /// record ends. It covers the records since the last blocks, so that they survive damage too.
    fn head_tags(&self) -> impl Iterator<Item = (Range<usize>, usize)> + use<'a> {
        let mut records = self.records();
        let tag_start = self.tag_start();
        let mut start = Header::LEN;
        std::iter::from_fn(move || {
            let blocks =
                records.by_ref().map_while(Result::ok).find_map(|record| match record {
                    Record::Blocks(blocks) => Some(blocks),
                    _ => None,
                })?;
            let end = tag_start - records.0.0.len();
            let covered =
                std::mem::replace(&mut start, end)..end - blocks.data.len() - HEAD_TAG_LEN;
            Some((covered, end))
        })
    }
}

/// Authenticates frames between holders of the network key. Keyed BLAKE3 needs no nonce.
#[derive(Clone)]
pub struct FrameKey {
    whole: [u8; 32],
    head: [u8; 32],
}

impl FrameKey {
    /// With no key the tags still catch damage, but anyone can make them.
    pub fn new(key: Option<&NetworkKey>) -> Self {
        Self {
            whole: NetworkKey::derive(key, "fairmac 1 frame tag"),
            head: NetworkKey::derive(key, "fairmac 1 head tag"),
        }
    }

    /// Appends a frame with these records, already emitted.
    pub fn emit(&self, header: &Header, records: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        header.emit(Header::LEN + records.len() + TAG_LEN, out);
        out.extend_from_slice(records);
        out.extend_from_slice(&[0; TAG_LEN]);
        self.retag(&mut out[start..]);
    }

    /// Writes the tags of a frame in place. Bytes that are no frame stay as they are.
    pub fn retag(&self, bytes: &mut [u8]) {
        let Ok(frame) = Frame::parse(bytes) else { return };
        let tag_start = frame.tag_start();
        let heads: Vec<_> = frame.head_tags().map(|(covered, _)| covered).collect();
        for covered in heads {
            let tag = digest(&self.head, bytes, covered.clone());
            bytes[covered.end..][..HEAD_TAG_LEN].copy_from_slice(&tag[..HEAD_TAG_LEN]);
        }
        let tag = digest(&self.whole, bytes, Header::LEN..tag_start);
        bytes[tag_start..][..TAG_LEN].copy_from_slice(&tag[..TAG_LEN]);
    }

    /// The records of an intact, authentic frame.
    pub fn verify<'a>(&self, frame: &Frame<'a>) -> Option<Records<'a>> {
        holds(&self.whole, frame.bytes, Header::LEN..frame.tag_start(), TAG_LEN)
            .then(|| frame.records())
    }

    /// The leading records of a damaged frame that are authentic, but for the blocks in them.
    pub fn verify_head<'a>(&self, frame: &Frame<'a>) -> Option<Records<'a>> {
        let sound = |(covered, _): &(Range<usize>, usize)| {
            holds(&self.head, frame.bytes, covered.clone(), HEAD_TAG_LEN)
        };
        let (_, end) = frame.head_tags().take_while(sound).last()?;
        Some(Records::new(&frame.bytes[Header::LEN..end]))
    }
}

impl Drop for FrameKey {
    fn drop(&mut self) {
        self.whole.zeroize();
        self.head.zeroize();
    }
}

fn digest(key: &[u8; 32], frame: &[u8], covered: Range<usize>) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new_keyed(key);
    hasher.update(&frame[ADDRESSES]).update(&frame[OWN_HEADER]).update(&frame[covered]);
    *hasher.finalize().as_bytes()
}

/// Whether the `len` bytes after `covered` are its tag.
fn holds(key: &[u8; 32], frame: &[u8], covered: Range<usize>, len: usize) -> bool {
    let tag = &frame[covered.end..][..len];
    digest(key, frame, covered)[..len].ct_eq(tag).into()
}
