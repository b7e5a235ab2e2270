//! Sorts frames in the kernel, so that those we have no use for never wake the daemon.

use fairmac_protocol::{DropReason, MacAddr, ReceiveFilter};
use fairmac_radiotap::ieee80211::DataHeader;
use nix::libc::{
    BPF_ABS, BPF_ALU, BPF_B, BPF_H, BPF_IND, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_LD, BPF_LEN,
    BPF_LSH, BPF_MISC, BPF_OR, BPF_RET, BPF_SUB, BPF_W, BPF_X,
};
use socket2::SockFilter;

/// What becomes of a frame: the node gets it, or it is only counted.
pub type Verdict = Result<(), DropReason>;

pub const REJECTIONS: [DropReason; 4] =
    [DropReason::Foreign, DropReason::NotForUs, DropReason::Echoed, DropReason::BadRadiotap];

/// Which frames are a node's to hear.
#[derive(Clone, Copy, Debug)]
pub struct Filter {
    pub wanted: ReceiveFilter,
    pub own_mac: MacAddr,
}

const SHORTEST_RADIOTAP: u32 = 8;
/// The byte and bit that announce TX flags, which mark a frame as sent from this host.
const TX_FLAGS_PRESENT: (u32, u32) = (5, 0x80);
const RECEIVER: u32 = DataHeader::RECEIVER_OFFSET as u32;
const TRANSMITTER: u32 = RECEIVER + 6;

#[derive(Clone, Copy)]
enum Then {
    Next,
    Skip(u8),
    Judge(Verdict),
}

struct Step {
    code: u32,
    operand: u32,
    branches: [Then; 2],
}

fn step(code: u32, operand: u32) -> Step {
    Step { code, operand, branches: [Then::Next; 2] }
}

fn jump(condition: u32, operand: u32, if_true: Then, if_false: Then) -> Step {
    Step { code: BPF_JMP | condition, operand, branches: [if_true, if_false] }
}

impl Filter {
    /// A classic BPF program that passes exactly the frames with this verdict.
    pub fn program(&self, passed: Verdict) -> Vec<SockFilter> {
        let steps = self.steps();
        let mut program = Vec::new();
        for (position, step) in steps.iter().enumerate() {
            let to_end = (steps.len() - position - 1) as u8;
            let [if_true, if_false] = step.branches.map(|branch| match branch {
                Then::Next => 0,
                Then::Skip(count) => count,
                Then::Judge(verdict) => to_end + u8::from(verdict != passed),
            });
            program.push(SockFilter::new(step.code as u16, if_true, if_false, step.operand));
        }
        program.extend([u32::MAX, 0].map(|kept| SockFilter::new(BPF_RET as u16, 0, 0, kept)));
        program
    }

    /// A load beyond the packet would end the program with no verdict, so lengths come first.
    fn steps(&self) -> Vec<Step> {
        use Then::{Judge, Next, Skip};
        const COPY_TO_X: u32 = BPF_MISC;
        let [foreign, not_for_us, echoed, bad_radiotap] = REJECTIONS.map(|why| Judge(Err(why)));
        let ours = Judge(Ok(()));
        let packet_len = || step(BPF_LD | BPF_W | BPF_LEN, 0);
        let header_byte = |offset| step(BPF_LD | BPF_B | BPF_ABS, offset);
        let from_frame = |size, offset| step(BPF_LD | size | BPF_IND, offset);
        let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte));
        let (mac, prefix) = (self.own_mac.octets(), self.wanted.prefix);

        let mut steps = vec![
            packet_len(),
            jump(BPF_JGE, SHORTEST_RADIOTAP, Next, bad_radiotap),
            header_byte(0),
            jump(BPF_JEQ, 0, Next, bad_radiotap),
            // X becomes the radiotap header's length, which is little-endian.
            header_byte(3),
            step(BPF_ALU | BPF_LSH, 8),
            step(COPY_TO_X, 0),
            header_byte(2),
            step(BPF_ALU | BPF_OR | BPF_X, 0),
            jump(BPF_JGE, SHORTEST_RADIOTAP, Next, bad_radiotap),
            step(COPY_TO_X, 0),
            packet_len(),
            jump(BPF_JGE | BPF_X, 0, Next, bad_radiotap),
            step(BPF_ALU | BPF_SUB | BPF_X, 0),
            jump(BPF_JGE, TRANSMITTER, Next, foreign),
            // An echo has TX flags and our address. On a bare veth pair a peer's frame has the flags.
            jump(BPF_JGE, TRANSMITTER + 6, Next, Skip(6)),
            header_byte(TX_FLAGS_PRESENT.0),
            jump(BPF_JSET, TX_FLAGS_PRESENT.1, Next, Skip(4)),
            from_frame(BPF_W, TRANSMITTER),
            jump(BPF_JEQ, number(&mac[..4]), Next, Skip(2)),
            from_frame(BPF_H, TRANSMITTER + 4),
            jump(BPF_JEQ, number(&mac[4..]), echoed, Next),
            from_frame(BPF_W, RECEIVER),
            jump(BPF_JEQ, number(&prefix[..4]), Next, foreign),
            from_frame(BPF_B, RECEIVER + 4),
        ];
        match self.wanted.audiences {
            None => steps.push(jump(BPF_JEQ, prefix[4].into(), ours, foreign)),
            Some([first, second]) => steps.extend([
                jump(BPF_JEQ, prefix[4].into(), Next, foreign),
                from_frame(BPF_B, RECEIVER + 5),
                jump(BPF_JEQ, first.into(), ours, Next),
                jump(BPF_JEQ, second.into(), ours, not_for_us),
            ]),
        }
        steps
    }
}

#[cfg(test)]
mod tests {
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
        let passed: Vec<_> =
            REJECTIONS.map(Err).into_iter().chain([Ok(())]).filter(passes).collect();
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
}
