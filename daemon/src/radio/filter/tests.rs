use std::io::Read;

use fairmac_protocol::{Rate, RxInfo, air};
use socket2::{Domain, Socket, Type};

use super::*;

const OWN: [u8; 6] = [2, 0xfa, 0, 0, 0, 2];
const PEER: [u8; 6] = [2, 0xfa, 0, 0, 0, 3];

/// Runs every program in the kernel, on a socket pair, and expects exactly one to pass.
fn verdict(audiences: Option<[u8; 2]>, packet: &[u8]) -> Verdict {
    let wanted = ReceiveFilter { prefix: [0xf3, 1, 2, 3, 4], audiences };
    let filter = Filter { wanted, own_mac: OWN.into() };
    let passes = |&verdict: &Verdict| {
        let (sender, mut receiver) =
            Socket::pair(Domain::UNIX, Type::DGRAM.nonblocking(), None).unwrap();
        receiver.attach_filter(&filter.program(verdict)).unwrap();
        sender.send(packet).unwrap();
        receiver.read(&mut [0; 512]).is_ok_and(|len| len == packet.len())
    };
    let passed: Vec<_> = REJECTIONS.map(Err).into_iter().chain([Ok(())]).filter(passes).collect();
    assert_eq!(passed.len(), 1, "{packet:02x?} has the verdicts {passed:?}");
    passed[0]
}

fn packet(header: &[u8], receiver: [u8; 6], transmitter: [u8; 6]) -> Vec<u8> {
    [header, &DataHeader { receiver, transmitter, bssid: PEER }.to_bytes()].concat()
}

#[test]
fn frames_are_sorted_by_network_and_audience_behind_any_header() {
    let mut long = vec![0; 300];
    long[2..4].copy_from_slice(&300_u16.to_le_bytes());
    for header in [&air::receive_header(RxInfo::default(), true)[..], &long] {
        let to = |audiences, receiver| verdict(audiences, &packet(header, receiver, PEER));
        assert_eq!(to(Some([7, 9]), [0xf3, 1, 2, 3, 4, 7]), Ok(()));
        assert_eq!(to(Some([7, 9]), [0xf3, 1, 2, 3, 4, 9]), Ok(()));
        assert_eq!(to(Some([7, 9]), [0xf3, 1, 2, 3, 4, 8]), Err(DropReason::NotForUs));
        assert_eq!(to(None, [0xf3, 1, 2, 3, 4, 8]), Ok(()));
        assert_eq!(to(None, [0xf3, 1, 2, 3, 5, 8]), Err(DropReason::Foreign));
        assert_eq!(to(Some([7, 9]), [0xf3, 1, 2, 0, 4, 7]), Err(DropReason::Foreign));
    }
}

#[test]
fn an_echo_has_both_tx_flags_and_our_address() {
    let from = |header: &[u8], mac| verdict(None, &packet(header, [0xf3, 1, 2, 3, 4, 7], mac));
    let sent = air::tx_status_header(Rate::Legacy(12));
    assert_eq!(from(&sent, OWN), Err(DropReason::Echoed));
    assert_eq!(from(&sent, PEER), Ok(()));
    assert_eq!(from(&air::receive_header(RxInfo::default(), false), OWN), Ok(()));
}

#[test]
fn a_packet_cut_anywhere_is_counted_once() {
    let header = air::tx_status_header(Rate::Legacy(12));
    let whole = packet(&header, [0xf3, 1, 2, 3, 4, 7], OWN);
    for len in 1..whole.len() {
        let expected = match len.checked_sub(header.len()) {
            None => Err(DropReason::BadRadiotap),
            Some(..10) => Err(DropReason::Foreign),
            Some(10..16) => Ok(()),
            Some(16..) => Err(DropReason::Echoed),
        };
        assert_eq!(verdict(Some([7, 9]), &whole[..len]), expected, "cut at {len}");
    }
}

#[test]
fn a_stranger_flagged_as_damaged_is_not_foreign_wherever_its_flags_lie() {
    for (bitmaps, timestamp, flags_at) in
        [(1, 0, 8), (1, 1, 16), (2, 0, 12), (2, 1, 24), (3, 1, 24), (6, 1, 40)]
    {
        let mut header = vec![0; flags_at + 1];
        (header[2], header[4]) = (flags_at as u8 + 1, 0x02 | timestamp);
        (1..bitmaps).for_each(|bitmap| header[4 * bitmap + 3] = 0x80);
        let of = |header: &[u8], receiver| verdict(None, &packet(header, receiver, PEER));
        assert_eq!(of(&header, [0x40; 6]), Err(DropReason::Foreign));
        header[flags_at] = 0x40;
        assert_eq!(of(&header, [0x40; 6]), Err(DropReason::Damaged));
        assert_eq!(of(&header, [0xf3, 1, 2, 3, 4, 7]), Ok(()));

        for len in 8..=flags_at {
            header[2] = len as u8;
            assert_eq!(verdict(None, &header[..len]), Err(DropReason::Foreign));
        }
    }
}
