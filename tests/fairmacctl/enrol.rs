//! `init`, `invite`, `join`, `revoke` and `invited` on files alone.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use fairmac_files::config::DaemonConfig;
use fairmac_files::key;
use tempfile::TempDir;

use crate::{fairmacctl, json_lines, outcome};

fn command(directory: &Path, arguments: &[&str]) -> Command {
    let mut command = fairmacctl();
    command.arg(arguments[0]).arg("--dir").arg(directory).args(&arguments[1..]);
    command
}

fn succeed(directory: &Path, arguments: &[&str]) -> String {
    let (code, output, errors) = outcome(&mut command(directory, arguments));
    assert_eq!(code, 0, "{errors}");
    output
}

fn refuse(directory: &Path, arguments: &[&str], cause: &str) {
    let before = contents(directory);
    let (code, output, errors) = outcome(&mut command(directory, arguments));
    assert!(code == 2 && output.is_empty() && errors.contains(cause), "{code}: {errors}");
    assert_eq!(contents(directory), before);
}

fn contents(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let files = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    files.map(|file| (file.clone(), fs::read(file).unwrap())).collect()
}

fn access_point() -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    succeed(
        directory.path(),
        &["init", "--interface", "wlan1", "--channel", "36", "--country", "no"],
    );
    directory
}

/// The exit code and standard error.
fn join(directory: &Path, input: &str) -> (Option<i32>, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, input).unwrap();
    let mut join = command(directory, &["join", "--interface", "wlan1"]);
    let output = join.stdin(File::open(&file).unwrap()).output().unwrap();
    (output.status.code(), String::from_utf8_lossy(&output.stderr).into())
}

fn loaded(directory: &Path) -> DaemonConfig {
    let mut config = DaemonConfig::load(&directory.join("link.yaml")).unwrap();
    config.node.key = config.read_key().unwrap();
    config.load_credentials().unwrap();
    config
}

#[test]
fn three_commands_make_configs_that_fit_each_other() {
    let ap = access_point();
    let names =
        ["shed", "a: b #c", "\"x\\n'", "null", "- [{&*!", "kü\u{a0}che 🦀", "../../x", "--dir"];
    for (number, name) in (2..).zip(names) {
        let line = succeed(ap.path(), &["invite", "--", name]);
        assert_eq!(line.lines().count(), 1);
        let home = tempfile::tempdir().unwrap();
        assert_eq!(join(&home.path().join("new"), &line).0, Some(0));
        let (station, ap) = (loaded(&home.path().join("new")), loaded(ap.path()));
        let (own, listed) =
            (station.node.credential.unwrap(), &ap.node.invited[&station.mac.unwrap()]);
        assert_eq!((station.node.name.as_str(), listed.name.as_str()), (name, name));
        assert_eq!(own.private.public(), listed.key);
        assert_eq!(own.access_point, ap.node.credential.unwrap().private.public());
        assert_eq!(
            (station.node.key, station.node.network, station.radio),
            (ap.node.key, ap.node.network, ap.radio)
        );
        assert_eq!(station.addresses[0].to_string(), format!("10.77.0.{number}/16"));
        assert!(ap.node.invited_only);
    }
    let mode = |file: &PathBuf| fs::metadata(file).unwrap().permissions().mode() & 0o777;
    // link.credential, link.stations, link.yaml and network.key
    assert_eq!(
        contents(ap.path()).keys().map(mode).collect::<Vec<_>>(),
        [0o600, 0o644, 0o644, 0o600]
    );
    names.into_iter().for_each(|name| drop(succeed(ap.path(), &["revoke", "--", name])));
    assert!(loaded(ap.path()).node.invited.is_empty());
}

#[test]
fn what_is_refused_changes_nothing() {
    let (ap, empty) = (access_point(), tempfile::tempdir().unwrap());
    let line = succeed(ap.path(), &["invite", "shed"]);
    for (arguments, cause) in [
        (&["init", "--interface", "wlan1"][..], "link.yaml: exists"),
        (&["invite", "Shed"], "invited already"),
        (&["invite", "a\nb"], "control characters"),
        (&["invite", ""], "1 to 32 bytes"),
        (&["invite", "barn", "--address", "10.77.0.2/16"], "is taken"),
        (&["revoke", "shde"], "did you mean shed?"),
    ] {
        refuse(ap.path(), arguments, cause);
    }
    refuse(empty.path(), &["invite", "shed"], "fairmacctl init");
    refuse(empty.path(), &["init", "--interface", "a\nrole: station"], "not an interface name");
    for (input, cause) in [("", "no invitation"), (&line[..200], "cut off")] {
        let (code, errors) = join(empty.path(), input);
        assert!(
            code == Some(2) && errors.contains(cause) && !errors.contains(&line[30..50]),
            "{errors}"
        );
    }
    assert!(contents(empty.path()).is_empty());
    let before = contents(ap.path());
    assert_eq!((join(ap.path(), &line).0, contents(ap.path())), (Some(2), before));

    assert_eq!(
        join(empty.path(), &format!(" {}\r\n> {}\r\n", &line[..70], &line[70..])).0,
        Some(0)
    );
    refuse(empty.path(), &["revoke", "shed"], "at the access point");
}

#[test]
fn invitations_at_once_and_after_a_half_written_list_lose_no_station() {
    let ap = access_point();
    fs::write(ap.path().join("link.stations.draft"), "stations:\n- na").unwrap();
    let spawn = |number| {
        let mut invite = command(ap.path(), &["invite", &format!("s{number}")]);
        invite.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
    };
    let children: Vec<_> = (0..8).map(spawn).collect();
    children.into_iter().for_each(|mut child| assert!(child.wait().unwrap().success()));
    let listed = json_lines(&succeed(ap.path(), &["invited", "--json"])).remove(0);
    for field in ["name", "mac", "address"] {
        let values = listed["stations"]
            .as_array()
            .unwrap()
            .iter()
            .map(|station| station[field].as_str().unwrap());
        assert_eq!(values.collect::<BTreeSet<_>>().len(), 8);
    }
}

#[test]
fn a_network_on_the_shared_key_invites_without_a_change_to_its_files() {
    let (ap, station) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let config = "role: ap\ninterface: wlan1\naddress: 10.77.0.1/16\nkey_file: network.key\ncontrol_socket: a.sock";
    fs::write(ap.path().join("link.yaml"), config).unwrap();
    key::generate(&ap.path().join("network.key")).unwrap();
    fs::copy(ap.path().join("network.key"), station.path().join("network.key")).unwrap();
    let before = contents(ap.path());
    assert_eq!(join(station.path(), &succeed(ap.path(), &["invite", "shed"])).0, Some(0));
    assert!(before.iter().all(|(file, content)| contents(ap.path())[file] == *content));
    let node = loaded(ap.path()).node;
    assert!(node.invited.len() == 1 && !node.invited_only);
    assert_eq!(loaded(station.path()).addresses[0].to_string(), "10.77.255.254/16");
    assert!(succeed(ap.path(), &["revoke", "shed"]).contains("still admits"));
}

#[test]
fn an_access_point_that_has_lost_its_files_does_not_fall_back_to_the_shared_key() {
    for lost in ["link.credential", "link.stations"] {
        let ap = access_point();
        fs::remove_file(ap.path().join(lost)).unwrap();
        let mut config = DaemonConfig::load(&ap.path().join("link.yaml")).unwrap();
        assert!(config.load_credentials().unwrap_err().to_string().contains(lost));
        refuse(ap.path(), &["invite", "shed"], lost);
    }
}

#[test]
fn the_doctor_names_a_damaged_credential() {
    let directory = access_point();
    let finding = || {
        let mut doctor = fairmacctl();
        doctor.args(["doctor", "--json", "--config"]).arg(directory.path().join("link.yaml"));
        let report = json_lines(&outcome(&mut doctor).1).remove(0);
        let mut checks = report["checks"].as_array().unwrap().iter();
        checks.find(|check| check["topic"] == "credential").unwrap()["result"].clone()
    };
    assert_eq!(finding(), "ok");
    fs::write(directory.path().join("link.credential"), "cut off").unwrap();
    assert_eq!(finding(), "fail");
}
