use std::io::Cursor;
use std::time::Duration;

use super::*;

/// Writes numbers in one byte order.
#[derive(Clone, Copy)]
struct Order {
    big: bool,
}

const ORDERS: [Order; 2] = [Order { big: false }, Order { big: true }];

impl Order {
    fn words(self, words: &[u32]) -> Vec<u8> {
        let bytes = if self.big { u32::to_be_bytes } else { u32::to_le_bytes };
        words.iter().copied().flat_map(bytes).collect()
    }

    /// Two 16-bit numbers as the word that holds them in this order.
    fn pair(self, first: u32, second: u32) -> u32 {
        if self.big { first << 16 | second } else { second << 16 | first }
    }

    fn pcap(self, magic: u32, record_extra: &[u8]) -> Vec<u8> {
        let head = self.words(&[magic, self.pair(2, 4), 0, 0, 3, 0x2400_007f, 7, 500, 3, 90]);
        [&head, record_extra, b"abc"].concat()
    }

    fn block(self, kind: u32, words: &[u32], rest: &[u8]) -> Vec<u8> {
        let mut body = [&self.words(words), rest].concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let len = body.len() as u32 + 12;
        [self.words(&[kind, len]), body, self.words(&[len])].concat()
    }

    fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, &[0x1a2b_3c4d, self.pair(1, 0), !0, !0], &[])
    }

    fn pcapng(self) -> Vec<u8> {
        let offset = if self.big { [0, 100] } else { [100, 0] };
        let name = [self.words(&[self.pair(2, 3)]), b"\xff\xfe\xfd\0".into()].concat();
        let resolution = [self.words(&[self.pair(9, 1)]), vec![0x80 | 10, 0, 0, 0]].concat();
        let options = [name, resolution, self.words(&[self.pair(14, 8)]), self.words(&offset)];
        [
            self.section(),
            self.block(1, &[self.pair(127, 0), 2], &[]),
            self.block(1, &[self.pair(105, 0), 0], &options.concat()),
            self.block(0x0bad, &[1, 2, 3], &[]),
            self.block(6, &[1, 0, 1536, 3, 3], b"abc\0odd options"),
            self.block(2, &[self.pair(0, 9), 1, 0, 1, 1], b"d"),
            self.block(3, &[3], b"ef"),
        ]
        .concat()
    }
}

fn read(file: &[u8]) -> (Vec<Packet>, Option<String>) {
    let mut packets = Vec::new();
    let outcome = Reader::new(Path::new("x"), Cursor::new(file.to_vec()))
        .and_then(|mut reader| reader.try_for_each(|packet| packet.map(|p| packets.push(p))));
    (packets, outcome.err().map(|error| error.to_string()))
}

fn packet(time: Duration, link_type: u16, data: &[u8], clipped: bool) -> Packet {
    Packet { time, link_type, data: data.into(), clipped }
}

#[test]
fn every_kind_of_pcap_reads_in_both_byte_orders() {
    let kinds: [(u32, &[u8], u32); 3] =
        [(0xa1b2_c3d4, &[], 500_000), (0xa1b2_3c4d, &[], 500), (0xa1b2_cd34, &[9; 8], 500_000)];
    for order in ORDERS {
        for (magic, extra, nanos) in kinds {
            let expected = packet(Duration::new(7, nanos), RADIOTAP, b"abc", true);
            assert_eq!(read(&order.pcap(magic, extra)), (vec![expected], None));
        }
    }
}

#[test]
fn pcapng_sections_have_their_own_order_interfaces_and_clocks() {
    let expected = [
        packet(Duration::from_millis(101_500), IEEE_802_11, b"abc", false),
        packet(Duration::from_micros(1 << 32), RADIOTAP, b"d", false),
        packet(Duration::ZERO, RADIOTAP, b"ef", true),
    ];
    let file = [ORDERS[0].pcapng(), ORDERS[1].pcapng(), ORDERS[0].pcapng()].concat();
    assert_eq!(read(&file), ([&expected[..]; 3].concat(), None));
}

#[test]
fn a_cut_anywhere_keeps_the_whole_packets_before_it_and_is_reported() {
    for (file, boundaries) in [(ORDERS[0].pcapng(), 6), (ORDERS[1].pcap(0xa1b2_c3d4, &[]), 1)] {
        let (all, _) = read(&file);
        let cuts: Vec<_> = (4..file.len()).map(|len| read(&file[..len])).collect();
        assert!(cuts.iter().all(|(packets, _)| all.starts_with(packets) && *packets != all));
        let errors: Vec<_> = cuts.iter().filter_map(|(_, error)| error.as_ref()).collect();
        assert!(errors.iter().all(|error| error.contains("cut off")));
        assert_eq!(cuts.len() - errors.len(), boundaries);
    }
}

#[test]
fn no_damaged_byte_makes_the_reader_panic_or_invent_packets() {
    let file = ORDERS[0].pcapng();
    for (index, value) in (0..file.len()).flat_map(|index| [0, 0x7f, 0xff].map(|v| (index, v))) {
        let mut damaged = file.clone();
        damaged[index] = value;
        assert!(read(&damaged).0.len() <= 3);
    }
}

#[test]
fn what_cannot_be_read_is_named() {
    let order = ORDERS[0];
    let after_section = |block: Vec<u8>| [order.section(), block].concat();
    let cases = [
        (vec![], "empty"),
        (b"role: ap\n".into(), "no pcap or pcapng"),
        (vec![0x1f, 0x8b, 8, 0], "gunzip"),
        ([order.pcap(0xa1b2_c3d4, &[]), order.words(&[0, 0, !0, !0])].concat(), "after frame 1"),
        (after_section(order.block(6, &[0, 0, 0, 0, 0], &[])), "unknown interface"),
        (after_section(order.words(&[9, 8, 8])), "impossible length"),
        (after_section(order.words(&[9, 12, 16])), "lengths differ"),
    ];
    for (file, expected) in cases {
        let error = read(&file).1.unwrap();
        assert!(error.contains(expected), "{error}");
    }
}
