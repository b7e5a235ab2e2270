//! The test vectors of the specification, checked both ways, and frames that are nonsense.

use pnet_base::MacAddr;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::config::{NetworkKey, Scheme};
use crate::model::{Ack, NodeId, SeqNo, SnrFlag};
use crate::name::Name;
use crate::rate::{Rate, RateSet};
use crate::session::{Capabilities, Context, JoinRequest, Responder, Secrets, SegmentKey};
use crate::time::Span;

const SPECIFICATION: &str = include_str!("../../../docs/wire-format.md");
const CELL: CellId = CellId([0x02, 0xce, 0x11, 0x00, 0x00, 0x01]);
const FAR: MacAddr = MacAddr(2, 0xfa, 0, 0, 0, 3);

/// The bytes of the specification's code block that begins with `# name`.
fn vector(name: &str) -> Vec<u8> {
    let (_, rest) = SPECIFICATION.split_once(&format!("```\n# {name}\n")).expect("no such vector");
    let lines = rest.lines().take_while(|line| *line != "```");
    let digits: Vec<_> = lines
        .flat_map(|line| line.split('#').next().unwrap().split_whitespace())
        .flat_map(str::bytes)
        .collect();
    digits
        .chunks(2)
        .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
        .collect()
}

fn network_key() -> NetworkKey {
    NetworkKey::new(std::array::from_fn(|index| index as u8))
}

fn frame_key() -> FrameKey {
    FrameKey::new(Some(&network_key()))
}

fn helpers_header() -> Header {
    Header {
        network: NetworkId::of("fairmac"),
        audience: Audience::AP,
        transmitter: MacAddr(2, 0xfa, 0, 0, 0, 2),
        cell: CELL,
        clear: false,
        helps: true,
        hold: false,
        extended: false,
        repairs: false,
        rate: Some(Rate::Legacy(48)),
        snr: SnrFlag::from_db(15.5),
        sender: NodeId(1),
        receiver: NodeId::AP,
        demand: Demand { airtime: Span::from_millis(4), backlogged: true },
        stamp: Stamp(1_000_000),
    }
}

fn head(station: u8, seq: u16, relayed: Option<MacAddr>) -> SegmentHead {
    SegmentHead {
        station: NodeId(station),
        direction: Direction::Up,
        key_phase: false,
        express: false,
        seq: SeqNo(seq),
        relayed,
    }
}

fn assert_vector(name: &str, header: Header, records: &[Record<'_>]) {
    let (mut emitted, mut bytes) = (Vec::new(), Vec::new());
    records.iter().for_each(|record| record.emit(&mut emitted));
    frame_key().emit(&header, &emitted, &mut bytes);
    assert_eq!(bytes, vector(name));
    let frame = Frame::parse(&bytes).unwrap();
    assert_eq!(frame.header, header);
    assert_eq!(
        frame_key().verify(&frame).unwrap().collect::<Result<Vec<_>, _>>().unwrap(),
        records
    );
    assert!(FrameKey::new(None).verify(&frame).is_none());
}

#[test]
fn a_beacon_matches_its_vector() {
    let params = Params {
        scheme: Scheme::TwoHop,
        rates: RateSet::Ofdm,
        target_rate_auto: false,
        repairs: true,
        target_rate: Goodput(12.0),
        window: 256,
        max_frame: 1500,
    };
    let header = Header {
        audience: Audience::ALL,
        transmitter: MacAddr(2, 0xfa, 0, 0, 0, 1),
        helps: false,
        rate: Some(Rate::Legacy(12)),
        snr: SnrFlag::UNKNOWN,
        sender: NodeId::AP,
        receiver: NodeId::ANY,
        demand: Demand::default(),
        ..helpers_header()
    };
    let turns = [(2, 55, 50), (1, 60, 50), (0, 4, 4)].map(|(node, slot, airtime)| Turn {
        node: NodeId(node),
        slot,
        airtime,
    });
    let records = [
        Record::Beacon(Beacon {
            time: header.stamp,
            number: 7,
            params,
            stations: 2,
            free_share: 63,
            lag: 13,
        }),
        Record::Schedule(Schedule { offset: 25, stretch: 1024, turns: turns.to_vec() }),
        Record::Missing(Missing {
            station: NodeId(1),
            gaps: vec![Gap { seq: SeqNo(9), blocks: BlockMask(2) }],
        }),
        Record::Ack { station: NodeId(2), ack: Ack { next: SeqNo(65_535), bitmap: &[5] } },
        Record::Routes(Routes {
            station: NodeId(2),
            routes: vec![Route { via: NodeId(1), rate: Some(Rate::Legacy(24)), share: 255 }],
        }),
    ];
    assert_vector("beacon", header, &records);
}

#[test]
fn a_joint_packet_matches_its_vector() {
    let records = [
        Record::Segment { head: head(2, 65_535, Some(FAR)), sealed: &[0xaa; 4] },
        Record::Segment { head: head(1, 9, None), sealed: &[0xbb; 4] },
    ];
    assert_vector("joint packet", helpers_header(), &records);
}

#[test]
fn blocks_match_their_vector_and_survive_damage_to_one() {
    let segment: Vec<u8> = (0..68).collect();
    let (mut records, mut bytes) = (Vec::new(), Vec::new());
    Record::emit_blocks(head(1, 9, None), &segment, BlockMask::ALL, &mut records);
    frame_key().emit(&helpers_header(), &records, &mut bytes);
    assert_eq!(bytes, vector("blocks"));

    bytes[Header::LEN + 30] ^= 1;
    let frame = Frame::parse(&bytes).unwrap();
    assert!(frame_key().verify(&frame).is_none());
    let Some(Ok(Record::Blocks(blocks))) = frame_key().verify_head(&frame).unwrap().next() else {
        panic!("no blocks")
    };
    let mut copy = [0; 68];
    assert_eq!((blocks.copy_good_blocks(&mut copy), &copy[64..]), (BlockMask(2), &segment[64..]));

    bytes[Header::LEN + 5] ^= 1;
    assert!(frame_key().verify_head(&Frame::parse(&bytes).unwrap()).is_none());
}

#[test]
fn a_sealed_segment_matches_its_vector() {
    let mut segment = [&[0xc0, 0x0e][..], &[0x11; 14]].concat();
    SegmentKey::new(&[0x42; 32], false).seal(65_496, &mut segment);
    assert_eq!(segment, vector("segment"));
}

#[test]
fn the_vector_of_a_join_is_understood() {
    let key = network_key();
    let context = Context { key: Some(&key), cell: CELL, station: FAR, identities: None };
    let rng = &mut Secrets::new([1; 32]);
    let request = JoinRequest {
        stamp: Stamp(1_000_000),
        association: 0,
        key_generation: 0,
        name: Name::new(b"s2"),
        capabilities: Capabilities::default(),
    };
    assert_eq!(Responder::read(&context, rng, &vector("join")).unwrap().1, request);
    assert!(
        Responder::read(&Context { cell: CellId([2; 6]), ..context }, rng, &vector("join"))
            .is_none()
    );
}

#[test]
fn what_a_later_release_may_add_is_skipped() {
    let bytes = [0x7f, 1, 0xee, 0xff, 0, 1, 0xee, 0x0b, 3, 5, 0xee, 0xee];
    let records: Vec<_> = Records::new(&bytes).map(Result::unwrap).collect();
    let unknown = |kind| Record::Unknown { kind, body: &[0xee] };
    assert_eq!(records, [unknown(0x7f), unknown(0xff), Record::Leave { node: NodeId(5) }]);
}

#[test]
fn a_cut_off_frame_and_a_later_version_are_named() {
    let mut bytes = vector("beacon");
    for len in 24..bytes.len() {
        assert_eq!(Frame::parse(&bytes[..len]).unwrap_err(), FrameError::Truncated);
    }
    bytes[24] = 2;
    assert_eq!(Frame::parse(&bytes).unwrap_err(), FrameError::UnknownVersion(2));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn any_record_that_parses_is_emitted_to_the_same_effect(kind in 0..0x18_u8, long: bool, body in vec(any::<u8>(), 0..40)) {
        let head = if long { vec![0x80 | (kind % 3), 0, body.len() as u8] } else { vec![kind, body.len() as u8] };
        let bytes = [head, body].concat();
        if let Some(Ok(record)) = Records::new(&bytes).next() {
            let mut again = Vec::new();
            record.emit(&mut again);
            prop_assert_eq!(Records::new(&again).next(), Some(Ok(record)));
        }
    }
}
