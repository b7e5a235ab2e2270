//! The lab's command line, as far as it needs no privilege.

mod common;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use common::{FAIRMAC_LAB, lab_command, number, output_of, report_of, scenario, stdout_of};

#[test]
fn sim_prints_the_agreed_json_and_the_same_for_the_same_seed() {
    let sim = |seed| {
        report_of(&mut lab_command(
            "sim",
            &scenario("line-2"),
            &format!("--seconds 1 --seed {seed}"),
        ))
    };
    let report = sim(3);
    assert_eq!((&report["seconds"], &report["warmup_s"]), (&1.0.into(), &5.0.into()));
    let stations = report["stations"].as_array().unwrap();
    assert!(stations.iter().map(|station| &station["name"]).eq(["s1", "s2"].iter()));
    let least = stations.iter().map(|station| number(&station["goodput"])).reduce(f64::min);
    assert_eq!(least, Some(number(&report["min_goodput"])));
    assert!(stations.iter().all(|station| (0.3..0.5).contains(&number(&station["airtime_s"]))));
    assert_eq!(report, sim(3));
    assert_ne!(report["stations"], sim(4)["stations"]);
}

#[test]
fn a_target_rate_that_has_no_effect_is_pointed_out() {
    for (name, rate, ignored) in [("line-2", 12, true), ("paper-5", 1, false)] {
        let options = format!("--scheme direct --target-rate {rate} --packets 100");
        let output = output_of(&mut lab_command("sim", &scenario(name), &options));
        assert!(output.status.success());
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("ignores"), ignored);
    }
}

#[test]
fn sim_counts_packets_when_asked_to() {
    let report = report_of(&mut lab_command("sim", &scenario("line-2"), "--packets 300"));
    assert_eq!(report["frames"], 300);
}

#[test]
fn sim_names_helpers_in_its_table_and_survives_a_closed_pipe() {
    let mut sim =
        lab_command("sim", &scenario("line-2"), "--scheme Two-Hop --target-rate 12 --seconds 1");
    let table = stdout_of(&mut sim);
    assert!(table.starts_with("two-hop on ofdm, D = 12 Mbit/s, in the simulator"), "{table}");
    assert!(table.lines().any(|row| row.starts_with("s2") && row.contains("s1")), "{table}");

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = output_of(sim.stdout(writer).stderr(Stdio::piped()));
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn wrong_input_is_told_the_remedy_and_ends_with_status_2() {
    let cases = [
        ("sim", "nowhere", "", "check the path"),
        ("sim", "line-2", "--scheme aloha", "dcf or coopmac"),
        ("sim", "line-2", "--scheme two-hop --target-rate 13", "6, 9, 12, 18"),
        ("sim", "line-2", "--seconds nan", "0.1 to 86400"),
        ("sim", "line-2", "--place garden", "calm, indoor or harsh"),
        ("sim", "line-2", "--traffic tcp", "tcp-up, tcp-down"),
        ("sim", "paper-5", "--call", "use phy ofdm"),
        ("compare", "uneven-6", "--snr-db 3", "compare it without"),
        ("compare", "line-2", "--sweep snr=3", "snr=3: unknown key `snr`; did you mean `snr_db`"),
        ("compare", "line-2", "--sweep snr_db", "KEY=V,V"),
        ("compare", "line-2", "--sweep window=0", "1 to 2048"),
        ("compare", "line-2", "--sweep stations.s9.x=1", "no station"),
        ("compare", "line-2", "--sweep snr_db=1 --sweep snr_db=2", "give it once"),
        ("compare", "line-2", "--sweep uplink=1,2 --traffic tcp-up", "give it once"),
        ("compare", "uneven-6", "--sweep snr_db=3,4", "compare it without"),
        ("sim", "line-2", "--scheme dcf --pcap /dev/null", "one of fairmac's schemes"),
        ("sim", "paper-5", "--series /dev/null", "use phy ofdm"),
        ("sim", "line-2", "--window 0", "1 to 2048"),
        ("run", "line-2", "--scheme dcf", "decode-forward or adaptive"),
        ("run", "line-2", "--pcap /dev/null/a.pcap", "choose another --pcap"),
        ("run", "paper-5", "", "use `fairmac-lab sim`"),
        ("up", "line-2", "--scheme two-hop --target-rate 13", "6, 9, 12, 18"),
    ];
    for (subcommand, name, options, remedy) in cases {
        let output = output_of(&mut lab_command(subcommand, &scenario(name), options));
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && stderr.contains(remedy), "{options}: {stderr}");
    }
}

#[test]
fn commands_for_a_running_lab_say_when_there_is_none() {
    for arguments in ["exec ap -- true", "kill ap", "restart ap", "inject ap a.pcap"] {
        let mut command = Command::new(FAIRMAC_LAB);
        let output = output_of(command.args(arguments.split(' ')).env_remove("FAIRMAC_LAB"));
        assert_eq!(output.status.code(), Some(3));
        assert!(String::from_utf8_lossy(&output.stderr).contains("fairmac-lab up"));
    }
}

#[test]
fn a_report_of_downloads_has_their_worst_their_total_their_bound_and_the_call() {
    let options = "--place calm --traffic tcp-down --call --seconds 2";
    let report = report_of(&mut lab_command("sim", &scenario("line-2"), options));
    let [near, far] = [0, 1].map(|i| number(&report["stations"][i]["downlink_goodput"]));
    assert!(near > 1.0 && far > 1.0 && report["warnings"][0].is_null(), "{report}");
    for (keys, value) in
        [(["worst", "min_goodput"], near.min(far)), (["total", "total_goodput"], near + far)]
    {
        assert!(keys.iter().all(|&key| (number(&report[key]) - value).abs() < 1e-9), "{report}");
    }
    assert!((number(&report["of_bound"]) * number(&report["bound"]) - near.min(far)).abs() < 1e-9);
    assert_eq!(report["call"]["station"], "s2");
    assert!((1.0..500.0).contains(&number(&report["call"]["median_ms"])), "{report}");
}

#[test]
fn no_command_overwrites_a_file_that_it_did_not_write() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    fs::copy(scenario("line-2"), path("a.yaml")).unwrap();
    fs::write(path("key"), "secret").unwrap();
    fs::write(path("other.pcap"), fairmac_capture::write::file_header().unwrap()).unwrap();
    fs::write(path("drawing.svg"), "<svg xmlns=\"http://www.w3.org/2000/svg\">\n</svg>").unwrap();
    std::os::unix::fs::symlink(path("a.yaml"), path("a.plan.svg")).unwrap();
    let run = |subcommand, options: &str| {
        output_of(lab_command(subcommand, &path("a.yaml"), options).current_dir(&folder))
    };
    let outputs = [
        ("plan", "--map"),
        ("sim", "--seconds 0.1 --warmup 0.1 --pcap"),
        ("sim", "--seconds 0.1 --warmup 0.1 --series"),
        ("compare", "--seconds 0.1 --warmup 0.1 --schemes dcf --csv"),
    ];
    for name in ["a.yaml", "key", "other.pcap", "drawing.svg"] {
        let before = fs::read(path(name)).unwrap();
        for (subcommand, options) in
            outputs.into_iter().chain([("run", "--pcap"), ("up", "--pcap")])
        {
            let output = run(subcommand, &format!("{options} {name}"));
            let stderr = String::from_utf8_lossy(&output.stderr);
            assert!(
                output.status.code() == Some(2) && stderr.contains("left as it is"),
                "{stderr}"
            );
            assert_eq!(fs::read(path(name)).unwrap(), before);
        }
    }
    assert_eq!(run("plan", "").status.code(), Some(2));
    for (index, (subcommand, options)) in outputs.into_iter().enumerate() {
        let succeeds = || run(subcommand, &format!("{options} own-{index}")).status.success();
        assert!(succeeds() && succeeds(), "{options}");
    }
}

#[test]
fn a_census_takes_its_rooms_in_turn_and_sums_them_up() {
    let census = |options: &str| {
        let all = "census --first 8 --count 3 --kinds house --warmup 2 --seconds 1 --no-call";
        stdout_of(Command::new(FAIRMAC_LAB).args(all.split(' ')).args(options.split_whitespace()))
    };
    let rooms: Vec<serde_json::Value> =
        census("--json").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let labels = rooms.iter().map(|room| ["room", "radio", "traffic"].map(|key| &room[key]));
    assert!(labels.eq([
        ["house:8", "a", "tcp-down"],
        ["house:9", "ac", "tcp-mixed"],
        ["house:10", "ac", "tcp-lone"]
    ]));
    let shares = rooms.iter().map(|room| number(&room["worst"]) / number(&room["bound"]));
    let (mean, least) = (shares.clone().sum::<f64>() / 3.0, shares.fold(1.0, f64::min));
    let summary = format!("mean {mean:.2}, lowest tenth {least:.2}, least {least:.2}\n");
    assert!(least > 0.0 && census("").ends_with(&summary), "{summary}");
}

/// The rows of a CSV file that has no quoted cell, by column.
fn csv_rows(path: &Path) -> Vec<BTreeMap<String, String>> {
    let text = fs::read_to_string(path).unwrap();
    let mut lines = text.lines().map(|line| line.split(',').map(String::from));
    let header = lines.next().unwrap();
    lines.map(|cells| header.clone().zip(cells).collect()).collect()
}

fn compare(options: &str) -> Vec<serde_json::Value> {
    let options = format!("{options} --warmup 1 --seconds 0.5 --json");
    let rows = stdout_of(&mut lab_command("compare", &scenario("line-2"), &options));
    rows.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn a_sweep_crosses_its_keys_and_the_csv_has_each_run() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("runs.csv");
    let sweeps = "--sweep window=1,64 --sweep stations.s2.x=1,0.3";
    let rows = compare(&format!("--schemes direct --seeds 2 {sweeps} --csv {}", path.display()));
    let runs = csv_rows(&path);
    assert_eq!((rows.len(), runs.len()), (4, 8));
    for (row, runs) in rows.iter().zip(runs.chunks(2)) {
        assert!(["window", "stations.s2.x"].iter().all(|&key| row["sweep"][key] == runs[1][key]));
        assert_eq!([&runs[0]["seed"], &runs[1]["seed"], &runs[1]["scheme"]], ["1", "2", "direct"]);
        let [a, b] = [0, 1].map(|index| runs[index]["worst"].parse::<f64>().unwrap());
        assert!((number(&row["worst"]) - (a + b) / 2.0).abs() < 1e-9);
        assert!((number(&row["worst_ci95"]) - 12.706 * (a - b).abs() / 2.0).abs() < 1e-9);
    }
    let worst = |index: usize| number(&rows[index]["worst"]);
    assert!(worst(3) > 1.5 * worst(1) && worst(3) > 1.5 * worst(2), "{rows:?}");
}

#[test]
fn the_gain_over_direct_is_that_of_the_rows_and_each_shows_the_seeds_of_a_file() {
    let options = "--schemes direct,coopmac --place indoor --seeds 3";
    let (means, each) = (compare(options), compare(&format!("{options} --each")));
    let gain = number(&means[1]["worst"]) / number(&means[0]["worst"]);
    assert!((number(&means[1]["times_direct"]) / gain - 1.0).abs() < 1e-9);
    assert_eq!((each.len(), &each[5]["scenario"]), (6, &"line-2, seed 3".into()));
    let sum: f64 = each.iter().step_by(2).map(|row| number(&row["worst"])).sum();
    assert!((sum / 3.0 - number(&means[0]["worst"])).abs() < 1e-9);
}

#[test]
fn the_series_and_the_capture_agree_with_a_report_that_they_do_not_change() {
    let folder = tempfile::tempdir().unwrap();
    let sim = |options: &str| {
        let options = format!("--traffic tcp-up --warmup 1 --seconds 1 {options}");
        report_of(lab_command("sim", &scenario("line-2"), &options).current_dir(&folder))
    };
    let report = sim("--series s.csv --interval 0.25 --pcap air.pcap");
    assert_eq!(report, sim(""));
    let flow = &report["flows"][1];
    assert!(flow["from"] == "s2" && number(&flow["delay_p95_ms"]) > 1.0, "{flow}");

    let rows = csv_rows(&folder.path().join("s.csv"));
    let measured = rows[8..].iter().filter(|row| row["from"] == "s2");
    let goodput: f64 = measured.map(|row| row["goodput"].parse::<f64>().unwrap() / 4.0).sum();
    assert!(rows.len() == 16 && (goodput - number(&flow["goodput"])).abs() < 1e-9, "{rows:?}");

    let file = fs::File::open(folder.path().join("air.pcap")).unwrap();
    let (mut capture, mut frames) = (pcap_file::pcap::PcapReader::new(file).unwrap(), 0);
    while let Some(packet) = capture.next_packet() {
        frames += u64::from(packet.unwrap().timestamp.as_micros() > 1_000_000);
    }
    assert_eq!(report["frames"], frames);
}

#[test]
fn plan_knows_long_paths_forced_rates_guesses_and_whether_fixed_loads_fit() {
    let folder = tempfile::tempdir().unwrap();
    let plan = |stations: &str| {
        let links = "{ap: {a: 25}, a: {ap: 25, b: 25}, b: {a: 25, c: 25}, c: {b: 25}}";
        let text = format!("phy: ofdm\nstations: [{stations}]\nlinks: {links}\nguessed: [[b, a]]");
        fs::write(folder.path().join("s.yaml"), text).unwrap();
        stdout_of(lab_command("plan", Path::new("s.yaml"), "").current_dir(&folder))
    };
    // 1428 bytes take 345.5 µs on each of three hops.
    let table = plan("{name: a, uplink: 2}, {name: b, uplink: idle}, {name: c}");
    for part in ["11.022", "through b > a 100%", "guessed: b > a.", "fit: they need at least 7%"] {
        assert!(table.contains(part), "{table}");
    }
    let stuck = "{name: a, uplink: 2, adapter: {forced_rate_mbps: 1}}";
    let table = plan(&format!("{stuck}, {{name: b, uplink: idle}}, {{name: c}}"));
    assert!(table.contains("0.880") && table.contains("do not fit"), "{table}");
}
