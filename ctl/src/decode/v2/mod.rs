//! Shows frames of version 2, which `docs/wire-format.md` specifies.

mod messages;
mod records;
mod values;

use fairmac_protocol::NetworkKey;
pub use fairmac_protocol::wire::VERSION;
use fairmac_protocol::wire::{Frame, FrameKey, Header, Record};

use self::values::mbps;
use super::fields::Fields;
use super::ours::{Fault, Ours};

/// Takes a whole 802.11 frame. What follows the stated length, such as an FCS, is ignored.
pub fn read(bytes: &[u8], key: Option<&NetworkKey>) -> Result<Ours, Fault> {
    let frame = Frame::parse(bytes)?;
    let header = frame.header;
    // A frame's own word that it is in the clear must not excuse it from a key that was given.
    let public = (key.is_some() || header.is_clear).then(|| FrameKey::public(key));
    let offer_ok = frame.offer().and(public.as_ref()).map(|key| key.verify_offer(&frame).is_some());
    let tag_ok = match &public {
        Some(public) if header.is_public => Some(public.verify(&frame).is_some()),
        // The rest of a member's frame is under the group key, so its offer can only speak against it.
        _ => offer_ok.filter(|is_ok| !is_ok),
    };
    let mut ours = Ours {
        header: header_fields(&header),
        tag_ok,
        needs_group_key: key.is_some() && tag_ok.is_none(),
        joint: false,
        records: Vec::new(),
        fault: None,
    };
    for (index, record) in frame.records().enumerate() {
        let Ok(record) = record.map_err(|error| ours.fault = Some(error.into())) else { break };
        let mut shown = records::show(&record, &header, offer_ok.filter(|_| index == 0));
        if let Record::Piece(piece) = record {
            ours.joint |= piece.relayed.is_some();
            match header.is_clear.then(|| messages::inside(&piece)) {
                Some(Ok(messages)) => shown.messages = messages,
                Some(Err(fault)) => ours.fault = Some(fault),
                None => {}
            }
        }
        ours.records.push(shown);
    }
    Ok(ours)
}

fn header_fields(header: &Header) -> Fields {
    Fields::default()
        .with("version", VERSION)
        .with("sender", header.sender.0)
        .with("receiver", header.receiver.0)
        .with("snr_flag", header.snr.0)
        .with("snr_db", header.snr.db())
        .with("requested_mbps", mbps(header.rate))
        .with("number", header.number)
        .with("span", u16::from(header.span) * Header::SPAN_UNIT)
        .with("clear", header.is_clear)
        .with("public", header.is_public)
        .with("group_phase", header.group_phase)
        .with("prompt", header.is_prompt)
        .with("leads", header.leads)
        .with("repairs", header.repairs)
        .with("advance_us", header.advance.0.as_micros())
        .with("stamp_us", header.stamp.0)
        .with("network", hex::encode(header.network.0))
        .with("cell", hex::encode(header.cell.0))
}
