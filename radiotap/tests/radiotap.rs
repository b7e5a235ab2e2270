//! Radiotap layouts, legal and broken, written out by hand.

use fairmac_radiotap::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// A header of these bitmaps and this data, with its length filled in.
fn header(bitmaps: &[u32], data: &[u8]) -> Vec<u8> {
    let len = (4 + 4 * bitmaps.len() + data.len()) as u16;
    let bitmaps = bitmaps.iter().flat_map(|bitmap| bitmap.to_le_bytes());
    [0, 0].into_iter().chain(len.to_le_bytes()).chain(bitmaps).chain(data.to_vec()).collect()
}

fn items(packet: &[u8]) -> Vec<Result<Item<'_>, Error>> {
    Header::parse(packet).unwrap().items().collect()
}

fn fields(packet: &[u8]) -> Vec<Field> {
    let field = |item| if let Ok(Item::Field(field)) = item { Some(field) } else { None };
    items(packet).into_iter().filter_map(field).collect()
}

fn ok(field: Field) -> Result<Item<'static>, Error> {
    Ok(Item::Field(field))
}

const TLVS: u32 = 1 << 28;
const RADIOTAP_NEXT: u32 = 1 << 29 | 1 << 31;
const VENDOR_NEXT: u32 = 1 << 30 | 1 << 31;
const MORE: u32 = 1 << 31;

#[test]
fn a_broken_preamble_is_named() {
    let error = |packet: &[u8]| Header::parse(packet).unwrap_err();
    assert_eq!(error(&[0, 0, 8]), Error::CutOff { needed: 8, available: 3 });
    assert_eq!(error(&[0, 0, 9, 0, 0, 0, 0, 0]), Error::CutOff { needed: 9, available: 8 });
    assert_eq!(error(&[1, 0, 8, 0, 0, 0, 0, 0]), Error::Version(1));
    assert_eq!(error(&[0, 0, 7, 0, 0, 0, 0, 0]), Error::Length(7));
}

#[test]
fn alignment_counts_from_the_start_of_the_header() {
    let packet = header(&[1 | MORE, 0], &[9, 9, 9, 9, 1, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(items(&packet), [ok(Field::Tsft(1))]);
}

#[test]
fn each_antenna_has_a_namespace() {
    let packet = header(&[1 << 5 | RADIOTAP_NEXT, 1 << 5 | 1 << 11], &[0xce, 0xc4, 1]);
    let expected = [
        ok(Field::SignalDbm(-50)),
        Ok(Item::Namespace),
        ok(Field::SignalDbm(-60)),
        ok(Field::Antenna(1)),
    ];
    assert_eq!(items(&packet), expected);
}

#[test]
fn a_vendors_fields_are_skipped_by_their_length() {
    let bitmaps = [1 << 1 | VENDOR_NEXT, TLVS | 7 | MORE, 1 | RADIOTAP_NEXT, 1 << 2];
    let packet = header(&bitmaps, &[0x10, 0, 1, 2, 3, 4, 3, 0, 7, 8, 9, 24]);
    let vendor = Vendor { oui: [1, 2, 3], sub_namespace: 4, kind: None, data: &[7, 8, 9] };
    let expected = [
        ok(Field::Flags(Flags::FCS_AT_END)),
        Ok(Item::Vendor(vendor)),
        Ok(Item::Namespace),
        ok(Field::Rate(24)),
    ];
    assert_eq!(items(&packet), expected);
}

#[test]
fn reading_stops_at_the_first_fault_and_keeps_what_came_before() {
    let rate = 1 << 2;
    let cases: [(&[u32], &[u8], Error); 7] = [
        (&[rate | MORE, 1], &[2, 0, 0, 0, 0, 0, 0, 0, 0, 0], Error::UnknownField(32)),
        (&[rate | MORE, TLVS], &[2, 0, 0, 0], Error::UnknownField(60)),
        (&[rate | 1 << 3], &[2, 0, 0, 0, 0], Error::Overrun(3)),
        (&[rate | 1 << 30], &[2, 0, 1, 2, 3, 4, 1, 0], Error::Overrun(30)),
        (&[rate | RADIOTAP_NEXT | VENDOR_NEXT, 0], &[2], Error::Namespace),
        (&[rate | TLVS], &[2, 0, 0, 0, 5, 0, 2, 0, 1], Error::Overrun(5)),
        (&[rate | TLVS], &[2, 0, 0, 0, 29, 0, 0, 0], Error::TlvType(29)),
    ];
    for (bitmaps, data, error) in cases {
        assert_eq!(items(&header(bitmaps, data)), [ok(Field::Rate(2)), Err(error)]);
    }
    assert_eq!(items(&header(&[rate | MORE], &[2])), [Err(Error::Bitmaps)]);
}

#[test]
fn tlvs_hold_fields_padding_vendors_and_unknown_types() {
    let tlvs: [&[u8]; 6] = [
        &[2, 0, 0, 0],
        &[28, 0, 4, 0, 0, 0, 0, 0],
        &[3, 0, 2, 0, 0x6c, 0x09, 0, 0],
        &[30, 0, 9, 0, 1, 2, 3, 4, 5, 0, 0, 0, 6, 0, 0, 0],
        &[99, 0, 0, 0],
        &[5, 0, 1, 0, 0xce],
    ];
    let expected = [
        ok(Field::Rate(2)),
        ok(Field::Channel(Channel { freq_mhz: 2412, flags: 0 })),
        Ok(Item::Vendor(Vendor { oui: [1, 2, 3], sub_namespace: 4, kind: Some(5), data: &[6] })),
        Ok(Item::UnknownTlv { kind: 99, data: &[] }),
        ok(Field::SignalDbm(-50)),
    ];
    assert_eq!(items(&header(&[1 << 2 | TLVS], &tlvs.concat())), expected);
}

#[test]
fn an_eht_tlv_is_followed_by_its_users() {
    let words = [34 | 48 << 16, 1, 2, 0, 0, 0, 0, 0, 0, 0, 3, 40, 41].map(u32::to_le_bytes);
    let eht = Eht { known: 1, data: [2, 0, 0, 0, 0, 0, 0, 0, 3] };
    let expected = [ok(Field::Eht(eht)), Ok(Item::EhtUser(40)), Ok(Item::EhtUser(41))];
    assert_eq!(items(&header(&[TLVS], words.as_flattened())), expected);
}

#[test]
fn transmit_headers_have_the_standard_bytes() {
    let flags = TxFlags::NO_ACK | TxFlags::NO_SEQ_NO | TxFlags::ORDER;
    let built = |rate| HeaderBuf::transmit(rate, flags).to_vec();
    assert_eq!(built(PhyRate::Legacy(108)), header(&[0x8004], &[108, 0, 0x38, 0]));
    let ht = PhyRate::Ht(Mcs::new(7, true, true));
    assert_eq!(built(ht), header(&[0x8_8000], &[0x38, 0, 0x37, 0x05, 7]));
    let vht = PhyRate::Vht(Vht::new(9, 2, 80, true).unwrap());
    let data = [0x38, 0, 0x45, 0, 0x04, 4, 0x92, 0, 0, 0, 0, 0, 0, 0];
    assert_eq!(built(vht), header(&[0x20_8000], &data));
}

#[test]
fn the_builder_refuses_what_a_bitmap_cannot_say() {
    assert_eq!(HeaderBuf::new([Field::Rate(2), Field::Tsft(0)]), Err(Error::Misplaced(0)));
    assert_eq!(HeaderBuf::new([Field::Rate(2), Field::Rate(2)]), Err(Error::Misplaced(2)));
    assert_eq!(HeaderBuf::new([Field::USig(USig::default())]), Err(Error::Misplaced(33)));
    assert_eq!(Vht::new(10, 1, 20, false), None);
    assert_eq!(Vht::new(1, 1, 30, false), None);
}

#[test]
fn every_field_at_once_fits_the_builder() {
    let packet = header(&[TLVS - 1], &[0; 120]);
    assert_eq!(fields(&packet).len(), 28);
    assert_eq!(*HeaderBuf::new(fields(&packet)).unwrap(), *packet);
}

#[test]
fn data_rates_follow_the_standards_tables() {
    assert_eq!(Mcs::new(0, false, false).mbps(), Some(6.5));
    assert_eq!(Mcs::new(15, true, true).mbps(), Some(300.0));
    assert_eq!(Vht::new(9, 2, 80, false).unwrap().mbps(), Some(780.0));
    assert_eq!(Vht::new(0, 1, 160, true).unwrap().mbps(), Some(65.0));
    assert_eq!(Mcs { known: 0, flags: 0, index: 3 }.mbps(), None);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn any_fields_survive_building_and_parsing(bitmap in 0..TLVS, data in any::<[u8; 120]>()) {
        let original = fields(&header(&[bitmap], &data));
        prop_assert_eq!(original.len() as u32, bitmap.count_ones());
        prop_assert_eq!(fields(&HeaderBuf::new(original.clone()).unwrap()), original);
    }

    #[test]
    fn any_header_ends_at_its_first_error(
        bitmaps in prop::collection::vec(any::<(u32, u32)>().prop_map(|(a, b)| a & b), 1..4),
        data in prop::collection::vec(0..40u8, 0..160),
    ) {
        let packet = header(&bitmaps, &data);
        prop_assert!(items(&packet).iter().rev().skip(1).all(Result::is_ok));
    }
}
