//! The lab comes up for anyone who may have one, and leaves nothing behind.

mod common;

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use common::*;
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use tempfile::TempDir;

fn is_running(process: &Path) -> bool {
    // A zombie has no namespace.
    process.join("ns/net").metadata().is_ok()
}

#[test]
#[ignore = "system test: needs root"]
fn nothing_is_left_however_the_lab_ends() {
    type Ending = fn(Pid) -> nix::Result<()>;
    let endings: [(Ending, Option<i32>); 4] = [
        (|_| Ok(()), Some(0)),
        (|lab| kill(lab, Signal::SIGINT), Some(130)),
        (|lab| kill(lab, Signal::SIGKILL), None),
        (|lab| killpg(lab, Signal::SIGKILL), None),
    ];
    for (end, expected_code) in endings {
        let mut lab = Lab::up("line-2", "");
        let mut stray = lab.on("s1", "sh -c");
        let stray = stdout_of(stray.arg("setsid sleep 100 >/dev/null 2>&1 & echo /proc/$!"));
        let processes = [lab.daemon("ap"), lab.daemon("s1"), lab.daemon("s2"), stray.trim().into()];
        assert!(processes.iter().all(|process| is_running(process)));
        assert!(!fs::read_to_string("/proc/net/dev").unwrap().contains("port0"));

        // The command lives on its input, so only the first ending lets go of that.
        let _input = lab.process.stdin.take().filter(|_| expected_code != Some(0));
        end(Pid::from_raw(lab.process.id() as i32)).unwrap();
        assert_eq!(lab.process.wait().unwrap().code(), expected_code);
        let all_gone = || !lab.directory.exists() && !processes.iter().any(|p| is_running(p));
        if expected_code.is_some() {
            assert!(all_gone(), "the lab ended before its clean-up");
        }
        wait_until("all is gone", all_gone);
    }
}

#[test]
#[ignore = "system test: needs root"]
fn up_gives_its_command_the_nodes_and_takes_its_status() {
    let script = "fairmac-lab exec s2 -- fairmacctl stats --json; fairmac-lab exec s9 -- true; \
                  [ $? = 2 ] && fairmac-lab exec ap -- cat /sys/class/net/fairmac0/address >&2; exit 7";
    let output = output_of(lab_command("up", &scenario("line-2"), "-- sh -c").arg(script));
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(7), "{stderr}");
    assert!(
        stderr.contains("use one of ap, s1, s2") && stderr.contains("02:fa:00:00:00:01"),
        "{stderr}"
    );
    let stats: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&stats["mac"], &stats["link"]), (&"02:fa:00:00:00:03".into(), &"joined".into()));
}

#[test]
#[ignore = "system test: needs root"]
fn run_plays_moves_failures_and_fixed_rates_as_the_simulator_does() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("eventful.yaml");
    let text = "phy: ht20\nsnr_db: 10\npath_loss_exponent: 3.5\nstations:
- {name: Küche 2, x: 0.4, y: 0, uplink: 1, downlink: 0.5, packet_bytes: 600}
- {name: late, x: 0.4, y: 0, uplink: 1, start_s: 6}
- {name: gone, x: 0.4, y: 0, uplink: 1, moves: [{at_s: 6, x: 9, y: 0}]}
- {name: dead, x: 0.4, y: 0, uplink: 1, failures: [{at_s: 6}]}
- {name: back, x: 0.4, y: 0, uplink: 1, failures: [{at_s: 0.5, restart_s: 1}]}";
    fs::write(&path, text).unwrap();
    for (subcommand, tolerance) in [("sim", 0.03), ("run", 0.25)] {
        let report = report_of(&mut lab_command(subcommand, &path, "--seconds 2"));
        let stations = report["stations"].as_array().unwrap();
        let goodputs = stations.iter().map(|station| &station["goodput"]);
        let goodputs = goodputs.chain([&stations[0]["downlink_goodput"]]).map(number);
        let mut pairs = goodputs.zip([1.0, 0.5, 0.5, 0.5, 1.0, 0.5]);
        assert!(pairs.all(|(mbps, expected)| (mbps - expected).abs() < tolerance), "{report}");
    }
}

#[test]
#[ignore = "system test: needs root and iperf3"]
fn a_medium_that_is_held_up_says_so() {
    let mut run = lab_command("run", &scenario("line-2"), "--seconds 2 --json");
    let mut lab = run.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let id = Pid::from_raw(lab.id() as i32);
    while lab.try_wait().unwrap().is_none() {
        for signal in [Signal::SIGSTOP, Signal::SIGCONT] {
            kill(id, signal).unwrap();
            std::thread::sleep(std::time::Duration::from_millis(4));
        }
    }
    let report = String::from_utf8(lab.wait_with_output().unwrap().stdout).unwrap();
    assert!(report.contains("cannot keep up with real time"), "{report}");
}

/// The three programs and a scenario in a directory that anyone can read.
fn install() -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    fs::set_permissions(&directory, Permissions::from_mode(0o755)).unwrap();
    for file in
        [FAIRMACD.as_ref(), FAIRMACCTL.as_ref(), FAIRMAC_LAB.as_ref(), &*scenario("out-of-range-3")]
    {
        let file: &Path = file;
        let copy = directory.path().join(file.file_name().unwrap());
        fs::copy(file, &copy).unwrap();
        fs::set_permissions(copy, Permissions::from_mode(0o755)).unwrap();
    }
    directory
}

/// The installed lab as user nobody, with nothing on `PATH` and a `/dev/net/tun` of its own.
fn as_nobody(installed: &TempDir, tun_mode: &str, arguments: &str) -> Command {
    let script = format!(
        "mount -t tmpfs none /dev/net && mknod -m {tun_mode} /dev/net/tun c 10 200 && exec \
         setpriv --reuid 65534 --regid 65534 --clear-groups env -i PATH=/nowhere ./fairmac-lab {arguments}"
    );
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", &script]).current_dir(installed);
    command
}

#[test]
#[ignore = "system test: needs root, to become another user"]
fn an_ordinary_user_needs_nothing_else_and_hears_of_a_station_out_of_reach() {
    let installed = install();
    let run = "run out-of-range-3.yaml --scheme direct --seconds 1 --json";
    let report: serde_json::Value =
        serde_json::from_str(&stdout_of(&mut as_nobody(&installed, "666", run))).unwrap();
    assert_eq!(
        (&report["measured_on"], &report["load"]),
        (&"veth-medium".into(), &"built-in UDP".into())
    );
    assert!(number(&report["stations"][0]["goodput"]) > 1.0, "{report}");
    assert_eq!(report["min_goodput"], 0.0);
    assert!(report["warnings"][0].as_str().unwrap().starts_with("s3 has not joined"), "{report}");

    let up = "up out-of-range-3.yaml -- fairmac-lab exec s3 -- fairmacctl stats";
    assert!(stdout_of(&mut as_nobody(&installed, "666", up)).contains("s3"));
}

/// What the demo's rows of this label say of `adaptive`, on uploads and on downloads.
fn of_adaptive(label: &str, demo_output: &str) -> [f64; 2] {
    let rows = demo_output.lines().filter_map(|line| line.strip_prefix(label));
    let adaptive = |row: &str| row.split_whitespace().nth(1)?.trim_end_matches('x').parse().ok();
    let cells: Vec<_> = rows.filter_map(adaptive).collect();
    cells.try_into().unwrap_or_else(|_| panic!("no two rows of {label} in {demo_output}"))
}

#[test]
#[ignore = "system test: needs root, to become another user"]
fn without_a_tap_the_demo_says_why_and_simulates() {
    let installed = install();
    let shown = stdout_of(&mut as_nobody(&installed, "600", "demo"));
    assert!(
        shown.contains("/dev/net/tun") && shown.contains("Measured in the simulator"),
        "{shown}"
    );
    assert!(matches!(of_adaptive("its gain", &shown), [(1.5..), (1.2..)]), "{shown}");

    let refused = output_of(&mut as_nobody(&installed, "600", "run out-of-range-3.yaml"));
    assert_eq!(refused.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&refused.stderr).contains("chmod 666 /dev/net/tun"));
}

#[test]
#[ignore = "system test: needs root"]
fn the_demo_runs_from_an_install_in_under_90_s() {
    let mut figures = Figures::default();
    let installed = install();
    let start = std::time::Instant::now();
    let shown =
        stdout_of(Command::new(installed.path().join("fairmac-lab")).arg("demo").current_dir("/"));
    println!("{shown}");
    assert!(shown.contains("Measured with real daemons"));
    // No rate on 20 MHz gets near this at the nearest station's 18 dB.
    assert!(of_adaptive("fastest rate", &shown).iter().all(|&mbps| mbps > 100.0));
    figures.at_most("demo: duration, s", start.elapsed().as_secs_f64(), 90.0, 120.0);
    let [uploads, downloads] = of_adaptive("its gain", &shown);
    figures.at_least("demo: gain on uploads", uploads, 1.5, 1.2);
    figures.at_least("demo: gain on downloads", downloads, 1.2, 0.95);
}
