//! What the network does with TCP's retransmissions.

use crate::ledger::mac;
use crate::net::{IPV4, NEAR, Net, millis};

const DATA_LEN: u32 = 1448;
const ACK: u8 = 0x10;
const FIN: u8 = 0x01;

/// One direction of a connection.
#[derive(Clone, Copy)]
struct Connection {
    from: usize,
    to: usize,
    port: u8,
}

impl Connection {
    /// Sequence numbers wrap after the second packet.
    fn packet(self, number: u32, flags: u8) -> Vec<u8> {
        let mut ip = [0; 20];
        (ip[0], ip[9]) = (0x45, 6);
        ip[2..4].copy_from_slice(&(40 + DATA_LEN as u16).to_be_bytes());
        let mut tcp = [0; 20];
        (tcp[1], tcp[12], tcp[13]) = (self.port, 0x50, flags);
        tcp[4..8].copy_from_slice(&number.wrapping_sub(2).wrapping_mul(DATA_LEN).to_be_bytes());
        let (to, from) = (mac(self.to).octets(), mac(self.from).octets());
        [&to[..], &from, &IPV4, &ip, &tcp, &[0; DATA_LEN as usize]].concat()
    }

    fn send(self, net: &mut Net, packets: u32) {
        (0..packets).for_each(|number| net.put(self.from, &self.packet(number, ACK)));
    }

    /// How often each packet has arrived.
    fn arrivals(self, net: &Net, packets: u32) -> Vec<usize> {
        let count = |packet| net.loose.iter().filter(|(_, got)| *got == packet).count();
        (0..packets).map(|number| count(self.packet(number, ACK))).collect()
    }
}

fn both_ways() -> [Connection; 2] {
    [(1, 0), (0, 1)].map(|(from, to)| Connection { from, to, port: 1 })
}

/// Runs `offer` while nothing gets through, and then until all has.
fn during_a_fade(net: &mut Net, offer: impl FnOnce(&mut Net)) {
    net.meddler = Some(Box::new(|sent| sent.bytes.clear()));
    offer(net);
    net.meddler = None;
    net.run(millis(2000));
}

#[test]
fn what_a_sender_repeats_during_a_fade_goes_once_but_for_its_last_packet() {
    for connection in both_ways() {
        // Some packets are in the window, one is partly cut, and the others are queued.
        let mut net = Net::joined(&[NEAR], |config| config.window = 4);
        during_a_fade(&mut net, |net| {
            connection.send(net, 8);
            net.run(millis(200));
            connection.send(net, 8);
        });
        assert_eq!(connection.arrivals(&net, 8), [1, 1, 1, 1, 1, 1, 1, 2]);
        assert_eq!(net.drops("tcp_repeat"), 7);
    }
}

#[test]
fn a_packet_that_was_lost_beyond_the_network_goes_again() {
    for connection in both_ways() {
        let mut net = Net::joined(&[NEAR], |_| {});
        connection.send(&mut net, 2);
        net.run(millis(100));
        during_a_fade(&mut net, |net| {
            net.put(connection.from, &connection.packet(2, ACK));
            connection.send(net, 2);
        });
        assert_eq!(connection.arrivals(&net, 3), [2, 2, 1]);
    }
}

#[test]
fn another_connection_and_a_packet_that_closes_its_own_are_no_repeats() {
    for connection in both_ways() {
        let (mut net, other) = (Net::joined(&[NEAR], |_| {}), Connection { port: 2, ..connection });
        during_a_fade(&mut net, |net| {
            connection.send(net, 3);
            other.send(net, 3);
            net.put(connection.from, &connection.packet(1, ACK | FIN));
        });
        assert_eq!(other.arrivals(&net, 3), [1; 3]);
        assert!(net.has_got(connection.to, &connection.packet(1, ACK | FIN)));
    }
}

#[test]
fn a_full_queue_drops_new_data_and_keeps_what_the_sender_has_repeated() {
    for connection in both_ways() {
        let mut net = Net::joined(&[NEAR], |config| config.window = 4);
        let send = |net: &mut Net, number| {
            net.put(connection.from, &connection.packet(number, ACK));
            net.run(millis(2));
        };
        // Packet 10 was lost before it came here, and 20 is repeated while it waits.
        during_a_fade(&mut net, |net| {
            let numbers = (0..10).chain(11..30).chain([10, 20]).chain(30..200);
            numbers.for_each(|number| send(net, number));
        });
        let arrivals = connection.arrivals(&net, 40);
        let arrived: Vec<_> = (8..40).filter(|&number| arrivals[number] > 0).collect();
        assert_eq!(arrived, [10, 20]);
    }
}
