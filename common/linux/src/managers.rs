//! The programs that take a Wi-Fi interface back, found by what they leave in `/run` and `/proc`.

use std::fs;
use std::path::Path;

use crate::link::Link;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manager {
    NetworkManager,
    WpaSupplicant,
    Hostapd,
    Iwd,
    Dhcpcd,
}

/// How sure it is that a manager has the interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    Holds(Manager),
    /// It runs and takes every interface unless its own config says otherwise.
    MayTake(Manager),
}

impl Manager {
    pub fn name(self) -> &'static str {
        match self {
            Self::NetworkManager => "NetworkManager",
            Self::WpaSupplicant => "wpa_supplicant",
            Self::Hostapd => "hostapd",
            Self::Iwd => "iwd",
            Self::Dhcpcd => "dhcpcd",
        }
    }

    pub fn warning(self, interface: &str) -> String {
        format!("{} may take {interface} back; if it does, {}", self.name(), self.remedy(interface))
    }

    pub fn remedy(self, interface: &str) -> String {
        match self {
            Self::NetworkManager => format!("run `nmcli device set {interface} managed no`"),
            Self::WpaSupplicant => format!("run `wpa_cli -i {interface} terminate`"),
            Self::Hostapd => "run `systemctl stop hostapd`".into(),
            Self::Iwd => format!("run `systemctl stop iwd`, or start it with `-I {interface}`"),
            Self::Dhcpcd => format!(
                "add `denyinterfaces {interface}` to /etc/dhcpcd.conf and run \
                 `systemctl restart dhcpcd`"
            ),
        }
    }
}

pub fn claim_on(link: &Link) -> Option<Claim> {
    claim_under(Path::new("/"), &link.name, link.index)
}

fn claim_under(root: &Path, interface: &str, index: u32) -> Option<Claim> {
    let read = |path: &str| fs::read_to_string(root.join(path)).unwrap_or_default();
    let programs = command_lines(&root.join("proc"));
    let running = |name: &'static str| programs.iter().filter(move |words| words[0] == name);
    let names_it = |word: &String| word.strip_prefix("-i").unwrap_or(word) == interface;
    let started_for_it = |name| running(name).any(|words| words.iter().any(names_it));
    let sockets = read("proc/self/net/unix");
    let listens = |name| sockets.lines().any(|row| row.ends_with(&format!("/{name}/{interface}")));

    // NetworkManager runs wpa_supplicant, so it comes first. Its state outlives it.
    let state = read(&format!("run/NetworkManager/devices/{index}"));
    let others_hidden = !root.join("proc/1").exists();
    if state.lines().any(|line| line == "managed=true") {
        if running("NetworkManager").next().is_some() {
            return Some(Claim::Holds(Manager::NetworkManager));
        } else if others_hidden && !listens("wpa_supplicant") {
            return Some(Claim::MayTake(Manager::NetworkManager));
        } else if others_hidden {
            return Some(Claim::Holds(Manager::NetworkManager));
        }
    }
    for manager in [Manager::WpaSupplicant, Manager::Hostapd, Manager::Dhcpcd] {
        if started_for_it(manager.name()) || listens(manager.name()) {
            return Some(Claim::Holds(manager));
        }
    }
    let mentions_it = |text: &str| text.split([' ', '\t', ',', '=']).any(|word| word == interface);
    let excludes_it = |words: &Vec<String>| {
        let options = words.join(" ");
        let given = options.split_once(" -I").or_else(|| options.split_once(" --nointerfaces"));
        given.is_some_and(|(_, list)| mentions_it(list))
    };
    if running("iwd").any(|words| !excludes_it(words)) {
        return Some(Claim::MayTake(Manager::Iwd));
    }
    let denied = (read("etc/dhcpcd.conf").lines())
        .any(|line| line.trim().strip_prefix("denyinterfaces").is_some_and(mentions_it));
    (running("dhcpcd").next().is_some() && !denied).then_some(Claim::MayTake(Manager::Dhcpcd))
}

/// The words of each process's command line, the first cut down to the program's name.
fn command_lines(proc: &Path) -> Vec<Vec<String>> {
    let words = |entry: fs::DirEntry| {
        let line = fs::read_to_string(entry.path().join("cmdline")).ok()?;
        let mut words: Vec<String> = line.split(['\0', ' ']).map(String::from).collect();
        // dhcpcd retitles itself "dhcpcd: wlan0 [ip4]".
        words[0] = words[0].rsplit('/').next()?.trim_end_matches(':').into();
        Some(words)
    };
    fs::read_dir(proc).into_iter().flatten().flatten().filter_map(words).collect()
}

#[cfg(test)]
mod tests {
    use super::Claim::*;
    use super::Manager::*;
    use super::*;

    fn claim(files: &[(&str, &str)]) -> Option<Claim> {
        let root = tempfile::tempdir().unwrap();
        for (path, content) in files {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        claim_under(root.path(), "wlan1", 7)
    }

    #[test]
    fn network_manager_counts_only_while_it_runs_and_manages_the_interface() {
        let running = ("proc/1/cmdline", "/usr/sbin/NetworkManager\0--no-daemon\0");
        let managed = ("run/NetworkManager/devices/7", "[device]\nmanaged=true\n");
        assert_eq!(claim(&[running, managed]), Some(Holds(NetworkManager)));
        assert_eq!(claim(&[running, (managed.0, "[device]\nmanaged=false\n")]), None);
        assert_eq!(claim(&[("proc/1/cmdline", "init\0"), managed]), None);
        assert_eq!(claim(&[managed]), Some(MayTake(NetworkManager)));
    }

    #[test]
    fn a_supplicant_counts_only_for_its_own_interface() {
        let process = |line| claim(&[("proc/9/cmdline", line)]);
        assert_eq!(process("/sbin/wpa_supplicant\0-B\0-iwlan1\0"), Some(Holds(WpaSupplicant)));
        assert_eq!(process("/sbin/wpa_supplicant\0-i\0wlan10\0"), None);
        let socket = ("proc/self/net/unix", "0: 2 0 0 0002 01 9 /run/wpa_supplicant/wlan1\n");
        assert_eq!(claim(&[socket]), Some(Holds(WpaSupplicant)));
    }

    #[test]
    fn programs_that_take_every_interface_are_suspects_until_told_not_to() {
        assert_eq!(claim(&[("proc/9/cmdline", "/usr/libexec/iwd\0")]), Some(MayTake(Iwd)));
        assert_eq!(claim(&[("proc/9/cmdline", "/usr/libexec/iwd\0-I\0wlan1\0")]), None);
        let dhcpcd = ("proc/9/cmdline", "dhcpcd: [manager] [ip4]\0");
        assert_eq!(claim(&[dhcpcd]), Some(MayTake(Dhcpcd)));
        assert_eq!(claim(&[dhcpcd, ("etc/dhcpcd.conf", "denyinterfaces eth1 wlan1\n")]), None);
    }
}
