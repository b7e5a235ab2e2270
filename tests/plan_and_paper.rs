//! `fairmac-lab plan`, `paper` and `compare`, as a user runs them.

use std::path::Path;
use std::process::{Command, Output};

fn lab(folder: &Path, arguments: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fairmac-lab"));
    command.current_dir(folder).args(arguments).output().unwrap()
}

fn succeeds(folder: &Path, arguments: &[&str]) -> String {
    let output = lab(folder, arguments);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn scenario(name: &str) -> String {
    format!("{}/configs/scenarios/{name}.yaml", env!("CARGO_MANIFEST_DIR"))
}

fn row<'a>(table: &'a str, start: &str) -> &'a str {
    table.lines().rfind(|line| line.starts_with(start)).unwrap_or_else(|| panic!("{table}"))
}

#[test]
fn plan_names_helpers_and_stations_beyond_help_and_draws_them() {
    let folder = tempfile::tempdir().unwrap();
    let text = "phy: ofdm\nsnr_db: 4.5\npath_loss_exponent: 3.5\nstations:\n\
        - {name: desk, x: 0.48, y: 0}\n- {name: shed, x: 1, y: 0}\n- {name: gate, x: -3, y: 0}\n";
    std::fs::write(folder.path().join("farm.yaml"), text).unwrap();
    let table = succeeds(folder.path(), &["plan", "farm.yaml"]);
    assert!(row(&table, "desk").ends_with("helps shed"), "{table}");
    assert!(row(&table, "shed").contains("through desk"), "{table}");
    assert!(row(&table, "gate").ends_with("cannot be served"), "{table}");
    assert_eq!(row(&table, "two-hop").split_whitespace().nth(1), Some("12"), "{table}");
    assert!(row(&table, "Need help").ends_with("near: shed."), "{table}");
    assert!(row(&table, "Have no path").contains(": gate."), "{table}");
    let map = std::fs::read_to_string(folder.path().join("farm.plan.svg")).unwrap();
    assert!(map.starts_with("<svg") && map.contains("shed"));
}

#[test]
fn plan_takes_measured_links_both_directions_and_idle_stations() {
    let folder = tempfile::tempdir().unwrap();
    let plan = |name, load| succeeds(folder.path(), &["plan", &scenario(name), "--traffic", load]);
    // The loft hears the access point at 3 dB, and is heard at 10.
    let (up, down) = (plan("uneven-6", "tcp-up"), plan("uneven-6", "tcp-down"));
    assert!(
        row(&up, "loft").contains(" 10.0 ") && row(&down, "loft").contains("through"),
        "{down}"
    );
    assert!(row(&down, "Out of range").ends_with(": shed."), "{down}");

    // 1428 bytes in 2024 µs at 6 Mbit/s, or twice in 524 at 24, and a gap of 101 µs each time.
    let lone = plan("line-2", "tcp-lone");
    assert!(row(&lone, "s1").contains("none") && row(&lone, "s1").ends_with("helps s2"), "{lone}");
    assert!(row(&lone, "s2").contains("+71%"), "{lone}");
}

#[test]
fn compare_crosses_places_and_loads_and_agrees_with_sim_on_each_seed() {
    let folder = tempfile::tempdir().unwrap();
    let json = |arguments: String| -> Vec<serde_json::Value> {
        let (command, options) = arguments.split_once(' ').unwrap();
        let (scenario, options) = (scenario("line-2"), format!("{options} --seconds 1 --json"));
        let arguments: Vec<_> =
            [command, &scenario].into_iter().chain(options.split(' ')).collect();
        succeeds(folder.path(), &arguments)
            .lines()
            .map(|l| serde_json::from_str(l).unwrap())
            .collect()
    };
    let rows = json(
        "compare --places calm,indoor --traffic tcp-up,tcp-down --schemes direct --seeds 2".into(),
    );
    assert_eq!(
        (rows.len(), &rows[3]["place"], &rows[3]["traffic"]),
        (4, &"indoor".into(), &"tcp-down".into())
    );
    let total = |seed| {
        let sim =
            json(format!("sim --place indoor --traffic tcp-down --scheme direct --seed {seed}"));
        sim[0]["total"].as_f64().unwrap()
    };
    let (first, second) = (total(1), total(2));
    assert!(
        first != second
            && (rows[3]["total"].as_f64().unwrap() - (first + second) / 2.0).abs() < 1e-9
    );
}

#[test]
fn the_target_rate_that_plan_prints_gives_the_goodput_that_it_promises() {
    let folder = tempfile::tempdir().unwrap();
    let scenario = scenario("paper-10");
    let table = succeeds(folder.path(), &["plan", &scenario]);
    let cells: Vec<_> = row(&table, "decode-forward").split_whitespace().collect();
    let sim = ["sim", &scenario, "--scheme", cells[0], "--target-rate", cells[1]];
    let json = succeeds(folder.path(), &[&sim[..], &["--packets", "500000", "--json"]].concat());
    let report: serde_json::Value = serde_json::from_str(&json).unwrap();
    let ratio = report["min_goodput"].as_f64().unwrap() / cells[2].parse::<f64>().unwrap();
    assert!((0.97..1.01).contains(&ratio), "{ratio}");
}

#[test]
fn paper_writes_every_figure_and_the_same_for_the_same_seed() {
    let folder = tempfile::tempdir().unwrap();
    let files = |out: &str| {
        succeeds(folder.path(), &["paper", "--out", out, "--packets", "2000", "--discs", "2"]);
        let entries = std::fs::read_dir(folder.path().join(out)).unwrap().map(Result::unwrap);
        let files = entries.map(|file| (file.file_name(), std::fs::read(file.path()).unwrap()));
        files.collect::<std::collections::BTreeMap<_, _>>()
    };
    let first = files("new/folder");
    assert_eq!(first.len(), 12);
    assert!(first == files("again"));
}

#[test]
fn compare_gives_a_row_for_each_topology_and_scheme() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = ["--discs", "3", "--count", "2", "--seconds", "1", "--json"];
    let json =
        succeeds(folder.path(), &[&["compare", &scenario("line-2")], &arguments[..]].concat());
    let rows: Vec<serde_json::Value> =
        json.lines().map(|l| serde_json::from_str(l).unwrap()).collect();
    assert_eq!(rows.len(), 12);
    assert_eq!((&rows[0]["scheme"], &rows[0]["times_direct"]), (&"direct".into(), &1.0.into()));
    assert_eq!(
        (&rows[11]["scenario"], &rows[11]["scheme"]),
        (&"2 discs of 3".into(), &"coopmac".into())
    );
}

#[test]
fn the_papers_schemes_are_planned_with_forced_rates_and_controls() {
    let folder = tempfile::tempdir().unwrap();
    let worst = |helper: &str, far: &str| {
        let text = format!(
            "phy: ofdm\nstations: [{{name: a, {helper}}}, {{name: b, {far}}}]\n\
             links: {{ap: {{a: 25, b: 4}}, a: {{ap: 25, b: 25}}, b: {{a: 25, ap: 4}}}}"
        );
        std::fs::write(folder.path().join("s.yaml"), text).unwrap();
        let table = String::from_utf8(lab(folder.path(), &["plan", "s.yaml"]).stdout).unwrap();
        ["two-hop", "decode-forward"].map(|scheme| {
            let row = table.lines().find(|row| row.starts_with(scheme)).unwrap();
            row.split_whitespace().nth(2).unwrap().parse::<f64>().unwrap()
        })
    };
    assert!(worst("", "").iter().all(|&mbps| mbps > 5.0));
    assert!(worst("", "adapter: {forced_rate_mbps: 1}").iter().all(|&mbps| mbps < 1.0));
    assert!(worst("relay_limit: 0", "").iter().all(|&mbps| mbps < 3.0));
}

#[test]
fn bad_input_and_unwritable_output_are_named() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("file"), "").unwrap();
    let line = scenario("line-2");
    for (arguments, status, cause) in [
        (&["plan", "missing.yaml"][..], 2, "missing.yaml"),
        (&["plan", &line, "--target-rate", "13"], 2, "use one of 6, 9, 12"),
        (&["plan", &line, "--map", "file/map.svg"], 1, "cannot write file/map.svg"),
        (&["sim", &line, "--pcap", "/dev/full"], 1, "No space left"),
        (&["sim", &line, "--series", "/dev/full"], 1, "No space left"),
        (&["paper", "--out", "file"], 1, "choose another --out"),
        (&["compare", "--discs", "0"], 2, "--discs"),
    ] {
        let output = lab(folder.path(), arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(status) && message.contains(cause), "{message}");
    }
}
