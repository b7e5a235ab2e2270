//! Each optional key does what it says.

use std::path::Path;

use super::*;

/// The access point and stations s1 to s3, with these keys.
fn network(keys: &str) -> Scenario {
    let text = format!("phy: ofdm\nstations: [{{name: s1}}, {{name: s2}}, {{name: s3}}]\n{keys}");
    Scenario::parse(Path::new("test"), &text).unwrap()
}

/// Only s1 is heard, by the access point.
fn link(snr_db: f64, keys: &str) -> Scenario {
    network(&format!("links: {{s1: {{ap: {snr_db}}}}}\n{keys}"))
}

const PROMPT: &str = "hosts: {delay_ms: 0, jitter_ms: 0, stall_ms: 0, backoff_slots: 0}";

fn delivery(scenario: &Scenario, rate: Rate) -> f64 {
    let heard = heard_by(0, &play_alone(scenario, 4000, rate));
    heard.iter().filter(|heard| !heard.damaged).count() as f64 / 4000.0
}

/// What the access point gets when s2 hands over a frame `lag_us` after s1, by sender.
fn overlap(keys: &str, lag_us: i64) -> Vec<(u8, Heard)> {
    let mut medium = Medium::new(&network(&format!("{keys}\n{PROMPT}")), 1);
    let lag = Instant::from_micros(lag_us);
    medium.send(Instant::ZERO, 1, &[1; 996], Some(SLOWEST));
    let mut outputs = drain(&mut medium, lag);
    medium.send(lag, 2, &[2; 996], Some(SLOWEST));
    outputs.extend(drain(&mut medium, Instant::from_micros(100_000)));
    heard_by(0, &outputs).into_iter().map(|heard| (heard.frame.bytes[0], heard)).collect()
}

fn whole(heard: Vec<(u8, Heard)>) -> Vec<u8> {
    heard.into_iter().filter(|(_, heard)| !heard.damaged).map(|(sender, _)| sender).collect()
}

#[test]
fn a_scenario_with_no_newer_key_keeps_the_history_of_release_1() {
    let fading = Some(Fading { sigma_db: 2.0, coherence_s: 0.1 });
    let scenario = Scenario { fading, hidden: vec![["s1".into(), "s2".into()]], ..cluster(5.0, 3) };
    let outputs =
        play(&mut Medium::new(&scenario, 7), &[0, 1, 2, 3], (200, 900, Rate::Legacy(24)), APART);
    let record: Vec<u8> = format!("{outputs:?}").into();
    assert_eq!((outputs.len(), fcs::compute(&record)), (2727, [226, 95, 242, 160]));
}

#[test]
fn measured_links_hold_for_one_direction_and_the_rest_is_unheard() {
    let scenario = network("links: {s1: {ap: 30, s2: 10}, ap: {s1: 3}}");
    let from_s1 = play_alone(&scenario, 100, Rate::Legacy(48));
    let whole = |port, outputs: &[_]| heard_by(port, outputs).iter().filter(|h| !h.damaged).count();
    assert_eq!([0, 2, 3].map(|port| whole(port, &from_s1)), [100, 0, 0]);
    assert_eq!([2, 3].map(|port| heard_by(port, &from_s1).len()), [100, 0]);
    let from_ap = play(&mut Medium::new(&scenario, 1), &[0], (100, 1000, Rate::Legacy(48)), APART);
    assert_eq!(whole(1, &from_ap), 0);
}

#[test]
fn a_station_defers_only_to_one_that_it_senses() {
    let room = |between| {
        format!("links: {{s1: {{ap: 20, s2: {between}}}, s2: {{ap: 20}}}}\nroom: {{sense_db: 2}}")
    };
    assert_eq!(whole(overlap(&room(2.1), 500)), [1, 2]);
    assert!(overlap(&room(1.9), 500).is_empty());
}

#[test]
fn a_strong_frame_survives_a_weak_one_unless_it_comes_after_the_preamble() {
    let room = |s1, s2| {
        format!(
            "links: {{s1: {{ap: {s1}}}, s2: {{ap: {s2}}}}}\nroom: {{sense_db: 2, capture_db: 5}}"
        )
    };
    assert_eq!(whole(overlap(&room(25, 10), 500)), [1]);
    assert_eq!(whole(overlap(&room(10, 25), 5)), [2]);
    assert_eq!(whole(overlap(&room(10, 25), 500)), [0; 0]);
    assert_eq!(whole(overlap(&room(20, 20), 5)), [0; 0]);
}

#[test]
fn interference_spoils_only_the_bytes_that_it_overlaps() {
    let keys = "links: {s1: {ap: 10}, s2: {ap: 25}}\nroom: {sense_db: 2, capture_db: 5}";
    let [(1, heard)] = &overlap(keys, 680)[..] else { panic!("s1's frame holds the receiver") };
    let first_bad = heard.frame.bytes.iter().position(|&byte| byte != 1).unwrap();
    assert_near(first_bad as f64, 497.0, 10.0);
    assert!(!heard.frame.bytes[first_bad..996].contains(&1));
}

#[test]
fn another_network_takes_its_share_and_is_not_counted_as_ours() {
    let mut medium = Medium::new(&link(30.0, "room: {other_network: 0.2}"), 1);
    let outputs = drain(&mut medium, Instant::ZERO + Span::from_secs(100));
    assert_near(medium.counters().busy.as_secs_f64(), 20.0, 0.6);
    assert_eq!((medium.counters().frames, starts(&outputs).len()), (0, 0));
    assert_near(heard_by(3, &outputs).len() as f64, 10_000.0, 300.0);
}

#[test]
fn walls_are_the_same_both_ways_and_power_belongs_to_the_sender() {
    let shifts = |keys: &str| -> Vec<[f64; 3]> {
        let text = format!(
            "phy: ofdm\nsnr_db: 0\npath_loss_exponent: 0\n{keys}\nstations:\n- {{name: s1, x: 1, y: 0}}\n- {{name: s2, x: 0, y: 1, card: {{power_db: -4}}}}"
        );
        let scenario = Scenario::parse(Path::new("test"), &text).unwrap();
        let of_seed =
            |seed| [(0, 1), (1, 0), (0, 2)].map(|(a, b)| scenario.seeded(seed).link_snr_db(a, b));
        assert_eq!(scenario.link_snr_db(2, 0) == -4.0, keys.is_empty());
        (0..1000).map(of_seed).collect()
    };
    let deviation =
        |all: &[[f64; 3]]| mean_and_deviation(&all.iter().map(|s| s[0]).collect::<Vec<_>>()).1;
    assert_eq!(shifts("")[0], [0.0; 3]);
    let walls = shifts("room: {shadowing_db: 3}");
    assert!(walls.iter().all(|[there, back, other]| there == back && there != other));
    assert_near(deviation(&walls), 3.0, 0.2);
    let powers = shifts("room: {power_spread_db: 2}");
    assert!(powers.iter().all(|[there, back, other]| there != back && there == other));
    assert_near(deviation(&powers), 2.0 / 3f64.sqrt(), 0.06);
    let fixed = shifts("room: {shadowing_db: 3}\nroom_seed: 5");
    assert!(fixed.iter().all(|shift| *shift == fixed[0]));
}

#[test]
fn a_card_has_its_slope_its_thresholds_and_its_floors() {
    let slope = "cards: {slope_db: 4}";
    assert_near(delivery(&link(21.0, slope), FASTEST), 0.9, 0.02);
    assert_near(delivery(&link(17.0, slope), FASTEST), 0.1, 0.02);
    let deaf = "ap: {card: {extra_db: [0, 0, 0, 0, 0, 0, 0, 3]}}";
    assert_near(delivery(&link(24.0, deaf), FASTEST), 0.9, 0.02);
    assert_near(delivery(&link(40.0, "cards: {loss_floor: 0.05}"), FASTEST), 0.95, 0.015);
    let heard =
        heard_by(0, &play_alone(&link(20.0, "cards: {noise_floor_dbm: -100}"), 100, SLOWEST));
    assert_near(mean_and_deviation(&signals(&heard)).0, -80.0, 3.3);
}

#[test]
fn thresholds_differ_between_links_and_most_at_the_fastest_rate() {
    let scenario = link(21.0, "cards: {offset_db: [3, 7]}");
    let extras: Vec<_> = (0..1000).map(|seed| scenario.seeded(seed).link_extra_db(1, 0)).collect();
    let reach = |rate: usize| extras.iter().map(|extra| extra[rate].abs()).fold(0.0, f64::max);
    assert!((1.3..1.5).contains(&reach(0)) && (3.1..3.5).contains(&reach(7)));
    for (seed, extra) in (0..5).zip(extras) {
        let at_threshold = link(21.0 + extra[7], "cards: {offset_db: [3, 7]}").seeded(seed);
        assert_near(delivery(&at_threshold, FASTEST), 0.9, 0.02);
    }
}

#[test]
fn damage_can_run_to_the_end_of_the_frame() {
    let heard = heard_by(0, &play_alone(&link(3.0, "cards: {damage_to_end: yes}"), 200, SLOWEST));
    let damaged: Vec<_> = heard.iter().filter(|heard| heard.damaged).collect();
    assert!((110..150).contains(&damaged.len()), "{}", damaged.len());
    for heard in damaged {
        assert!(heard.frame.bytes[..996].iter().skip_while(|&&b| b == 0).all(|&b| b != 0));
    }
}

#[test]
fn an_adapter_that_forces_1_mbps_takes_its_airtime_and_reaches_the_edge() {
    let mut scenario = link(2.5, "");
    scenario.stations[0].adapter.forced_rate_mbps = Some(1.0);
    scenario.check().unwrap();
    let heard = heard_by(0, &play_alone(&scenario, 100, FASTEST));
    assert_eq!(heard.iter().filter(|heard| !heard.damaged).count(), 100);
    assert_eq!(heard[0].frame.airtime(), Span::from_micros(8192));
}

/// The number and the arrival of 200 frames that s1 sends 1 ms apart.
fn arrivals(keys: &str) -> Vec<(u8, i64)> {
    let mut medium = Medium::new(&link(30.0, keys), 1);
    let mut outputs = Vec::new();
    for index in 0..200 {
        let now = Instant::from_micros(1000 * i64::from(index));
        outputs.extend(drain(&mut medium, now));
        medium.send(now, 1, &[index; 20], Some(FASTEST));
    }
    outputs.extend(drain(&mut medium, Instant::from_micros(1_000_000)));
    heard_by(0, &outputs).iter().map(|heard| (heard.frame.bytes[0], heard.at.as_micros())).collect()
}

#[test]
fn a_host_delays_batches_and_shuffles_as_told() {
    let at_ap = |keys| arrivals(&format!("{PROMPT}\nap: {{host: {{{keys}}}}}"));
    let prompt = at_ap("");
    let extra = |keys| -> Vec<_> {
        at_ap(keys).iter().map(|&(index, at)| at - prompt[usize::from(index)].1).collect()
    };
    assert_eq!(extra("delay_ms: 7"), [7000; 200]);
    assert_eq!(extra("stall_ms: 0.5, stall_every: 1"), [500; 200]);
    assert_near(extra("jitter_ms: 0.05").iter().sum::<i64>() as f64 / 200.0, 50.0, 10.0);

    let batched = at_ap("batch_ms: 10");
    assert!(batched.iter().all(|(_, at)| (at - batched[0].1) % 10_000 == 0) && batched.is_sorted());
    assert!(extra("batch_ms: 10").iter().all(|wait| (0..10_000).contains(wait)));

    assert!(!at_ap("reorder_ms: 3").is_sorted());
    assert!(extra("reorder_ms: 3").iter().all(|wait| (0..=3000).contains(wait)));
}

#[test]
fn a_host_has_its_queue_and_its_backoff_window() {
    let keys = "hosts: {jitter_ms: 0, stall_ms: 0, queue_frames: 64, backoff_slots: 7}";
    let mut medium = Medium::new(&link(30.0, keys), 1);
    let starts = starts(&play(&mut medium, &[1], (100, 1500, SLOWEST), Span::ZERO));
    let longest_gap = starts.windows(2).map(|w| (w[1] - w[0]).as_micros()).max();
    assert_eq!((starts.len(), longest_gap), (64, Some(2024 + 34 + 7 * 9)));
}
