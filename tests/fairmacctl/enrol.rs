//! `init`, `invite`, `join`, `revoke` and `invited` on files alone.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use fairmac_files::config::DaemonConfig;
use fairmac_files::invitation::Invitation;
use fairmac_files::{key, revoked};
use tempfile::TempDir;

use crate::{fairmacctl, json_lines, outcome};

fn command(directory: &Path, arguments: &[&str]) -> Command {
    let mut command = fairmacctl();
    command.env(revoked::VARIABLE, Path::new(env!("CARGO_TARGET_TMPDIR")).join("revoked"));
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
        let own = station.node.credential.unwrap();
        let listed = ap.stations.members().find(|listed| Some(listed.mac) == station.mac).unwrap();
        assert_eq!((station.node.name.as_str(), listed.name.as_str()), (name, name));
        assert_eq!(station.node.ticket.unwrap().public(), listed.key);
        assert!(own.private.public() != listed.key && ap.node.invited.is_empty());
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
    assert!(loaded(ap.path()).stations.stations.is_empty());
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
    assert!(loaded(ap.path()).stations.stations.len() == 1 && !node.invited_only);
    assert_eq!(loaded(station.path()).addresses[0].to_string(), "10.77.255.254/16");

    let (code, _, errors) = outcome(&mut command(ap.path(), &["revoke", "shed"]));
    assert!(code == 1 && errors.contains("add `invited_only: true`"), "{code}: {errors}");
    assert_eq!(loaded(ap.path()).stations.members().count(), 0);
    fs::write(ap.path().join("link.yaml"), format!("{config}\ninvited_only: true")).unwrap();
    succeed(ap.path(), &["revoke", "shed"]);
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

fn names(directory: &Path) -> Vec<String> {
    let listed = json_lines(&succeed(directory, &["invited", "--json"])).remove(0);
    let stations = listed["stations"].as_array().unwrap();
    stations.iter().map(|station| station["name"].as_str().unwrap().into()).collect()
}

const MOVED_TO_11: &str = "channel: 2462\ninstead_of: 2437\n";

#[test]
fn an_older_copy_of_the_directory_readmits_nobody() {
    let ap = access_point();
    ["shed", "barn"].into_iter().for_each(|name| drop(succeed(ap.path(), &["invite", name])));
    let older = contents(ap.path());
    succeed(ap.path(), &["revoke", "shed"]);
    older.iter().for_each(|(file, content)| fs::write(file, content).unwrap());
    assert_eq!(names(ap.path()), ["barn"]);
    succeed(ap.path(), &["invite", "shed"]);
    assert_eq!(names(ap.path()), ["barn", "shed"]);
}

#[test]
fn an_invitation_among_the_arguments_is_not_repeated() {
    let ap = access_point();
    let line = succeed(ap.path(), &["invite", "shed"]);
    let (line, option) = (line.trim(), format!("--{line}"));
    for arguments in [
        &["join", "--interface", "wlan1", line][..],
        &["join", "--interface", line],
        &["join", &option],
        &["join", &line[30..]],
        &["invite", line],
        &["revoke", line],
        &[line],
    ] {
        let (code, output, errors) = outcome(&mut command(ap.path(), arguments));
        assert!(code == 2 && errors.contains("paste it"), "{errors}");
        assert!(!(output + &errors).contains(&line[40..60]));
    }
    let (code, _, errors) = outcome(Command::new(crate::common::FAIRMAC_LAB).arg(line));
    assert!(code == 2 && !errors.contains(&line[40..60]), "{errors}");
}

#[test]
fn an_init_that_was_killed_at_any_step_blocks_nothing_and_costs_no_other_file() {
    let whole = access_point();
    let files = ["network.key", "link.credential", "link.stations"];
    for linked in 0..=files.len() {
        let directory = tempfile::tempdir().unwrap();
        let (path, stage) = (directory.path(), directory.path().join(".fairmac-unfinished"));
        fs::create_dir(&stage).unwrap();
        fs::write(path.join("link.yaml.draft"), "mine").unwrap();
        for name in files.iter().chain(&["link.yaml"]) {
            fs::copy(whole.path().join(name), stage.join(name)).unwrap();
        }
        files[..linked]
            .iter()
            .for_each(|name| fs::hard_link(stage.join(name), path.join(name)).unwrap());
        succeed(path, &["init", "--interface", "wlan1"]);
        assert_ne!(loaded(path).node.key, loaded(whole.path()).node.key);
        assert_eq!(contents(path).len(), 5);
        assert_eq!(contents(path)[&path.join("link.yaml.draft")], b"mine");
    }
    fs::remove_file(whole.path().join("link.yaml")).unwrap();
    refuse(whole.path(), &["init", "--interface", "wlan1"], "exists, so nothing was written");
}

#[test]
fn an_old_or_damaged_state_file_changes_nothing() {
    let ap = tempfile::tempdir().unwrap();
    fs::write(ap.path().join("link.state"), MOVED_TO_11).unwrap();
    succeed(ap.path(), &["init", "--interface", "wlan1", "--channel", "6"]);
    assert_eq!(loaded(ap.path()).current_radio(), loaded(ap.path()).radio);
    succeed(ap.path(), &["invite", "shed"]);
    fs::write(ap.path().join("link.state"), "seen: [{").unwrap();
    assert_eq!(names(ap.path()), ["shed"]);
}

#[test]
fn an_invitation_in_a_mail_brings_the_way_out() {
    let ap = access_point();
    for (arguments, gateways, name_servers) in [
        (&["invite", "a"][..], "[10.77.0.1]", "[]"),
        (&["invite", "b", "--no-gateway"], "[]", "[]"),
        (
            &["invite", "c", "--gateway", "10.77.9.9", "--dns", "192.0.2.1,fd00::1"],
            "[10.77.9.9]",
            "[192.0.2.1, fd00::1]",
        ),
    ] {
        let station = tempfile::tempdir().unwrap();
        let intro = "It begins with fairmac-invitation-v1 or fairmac-invitation-v9: see below.";
        let mail = format!("{intro}\n\n{}", succeed(ap.path(), arguments));
        assert_eq!(join(station.path(), &mail), (Some(0), String::new()));
        let config = loaded(station.path());
        assert_eq!(
            [config.gateways, config.name_servers].map(|ips| format!("{ips:?}")),
            [gateways, name_servers]
        );
    }
    refuse(ap.path(), &["invite", "d", "--gateway", "192.0.2.1"], "not another host on the subnet");
}

#[test]
fn a_backup_takes_an_access_point_to_another_machine() {
    let [old, new, stick] = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let (old, new, file) = (old.path(), new.path(), stick.path().join("ap.backup"));
    let name = file.to_str().unwrap();
    succeed(old, &["init", "--interface", "wlan1"]);
    ["shed", "küche"].into_iter().for_each(|name| drop(succeed(old, &["invite", name])));
    fs::write(old.join("link.state"), MOVED_TO_11).unwrap();
    succeed(old, &["backup", name]);
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    refuse(old, &["backup", name], "exists");
    refuse(old, &["restore", name], "exists");
    let (whole, before) = (fs::read(&file).unwrap(), loaded(old));
    assert_eq!(
        succeed(old, &["backup", "-"]).lines().count(),
        whole.split(|&byte| byte == b'\n').count() - 1
    );
    fs::write(&file, &whole[..whole.len() - 90]).unwrap();
    refuse(new, &["restore", name], "cut off");

    fs::write(&file, whole).unwrap();
    succeed(old, &["revoke", "shed"]);
    assert!(
        succeed(new, &["restore", name, "--interface", "wlan7"])
            .contains("shed is listed but was revoked")
    );
    let after = loaded(new);
    assert_eq!(names(new), ["küche"]);
    assert_eq!(after.radio.interface(), Some("wlan7"));
    assert_eq!(after.read_state(), before.read_state());
    assert_eq!(after.read_state().unwrap().channel(after.channel()), "11".parse().ok());
    assert_eq!(after.stations.stations[1], before.stations.stations[1]);
    let identity =
        |config: DaemonConfig| (config.node.key, config.node.credential, config.node.network);
    assert_eq!(identity(after), identity(before));
}

#[test]
fn an_invitation_lasts_a_week_and_its_name_is_then_free() {
    let (ap, station) = (access_point(), tempfile::tempdir().unwrap());
    let mut invitation = Invitation::find(&succeed(ap.path(), &["invite", "shed"])).unwrap();
    let listed = json_lines(&succeed(ap.path(), &["invited", "--json"])).remove(0);
    let left = listed["stations"][0]["expires_in_s"].as_u64().unwrap();
    assert!((7 * 24 * 3600 - 60..=7 * 24 * 3600).contains(&left), "{left}");

    let end = invitation.expires_unix_s.replace(1).unwrap();
    let (code, errors) = join(station.path(), &invitation.line());
    assert!(code == Some(2) && errors.contains("has expired"), "{errors}");
    let list = ap.path().join("link.stations");
    fs::write(&list, fs::read_to_string(&list).unwrap().replace(&end.to_string(), "1")).unwrap();
    assert!(succeed(ap.path(), &["invited"]).contains("has expired"));
    succeed(ap.path(), &["invite", "shed"]);
    assert_eq!(names(ap.path()), ["shed"]);
}
