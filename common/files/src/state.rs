//! What a daemon remembers across restarts. It holds no secret, and a node works without it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;

use fairmac_linux::Channel;
use fairmac_protocol::{Controls, MacAddr, PublicKey};
use serde::Deserialize;

use crate::durable::{self, Readers};
use crate::file::FileError;
use crate::stations::public_key;
use crate::{hex, yaml};

/// Of a state file beside its config.
pub const EXTENSION: &str = "state";

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct State {
    /// Of the node that wrote it, if that has a credential.
    #[serde(deserialize_with = "public_key")]
    key: Option<PublicKey>,
    /// Where the network has moved to.
    #[serde(deserialize_with = "yaml::some_parsed")]
    channel: Option<Channel>,
    /// The config's channel at that time. Whoever edits that has the last word.
    #[serde(deserialize_with = "yaml::some_parsed")]
    instead_of: Option<Channel>,
    /// The one that a station has last joined.
    #[serde(deserialize_with = "yaml::mac")]
    pub access_point: Option<MacAddr>,
    pub seen: Vec<Seen>,
    /// What the owner has set at an access point, by station name.
    pub controls: BTreeMap<String, Controls>,
    pub addresses: Vec<Address>,
}

/// An IP address that an access point's switch has found at a station, or at a host behind it.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct Address {
    #[serde(deserialize_with = "yaml::mac")]
    pub station: MacAddr,
    #[serde(default)]
    pub vlan: u16,
    #[serde(deserialize_with = "yaml::parsed")]
    pub ip: IpAddr,
    #[serde(deserialize_with = "yaml::mac")]
    pub host: MacAddr,
    pub leased_until_unix_s: Option<u64>,
}

/// When an access point last heard an invited station.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct Seen {
    #[serde(deserialize_with = "yaml::mac")]
    pub mac: MacAddr,
    pub unix_time_s: u64,
}

impl State {
    /// With no file there is nothing to remember.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        if matches!(path.try_exists(), Ok(false)) { Ok(Self::default()) } else { yaml::load(path) }
    }

    /// Nothing, if it was written by a node with another key.
    pub(crate) fn of_node(self, key: Option<PublicKey>) -> Self {
        let is_anothers = self.key.is_some() && key.is_some() && self.key != key;
        Self { key, ..if is_anothers { Self::default() } else { self } }
    }

    pub fn save(&self, path: &Path) -> Result<(), FileError> {
        path.parent().map(durable::make_directory).transpose()?;
        durable::replace(path, &self.text(), Readers::All)
    }

    /// The network's channel, for a config that has `configured`.
    pub fn channel(&self, configured: Option<Channel>) -> Option<Channel> {
        self.channel.filter(|_| self.instead_of == configured).or(configured)
    }

    pub fn set_channel(&mut self, channel: Option<Channel>, configured: Option<Channel>) {
        self.channel = channel.filter(|_| channel != configured);
        self.instead_of = self.channel.and(configured);
    }

    pub(crate) fn text(&self) -> String {
        let mut text = String::from("# fairmacd rewrites this file.\n");
        text.extend(self.key.map(|key| format!("key: {}\n", *hex::encode(&key.0))));
        text.extend(self.access_point.map(|mac| format!("access_point: {mac}\n")));
        for (key, channel) in [("channel", self.channel), ("instead_of", self.instead_of)] {
            text.extend(channel.map(|channel| format!("{key}: {}\n", channel.frequency_mhz)));
        }
        text.push_str(if self.seen.is_empty() { "seen: []\n" } else { "seen:\n" });
        for Seen { mac, unix_time_s } in &self.seen {
            text.push_str(&format!("- mac: {mac}\n  unix_time_s: {unix_time_s}\n"));
        }
        text.extend((!self.controls.is_empty()).then_some("controls:\n"));
        for (name, Controls { weight, power, relay_limit }) in &self.controls {
            let values =
                format!("weight: {weight}, power: {}, relay_limit: {relay_limit}", power.name());
            text.push_str(&format!("  {}: {{{values}}}\n", yaml::quoted(name)));
        }
        text.extend((!self.addresses.is_empty()).then_some("addresses:\n"));
        for Address { station, vlan, ip, host, leased_until_unix_s } in &self.addresses {
            text.push_str(&format!("- {{ip: '{ip}', host: {host}, station: {station}"));
            text.extend((*vlan != 0).then(|| format!(", vlan: {vlan}")));
            text.extend(leased_until_unix_s.map(|end| format!(", leased_until_unix_s: {end}")));
            text.push_str("}\n");
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_is_remembered_until_the_configs_channel_is_edited() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("link.state");
        let [one, six, eleven] = ["1", "6", "11"].map(|number| number.parse().ok());
        let mut state = State::load(&path).unwrap();
        assert_eq!(state.channel(six), six);
        state.set_channel(eleven, six);
        state.seen.push(Seen { mac: MacAddr(2, 0, 0, 0, 0, 0x10), unix_time_s: 1_800_000_000 });
        let (station, host) = (MacAddr(2, 0, 0, 0, 0, 0x10), MacAddr(2, 0, 0, 0, 0, 0x11));
        for (ip, vlan, leased_until_unix_s) in [("10.77.1.5", 0, Some(9)), ("fd77::", 7, None)] {
            let ip = ip.parse().unwrap();
            state.addresses.push(Address { station, vlan, ip, host, leased_until_unix_s });
        }
        state.save(&path).unwrap();
        let loaded = State::load(&path).unwrap();
        assert_eq!(loaded, state);
        assert_eq!([loaded.channel(six), loaded.channel(one)], [eleven, one]);
    }

    #[test]
    fn controls_join_a_file_that_had_none_whatever_the_station_is_called() {
        let path = Path::new("link.state");
        let old = "# fairmacd rewrites this file.\nchannel: 2462\ninstead_of: 2437\nseen: []\n";
        let mut state: State = yaml::parse(path, old).unwrap();
        assert_eq!(state.text(), old);
        let set =
            Controls { weight: 3.0, power: fairmac_protocol::Power::Mains, relay_limit: 0.125 };
        let names = ["007", "", " null ", "<<", "a\": {[\n\u{1b}台"];
        state.controls.extend(names.map(|name| (name.into(), set)));
        assert_eq!(yaml::parse::<State>(path, state.text()).unwrap(), state);
    }

    #[test]
    fn another_nodes_move_does_not_count() {
        let ([six, eleven], [old, new]) =
            (["6", "11"].map(|n| n.parse().ok()), [1, 2].map(|n| PublicKey([n; 32])));
        let mut state = State::default().of_node(Some(old));
        state.set_channel(eleven, six);
        let loaded: State = yaml::parse(Path::new("link.state"), state.text()).unwrap();
        assert_eq!(
            [old, new].map(|key| loaded.clone().of_node(Some(key)).channel(six)),
            [eleven, six]
        );
    }
}
