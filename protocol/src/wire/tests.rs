//! The specification's test vectors, both ways, and round trips of any value.

use pnet_base::MacAddr;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::abilities::Abilities;
use crate::drops::Drops;
use crate::model::{NodeId, SeqNo, SnrFlag};
use crate::rate::{Coding, Mcs, Rate, RateKind, Width};
use crate::session::SegmentKey;
use crate::stream::{Datagrams, Inbox};
use crate::terms::{NetworkKey, Scheme};
use crate::time::Span;

const SPECIFICATION: &str = include_str!("../../../docs/wire-format.md");
const MAC: MacAddr = MacAddr(2, 0xfa, 0, 0, 0, 3);
const SECRET: [u8; 32] = [0x42; 32];
const SNR: SnrFlag = SnrFlag(215);
const DELAY: Delay = Delay(Span::from_micros(800));
const HT: Rate =
    Rate::Ht(Mcs { streams: 2, width: Width::Mhz40, short_guard: true, ..Mcs::plain(5) });
const VHT: Rate =
    Rate::Vht(Mcs { index: 9, width: Width::Mhz80, coding: Coding::ALL, ..Mcs::plain(0) });
const ABILITIES: Abilities = Abilities {
    kind: RateKind::Ht,
    streams: 1,
    width: Width::Mhz40,
    short_guard: true,
    sends_ht: Coding { stbc: false, ldpc: true },
    sends_vht: Coding::NONE,
    receives: Coding { stbc: true, ldpc: false },
    max_frame: 2304,
};

/// Those of one group, in the specification's order.
fn vectors(group: &str) -> Vec<Vec<u8>> {
    let bytes = |text: &str| {
        let lines = text.lines().skip(1).take_while(|line| !line.starts_with(['#', '`']));
        let digits = lines.collect::<String>().replace(' ', "");
        let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
        (0..digits.len()).step_by(2).map(byte).collect()
    };
    SPECIFICATION.split(&format!("\n# {group} ")).skip(1).map(bytes).collect()
}

fn path(nodes: &[u8]) -> Path {
    Path::new(&nodes.iter().copied().map(NodeId).collect::<Vec<_>>()).unwrap()
}

fn ticks(micros: i64) -> Ticks {
    Ticks(Span::from_micros(micros))
}

fn head(nodes: &[u8], class: Class, seq: u16) -> SegmentHead {
    let (path, seq) = (path(nodes), SeqNo(seq));
    SegmentHead { path, class, key_phase: false, is_sparse: false, is_overheard: false, seq }
}

fn block_ack() -> BlockAck {
    let forced = Some(Rate::Legacy(48));
    BlockAck { peer: NodeId(2), largest: 258, snr: SNR, delay: DELAY, forced, missing: vec![6] }
}

fn handshake(noise: [u8; 2]) -> Handshake {
    Handshake { station: MAC, noise: noise.into() }
}

fn offer() -> Record<'static> {
    Record::Offer(Offer { hops: 1, door: Door::NoRelaying, tag: [0; 8] })
}

/// The second block of the bytes 0 to 67.
fn checked() -> Piece<'static> {
    let (head, data) = (head(&[1, 0], Class::Data, 9), &[0x40, 0x41, 0x42, 0x43, 0xd3, 0xc8]);
    Piece { head, relayed: None, len: 68, blocks: BlockMask(2), is_checked: true, data }
}

fn beacon() -> Beacon {
    let grant = |owner, direction, is_guarded, ms| Grant {
        owner: NodeId(owner),
        direction,
        is_guarded,
        length: Span::from_millis(ms),
    };
    Beacon {
        time: Stamp(1_000_000),
        params: Params {
            scheme: Scheme::TwoHop,
            target_rate_auto: true,
            repair: false,
            target_rate: Mbps(16.0),
            window: 256,
            ceiling: Abilities::ALL,
        },
        stations: 2,
        free_share: Fraction(0.2),
        quota: 8192,
        map: Map {
            start: Stamp(1_010_000),
            superframes: 4,
            gap: ticks(1000),
            stretch: Fraction(1.1),
            grants: vec![grant(0, Direction::Down, false, 2), grant(2, Direction::Up, true, 3)],
        },
    }
}

fn records() -> Vec<Record<'static>> {
    let held = SegmentHead { key_phase: true, ..head(&[2, 0], Class::Control, 9) };
    let relayed = SegmentHead { key_phase: true, ..head(&[2, 1, 0], Class::Data, 65_535) };
    let sparse =
        SegmentHead { is_sparse: true, is_overheard: true, ..head(&[0, 1], Class::Control, 9) };
    let unchecked = Piece { is_checked: false, data: &[0x40, 0x41, 0x42, 0x43], ..checked() };
    let rates = vec![RateTally { heard: 5, heard_at: Some(Rate::BASE) }, RateTally::default()];
    vec![
        offer(),
        Record::Hello(Hello { abilities: ABILITIES, sealed_name: vec![0xaa, 0xbb] }),
        Record::BlockAck(block_ack()),
        Record::Holding(Holding { peer: NodeId(1), segment: held.id(), blocks: BlockMask(5) }),
        Record::Move(Move { frequency_mhz: 5180, at: Stamp(2_500_000) }),
        Record::Probe(Probe { test: 7, index: 3 }),
        Record::Tally(Tally { tester: NodeId(1), test: 7, rates }),
        Record::Piece(Piece {
            head: relayed,
            relayed: Some(MAC),
            len: 4,
            blocks: BlockMask(1),
            is_checked: false,
            data: &[0xaa; 4],
        }),
        Record::Piece(Piece { head: sparse, ..unchecked }),
        Record::Piece(checked()),
        Record::Beacon(beacon()),
        Record::Join(handshake([1, 2])),
        Record::Welcome(handshake([3, 4])),
    ]
}

fn report() -> Report {
    let link =
        LinkReport { peer: NodeId::AP, snr: SNR, rate: Some(VHT), len: 1500, goodput: Mbps(16.0) };
    Report {
        abilities: ABILITIES,
        forced: Some(Rate::Legacy(48)),
        relay_limit: Fraction(0.5),
        group_epoch: 1,
        noise_dbm: -90,
        host_delay: DELAY,
        queue: 12,
        airtime_share: Fraction(0.25),
        airtime_ms: 1000,
        relayed_ms: 200,
        retries: 5,
        heard: Counted(vec![Heard { peer: NodeId(1), signal_dbm: -60 }]),
        links: Counted(vec![link]),
    }
}

fn messages() -> Vec<Message> {
    let (peer, number) = (NodeId(3), 7);
    let routes = vec![
        Route { path: path(&[2, 1, 0]), share: Fraction(0.75), rate: Some(HT), is_overheard: true },
        Route { share: Fraction(0.25), ..Route::plain(path(&[2, 0])) },
    ];
    let addresses = |text: &str| Counted(vec![text.parse().unwrap()]);
    vec![
        Message::Request(Request {
            number: 9,
            down: ticks(1000),
            up: ticks(2000),
            airtime: ticks(2500),
            contention: Delay(Span::from_micros(200)),
            lateness: DELAY,
            heard: Delay(Span::from_micros(1800)),
            is_backlogged: true,
            version: 3,
        }),
        Message::BlockAck(block_ack()),
        Message::GroupKey(GroupKey { epoch: 1, secret: SECRET }),
        Message::Goodbye(Goodbye),
        Message::PeerLoad(PeerLoad {
            peer,
            number,
            is_drained: true,
            is_clear: false,
            is_backlogged: true,
            goodput: Mbps(9.0),
        }),
        Message::Ack(StreamAck { next: SeqNo(65_535), bitmap: vec![5] }),
        Message::Report(report()),
        Message::Assignment(Assignment {
            version: 3,
            parent: NodeId(1),
            hops: 2,
            door: Door::TooManyHops,
            relay_limit: Fraction(0.25),
            repeats: Some(Rate::BASE),
            uplink: Routes { quota: 4096, routes: Counted(routes) },
        }),
        Message::Join(handshake([1, 2])),
        Message::Welcome(handshake([3, 4])),
        Message::Pairing(Pairing {
            peer,
            number,
            mac: MAC,
            secret: SECRET,
            is_clear: true,
            own_addresses: addresses("10.0.0.2"),
            peer_addresses: addresses("fd00::3"),
            routes: Routes::single(path(&[2, 3])),
        }),
    ]
}

fn member_header() -> Header {
    Header {
        network: NetworkId::of("fairmac"),
        audience: Audience::AP,
        transmitter: MacAddr(2, 0xfa, 0, 0, 0, 2),
        cell: CellId([2, 0xce, 0x11, 0, 0, 1]),
        is_clear: false,
        is_public: false,
        group_phase: true,
        is_prompt: true,
        leads: false,
        repairs: true,
        rate: Some(HT),
        snr: SNR,
        sender: NodeId(1),
        receiver: NodeId::AP,
        number: 258,
        span: 3,
        advance: DELAY,
        stamp: Stamp(1_000_000),
    }
}

/// The public key and the group's.
fn keys() -> (FrameKey, FrameKey) {
    let network = NetworkKey::new(std::array::from_fn(|at| at as u8));
    (FrameKey::public(Some(&network)), FrameKey::of_group(&SECRET))
}

fn bytes_of(field: &impl Field) -> Vec<u8> {
    let mut bytes = Vec::new();
    field.write(&mut bytes);
    bytes
}

#[test]
fn every_record_is_as_specified() {
    let (values, vectors) = (records(), vectors("record"));
    assert_eq!(values.iter().map(Record::to_bytes).collect::<Vec<_>>(), vectors);
    assert_eq!(Records::new(&vectors.concat()).collect::<Result<Vec<_>, _>>(), Ok(values));
}

#[test]
fn every_message_is_as_specified() {
    let (values, vectors, mut emitted) = (messages(), vectors("message"), Vec::new());
    values.iter().for_each(|message| message.emit(emitted.push_mut(Vec::new())));
    assert_eq!(emitted, vectors);
    assert_eq!(Message::parse_all(&vectors.concat()), Some(values));
}

#[test]
fn a_kind_without_a_vector_is_skipped() {
    let has = |group, kind| vectors(group).iter().any(|vector| vector[0] == kind);
    for kind in 0..=u8::MAX {
        let empty = &[kind, 0, 0][..2 + usize::from(kind >> 7)];
        let record = Records::new(empty).next();
        assert_eq!(record != Some(Ok(Record::Unknown { kind, body: &[] })), has("record", kind));
        assert_eq!(Message::parse_all(empty) != Some(Vec::new()), has("message", kind));
    }
}

#[test]
fn frames_are_tagged_as_specified() {
    let ((public, group), member, vectors) = (keys(), member_header(), vectors("frame"));
    let joining = Header {
        is_public: true,
        leads: true,
        group_phase: false,
        is_prompt: false,
        repairs: false,
        ..member
    };
    let cases = [
        (joining, &public, &group, Record::Join(handshake([1, 2])).to_bytes()),
        (
            member,
            &group,
            &public,
            [offer().to_bytes(), Record::Piece(checked()).to_bytes()].concat(),
        ),
    ];
    assert_eq!(vectors.len(), cases.len());
    for ((header, key, other, records), vector) in cases.into_iter().zip(vectors) {
        let mut emitted = Vec::new();
        key.emit(&public, &header, &records, &mut emitted);
        assert_eq!(emitted, vector);
        let frame = Frame::parse(&vector).unwrap();
        assert_eq!(frame.header, header);
        assert!(key.verify(&frame).is_some() && other.verify(&frame).is_none());
        assert_eq!(public.verify_offer(&frame).is_some(), !header.is_public);
    }
}

#[test]
fn each_tag_covers_its_own_part_and_not_what_firmware_rewrites() {
    let ((public, group), vector) = (keys(), vectors("frame").remove(1));
    let (offer_end, head_end) = (Header::LEN + 12, vector.len() - 12 - checked().data.len());
    for at in 2..vector.len() {
        let mut bytes = vector.clone();
        bytes[at] ^= 0x10;
        let holds = Frame::parse(&bytes).map_or([false; 3], |frame| {
            [
                public.verify_offer(&frame).is_some(),
                group.verify_head(&frame).is_some(),
                group.verify(&frame).is_some(),
            ]
        });
        let is_free = [2, 3, 22, 23].contains(&at);
        assert_eq!(
            holds,
            [offer_end, head_end, vector.len()].map(|end| is_free || at >= end),
            "byte {at}"
        );
    }
}

#[test]
fn segments_are_sealed_as_specified() {
    let (key, mut packets) = (SegmentKey::new(&SECRET, false), Vec::new());
    let [data, control] = vectors("segment").try_into().unwrap();
    let deliver = |packet| packets.push(packet);
    let opened = Inbox::new().accept(SeqNo(65_496), data, &key, &mut Drops::default(), deliver);
    assert_eq!((opened, packets), (Ok(Vec::new()), vec![vec![0x11; 14]]));
    assert_eq!(*Datagrams::new().seal(&key, vec![4, 0]).bytes, control);
    assert_eq!(Datagrams::new().open(SeqNo(0), control, &key), Ok(vec![Message::Goodbye(Goodbye)]));
}

#[test]
fn a_path_with_a_loop_or_five_hops_is_refused() {
    for bytes in [&[0, 1, 1][..], &[2, 1, 2, 1, 0], &[4, 5, 4, 3, 2, 1, 0]] {
        assert_eq!(Reader(bytes).get::<Path>(), None);
    }
    assert_eq!(Reader(&[3, 4, 3, 2, 1, 0]).get(), Some(path(&[4, 3, 2, 1, 0])));
}

#[test]
fn every_rate_and_every_code_of_a_quantity_survives() {
    for rate in Abilities::ALL.rates() {
        assert_eq!(Reader(&bytes_of(&Some(rate))).get(), Some(Some(rate)));
    }
    fn again<T: Field>(code: &[u8]) -> Vec<u8> {
        bytes_of(&Reader(code).get::<T>().unwrap())
    }
    for code in (0..=u16::MAX).map(u16::to_be_bytes) {
        assert_eq!(
            [again::<Ticks>(&code), again::<Fraction>(&code), again::<Mbps>(&code)],
            [code; 3]
        );
        assert_eq!(again::<Delay>(&code), code[..1]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(256) })]

    #[test]
    fn a_changed_vector_that_still_reads_survives_a_round_trip(
        changes in vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let changed = |mut vector: Vec<u8>| {
            changes.iter().for_each(|(at, byte)| *at.get_mut(&mut vector) = *byte);
            vector
        };
        for bytes in vectors("record").into_iter().map(changed) {
            for record in Records::new(&bytes).flatten() {
                let emitted = record.to_bytes();
                prop_assert_eq!(Records::new(&emitted).next(), Some(Ok(record)));
            }
        }
        for bytes in vectors("message").into_iter().map(changed) {
            for message in Message::parse_all(&bytes).into_iter().flatten() {
                let mut emitted = Vec::new();
                message.emit(&mut emitted);
                prop_assert_eq!(Message::parse_all(&emitted), Some(vec![message]));
            }
        }
    }

    #[test]
    fn a_segment_survives_any_split_into_pieces(
        segment in vec(any::<u8>(), 1..=MAX_SEGMENT_LEN),
        room in 128..3800_usize,
        is_checked: bool,
        is_relayed: bool,
    ) {
        let (head, len) = (head(&[4, 3, 2, 1, 0], Class::Data, 1), segment.len());
        let (mut left, mut copy) = (BlockMask::all(len), vec![0; len]);
        while !left.is_empty() {
            let blocks = Piece::fitting(&head.path, is_relayed, (len, left), is_checked, room);
            let mut bytes = Vec::new();
            Piece::emit_from(&head, is_relayed.then_some(MAC), (&segment, blocks), is_checked, &mut bytes);
            prop_assert!(!blocks.is_empty() && bytes.len() <= room);
            let Some(Ok(Record::Piece(piece))) = Records::new(&bytes).next() else { panic!("no piece") };
            prop_assert_eq!((piece.head, piece.copy_into(&mut copy)), (head, blocks));
            left = left.without(blocks);
        }
        prop_assert_eq!(copy, segment);
    }
}
