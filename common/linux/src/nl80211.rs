//! Wireless interfaces and their radios, over nl80211.

use std::io;
use std::time::Duration;

use linux_raw_sys::netlink::nl80211_attrs::{self, *};
use linux_raw_sys::netlink::nl80211_band_attr::NL80211_BAND_ATTR_FREQS;
use linux_raw_sys::netlink::nl80211_chan_width::*;
use linux_raw_sys::netlink::nl80211_channel_type::{NL80211_CHAN_HT20, NL80211_CHAN_NO_HT};
use linux_raw_sys::netlink::nl80211_frequency_attr::*;
use linux_raw_sys::netlink::nl80211_iftype::NL80211_IFTYPE_MONITOR;
use linux_raw_sys::netlink::nl80211_mntr_flags::*;
use linux_raw_sys::netlink::nl80211_survey_info::*;
use linux_raw_sys::netlink::nl80211_tx_power_setting::*;
use neli::attr::Attribute as _;
use neli::consts::genl::{CtrlAttr, CtrlCmd};
use neli::consts::nl::{GenlId, NlmF};
use neli::consts::nl80211::Nl80211Command as Command;
use neli::consts::socket::NlFamily;
use neli::genl::{AttrTypeBuilder, Genlmsghdr, GenlmsghdrBuilder, Nlattr, NlattrBuilder};
use neli::types::Buffer;
use neli::{FromBytes, Size, ToBytes};

use crate::channel::{Channel, Country, TxPower};
use crate::netlink::{self, malformed};

/// What an interface does: managed, monitor, access point and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode(u32);

impl Mode {
    pub const MONITOR: Self = Self(NL80211_IFTYPE_MONITOR as u32);
}

/// A channel's width where it is not 20 MHz, with what it takes to set that again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OtherWidth {
    code: u32,
    centre_mhz: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    /// The number of its radio.
    pub wiphy: u32,
    pub mode: Mode,
    pub channel: Option<Channel>,
    pub other_width: Option<OtherWidth>,
    pub tx_power: Option<TxPower>,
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

/// A radio's own count of the time that it has listened to a channel, and found it busy.
#[derive(Clone, Copy, Debug)]
pub struct ChannelTime {
    pub listened: Duration,
    pub busy: Duration,
}

#[derive(Clone, Copy, Debug)]
pub struct Nl80211 {
    family: u16,
}

impl Nl80211 {
    /// `None` on a kernel with no Wi-Fi stack loaded.
    pub fn open() -> io::Result<Option<Self>> {
        let name = [attribute(CtrlAttr::FamilyName.into(), "nl80211")?];
        let answers = match ask(GenlId::Ctrl.into(), CtrlCmd::Getfamily, NlmF::empty(), name) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            answers => answers?,
        };
        let family = answers.iter().find_map(|answer| answer.number(CtrlAttr::FamilyId.into()));
        Ok(family.map(|family| Self { family }))
    }

    fn dump<const N: usize>(self, what: Command, of: [Attribute; N]) -> io::Result<Vec<Nest>> {
        ask(self.family, what, NlmF::DUMP, of)
    }

    fn order<const N: usize>(self, what: Command, with: [Attribute; N]) -> io::Result<()> {
        ask(self.family, what, NlmF::empty(), with).map(drop)
    }

    /// Every wireless interface of this network namespace.
    pub fn interfaces(self) -> io::Result<Vec<Interface>> {
        Ok(self.dump(Command::GetInterface, [])?.iter().filter_map(parse_interface).collect())
    }

    pub fn wiphy(self, number: u32) -> io::Result<Wiphy> {
        // Unless the dump is split, the kernel leaves out 6 GHz and whatever else does not fit.
        let which = [with(NL80211_ATTR_WIPHY, number)?, with(NL80211_ATTR_SPLIT_WIPHY_DUMP, ())?];
        let mut wiphy = Wiphy::default();
        for part in self.dump(Command::GetWiphy, which)? {
            wiphy.name = part.text(NL80211_ATTR_WIPHY_NAME).unwrap_or(wiphy.name);
            let modes = part.nest(NL80211_ATTR_SUPPORTED_IFTYPES as u16);
            wiphy.has_monitor_mode |= modes.get(Mode::MONITOR.0 as u16).is_some();
            let bands = part.nest(NL80211_ATTR_WIPHY_BANDS as u16).members();
            let frequencies =
                bands.flat_map(|band| band.nest(NL80211_BAND_ATTR_FREQS as u16).members());
            wiphy.channels.extend(frequencies.filter_map(parse_channel));
        }
        Ok(wiphy)
    }

    /// The machine's country; `None` while it has only the world's rules.
    ///
    /// Asked about one radio, the kernel would give the driver's private domain, which is "99" on
    /// ath9k and the RTL8812AU whatever country was set.
    pub fn country(self) -> io::Result<Option<Country>> {
        let answers = ask(self.family, Command::GetReg, NlmF::empty(), [])?;
        Ok(answers.iter().find_map(|answer| answer.text(NL80211_ATTR_REG_ALPHA2)?.parse().ok()))
    }

    /// Asks for a country's rules on the whole machine. The kernel applies them a moment later.
    pub fn request_country(self, country: Country) -> io::Result<()> {
        self.order(Command::ReqSetReg, [with(NL80211_ATTR_REG_ALPHA2, country.to_string())?])
    }

    pub fn set_mode(self, index: u32, mode: Mode) -> io::Result<()> {
        let mode = with(NL80211_ATTR_IFTYPE, mode.0)?;
        self.order(Command::SetInterface, [with(NL80211_ATTR_IFINDEX, index)?, mode])
    }

    /// Sets monitor mode with the flags for damaged frames and for frames of any network.
    pub fn set_monitor_with_flags(self, index: u32) -> io::Result<()> {
        let mut flags = with(NL80211_ATTR_MNTR_FLAGS, ())?;
        for flag in [NL80211_MNTR_FLAG_FCSFAIL, NL80211_MNTR_FLAG_OTHER_BSS] {
            flags = flags.nest(&attribute(flag as u16, ())?).map_err(malformed)?;
        }
        let mode = with(NL80211_ATTR_IFTYPE, Mode::MONITOR.0)?;
        self.order(Command::SetInterface, [with(NL80211_ATTR_IFINDEX, index)?, mode, flags])
    }

    /// Tunes to 20 MHz with 802.11n, or without it on an adapter that has none.
    pub fn set_channel(self, index: u32, channel: Channel) -> io::Result<()> {
        let tune = |channel_type| {
            let attributes = [
                with(NL80211_ATTR_IFINDEX, index)?,
                with(NL80211_ATTR_WIPHY_FREQ, channel.frequency_mhz)?,
                with(NL80211_ATTR_WIPHY_CHANNEL_TYPE, channel_type as u32)?,
            ];
            self.order(Command::SetWiphy, attributes)
        };
        match tune(NL80211_CHAN_HT20) {
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => tune(NL80211_CHAN_NO_HT),
            outcome => outcome,
        }
    }

    pub fn set_width(self, index: u32, channel: Channel, width: OtherWidth) -> io::Result<()> {
        let attributes = [
            with(NL80211_ATTR_IFINDEX, index)?,
            with(NL80211_ATTR_WIPHY_FREQ, channel.frequency_mhz)?,
            with(NL80211_ATTR_CHANNEL_WIDTH, width.code)?,
            with(NL80211_ATTR_CENTER_FREQ1, width.centre_mhz)?,
        ];
        self.order(Command::SetWiphy, attributes)
    }

    /// Sets the power of a whole radio, since a monitor interface alone may refuse it. `None`
    /// leaves the choice to the driver.
    pub fn set_tx_power(self, wiphy: u32, power: Option<TxPower>) -> io::Result<()> {
        let setting = power.map_or(NL80211_TX_POWER_AUTOMATIC, |_| NL80211_TX_POWER_FIXED);
        let hundredths = power.map_or(0, |power| 100 * i32::from(power.dbm));
        let attributes = [
            with(NL80211_ATTR_WIPHY, wiphy)?,
            with(NL80211_ATTR_WIPHY_TX_POWER_SETTING, setting as u32)?,
            with(NL80211_ATTR_WIPHY_TX_POWER_LEVEL, hundredths)?,
        ];
        self.order(Command::SetWiphy, attributes)
    }

    /// `None` where the driver keeps no such count.
    pub fn channel_time(self, index: u32, channel: Channel) -> Option<ChannelTime> {
        let answers = self.dump(Command::GetSurvey, [with(NL80211_ATTR_IFINDEX, index).ok()?]);
        let survey = (answers.ok()?.iter())
            .map(|answer| answer.nest(NL80211_ATTR_SURVEY_INFO as u16))
            .find(|of| {
                of.number(NL80211_SURVEY_INFO_FREQUENCY as u16) == Some(channel.frequency_mhz)
            })?;
        let time = |kind| survey.number(kind as u16).map(Duration::from_millis);
        Some(ChannelTime {
            listened: time(NL80211_SURVEY_INFO_TIME)?,
            busy: time(NL80211_SURVEY_INFO_TIME_BUSY)?,
        })
    }
}

fn parse_interface(found: &Nest) -> Option<Interface> {
    let number = |kind: nl80211_attrs| found.number::<u32>(kind as u16);
    let usual = [NL80211_CHAN_WIDTH_20_NOHT as u32, NL80211_CHAN_WIDTH_20 as u32];
    let width = number(NL80211_ATTR_CHANNEL_WIDTH).filter(|code| !usual.contains(code));
    let hundredths = found.number::<i32>(NL80211_ATTR_WIPHY_TX_POWER_LEVEL as u16);
    Some(Interface {
        name: found.text(NL80211_ATTR_IFNAME)?,
        index: number(NL80211_ATTR_IFINDEX)?,
        wiphy: number(NL80211_ATTR_WIPHY)?,
        mode: Mode(number(NL80211_ATTR_IFTYPE)?),
        channel: number(NL80211_ATTR_WIPHY_FREQ).map(|frequency_mhz| Channel { frequency_mhz }),
        other_width: (width.zip(number(NL80211_ATTR_CENTER_FREQ1)))
            .map(|(code, centre_mhz)| OtherWidth { code, centre_mhz }),
        tx_power: hundredths
            .and_then(|level| Some(TxPower { dbm: (level / 100).try_into().ok()? })),
    })
}

fn parse_channel(found: Nest) -> Option<(Channel, Permission)> {
    let has = |flag| found.get(flag as u16).is_some();
    let permission = if has(NL80211_FREQUENCY_ATTR_DISABLED) {
        Permission::Forbidden
    } else if has(NL80211_FREQUENCY_ATTR_RADAR) {
        Permission::Radar
    } else if has(NL80211_FREQUENCY_ATTR_NO_IR) {
        Permission::Forbidden
    } else {
        Permission::Allowed
    };
    Some((Channel { frequency_mhz: found.number(NL80211_FREQUENCY_ATTR_FREQ as u16)? }, permission))
}

type Attribute = Nlattr<u16, Buffer>;

fn attribute(kind: u16, value: impl Size + ToBytes) -> io::Result<Attribute> {
    let kind = AttrTypeBuilder::default().nla_type(kind).build().map_err(malformed)?;
    NlattrBuilder::default().nla_type(kind).nla_payload(value).build().map_err(malformed)
}

fn with(kind: nl80211_attrs, value: impl Size + ToBytes) -> io::Result<Attribute> {
    attribute(kind as u16, value)
}

fn ask<const N: usize>(
    family: u16,
    command: impl Into<u8>,
    flags: NlmF,
    attributes: [Attribute; N],
) -> io::Result<Vec<Nest>> {
    let message = GenlmsghdrBuilder::default().cmd(command.into()).version(1);
    let message: Genlmsghdr<u8, u16> =
        message.attrs(attributes.into_iter().collect()).build().map_err(malformed)?;
    let answers = netlink::request(NlFamily::Generic, family, flags, message)?;
    Ok(answers.iter().map(|answer| Nest(answer.attrs().as_ref().into())).collect())
}

/// The attributes of an answer or within an attribute. What is absent or unreadable is empty.
#[derive(Default)]
struct Nest(Vec<Attribute>);

impl Nest {
    fn within(attribute: &Attribute) -> Self {
        attribute.get_attr_handle().map(|found| Self(found.get_attrs().into())).unwrap_or_default()
    }

    fn get(&self, kind: u16) -> Option<&Attribute> {
        self.0.iter().find(|found| *found.nla_type().nla_type() == kind)
    }

    fn nest(&self, kind: u16) -> Self {
        self.get(kind).map(Self::within).unwrap_or_default()
    }

    fn members(self) -> impl Iterator<Item = Self> {
        self.0.into_iter().map(|member| Self::within(&member))
    }

    fn number<T: FromBytes>(&self, kind: u16) -> Option<T> {
        self.get(kind)?.get_payload_as().ok()
    }

    fn text(&self, kind: nl80211_attrs) -> Option<String> {
        let bytes = self.get(kind as u16)?.payload().as_ref().split(|&byte| byte == 0).next()?;
        Some(String::from_utf8_lossy(bytes).escape_debug().to_string())
    }
}
