//! Reads frames of version 1, which only stored captures hold. `docs/wire-format-1.md` describes them.

mod cursor;
mod records;

use fairmac_protocol::NetworkKey;
use fairmac_protocol::wire::FrameError;
use fairmac_radiotap::ieee80211::DataHeader;

use self::cursor::{Cursor, bits, snr_db};
use super::fields::Fields;
use super::ours::{Fault, Ours};

pub const VERSION: u8 = 1;

const HEADER_LEN: usize = DataHeader::LEN + 15;
const TAG_LEN: usize = 12;

/// Takes a whole 802.11 frame. What follows the stated length, such as an FCS, is ignored.
pub fn read(frame: &[u8], key: Option<&NetworkKey>) -> Result<Ours, Fault> {
    let (header, len) = header(frame).ok_or(FrameError::Truncated)?;
    let split = frame.get(..len).and_then(<[u8]>::split_last_chunk::<TAG_LEN>);
    let (covered, tag) = split.ok_or(FrameError::Truncated)?;
    let mut rest = Cursor(covered.get(HEADER_LEN..).ok_or(FrameError::Truncated)?);

    // A frame's own word that it is in the clear must not excuse it from a key that was given.
    let secret = key.map(|key| &key.secret()[..]).or(header.has("clear").then_some(&[]));
    let (mut records, mut fault) = (Vec::new(), None);
    while let Some(kind) = rest.u8() {
        let Some(record) = records::read(kind, &mut rest) else {
            fault = Some(FrameError::Malformed { kind }.into());
            break;
        };
        records.push(record);
    }
    Ok(Ours {
        header,
        tag_ok: secret.map(|secret| digest(secret, covered).as_bytes().starts_with(tag)),
        needs_group_key: false,
        joint: records.iter().any(|record| record.fields.has("relayed")),
        records,
        fault,
    })
}

/// The header, and the frame length that it states.
fn header(frame: &[u8]) -> Option<(Fields, usize)> {
    let addresses = DataHeader::parse(frame)?;
    let mut body = Cursor(frame.get(DataHeader::LEN + 1..)?);
    let [clear, helps, hold, extended, repairs] = bits(body.u8()?);
    let (len, mbps, snr_flag) = (body.u16()?, body.mbps()?, body.u8()?);
    let fields = Fields::default()
        .with("sender", body.u8()?)
        .with("receiver", body.u8()?)
        .with("snr_flag", snr_flag)
        .with("snr_db", snr_db(snr_flag))
        .with("requested_mbps", mbps);
    let fields = records::with_demand(fields, body.u8()?)
        .with("clear", clear)
        .with("helps", helps)
        .with("hold", hold)
        .with("extended", extended)
        .with("repairs", repairs)
        .with("stamp_us", body.uint(6)?)
        .with("network", hex::encode(&addresses.receiver[1..5]))
        .with("cell", hex::encode(addresses.bssid));
    Some((fields, len.into()))
}

/// Firmware rewrites frame control, duration and sequence control, so the tag leaves them out.
fn digest(secret: &[u8], covered: &[u8]) -> blake3::Hash {
    let mut hasher = blake3::Hasher::new_keyed(&blake3::derive_key("fairmac 1 frame tag", secret));
    hasher.update(&covered[4..22]).update(&covered[DataHeader::LEN..]).finalize()
}
