//! Makes an interface fit to be the radio, and puts it back as it was.

use std::thread::sleep;
use std::time::Duration;

use tracing::{debug, info, warn};

use crate::adapter::{self, Adapter};
use crate::channel::{Channel, Country, TxPower};
use crate::fault::Fault;
use crate::link::Link;
use crate::lock::RadioLock;
use crate::tuning::{self, Driver, Order};

/// The most that mac80211 allows, which is enough for the longest frame and its radiotap header.
const LARGEST_MTU: u32 = 2304;

/// How a Wi-Fi adapter is to be set up.
#[derive(Clone, Debug, PartialEq)]
pub struct WifiConfig {
    pub interface: String,
    /// `None` takes an interface that is in monitor mode on the channel that it has.
    pub channel: Option<Channel>,
    pub country: Option<Country>,
    /// `None` leaves the power as it is.
    pub tx_power: Option<TxPower>,
}

/// An interface that this process has taken over. Dropping this restores it.
pub struct Lease {
    /// The link as it was found.
    pub link: Link,
    /// `None` where nl80211 does not know the interface.
    pub channel: Option<Channel>,
    pub country: Option<Country>,
    /// What the driver says, once `tx_power` has been set.
    pub tx_power: Option<TxPower>,
    /// The adapter as it was found, if its mode, channel or power was changed.
    original: Option<Adapter>,
    power_set: bool,
    mtu_raised: bool,
    /// `None` until the interface is ours to change.
    lock: Option<RadioLock>,
}

impl Lease {
    pub fn new(link: Link) -> Self {
        Self {
            link,
            channel: None,
            country: None,
            tx_power: None,
            original: None,
            power_set: false,
            mtu_raised: false,
            lock: None,
        }
    }

    /// Sets up `link`, which is the leased interface as it is now. `wifi` is `None` for a lab port.
    pub fn prepare(&mut self, link: &Link, wifi: Option<&WifiConfig>) -> Result<(), Fault> {
        let adapter = wifi.map(|_| Adapter::of(link)).transpose()?.flatten();
        if self.lock.is_none() {
            self.lock = Some(RadioLock::take(link, adapter.as_ref())?);
        }
        let (Some(wifi), Some(mut adapter)) = (wifi, adapter) else {
            debug!("the channel of {} is taken on trust", link.name);
            return bring_up(link);
        };
        adapter.check_monitor_mode()?;
        adapter.check_rfkill()?;
        let suspect = adapter.check_managers()?;
        if let Some(country) = wifi.country {
            adapter = with_country(adapter, country)?;
        }
        // A monitor tells its channel only while it is up.
        if wifi.channel.is_none() && adapter.is_monitor() && !link.up {
            bring_up(link)?;
            adapter = look_again(link)?;
        }
        let channel = adapter.check_channel(wifi.channel)?;
        let is_first_time = self.channel.is_none();
        if !adapter.is_ready(Some(channel)) {
            adapter.check_siblings()?;
            self.original.get_or_insert_with(|| adapter.clone());
            tuning::make_monitor(&adapter)?;
            tune(link, channel)?;
            verify(link, channel)?;
            info!("{} is now in monitor mode on {channel}", link.name);
        } else if is_first_time && adapter.has_several_bands() && adapter.check_siblings().is_ok() {
            // Nothing tells whether whoever set it up moved it here from another band.
            tuning::restart_on(&adapter, channel)?;
            verify(link, channel)?;
        }
        if let Some(power) = wifi.tx_power {
            self.set_power(&adapter, channel, power)?;
        }
        if let Some(manager) = suspect.filter(|_| is_first_time) {
            warn!("{}", manager.warning(&link.name));
        }
        (self.channel, self.country) = (Some(channel), adapter.country());
        Ok(())
    }

    /// Moves a prepared adapter to another channel, to receive only.
    pub fn listen_on(&mut self, adapter: &Adapter, channel: Channel) -> Result<(), Fault> {
        self.original.get_or_insert_with(|| adapter.clone());
        self.channel = Some(channel);
        adapter.insist(Order::Tune(channel))
    }

    /// Moves a prepared adapter to another channel, to send there too. Its link goes down meanwhile.
    pub fn move_to(&mut self, adapter: &Adapter, channel: Channel) -> Result<(), Fault> {
        self.listen_on(adapter, adapter.check_channel(Some(channel))?)?;
        tuning::restart_on(adapter, channel)?;
        verify(&adapter.link, channel)
    }

    /// The adapter as it is now.
    pub fn adapter(&self) -> Result<Adapter, Fault> {
        look_again(&self.link)
    }

    fn set_power(
        &mut self,
        adapter: &Adapter,
        channel: Channel,
        wanted: TxPower,
    ) -> Result<(), Fault> {
        if tuning::set_power(adapter, wanted) {
            self.power_set = true;
            self.original.get_or_insert_with(|| adapter.clone());
            // Linux 6.1 takes the order at once, but gives a monitor the power only when it next tunes.
            tuning::restart_on(adapter, channel)?;
            self.tx_power = look_again(&adapter.link)?.interface.tx_power;
            if let Some(found) = self.tx_power.filter(|&found| found != wanted) {
                let name = &self.link.name;
                warn!("{name} reports {found}, not {wanted}; the country or the driver limits it");
            }
        }
        Ok(())
    }

    /// Checks that the interface is still as [`Self::prepare`] left it.
    pub fn check(&self) -> Result<(), Fault> {
        let link = adapter::find_link(&self.link.name)?;
        if !link.up || link.index != self.link.index {
            return Err(Fault::Down { interface: link.name });
        }
        self.channel.map_or(Ok(()), |channel| verify(&link, channel))
    }

    /// Makes room for long frames, once. Returns whether it did.
    pub fn raise_mtu(&mut self) -> bool {
        if std::mem::replace(&mut self.mtu_raised, true) {
            return false;
        }
        let name = &self.link.name;
        let raised = self.link.mtu < LARGEST_MTU && self.link.set_mtu(LARGEST_MTU).is_ok();
        if !raised {
            warn!("{name} refuses long frames; lower `max_frame` at the access point");
        }
        raised
    }

    fn restore(&self) -> Result<(), Fault> {
        let link = &self.link;
        let failed = || Fault::os("restore", &link.name);
        let Some(current) = Link::find(&link.name).map_err(failed())? else { return Ok(()) };
        if current.index != link.index || self.lock.is_none() {
            return Ok(());
        }
        if let Some(Adapter { stack, interface, .. }) = &self.original
            && self.power_set
            && let Err(error) = stack.set_tx_power(interface.wiphy, None)
        {
            warn!("{} keeps its transmit power: {error}", link.name);
        }
        if self.original.is_some() || current.up && !link.up {
            // The goodbye may still be in the adapter's queue.
            sleep(Duration::from_millis(50));
            link.set_up(false).map_err(failed())?;
        }
        if self.mtu_raised {
            link.set_mtu(link.mtu).map_err(failed())?;
        }
        let Some(Adapter { stack, interface, .. }) = &self.original else { return Ok(()) };
        stack.set_mode(link.index, interface.mode).map_err(failed())?;
        link.set_up(link.up).map_err(failed())?;
        let was_monitor = link.up && self.original.as_ref().is_some_and(Adapter::is_monitor);
        if let Some(channel) = interface.channel.filter(|_| was_monitor) {
            tune(link, channel)?;
            if let Some(width) = interface.other_width {
                stack.set_width(link.index, channel, width).map_err(failed())?;
            }
        }
        Ok(())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Err(fault) = self.restore() {
            warn!("{} was not wholly restored: {fault}", self.link.name);
        }
    }
}

fn bring_up(link: &Link) -> Result<(), Fault> {
    if link.up { Ok(()) } else { link.set_up(true).map_err(Fault::os("bring up", &link.name)) }
}

fn look_again(link: &Link) -> Result<Adapter, Fault> {
    Adapter::of(&adapter::find_link(&link.name)?)?
        .ok_or_else(|| Fault::NotWireless { interface: link.name.clone() })
}

/// Asks for the country's rules and waits until the kernel has applied them.
fn with_country(adapter: Adapter, country: Country) -> Result<Adapter, Fault> {
    let applied = || adapter.country() == Some(country);
    if applied() {
        return Ok(adapter);
    }
    let link = &adapter.link;
    adapter.stack.request_country(country).map_err(Fault::os("set the country of", &link.name))?;
    for _ in 0..20 {
        sleep(Duration::from_millis(50));
        if applied() {
            return look_again(link);
        }
    }
    warn!(
        "{} did not take the country {country}; check the code, install wireless-regdb, and see \
         `iw reg get`",
        link.name
    );
    look_again(link)
}

/// Tunes a monitor that has just been brought up.
fn tune(link: &Link, channel: Channel) -> Result<(), Fault> {
    let adapter = look_again(link)?;
    adapter.insist(Order::Tune(channel))?;
    let misleads = |first: Channel| {
        first.band() != channel.band() || adapter.check_channel(Some(first)).is_err()
    };
    if adapter.interface.channel.is_some_and(misleads) {
        tuning::restart_on(&adapter, channel)?;
    }
    Ok(())
}

/// Reads the mode, channel and width back, since some drivers accept a setting and ignore it.
fn verify(link: &Link, channel: Channel) -> Result<(), Fault> {
    let adapter = look_again(link)?;
    let found = match adapter.interface.channel {
        _ if !adapter.is_monitor() => "not in monitor mode".into(),
        Some(other) if other != channel => format!("on {other}"),
        _ if adapter.interface.other_width.is_some() => "not 20 MHz wide".into(),
        // Some drivers cannot tell their channel.
        _ => return adapter.check_channel(Some(channel)).map(drop),
    };
    let wanted = format!("monitor mode on {channel}");
    Err(Fault::NotAsSet { interface: link.name.clone(), found, wanted })
}
