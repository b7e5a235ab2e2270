//! The checked-in table of simulated results, in which any change of behaviour shows as a diff.

mod common;

use std::fs;
use std::process::Command;

use common::{FAIRMAC_LAB, scenario, stdout_of};

const REWRITE_VARIABLE: &str = "FAIRMAC_REWRITE";
const REWRITE: &str = "FAIRMAC_REWRITE=1 cargo test --workspace --test lab_results";

/// Each section's heading, and its arguments to `compare`.
const SECTIONS: [(&str, &str); 3] = [
    ("Every scheme on the textbook medium", "office-5.yaml --traffic udp-up,udp-down --no-repair"),
    (
        "TCP in rooms",
        "office-5.yaml uneven-6.yaml --places calm,indoor \
         --traffic tcp-up,tcp-down,tcp-mixed,tcp-lone --schemes adaptive --call",
    ),
    (
        "More stations, and cards unlike the textbook",
        "disc-10.yaml disc-20.yaml --places calm,harsh --traffic tcp-up,tcp-down --schemes adaptive",
    ),
];
const EVERY_SECTION: &str = "--seeds 3 --seconds 10";

#[test]
fn the_simulator_gives_the_checked_in_results() {
    let path = scenario("results").with_extension("md");
    let mut fresh = format!(
        "# Simulated results\n\nThe commands below run in this folder, and `make test` fails if \
         they give other figures.\n`{REWRITE}` writes this file anew.\n"
    );
    let mut legend = String::new();
    for (heading, arguments) in SECTIONS {
        let arguments = format!("compare {arguments} {EVERY_SECTION}");
        let mut compare = Command::new(FAIRMAC_LAB);
        let shown =
            stdout_of(compare.current_dir(path.parent().unwrap()).args(arguments.split(' ')));
        let (table, words) = shown.split_once("\n\n").unwrap();
        fresh += &format!("\n## {heading}\n\n`fairmac-lab {arguments}`\n\n{table}\n");
        if words.len() > legend.len() {
            legend = words.into();
        }
    }
    fresh += &format!("\n{legend}");

    if std::env::var_os(REWRITE_VARIABLE).is_some() {
        assert!(std::env::var_os("CI").is_none(), "{REWRITE_VARIABLE} would hide a diff from CI");
        fs::write(&path, &fresh).unwrap();
    }
    let stored = fs::read_to_string(&path).unwrap_or_default();
    let changed = stored.lines().zip(fresh.lines()).filter(|(old, new)| old != new);
    let diff: String = changed.map(|(old, new)| format!("-{old}\n+{new}\n")).collect();
    assert!(
        stored == fresh,
        "{} differs; if that is meant, run\n{REWRITE}\n{diff}",
        path.display()
    );
}
