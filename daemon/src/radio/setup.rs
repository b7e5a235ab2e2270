//! Makes an interface fit to be the radio, and puts it back as it was.

use std::thread::sleep;
use std::time::Duration;

use fairmac_files::config::WifiConfig;
use fairmac_linux::Fault;
use fairmac_linux::adapter::{self, Adapter};
use fairmac_linux::link::Link;
use fairmac_linux::nl80211::Mode;
use fairmac_linux::{Channel, Country};
use tracing::{debug, info, warn};

/// The most that mac80211 allows, which is enough for the longest frame and its radiotap header.
const LARGEST_MTU: u32 = 2304;

/// An interface that the daemon has taken over. Dropping this restores it.
pub struct Lease {
    /// The link as it was found.
    pub link: Link,
    /// The adapter as it was found, if its mode or channel was changed.
    original: Option<Adapter>,
    /// `None` where nl80211 does not know the interface.
    pub channel: Option<Channel>,
    mtu_raised: bool,
}

impl Lease {
    pub fn new(link: Link) -> Self {
        Self { link, original: None, channel: None, mtu_raised: false }
    }

    /// Sets up `link`, which is the leased interface as it is now. `wifi` is `None` for a lab port.
    pub fn prepare(&mut self, link: &Link, wifi: Option<&WifiConfig>) -> Result<(), Fault> {
        let Some(wifi) = wifi else { return bring_up(link) };
        let Some(mut adapter) = Adapter::of(link)? else {
            debug!("nl80211 does not know {}, so its channel is taken on trust", link.name);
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
        if !adapter.is_ready(Some(channel)) {
            adapter.check_siblings()?;
            self.original.get_or_insert_with(|| adapter.clone());
            make_monitor(&adapter, channel)?;
            verify(link, channel)?;
            info!("{} is now in monitor mode on {channel}", link.name);
        }
        if let Some(manager) = suspect.filter(|_| self.channel.is_none()) {
            warn!("{}", manager.warning(&link.name));
        }
        self.channel = Some(channel);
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
        if current.index != link.index {
            return Ok(());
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
        let was_tuned = self.original.as_ref().is_some_and(|adapter| adapter.is_ready(None));
        if let Some(channel) = interface.channel.filter(|_| was_tuned && link.up) {
            tune(link, channel)?;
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
    let applied = || adapter.country() == Some(country.to_string());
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

fn make_monitor(adapter: &Adapter, channel: Channel) -> Result<(), Fault> {
    let (stack, link) = (adapter.stack, &adapter.link);
    let failed = |action| Fault::os(action, &link.name);
    link.set_up(false).map_err(failed("take down"))?;
    if let Err(refusal) = stack.set_monitor_with_flags(link.index) {
        stack.set_mode(link.index, Mode::MONITOR).map_err(failed("set monitor mode on"))?;
        warn!("{} refuses monitor flags ({refusal}); it may pass no damaged frames", link.name);
    }
    link.set_up(true).map_err(failed("bring up"))?;
    tune(link, channel)
}

/// Tunes a monitor that has just been brought up.
///
/// Linux 6.1 goes on preparing injected frames for the channel that the monitor came up on. If
/// that is in another band they leave at the wrong rate, and if it is forbidden they vanish. Coming
/// up again on the new channel cures both.
fn tune(link: &Link, channel: Channel) -> Result<(), Fault> {
    let adapter = look_again(link)?;
    let set = || {
        let outcome = adapter.stack.set_channel(link.index, channel);
        outcome.map_err(Fault::os("set the channel of", &link.name))
    };
    set()?;
    let misleads = |first: Channel| {
        first.band() != channel.band() || adapter.check_channel(Some(first)).is_err()
    };
    if adapter.interface.channel.is_some_and(misleads) {
        link.set_up(false)
            .and_then(|()| link.set_up(true))
            .map_err(Fault::os("restart", &link.name))?;
        set()?;
    }
    Ok(())
}

/// Reads the mode and channel back, since some drivers accept a setting and ignore it.
fn verify(link: &Link, channel: Channel) -> Result<(), Fault> {
    let adapter = look_again(link)?;
    let found = match adapter.interface.channel {
        _ if !adapter.is_monitor() => "not in monitor mode".into(),
        Some(other) if other != channel => format!("on {other}"),
        // Some drivers cannot tell their channel.
        _ => return adapter.check_channel(Some(channel)).map(drop),
    };
    let wanted = format!("monitor mode on {channel}");
    Err(Fault::NotAsSet { interface: link.name.clone(), found, wanted })
}
