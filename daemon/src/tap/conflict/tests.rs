use super::*;

const IP: Ipv4Addr = Ipv4Addr::new(10, 77, 0, 2);

fn mac(number: u8) -> MacAddr {
    MacAddr(2, 0xfa, 0, 0, 0, number)
}

fn station(number: u8) -> Conflicts {
    let mut station = Conflicts::new(mac(number));
    station.configure(&[Address { ip: IP.into(), prefix_len: 16 }], Role::Station);
    station.set_surroundings(vec![IP.into()], Vec::new());
    station
}

fn at(second: i64) -> Instant {
    Instant::ZERO + Span::from_secs(second)
}

/// Runs nodes on one segment. Each one's kernel answers probes for an address that it has.
fn run(nodes: &mut [&mut Conflicts], seconds: std::ops::Range<i64>) {
    for now in seconds.map(at) {
        let mut sent: Vec<_> = nodes.iter_mut().filter_map(|node| node.poll(now, true)).collect();
        for probe in sent.clone().into_iter().filter(|arp| arp.is_probe) {
            let answers = |node: &&&mut Conflicts| {
                node.mac != probe.sender && !node.claims.is_empty() && !node.has_yielded(IP)
            };
            let answer = |node: &&mut Conflicts| Arp { sender: node.mac, ip: IP, is_probe: false };
            sent.extend(nodes.iter().filter(answers).map(answer));
        }
        for arp in sent {
            let arp = Arp::parse(&arp.to_packet()).unwrap();
            nodes.iter_mut().for_each(|node| node.hear(now, arp));
        }
    }
}

#[test]
fn the_newcomer_yields_for_as_long_as_the_holder_stays_and_all_report_it() {
    let (mut holder, mut newcomer, mut onlooker) = (station(3), station(2), Conflicts::new(mac(1)));
    run(&mut [&mut holder, &mut onlooker], 0..10);
    assert_eq!((holder.problems(at(10)), onlooker.problems(at(10))), (vec![], vec![]));

    run(&mut [&mut holder, &mut newcomer, &mut onlooker], 10..100);
    assert_eq!((holder.has_yielded(IP), newcomer.has_yielded(IP)), (false, true));
    let serious = |node: &mut Conflicts| -> Vec<_> {
        node.problems(at(100)).iter().map(|problem| problem.serious).collect()
    };
    assert_eq!(
        [&mut holder, &mut newcomer, &mut onlooker].map(serious),
        [[false], [true], [false]]
    );

    run(&mut [&mut newcomer, &mut onlooker], 100..130);
    assert!(!newcomer.has_yielded(IP));
    assert_eq!((newcomer.problems(at(130)), onlooker.problems(at(130))), (vec![], vec![]));
}

#[test]
fn of_two_that_start_together_exactly_one_gets_the_address() {
    let (mut low, mut high) = (station(2), station(3));
    run(&mut [&mut high, &mut low], 0..30);
    assert_eq!((low.has_yielded(IP), high.has_yielded(IP)), (false, true));
}

#[test]
fn this_machine_heard_through_another_interface_is_no_rival() {
    let mut node = station(2);
    node.set_surroundings(vec![IP.into()], vec![mac(9)]);
    node.poll(at(0), true);
    node.hear(at(0), Arp { sender: mac(9), ip: IP, is_probe: false });
    assert!(!node.has_yielded(IP) && node.problems(at(1)).is_empty());
}

#[test]
fn a_flood_of_claims_is_remembered_and_reported_within_bounds() {
    let mut node = station(2);
    for (number, sender) in (1..5000).flat_map(|number| [5, 6, 5].map(|last| (number, mac(last)))) {
        node.hear(at(0), Arp { sender, ip: Ipv4Addr::from_bits(number), is_probe: false });
    }
    assert_eq!((node.sightings.len(), node.problems(at(1)).len()), (MAX_WATCHED, MAX_REPORTED));
}
