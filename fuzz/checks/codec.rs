//! Any bytes as a frame, and as the records of one.

use std::sync::LazyLock;

use fairmac_protocol::wire::{FCS_LEN, Frame, FrameKey, Header, MAX_SEGMENT_LEN, Record, Records};
use fairmac_radiotap::ieee80211::DataHeader;

static KEY: LazyLock<FrameKey> = LazyLock::new(|| FrameKey::new(None));

pub fn check(input: &[u8]) {
    check_frame(input);
    check_records(Records::new(input));

    // The same bytes again with the right type, group, version and length, to get further in.
    if let (Some(_), Ok(len)) = (input.get(Header::LEN), u16::try_from(input.len())) {
        let mut frame = input.to_vec();
        frame[..2].copy_from_slice(&[DataHeader::FIRST_BYTE, 0]);
        frame[DataHeader::RECEIVER_OFFSET] = 0x03;
        frame[DataHeader::LEN] = fairmac_protocol::wire::VERSION;
        frame[DataHeader::LEN + 2..][..2].copy_from_slice(&len.to_be_bytes());
        check_frame(&frame);
    }
}

fn check_frame(input: &[u8]) {
    let Ok(untagged) = Frame::parse(input) else { return };
    let _ = (KEY.verify(&untagged), KEY.verify_head(&untagged));
    let records = check_records(untagged.records());

    let mut bytes = input.to_vec();
    KEY.retag(&mut bytes);
    let frame = Frame::parse(&bytes).unwrap();
    assert!(KEY.verify(&frame).is_some());
    let has_blocks = frame.records().any(|record| matches!(record, Ok(Record::Blocks(_))));
    assert_eq!(KEY.verify_head(&frame).is_some(), has_blocks);

    let mut emitted = Vec::new();
    KEY.emit(&frame.header, &records, &mut emitted);
    assert_eq!(Frame::parse(&emitted).unwrap().header, frame.header);

    // The fuzzer chooses the bit, by way of two bytes that firmware may rewrite anyway.
    let choice = usize::from(u16::from_le_bytes([input[2], input[3]]));
    let index = DataHeader::LEN + choice / 8 % (frame.air_len() - FCS_LEN - DataHeader::LEN);
    bytes[index] ^= 1 << (choice % 8);
    assert!(Frame::parse(&bytes).ok().and_then(|damaged| KEY.verify(&damaged)).is_none());
}

/// Returns the readable records, emitted again.
fn check_records(records: Records<'_>) -> Vec<u8> {
    assert!(records.clone().skip_while(Result::is_ok).count() <= 1, "an error is the last item");
    let records: Vec<_> = records.flatten().collect();
    let mut emitted = Vec::new();
    for record in &records {
        record.emit(&mut emitted);
        if let Record::Blocks(blocks) = record {
            let good = blocks.copy_good_blocks(&mut [0; MAX_SEGMENT_LEN]);
            assert_eq!(good.0 & !blocks.mask.0, 0);
        }
    }
    assert_eq!(Records::new(&emitted).collect::<Result<Vec<_>, _>>(), Ok(records));
    emitted
}
