//! What a daemon remembers across restarts. It holds no secret, and a node works without it.

use std::path::Path;

use fairmac_linux::Channel;
use fairmac_protocol::MacAddr;
use serde::Deserialize;

use crate::durable::{self, Readers};
use crate::file::FileError;
use crate::yaml;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct State {
    /// Where the network has moved to.
    #[serde(deserialize_with = "yaml::some_parsed")]
    channel: Option<Channel>,
    /// The config's channel at that time. Whoever edits that has the last word.
    #[serde(deserialize_with = "yaml::some_parsed")]
    instead_of: Option<Channel>,
    pub seen: Vec<Seen>,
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

    pub fn save(&self, path: &Path) -> Result<(), FileError> {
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

    fn text(&self) -> String {
        let mut text = String::from("# fairmacd rewrites this file.\n");
        for (key, channel) in [("channel", self.channel), ("instead_of", self.instead_of)] {
            text.extend(channel.map(|channel| format!("{key}: {}\n", channel.frequency_mhz)));
        }
        text.push_str(if self.seen.is_empty() { "seen: []\n" } else { "seen:\n" });
        for Seen { mac, unix_time_s } in &self.seen {
            text.push_str(&format!("- mac: {mac}\n  unix_time_s: {unix_time_s}\n"));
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
        state.save(&path).unwrap();
        let loaded = State::load(&path).unwrap();
        assert_eq!(loaded, state);
        assert_eq!([loaded.channel(six), loaded.channel(one)], [eleven, one]);
    }
}
