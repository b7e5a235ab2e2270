//! Wireless interfaces and their radios, over nl80211. The numbers are from `linux/nl80211.h`.

use std::io;

use nix::libc;

use crate::channel::{Channel, Country};
use crate::netlink::{self, Attributes, Request};

mod command {
    pub const GET_WIPHY: u8 = 1;
    pub const SET_WIPHY: u8 = 2;
    pub const GET_INTERFACE: u8 = 5;
    pub const SET_INTERFACE: u8 = 6;
    pub const REQ_SET_REG: u8 = 27;
    pub const GET_REG: u8 = 31;
}

mod attribute {
    pub const WIPHY: u16 = 1;
    pub const WIPHY_NAME: u16 = 2;
    pub const IFINDEX: u16 = 3;
    pub const IFNAME: u16 = 4;
    pub const IFTYPE: u16 = 5;
    pub const WIPHY_BANDS: u16 = 22;
    pub const MNTR_FLAGS: u16 = 23;
    pub const SUPPORTED_IFTYPES: u16 = 32;
    pub const REG_ALPHA2: u16 = 33;
    pub const WIPHY_FREQ: u16 = 38;
    pub const WIPHY_CHANNEL_TYPE: u16 = 39;
    pub const SPLIT_WIPHY_DUMP: u16 = 174;

    pub const BAND_FREQS: u16 = 1;
    pub const FREQUENCY_FREQ: u16 = 1;
    pub const FREQUENCY_DISABLED: u16 = 2;
    pub const FREQUENCY_NO_IR: u16 = 3;
    pub const FREQUENCY_RADAR: u16 = 5;
    pub const MNTR_FLAG_FCSFAIL: u16 = 1;
    pub const MNTR_FLAG_OTHER_BSS: u16 = 4;
}

const GENERIC_HEADER_LEN: usize = 4;

/// What an interface does: managed, monitor, access point and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode(u32);

impl Mode {
    pub const MONITOR: Self = Self(6);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    /// The number of its radio.
    pub wiphy: u32,
    pub mode: Mode,
    pub channel: Option<Channel>,
}

/// One radio, which may carry several interfaces.
#[derive(Clone, Debug, Default)]
pub struct Wiphy {
    pub name: String,
    pub has_monitor_mode: bool,
    pub channels: Vec<(Channel, Permission)>,
}

/// Whether a monitor interface may transmit on a channel. Where not, frames vanish with no error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permission {
    Allowed,
    Forbidden,
    Radar,
}

#[derive(Clone, Copy, Debug)]
pub struct Nl80211 {
    family: u16,
}

impl Nl80211 {
    /// `None` on a kernel with no Wi-Fi stack loaded.
    pub fn open() -> io::Result<Option<Self>> {
        let header = [libc::CTRL_CMD_GETFAMILY as u8, 1, 0, 0];
        let request = Request::new(libc::GENL_ID_CTRL as u16, 0, &header)
            .with_text(libc::CTRL_ATTR_FAMILY_NAME as u16, "nl80211");
        let answers = match request.send(libc::NETLINK_GENERIC) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            answers => answers?,
        };
        let id = attributes(&answers).find_map(|found| found.get(libc::CTRL_ATTR_FAMILY_ID as u16));
        Ok(id.and_then(|id| netlink::u16_at(id.0, 0)).map(|family| Self { family }))
    }

    fn request(self, command: u8, flags: u16) -> Request {
        Request::new(self.family, flags, &[command, 0, 0, 0])
    }

    /// Every wireless interface of this network namespace.
    pub fn interfaces(self) -> io::Result<Vec<Interface>> {
        let answers = send(self.request(command::GET_INTERFACE, netlink::DUMP))?;
        let parse = |found: Attributes<'_>| {
            let frequency = found.u32(attribute::WIPHY_FREQ);
            Some(Interface {
                name: found.text(attribute::IFNAME)?,
                index: found.u32(attribute::IFINDEX)?,
                wiphy: found.u32(attribute::WIPHY)?,
                mode: Mode(found.u32(attribute::IFTYPE)?),
                channel: frequency.map(|frequency_mhz| Channel { frequency_mhz }),
            })
        };
        Ok(attributes(&answers).filter_map(parse).collect())
    }

    pub fn wiphy(self, number: u32) -> io::Result<Wiphy> {
        // Unless the dump is split, the kernel leaves out 6 GHz and whatever else does not fit.
        let request = (self.request(command::GET_WIPHY, netlink::DUMP))
            .with_u32(attribute::WIPHY, number)
            .with(attribute::SPLIT_WIPHY_DUMP, &[]);
        let mut wiphy = Wiphy::default();
        for part in attributes(&send(request)?) {
            wiphy.name = part.text(attribute::WIPHY_NAME).unwrap_or(wiphy.name);
            let modes = part.get(attribute::SUPPORTED_IFTYPES).unwrap_or_default();
            wiphy.has_monitor_mode |= modes.get(Mode::MONITOR.0 as u16).is_some();
            let bands = part.list(attribute::WIPHY_BANDS);
            let frequencies = bands.flat_map(|band| band.list(attribute::BAND_FREQS));
            wiphy.channels.extend(frequencies.filter_map(parse_channel));
        }
        Ok(wiphy)
    }

    /// The country whose rules hold for a radio; `None` while it has only the world's.
    pub fn country(self, wiphy: u32) -> io::Result<Option<String>> {
        let answers = send(self.request(command::GET_REG, 0).with_u32(attribute::WIPHY, wiphy))?;
        let code = attributes(&answers).find_map(|found| found.text(attribute::REG_ALPHA2));
        Ok(code.filter(|code| code.bytes().all(|byte| byte.is_ascii_uppercase())))
    }

    /// Asks for a country's rules on the whole machine. The kernel applies them a moment later.
    pub fn request_country(self, country: Country) -> io::Result<()> {
        let request = self.request(command::REQ_SET_REG, 0);
        send(request.with_text(attribute::REG_ALPHA2, &country.to_string())).map(drop)
    }

    pub fn set_mode(self, index: u32, mode: Mode) -> io::Result<()> {
        send(self.mode_request(index, mode)).map(drop)
    }

    /// Sets monitor mode with the flags for damaged frames and for frames of any network.
    pub fn set_monitor_with_flags(self, index: u32) -> io::Result<()> {
        let flags = [attribute::MNTR_FLAG_FCSFAIL, attribute::MNTR_FLAG_OTHER_BSS];
        let request = self.mode_request(index, Mode::MONITOR);
        send(request.with_flags(attribute::MNTR_FLAGS, &flags)).map(drop)
    }

    fn mode_request(self, index: u32, mode: Mode) -> Request {
        (self.request(command::SET_INTERFACE, 0))
            .with_u32(attribute::IFINDEX, index)
            .with_u32(attribute::IFTYPE, mode.0)
    }

    /// Tunes to 20 MHz with 802.11n, or without it on an adapter that has none.
    pub fn set_channel(self, index: u32, channel: Channel) -> io::Result<()> {
        const NO_HT: u32 = 0;
        const HT20: u32 = 1;
        let tune = |channel_type| {
            let request = (self.request(command::SET_WIPHY, 0))
                .with_u32(attribute::IFINDEX, index)
                .with_u32(attribute::WIPHY_FREQ, channel.frequency_mhz)
                .with_u32(attribute::WIPHY_CHANNEL_TYPE, channel_type);
            send(request).map(drop)
        };
        match tune(HT20) {
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => tune(NO_HT),
            outcome => outcome,
        }
    }
}

fn parse_channel(found: Attributes<'_>) -> Option<(Channel, Permission)> {
    let has = |flag| found.get(flag).is_some();
    let permission = if has(attribute::FREQUENCY_DISABLED) {
        Permission::Forbidden
    } else if has(attribute::FREQUENCY_RADAR) {
        Permission::Radar
    } else if has(attribute::FREQUENCY_NO_IR) {
        Permission::Forbidden
    } else {
        Permission::Allowed
    };
    Some((Channel { frequency_mhz: found.u32(attribute::FREQUENCY_FREQ)? }, permission))
}

fn send(request: Request) -> io::Result<Vec<Vec<u8>>> {
    request.send(libc::NETLINK_GENERIC)
}

fn attributes(answers: &[Vec<u8>]) -> impl Iterator<Item = Attributes<'_>> {
    answers.iter().map(|body| Attributes::after(GENERIC_HEADER_LEN, body))
}
