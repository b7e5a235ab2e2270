//! What an owner tries in the lab: real servers three hops away, and the manual's rehearsal.

mod common;

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use common::{
    AP_ADDRESS, Background, FAIRMACCTL, Lab, lab_command, output_of, scenario, stdout_of,
    wait_until,
};

const CHAIN: &str = "phy: ofdm
stations: [{name: a}, {name: b}, {name: far}]
links: {ap: {a: 20}, a: {ap: 20, b: 20}, b: {a: 20, far: 20}, far: {b: 20}}
";
const FAR_ADDRESS: &str = "10.77.0.4";

#[test]
#[ignore = "system test: needs root, Debian, dnsmasq, mosquitto-clients and busybox"]
fn avahi_dnsmasq_and_mosquitto_work_over_three_hops() {
    let (servers, folder) = (unpack_servers(), tempfile::tempdir().unwrap());
    let folder = folder.path();
    fs::write(folder.join("chain.yaml"), CHAIN).unwrap();
    let lab = Lab::up_from(&folder.join("chain.yaml"), "");
    let _responders = ["ap", "far"].map(|node| avahi(&lab, &servers, node, &folder.join(node)));
    dnsmasq_gives_a_lease_and_a_name(&lab);
    mosquitto_carries_a_message_both_ways(&lab, &servers, folder);
    for (asker, name, address) in [("ap", "far", FAR_ADDRESS), ("far", "ap", AP_ADDRESS)] {
        let is_found = || resolve(&folder.join(asker), name).is_ok_and(|it| it.contains(address));
        wait_until(&format!("{asker} finds {name}.local"), is_found);
    }
    assert!(lab.station("a").relayed > 0 && lab.station("b").relayed > 0);
}

#[test]
#[ignore = "system test: needs root and ping"]
fn the_manuals_rehearsal_works_as_it_is_written() {
    let manual = include_str!("../docs/deployment.md");
    let section = manual.split_once("## Rehearsing in the lab").unwrap().1;
    let script = section.split("```").nth(1).unwrap().strip_prefix("sh").unwrap();
    let programs = Path::new(FAIRMACCTL).parent().unwrap().display();
    let folder = tempfile::tempdir().unwrap();
    let mut up = lab_command("up", &scenario("line-2"), "-- timeout 30 sh -ec");
    up.env("PATH", format!("{programs}:{}", env::var("PATH").unwrap())).current_dir(&folder);
    let said = stdout_of(up.arg(script));
    assert!(said.contains("1 received") && said.contains("out of the network"), "{said}");
}

/// Installing them would start them on this machine's own network.
fn unpack_servers() -> PathBuf {
    let mut unpack = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/unpack"));
    let tree = stdout_of(unpack.args(["servers", "avahi-daemon", "mosquitto"]));
    std::path::absolute(tree.trim()).unwrap().join("usr/sbin")
}

fn dnsmasq_gives_a_lease_and_a_name(lab: &Lab) {
    let _server = lab.spawn(
        "ap",
        "dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --interface=fairmac0 \
         --no-ping --leasefile-ro --log-facility=/dev/null --dhcp-range=10.77.1.7,10.77.1.7",
    );
    let client = "busybox udhcpc -i fairmac0 -f -q -n -t 10 -T 1 -s /bin/true -x hostname:barn";
    let said = String::from_utf8(output_of(&mut lab.on("far", client)).stderr).unwrap();
    assert!(said.contains("lease of 10.77.1.7 obtained"), "{said}");
    let answer = lab.run("far", &format!("busybox nslookup -type=a barn. {AP_ADDRESS}"));
    assert!(answer.contains("10.77.1.7"), "{answer}");
}

fn mosquitto_carries_a_message_both_ways(lab: &Lab, servers: &Path, folder: &Path) {
    let (config, picture) = (folder.join("mosquitto.conf"), folder.join("picture"));
    fs::write(&config, "listener 1883\nallow_anonymous true\nuser root\n").unwrap();
    let content: String = (0..20_000).map(|number| format!("{number} ")).collect();
    fs::write(&picture, &content).unwrap();
    let _broker =
        lab.spawn("ap", &format!("{}/mosquitto -c {}", servers.display(), config.display()));
    wait_until("mosquitto listens", || !lab.run("ap", "ss -Hltn sport 1883").is_empty());
    let topic = format!("-h {AP_ADDRESS} -t camera -q 2");
    lab.run("far", &format!("mosquitto_pub {topic} -r -f {}", picture.display()));
    assert!(lab.run("far", &format!("mosquitto_sub {topic} -C 1 -N -W 30")) == content);
}

/// Avahi insists on a user of its name and on a folder in `/run`, so it gets its own of both.
fn avahi(lab: &Lab, servers: &Path, node: &str, folder: &Path) -> Background {
    fs::create_dir(folder).unwrap();
    let config = format!("[server]\nhost-name={node}\nenable-dbus=no\nallow-interfaces=fairmac0\n");
    for (name, text) in
        [("config", &*config), ("passwd", "avahi:x:0:0::/:\n"), ("group", "avahi:x:0:\n")]
    {
        fs::write(folder.join(name), text).unwrap();
    }
    let script = "mount --bind passwd /etc/passwd && mount --bind group /etc/group && \
                  mount --bind . /run && \
                  exec \"$0\" -f /run/config --no-drop-root --no-chroot --no-rlimits";
    let mut command = lab.on(node, "unshare --mount sh -c");
    command.arg(script).arg(servers.join("avahi-daemon"));
    Background(command.current_dir(folder).stderr(Stdio::null()).spawn().unwrap())
}

/// Asks as the C library's mDNS module does.
fn resolve(folder: &Path, name: &str) -> std::io::Result<String> {
    let mut socket = UnixStream::connect(folder.join("avahi-daemon/socket"))?;
    writeln!(socket, "RESOLVE-HOSTNAME-IPV4 {name}.local")?;
    let mut answer = String::new();
    BufReader::new(socket).read_line(&mut answer)?;
    Ok(answer)
}
